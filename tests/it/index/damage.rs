//! A full disk, and a file that is no longer what was written.

use ethr_resolver::Resolver;
use tokio::process::Command;

use super::FILE;
use crate::{
    faults::{misdeeds::PRUNED, rig::*},
    support::*,
};

/// The binary, unable to write a file of more than 128 KiB.
fn on_a_small_disk(workspace: &Workspace, arguments: &str) -> Command {
    let mut command = Command::new("/bin/sh");
    let script = format!("ulimit -f 256 && exec \"$0\" {arguments} --config config.toml");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_ethr-resolver")]);
    command.current_dir(workspace.path("")).env_clear().kill_on_drop(true);
    command
}

#[tokio::test]
async fn a_full_disk_is_reported_while_the_chain_answers_and_nothing_is_lost() {
    let rig = Rig::start().await;
    let workspace = rig.workspace("max_staleness = '1s'");
    let mut server = Server::start(&mut on_a_small_disk(&workspace, "serve --listen 127.0.0.1:0")).await;
    server.indexed_through(95).await;
    let bulk = attribute(bob(), "bulk", vec![0; 100_000], FOREVER);
    rig.anvil
        .mine([bulk.clone(), bulk.clone(), bulk, revoke_attribute(alice(), SERVICE, "https://newest.example")])
        .await;
    eventually("the index reports the disk and stops answering", async || {
        let index = &server.get("/ready").await.body["networks"][0]["index"];
        index["serving"] == false && index["error"].as_str().is_some_and(|error| error.contains("full"))
    })
    .await;
    let truth = rig.truth(&did(alice())).await;
    assert_eq!(content_of(&server.resolve(&did(alice())).await.body), truth);
    server.process.kill().await.unwrap();
    Workspace::finish(&mut on_a_small_disk(&workspace, "sync")).await.assert_refused("full");

    rig.proxy.prune(PRUNED, 96);
    let server = workspace.serve().await;
    server.indexed_through(96).await;
    assert_eq!(content_of(&server.resolve(&did(alice())).await.body), truth);
}

#[tokio::test]
async fn a_truncated_or_overwritten_file_is_refused_and_resolve_goes_to_the_chain() {
    let rig = Rig::start().await;
    let workspace = rig.workspace("");
    workspace.run(&["sync"]).await.ok();
    let whole = std::fs::read(workspace.path(FILE)).unwrap();
    for bytes in [&whole[..whole.len() / 2], &whole[..200], &[0x55; 9000]] {
        workspace.write(FILE, bytes);
        workspace.run(&["serve", "--listen", "127.0.0.1:0"]).await.assert_refused("it is damaged");
        let result = serde_json::from_str(workspace.run(&["resolve", &did(alice())]).await.ok()).unwrap();
        assert_eq!(content_of(&result), rig.truth(&did(alice())).await);
        assert!(std::fs::read(workspace.path(FILE)).unwrap() == bytes, "the file was changed");
    }
}

#[tokio::test]
async fn flipped_bits_never_give_a_wrong_document() {
    let rig = Rig::start().await;
    let crowd = Vec::from_iter((1..=30).map(identity));
    for name in ["a", "b"] {
        rig.anvil
            .mine(crowd.iter().map(|who| attribute(*who, SERVICE, format!("https://{name}.example"), FOREVER)))
            .await;
    }
    let original = rig.config(Mode::Indexed);
    rig.caught_up(&reopen(&original, |_| {})).await;
    let whole = std::fs::read(original.data_dir.join("8453.sqlite")).unwrap();
    let mut truths = Vec::new();
    for who in &crowd {
        truths.push((did(*who), rig.truth(&did(*who)).await));
    }
    // The file is now the only source, so that the node cannot cover for it.
    rig.proxy.prune(PRUNED, u64::MAX);

    let (mut random, mut refused, mut noticed) = (fastrand::Rng::with_seed(1056), 0, 0);
    let page = usize::from(u16::from_be_bytes([whole[16], whole[17]]));
    for round in 0..80 {
        let (config, mut bytes) = (rig.config(Mode::Indexed), whole.clone());
        // Every other flip hits the start of a page, where one bit can hide rows.
        let within_page = random.usize(..if round % 2 == 0 { page } else { 48 });
        bytes[random.usize(..whole.len() / page) * page + within_page] ^= 1 << random.u8(..8);
        std::fs::create_dir(&config.data_dir).unwrap();
        std::fs::write(config.data_dir.join("8453.sqlite"), bytes).unwrap();
        let Ok(resolver) = Resolver::new(config) else {
            refused += 1;
            continue;
        };
        let _ = resolver.sync(|_| {}).await;
        for (did, truth) in &truths {
            let Ok(resolution) = resolver.resolve(did).await else {
                index_reports(&resolver, "it is damaged").await;
                noticed += 1;
                break;
            };
            assert_eq!(content(&resolution), *truth, "round {round}");
        }
    }
    assert!(refused > 5 && noticed > 5, "{refused} refused, {noticed} noticed");
}
