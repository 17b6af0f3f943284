//! Random changes, reorgs, provider faults and `kill -9`, all at once.

use alloy_primitives::Address;
use fastrand::Rng;
use serde_json::{Value, json};

use crate::{
    faults::{misdeeds::*, rig::*},
    support::*,
};

const ROUNDS: u32 = 25;

fn crowd() -> [Address; 4] {
    [1, 2, 3, 4].map(identity)
}

/// A few values come up again and again, so that revocations hit something.
async fn mine_random_block(rig: &Rig, random: &mut Rng) {
    let calls = Vec::from_iter((0..random.usize(1..4)).map(|_| {
        let (who, pick) = (crowd()[random.usize(..4)], random.u8(10..13));
        match random.u8(..5) {
            0 => attribute(who, SERVICE, format!("https://{pick}.example"), FOREVER),
            1 => revoke_attribute(who, SERVICE, format!("https://{pick}.example")),
            2 => delegate(who, "sigAuth", identity(pick), FOREVER),
            3 => revoke_delegate(who, "sigAuth", identity(pick)),
            _ => attribute(who, "did/pub/Ed25519/veriKey/base64", [pick; 32], FOREVER),
        }
    }));
    rig.anvil.mine(calls).await;
}

/// Returns whether the fault can hide an event, which the index then needs a link or its audit to find.
fn start_random_fault(proxy: &Proxy, random: &mut Rng, next_block: u64) -> bool {
    let (mut dice, fault) = (random.fork(), random.u8(..9));
    match fault {
        0 => proxy.omit_block(next_block),
        1 => proxy.limit_range((413, -32614, "eth_getLogs is limited to a 5 range"), 5),
        2 => proxy.limit_batch((200, -32014, "maximum 2 calls in 1 batch"), 2),
        3 => proxy.refuse((200, -32016, "over rate limit"), move |_| dice.u8(..8) == 0),
        4 => proxy.refuse((200, -32000, "unknown block"), move |call| call["method"] == "eth_getLogs" && dice.bool()),
        5 => proxy.refuse((500, -32603, "internal error"), move |_| dice.u8(..4) == 0),
        6 => proxy.edit_logs(move |logs| {
            logs.extend(logs.clone());
            dice.shuffle(logs);
            logs.iter_mut().for_each(|log| log["blockTimestamp"] = Value::Null);
        }),
        7 => proxy.prune(PRUNED, next_block),
        _ => proxy.cut_off(),
    }
    fault == 0
}

async fn simulate(seed: u64) {
    let (rig, mut random) = (Rig::start().await, Rng::with_seed(seed));
    let workspace = rig.workspace("max_staleness = '1s'\naudit_rate = 100");
    let mut server = workspace.serve().await;
    for round in 0..ROUNDS {
        let may_omit = start_random_fault(&rig.proxy, &mut random, rig.anvil.head().await + 1);
        let (point, blocks) = (rig.fork_point().await, random.u8(1..4));
        for _ in 0..blocks {
            mine_random_block(&rig, &mut random).await;
        }
        // Sometimes long enough for the server to read these blocks, and sometimes not.
        tokio::time::sleep(std::time::Duration::from_millis(random.u64(..200))).await;
        let is_killed = random.u8(..3) == 0;
        if is_killed {
            server.process.kill().await.unwrap();
        }
        if random.bool() {
            rig.rewind(point).await;
            for _ in 0..random.u8(1..=blocks + 1) {
                mine_random_block(&rig, &mut random).await;
            }
        }
        rig.anvil.mine_empty([0, 0, 0, 12, FINAL_DEPTH][random.usize(..5)]).await;
        if is_killed {
            server = workspace.serve().await;
        }

        let during = did(crowd()[random.usize(..4)]);
        let reply = server.resolve(&format!("{during}?noCache=true")).await;
        if reply.status != 500 {
            assert_eq!(content_of(&reply.body), rig.truth(&during).await, "seed {seed}, during round {round}");
        }
        rig.proxy.behave();
        compare(&rig, &server, may_omit, &format!("seed {seed}, round {round}")).await;
    }
}

/// Once the index answers as of the head, it must agree with a fresh resolver on the honest node.
async fn compare(rig: &Rig, server: &Server, may_await_audit: bool, case: &str) {
    let head = rig.anvil.rpc("eth_getBlockByNumber", json!(["latest", false])).await;
    for did in crowd().map(did) {
        let truth = rig.truth(&did).await;
        let from_index = async || {
            let metrics = server.get("/metrics").await.body;
            metrics.as_str().unwrap().lines().find(|line| line.contains("source=\"index\"")).unwrap().to_owned()
        };
        eventually(case, async || {
            let before = from_index().await;
            let result = server.resolve(&did).await.body;
            if result["didResolutionMetadata"]["blockHash"] != head["hash"] {
                return false;
            }
            if !may_await_audit {
                assert_eq!(content_of(&result), truth, "{case}");
            }
            content_of(&result) == truth && from_index().await != before
        })
        .await;
    }
}

#[tokio::test]
async fn the_index_agrees_with_an_honest_node_after_every_round() {
    let seeds = std::env::var("SIMULATION_SEEDS").unwrap_or_else(|_| "1056,8453".to_owned());
    futures::future::join_all(seeds.split(',').map(|seed| simulate(seed.parse().unwrap()))).await;
}
