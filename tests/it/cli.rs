//! The commands that read.

use serde_json::Value;

use crate::support::*;

fn parsed(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

#[tokio::test]
async fn resolve_prints_what_the_driver_answers() {
    let anvil = Anvil::start().await;
    anvil.mine([attribute(identity(1), "did/pub/JsonWebKey2020", p256_point(1), FOREVER)]).await;
    let (workspace, did) = (Workspace::new(&anvil.config(&anvil.url)), did(identity(1)));
    let server = workspace.serve().await;
    for (did_url, succeeds) in [
        (did.clone(), true),
        (format!("{did}?versionId=1"), true),
        (format!("{did}?versionId=9"), false),
        ("did:ethr:0x".into(), false),
    ] {
        let output = workspace.run(&["resolve", &did_url, "--config", "config.toml"]).await;
        assert_eq!((output.success, parsed(&output.stdout)), (succeeds, server.resolve(&did_url).await.body));
    }
    let mut by_flags =
        workspace.command(&["resolve", &did, "--rpc", &anvil.url, "--registry", &anvil.registry.to_string()]);
    let output = Workspace::finish(by_flags.env_remove("ETHR_RESOLVER_CONFIG")).await;
    assert_eq!(parsed(output.ok()), server.resolve(&did).await.body);
    workspace.run(&["healthcheck", "--listen", server.url.trim_start_matches("http://")]).await.ok();
}

#[tokio::test]
async fn history_says_why_an_event_is_left_out_and_keeps_chain_text_harmless() {
    let (anvil, subject) = (Anvil::start().await, identity(1));
    anvil
        .mine([
            delegate(subject, "veriKey", identity(2), FOREVER),
            attribute(subject, "did/pub/JsonWebKey2020", [4; 65], FOREVER),
        ])
        .await;
    anvil
        .mine([
            revoke_delegate(subject, "veriKey", identity(2)),
            attribute(subject, "did/svc/Hub", "\u{1b}[2J\u{9b}\u{202e}", FOREVER),
        ])
        .await;
    let workspace = Workspace::new(&anvil.config(&anvil.url));
    let table = workspace.run(&["history", &did(subject)]).await;
    let expected =
        ["OUTCOME", "revoked or replaced in block 3", "left out: its value", "a revocation", "in the document"];
    assert_eq!(table.ok().lines().count(), expected.len());
    assert!(table.ok().lines().zip(expected).all(|(line, outcome)| line.contains(outcome)), "{}", table.stdout);
    let document = workspace.run(&["resolve", &did(subject)]).await;
    assert!(![table.ok(), document.ok()].concat().contains(['\u{1b}', '\u{9b}', '\u{202e}']));
    let events = parsed(workspace.run(&["history", &did(subject), "--json"]).await.ok());
    let outcomes = Vec::from_iter(events.as_array().unwrap().iter().map(|event| &event["outcome"]));
    assert_eq!(outcomes, ["superseded", "leftOut", "revocation", "listed"]);
}

#[tokio::test]
async fn the_configuration_is_read_as_saved_and_in_layers() {
    let anvil = Anvil::start().await;
    let (config, did) = (anvil.config(&anvil.url), did(identity(1)));
    let workspace = Workspace::new(&config);
    let windows = format!("\u{feff}{}", config.replace('\n', " \r\n"));
    for bytes in [windows.clone().into_bytes(), windows.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        workspace.write("config.toml", bytes);
        workspace.run(&["resolve", &did]).await.ok();
    }
    let mut resolve = workspace.command(&["resolve", &did]);
    Workspace::finish(resolve.env("ETHR_RESOLVER_8453_REGISTRY", identity(9).to_string()))
        .await
        .assert_refused("no code");
    Workspace::finish(resolve.args(["--registry", &anvil.registry.to_string()])).await.ok();
    workspace.write("config.toml", format!("{config}form_block = 1"));
    workspace.run(&["serve"]).await.assert_refused("`form_block` in [[network]] 1 of config.toml");
}

#[tokio::test]
async fn check_passes_a_sound_configuration_and_finds_a_late_from_block() {
    let anvil = Anvil::start().await;
    anvil.mine_empty(3).await;
    let workspace = Workspace::new(&format!("{}index = true\nfrom_block = 1", anvil.config(&anvil.url)));
    assert!(workspace.run(&["check"]).await.ok().lines().all(|line| line.starts_with("ok ")));
    assert!(!workspace.path("data").exists());
    let late = Workspace::finish(workspace.command(&["check"]).env("ETHR_RESOLVER_8453_FROM_BLOCK", "3")).await;
    late.assert_refused("1 problem");
    assert!(late.stdout.contains("Set from_block"));
    assert!(workspace.run(&["completions", "bash"]).await.ok().contains("healthcheck"));
}

#[tokio::test]
async fn a_chain_without_a_public_endpoint_says_at_once_how_to_give_one() {
    let workspace = Workspace::new("[[network]]");
    let mut command = workspace.command(&["resolve", &format!("did:ethr:rsk:{}", identity(1))]);
    let output = Workspace::finish(command.env_remove("ETHR_RESOLVER_CONFIG")).await;
    output.assert_refused("needs an RPC URL");
    output.assert_refused("--rpc, in ETHR_RESOLVER_30_RPC");
}
