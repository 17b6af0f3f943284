//! Released flags, settings, variables, routes, metric names and ABI entries.

use serde_json::{Value, json};

use super::{fixture, text_fixture};
use crate::support::*;

/// Each line is a command with one flag or its arguments. They are parsed before `--help` ends the run.
#[tokio::test]
async fn every_released_command_and_flag_is_accepted() {
    let workspace = Workspace::new("[[network]]");
    for line in text_fixture("commands.txt").lines() {
        let arguments = Vec::from_iter(line.split(' ').chain(["--help"]));
        let output = workspace.run(&arguments).await;
        assert!(output.success, "{line}: {}", output.stderr);
    }
    workspace.run(&["resolve", "--never-released", "--help"]).await.assert_refused("unexpected argument");
}

#[tokio::test]
async fn every_released_setting_is_accepted_in_a_file_and_as_a_variable() {
    let managed = Managed::start().await;
    let settings = text_fixture("settings.toml").replace("RPC_URL", &managed.anvil.url);
    let settings = settings.replace("CONTROLLER", &managed.controller().to_string());
    let (workspace, did) = (Workspace::new(&settings), format!("did:ethr:pinned:{}", identity(1)));
    workspace.run(&["resolve", &did]).await.ok();

    let mut table: toml::Table = settings.parse().unwrap();
    let mut network = table.remove("network").unwrap()[0].as_table().unwrap().clone();
    let chain_id = network.remove("chain_id").unwrap();
    let network = network.into_iter().map(|(key, value)| (format!("{chain_id}_{key}"), value));
    let mut command = workspace.command(&["resolve", &did]);
    command.env_remove("ETHR_RESOLVER_CONFIG");
    for (key, value) in table.into_iter().chain(network) {
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        command.env(format!("ETHR_RESOLVER_{}", key.to_uppercase()), text);
    }
    for (name, value) in [("LOG", "warn"), ("PRIVATE_KEY", PAYER_KEY), ("KEYSTORE_PASSWORD", "secret")] {
        command.env(format!("ETHR_RESOLVER_{name}"), value);
    }
    Workspace::finish(&mut command).await.ok();
}

#[tokio::test]
async fn every_released_route_and_metric_is_served() {
    let managed = Managed::start().await;
    let (driver, relay) = (managed.workspace.serve().await, managed.relay(&[]).await);
    driver.indexed_through(managed.anvil.head().await).await;
    let identifier = format!("/1.0/identifiers/{}", did(identity(1)));
    let described = ["/health", "/ready", "/1.0/methods", "/1.0/properties", "/1.0/testIdentifiers", "/openapi.json"];
    for path in described.into_iter().chain([identifier.as_str()]) {
        assert_eq!(driver.get(path).await.status, 200, "{path}");
    }
    let post = |server: &Server, path: &str| Reply::to(http().post(format!("{}{path}", server.url)).json(&json!({})));
    assert_eq!(post(&driver, &identifier).await.status, 200);
    assert_eq!((relay.get("/health").await.status, post(&relay, "/1.0/instructions").await.status), (200, 400));

    let page = driver.get("/metrics").await.body;
    for series in [
        "requests_total{outcome=\"ok\"}",
        "request_duration_seconds_bucket{le=",
        "cache_lookups_total{chain_id=\"8453\",source=\"index\"}",
        "cache_lookups_total{chain_id=\"8453\",source=\"memory\"}",
        "cache_lookups_total{chain_id=\"8453\",source=\"revalidated\"}",
        "cache_lookups_total{chain_id=\"8453\",source=\"fetched\"}",
        "rpc_calls_total{chain_id=\"8453\",host=",
        "rpc_errors_total{chain_id=\"8453\",host=",
        "index_lag_blocks{chain_id=\"8453\"}",
        "index_serving{chain_id=\"8453\"}",
    ] {
        assert!(page.as_str().unwrap().contains(&format!("\nethr_resolver_{series}")), "{series}: {page}");
    }
}

#[test]
fn the_released_abi_is_a_subset_of_today_s() {
    let released: Value = serde_json::from_slice(&fixture("IdentityController.json")).unwrap();
    let today = read_json("contracts/artifacts/IdentityController.json");
    let entries = released["abi"].as_array().unwrap();
    let lost = Vec::from_iter(entries.iter().filter(|entry| !today["abi"].as_array().unwrap().contains(entry)));
    assert!(entries.len() > 50 && lost.is_empty(), "{}", json!(lost));
}
