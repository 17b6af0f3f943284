//! An index that the released binary wrote, with a controller's events and with blocks that are not final.

use alloy_primitives::Bytes;
use serde_json::{Value, json};

use super::{fixture, text_fixture};
use crate::{
    faults::{misdeeds::PRUNED, rig::*},
    support::*,
};

#[tokio::test]
async fn a_released_index_gives_the_same_documents_from_a_node_that_has_pruned() {
    let anvil = Anvil::without_registry(&[]).await;
    anvil.rpc("anvil_loadState", json!([Bytes::from(fixture("anvil-state.json.gz"))])).await;
    let (proxy, head) = (Proxy::start(&anvil.url).await, anvil.head().await);
    proxy.refuse(PRUNED, |call| call["method"] == "eth_getLogs");
    let workspace = Workspace::new(&text_fixture("index.toml").replace("RPC_URL", &proxy.url));
    let documents: Vec<(String, Value)> = serde_json::from_slice(&fixture("documents.json")).unwrap();
    workspace.run(&["resolve", &documents[0].0]).await.assert_refused("pruned");

    std::fs::create_dir(workspace.path("data")).unwrap();
    workspace.write("data/8453.sqlite", fixture("8453.sqlite"));
    for (did_url, expected) in &documents {
        let result = serde_json::from_str(workspace.run(&["resolve", did_url]).await.ok()).unwrap();
        assert_eq!(content_of(&result), *expected, "resolve {did_url}");
    }
    // anvil's proofs are wrong after a cheat code, until the next block.
    anvil.mine_empty(1).await;
    let head = head + 1;
    for (did_url, expected) in &documents {
        let result = serde_json::from_str(workspace.run(&["resolve", did_url, "--verify"]).await.ok()).unwrap();
        assert_eq!(content_of(&result), *expected, "verify {did_url}");
    }
    let server = workspace.serve().await;
    server.indexed_through(head).await;
    proxy.prune(PRUNED, head + 1);
    anvil.mine_empty(FINAL_DEPTH).await;
    server.indexed_through(head + FINAL_DEPTH).await;
    for (did_url, expected) in &documents {
        assert_eq!(content_of(&server.resolve(did_url).await.body), *expected, "serve {did_url}");
    }
}

#[tokio::test]
async fn a_released_index_copied_to_postgres_and_back_gives_the_same_documents_from_a_node_that_has_pruned() {
    let (anvil, database) = (Anvil::without_registry(&[]).await, Postgres::start());
    anvil.rpc("anvil_loadState", json!([Bytes::from(fixture("anvil-state.json.gz"))])).await;
    let proxy = Proxy::start(&anvil.url).await;
    proxy.refuse(PRUNED, |call| call["method"] == "eth_getLogs");
    let local = text_fixture("index.toml").replace("RPC_URL", &proxy.url);
    let shared = format!("index_url = '{}'\n{local}", database.new_schema());
    let workspace = Workspace::new(&shared);
    let copy = async |to| workspace.run(&["copy-index", "--to", to]).await;
    let documents: Vec<(String, Value)> = serde_json::from_slice(&fixture("documents.json")).unwrap();
    let assert_same_documents = async || {
        let server = workspace.serve().await;
        server.indexed_through(anvil.head().await).await;
        for (did_url, expected) in &documents {
            assert_eq!(content_of(&server.resolve(did_url).await.body), *expected, "{did_url}");
        }
    };
    copy("postgres").await.assert_refused("nothing to copy");
    std::fs::create_dir(workspace.path("data")).unwrap();
    workspace.write("data/8453.sqlite", fixture("8453.sqlite"));
    copy("postgres").await.ok();
    for to in ["postgres", "sqlite"] {
        copy(to).await.assert_refused("is never overwritten");
    }
    std::fs::remove_dir_all(workspace.path("data")).unwrap();
    copy("sqlite").await.ok();
    assert!(proxy.take_round_trips().is_empty());
    let rows = |file: &str| {
        let db = rusqlite::Connection::open(workspace.path(file)).unwrap();
        db.query_one("SELECT group_concat(hex(key) || hex(value)) FROM entries", [], |row| row.get::<_, String>(0))
            .unwrap()
    };
    workspace.write("original.sqlite", fixture("8453.sqlite"));
    assert_eq!(rows("data/8453.sqlite"), rows("original.sqlite"));
    assert_same_documents().await;
    workspace.write("config.toml", local);
    assert_same_documents().await;
}
