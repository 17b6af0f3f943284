//! The shared histories, replayed on anvil and resolved over HTTP.

use alloy_primitives::{Address, hex};
use serde_json::{Value, json};

use crate::support::*;

async fn replayed_chain(fixtures: &Value) -> Anvil {
    let anvil = Anvil::start_with(&["--timestamp", &fixtures["genesisTimestamp"].to_string()]).await;
    assert_eq!(fixtures["registry"], anvil.registry.to_string());
    for block in fixtures["blocks"].as_array().unwrap() {
        let calls = block["calls"].as_array().unwrap().iter().map(|call| {
            let text = |key: &str| call[key].as_str().unwrap();
            let address = |key| text(key).parse::<Address>().unwrap();
            let word =
                |key| text(key).strip_prefix("0x").map_or(text(key).into(), |digits| hex::decode(digits).unwrap());
            let (identity, validity) = (address("identity"), call["validity"].to_string().replace('"', ""));
            match text("call") {
                "changeOwner" => owner(identity, address("owner")),
                "addDelegate" => delegate(identity, word("delegateType"), address("delegate"), validity),
                "revokeDelegate" => revoke_delegate(identity, word("delegateType"), address("delegate")),
                "setAttribute" => attribute(identity, word("name"), word("value"), validity),
                "revokeAttribute" => revoke_attribute(identity, word("name"), word("value")),
                other => panic!("{other}"),
            }
            .by(address("from"))
        });
        anvil.rpc("evm_setNextBlockTimestamp", json!([block["timestamp"]])).await;
        assert_eq!(block["number"], anvil.mine(calls).await);
    }
    anvil
}

/// The cases hold no `@context`, and the order of their lists means nothing.
fn comparable(mut document: Value) -> Value {
    let members = document.as_object_mut().unwrap();
    members.remove("@context");
    members
        .values_mut()
        .filter_map(Value::as_array_mut)
        .for_each(|list| list.sort_by_key(|item| item.get("id").unwrap_or(item).to_string()));
    document
}

#[tokio::test]
async fn every_case_passes_on_demand_and_from_the_index() {
    let fixtures = read_json("tests/fixtures/histories.json");
    let anvil = replayed_chain(&fixtures).await;
    let cases = fixtures["cases"].as_array().unwrap();
    assert_eq!(cases.len(), 45);
    for index in [false, true] {
        let workspace = Workspace::new(&format!("{}index = {index}", anvil.config(&anvil.url)));
        let server = workspace.serve().await;
        if index {
            server.indexed_through(anvil.head().await).await;
        }
        for case in cases {
            let Reply { status, mut body, .. } = server.resolve(case["did"].as_str().unwrap()).await;
            let (name, metadata) = (&case["name"], &case["didDocumentMetadata"]);
            assert_eq!(status, if metadata["deactivated"] == true { 410 } else { 200 }, "{name}: {body}");
            assert_eq!(comparable(body["didDocument"].take()), comparable(case["didDocument"].clone()), "{name}");
            assert_eq!(body["didDocumentMetadata"], *metadata, "{name}");
        }
    }
}
