//! The binary's commands around an index.

use serde_json::json;

use super::FILE;
use crate::{
    faults::{misdeeds::PRUNED, rig::*},
    support::*,
};

in_both_stores!(sync_backfills_and_exits_or_says_what_stops_it,);

async fn sync_backfills_and_exits_or_says_what_stops_it() {
    let rig = Rig::start().await;
    let workspace = rig.workspace("");
    rig.proxy.prune(PRUNED, 20);
    workspace.run(&["sync"]).await.assert_refused("a node with full history");
    rig.proxy.behave();
    let output = workspace.run(&["sync"]).await;
    assert_eq!(output.ok(), "chain 8453: indexed through block 95");
    assert!(output.stderr.contains("indexing: at block 31, with 64 blocks left"), "{}", output.stderr);
    Workspace::new(&rig.anvil.config(&rig.proxy.url)).run(&["sync"]).await.assert_refused("nothing to sync");
}

#[tokio::test]
async fn a_server_shares_its_index_with_resolve_but_not_with_another_writer() {
    let rig = Rig::start().await;
    let workspace = rig.workspace("");
    let server = workspace.serve().await;
    server.indexed_through(95).await;
    let network = &server.get("/ready").await.body["networks"][0];
    assert_eq!(json!([network["head"], network["cursor"], network["lag"]]), json!([95, 95, 0]));
    workspace.run(&["serve", "--listen", "127.0.0.1:0"]).await.assert_refused("in use by another process");
    workspace.run(&["sync"]).await.assert_refused("in use by another process");

    rig.proxy.prune(PRUNED, 96);
    rig.revoke(alice(), "newest").await;
    let result = serde_json::from_str(workspace.run(&["resolve", &did(alice())]).await.ok()).unwrap();
    assert_eq!(content_of(&result), rig.truth(&did(alice())).await);
    rig.proxy.cut_off();
    workspace.run(&["resolve", &did(alice())]).await.assert_refused("is unreachable");
}

#[tokio::test]
async fn a_file_that_does_not_match_is_refused_untouched() {
    let rig = Rig::start().await;
    let (workspace, settings) = (rig.workspace(""), rig.settings(""));
    workspace.run(&["sync"]).await.ok();
    let ours = std::fs::read(workspace.path(FILE)).unwrap();
    // SQLite's header has the format version at offset 60, and the application's id at 68.
    let with_byte = |offset: usize| [&ours[..offset], &[2], &ours[offset + 1..]].concat();
    let other_registry = settings.replace(&rig.anvil.registry.to_string(), &bob().to_string());
    let cases = [
        (settings.replace("= 8453", "= 84532"), "data/84532.sqlite", ours.clone(), "on chain 8453, not to"),
        (other_registry, FILE, ours.clone(), "it belongs to the registry"),
        (settings.clone(), FILE, with_byte(63), "its format version is 2"),
        (settings, FILE, with_byte(71), "it is not an ethr-resolver index"),
    ];
    for (settings, file, bytes, cause) in cases {
        workspace.write("config.toml", settings);
        workspace.write(file, &bytes);
        for command in [&["sync"][..], &["serve", "--listen", "127.0.0.1:0"]] {
            workspace.run(command).await.assert_refused(cause);
            assert!(std::fs::read(workspace.path(file)).unwrap() == bytes, "{cause}: the file was changed");
        }
    }
}

#[tokio::test]
async fn a_backup_taken_while_serving_restores_what_the_node_has_pruned() {
    let rig = Rig::start().await;
    let (live, restored) = (rig.workspace(""), rig.workspace(""));
    let server = live.serve().await;
    server.indexed_through(95).await;
    std::fs::create_dir(restored.path("data")).unwrap();
    let source = rusqlite::Connection::open(live.path(FILE)).unwrap();
    source.execute("VACUUM INTO ?1", [restored.path(FILE).to_str()]).unwrap();

    rig.proxy.prune(PRUNED, 96);
    let block = rig.revoke(alice(), "newest").await;
    let server = restored.serve().await;
    server.indexed_through(block).await;
    assert_eq!(content_of(&server.resolve(&did(alice())).await.body), rig.truth(&did(alice())).await);
}
