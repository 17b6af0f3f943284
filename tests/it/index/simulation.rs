//! Random changes, reorgs, provider faults and `kill -9`, behind a balancer whose backends are at different heights.

use std::time::Duration;

use fastrand::Rng;
use futures::StreamExt;
use serde_json::{Value, json};

use super::world::World;
use crate::{
    faults::{misdeeds::*, rig::*},
    support::*,
};

const ROUNDS: u32 = 25;

/// Drops all logs of the later transaction in a block of the controller's, which always has two.
fn omit_second_instructions(proxy: &Proxy, controller: Value) {
    proxy.edit_logs(move |logs| {
        let is_second = |log: &&Value| log["address"] == controller && log["transactionIndex"] == "0x1";
        let dropped = Vec::from_iter(logs.iter().filter(is_second).map(|log| log["transactionHash"].clone()));
        logs.retain(|log| !dropped.contains(&log["transactionHash"]));
    });
}

fn start_random_fault(world: &World, random: &mut Rng, next_block: u64) {
    let (proxy, mut dice) = (&world.chain.rig.proxy, random.fork());
    match random.u8(..16) {
        0 => proxy.omit_block(next_block),
        1 => proxy.limit_range((413, -32614, "eth_getLogs is limited to a 5 range"), 5),
        2 => proxy.limit_batch((200, -32014, "maximum 2 calls in 1 batch"), 2),
        3 => proxy.refuse((200, -32016, "over rate limit"), move |_| dice.u8(..8) == 0),
        4 => proxy.refuse(OUT_OF_RANGE, move |call| call["method"] == "eth_getLogs" && dice.bool()),
        5 => proxy.refuse((500, -32603, "internal error"), move |_| dice.u8(..4) == 0),
        6 => proxy.edit_logs(move |logs| {
            logs.extend(logs.clone());
            dice.shuffle(logs);
            logs.iter_mut().for_each(|log| log["blockTimestamp"] = Value::Null);
        }),
        7 => proxy.prune((200, -32000, "old data not available due to pruning"), next_block),
        8 => proxy.prune_silently(next_block + 1),
        9 => omit_second_instructions(proxy, json!(world.chain.controller)),
        10 => proxy.limit_rate_with_bare_elements(move || dice.u8(..6) == 0),
        11 => proxy.refuse(NO_BACKEND, move |_| dice.u8(..15) == 0),
        12 => proxy.refuse_deployless_calls(),
        13 => proxy.cut_off(),
        _ => {}
    }
}

async fn simulate(seed: u64) {
    let ((mut world, balancer), mut random) = (World::start().await, Rng::with_seed(seed));
    // As on Polygon, a final block can be one that a backend lacks. A reorg never goes that deep.
    balancer.finalize_at_depth(4);
    let keys = format!("max_staleness = '1s'\naudit_rate = 100\ncontrollers = ['{}']", world.chain.controller);
    let indexed = world.chain.rig.workspace(&keys);
    let on_demand = Workspace::new(&world.chain.rig.settings(&keys).replace("index = true", "").replace("'1s'", "0"));
    let (mut server, on_demand, mut documents) = (indexed.serve().await, on_demand.serve().await, 0);
    for round in 0..ROUNDS {
        let (case, mut dice) = (format!("seed {seed}, round {round}"), random.fork());
        balancer.route(move |_| [0, 0, 0, 0, 0, 1, 2, 6][dice.usize(..8)]);
        start_random_fault(&world, &mut random, world.chain.rig.anvil.head().await + 1);
        let (point, blocks) = (world.chain.rig.fork_point().await, random.u8(1..4));
        for _ in 0..blocks {
            let is_managed = random.u8(..3) == 0;
            world.mine_random_block(&mut random, is_managed).await;
        }
        // Sometimes long enough for the server to read these blocks, and sometimes not.
        tokio::time::sleep(Duration::from_millis(random.u64(..200))).await;
        documents += world.ask_for_all([&server, &on_demand], &mut random, &case).await;
        let is_killed = random.u8(..3) == 0;
        if is_killed {
            server.process.kill().await.unwrap();
            // Spares each round the wait for the lease, which the replicas' own tests cover.
            world
                .chain
                .rig
                .database
                .iter()
                .for_each(|it| drop(it.sql("UPDATE schema0.ethr_8453_index SET holder = NULL")));
        }
        if random.bool() {
            world.chain.rig.rewind(point).await;
            for _ in 0..random.u8(1..=blocks + 1) {
                let is_managed = random.u8(..3) == 0;
                world.mine_random_block(&mut random, is_managed).await;
            }
        }
        world.chain.rig.anvil.mine_empty([0, 0, 0, 12, 30][random.usize(..5)]).await;
        if is_killed {
            server = indexed.serve().await;
        }
        documents += world.ask_for_all([&server, &on_demand], &mut random, &case).await;
        world.chain.rig.proxy.behave();
        balancer.route(|_| 0);
        world.await_recovery(&server, &case).await;
    }
    let asked = ROUNDS as usize * 16;
    println!("seed {seed}: {documents} of {asked} answers under faults were documents");
    assert!(documents > asked / 3, "errors alone would pass every comparison");
}

in_both_stores!(every_answer_is_an_error_or_the_honest_document_at_the_block_that_it_names,);

async fn every_answer_is_an_error_or_the_honest_document_at_the_block_that_it_names() {
    let seeds = std::env::var("SIMULATION_SEEDS")
        .unwrap_or_else(|_| if IN_POSTGRES.try_with(|()| ()).is_ok() { "17" } else { "1056,8453" }.to_owned());
    futures::stream::iter(seeds.split(',')).for_each_concurrent(8, |seed| simulate(seed.parse().unwrap())).await;
}
