//! An identity from creation to deactivation.

use serde_json::{Value, json};

use super::{resolve, with_identity, words};
use crate::support::{Managed, PAYER_KEY, Reply, Workspace, identity, repository};

/// Asks the driver for what the chain says now, not for what its index had a moment ago.
const FRESH: &str = "?noCache=true";

#[tokio::test]
async fn a_whole_life_goes_through_the_binary_and_the_relay() {
    let (managed, did, a) = with_identity().await;
    let [b, c, d] = [managed.new_key("b.jwk").await, managed.new_key("c.jwk").await, managed.new_key("d.jwk").await];
    let (relay, driver) = (managed.relay(&[]).await, managed.workspace.serve().await);
    assert_eq!(relay.get("/health").await.status, 200);

    // Flags and signers, then the keys, threshold and number of services that result.
    let steps: [(&str, &str, &[&Value], u64, usize); 5] = [
        ("--add-key b.jwk --add-key c.jwk", "a.jwk", &[&a, &b, &c], 1, 0),
        ("--threshold 2", "b.jwk", &[&a, &b, &c], 2, 0),
        ("--add-service Portal=https://a.example/?x=1", "c.jwk a.jwk", &[&a, &b, &c], 2, 1),
        ("--remove-key a.jwk --add-key d.jwk", "a.jwk b.jwk", &[&b, &c, &d], 2, 1),
        ("--deactivate", "d.jwk c.jwk", &[], 0, 0),
    ];
    let mut versions = vec![(managed.anvil.head().await, driver.resolve(&format!("{did}{FRESH}")).await)];
    assert_state(&versions[0].1, &[&a], 1, 0);
    for (flags, signers, keys, threshold, services) in steps {
        let files = managed.approve(&did, &words(flags), &words(signers)).await;
        // Without the paying key.
        let submitted =
            managed.workspace.run(&words(&format!("submit {} --relay {}", files.join(" "), relay.url))).await;
        let block = serde_json::from_str::<Value>(submitted.ok()).unwrap()["blockNumber"].as_u64().unwrap();
        let reply = driver.resolve(&format!("{did}{FRESH}")).await;
        assert_state(&reply, keys, threshold, services);
        versions.push((block, reply));
    }

    assert_eq!(versions[5].1.body["didDocumentMetadata"]["deactivated"], true);
    for (block, then) in &versions {
        let past = driver.resolve(&format!("{did}?versionId={block}")).await.body;
        assert_eq!(past["didDocument"], then.body["didDocument"], "block {block}");
        for member in ["identityController", "versionId", "deactivated"] {
            assert_eq!(past["didDocumentMetadata"][member], then.body["didDocumentMetadata"][member], "block {block}");
        }
    }
    managed.run(&["propose", &did, "--threshold", "1"]).await.assert_refused("is deactivated");
    let history = managed.run(&["history", &did]).await;
    for event in
        ["IdentityBootstrapped", "KeyAdded", "KeyRemoved", "ThresholdChanged", "AudienceAdded", "InstructionExecuted"]
    {
        assert!(history.ok().contains(event), "{event}");
    }
}

#[tokio::test]
async fn the_documented_walk_through_runs_as_written() {
    let managed = Managed::start().await;
    let page = std::fs::read_to_string(repository("docs/managed-identities.md")).unwrap();
    let section = page.split("\n## ").find(|section| section.starts_with("Walk-through")).unwrap();
    let script: String = section.split("```").filter_map(|block| block.strip_prefix("sh\n")).collect();
    let folder = std::path::Path::new(env!("CARGO_BIN_EXE_ethr-resolver")).parent().unwrap();
    let mut shell = tokio::process::Command::new("/bin/sh");
    shell.args(["-ec", &script]).current_dir(managed.workspace.path("")).env_clear();
    let output = Workspace::finish(shell.env("PATH", folder).env("ETHR_RESOLVER_PRIVATE_KEY", PAYER_KEY)).await;
    let predicted = output.ok().lines().find(|line| line.starts_with("did:ethr:")).unwrap();
    assert_eq!(resolve(&managed, predicted).await["didDocumentMetadata"]["deactivated"], true);
}

#[track_caller]
fn assert_state(reply: &Reply, keys: &[&Value], threshold: u64, services: usize) {
    let (document, managed) = (&reply.body["didDocument"], &reply.body["didDocumentMetadata"]["identityController"]);
    let xs = |list: &Value| -> Vec<Value> {
        list.as_array().into_iter().flatten().filter_map(|item| item["publicKeyJwk"].get("x").cloned()).collect()
    };
    let expected = Vec::from_iter(keys.iter().map(|key| key["x"].clone()));
    assert_eq!((&xs(&document["verificationMethod"]), &xs(&managed["keys"])), (&expected, &expected), "{}", reply.body);
    assert_eq!(managed["threshold"].as_u64().unwrap_or(0), threshold);
    assert_eq!(document["service"].as_array().map_or(0, Vec::len), services);
}

#[tokio::test]
async fn services_attributes_and_delegates_come_and_go() {
    let (managed, did, _) = with_identity().await;
    let apply = async |flags: &str| {
        managed.apply(&did, &words(flags), &["a.jwk"]).await;
        resolve(&managed, &did).await["didDocument"].take()
    };
    let (attribute, delegate) =
        (format!("did/pub/Ed25519/veriKey=0x{}", "ab".repeat(32)), format!("sigAuth={}", identity(1)));
    let services = r#"--add-service A=https://a.example --add-service A=https://b.example --add-service B={"uri":"x"} --add-service C=urn:c"#;
    let document =
        apply(&format!("{services} --set-attribute {attribute} --add-delegate {delegate} --valid-for 90d")).await;
    assert_eq!(document["service"][2]["serviceEndpoint"], json!({ "uri": "x" }));
    assert_eq!(document["verificationMethod"].as_array().unwrap().len(), 4);

    let removals = "--remove-service A=https://a.example --remove-service B --remove-service #service-4";
    let document = apply(&format!("{removals} --revoke-attribute {attribute} --revoke-delegate {delegate}")).await;
    assert_eq!(
        document["service"],
        json!([{ "id": format!("{did}#service-2"), "type": "A", "serviceEndpoint": "https://b.example" }])
    );
    assert_eq!(document["verificationMethod"].as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn removing_a_key_revokes_every_form_that_it_is_published_in() {
    let (managed, did, a) = with_identity().await;
    managed.new_key("b.jwk").await;
    let jwk = json!({ "kty": "EC", "crv": "P-256", "x": a["x"], "y": a["y"] });
    let flags = format!("--add-key b.jwk --threshold 2 --set-attribute did/pub/JsonWebKey2020/veriKey={jwk}");
    managed.apply(&did, &words(&flags), &["a.jwk"]).await;
    let before = resolve(&managed, &did).await;
    let hash = before["didDocumentMetadata"]["identityController"]["keys"][0]["keyHash"].as_str().unwrap();
    managed.apply(&did, &["--remove-key", hash, "--threshold", "1"], &["a.jwk", "b.jwk"]).await;
    let mentions = |result: &Value| result.to_string().matches(a["x"].as_str().unwrap()).count();
    assert_eq!((mentions(&before), mentions(&resolve(&managed, &did).await)), (3, 0));
}
