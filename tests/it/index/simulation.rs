//! Random changes, reorgs, provider faults and `kill -9`, behind a balancer whose backends are at different heights.

use std::{
    collections::{BTreeMap, HashMap},
    time::Duration,
};

use alloy_primitives::hex;
use fastrand::Rng;
use futures::{StreamExt, future::join_all};
use serde_json::{Value, json};

use crate::{
    faults::{balancer::Balancer, controlled::Controlled, misdeeds::*, rig::*},
    support::*,
};

const ROUNDS: u32 = 25;

/// The chain, and what an honest node says at each block that has events.
struct World {
    chain: Controlled,
    /// Three ordinary identities, then a managed one.
    dids: Vec<String>,
    /// Orphaned blocks stay here, since an answer may name one.
    truth_by_hash: HashMap<Value, Vec<Value>>,
    truth_by_height: BTreeMap<u64, Vec<Value>>,
}

impl World {
    async fn start() -> (Self, Balancer) {
        let mut chain = Controlled::start().await;
        let balancer = chain.rig.balance().await;
        let dids = [1, 2, 3].map(identity).map(did).into_iter().chain([chain.bootstrap(1).await]).collect();
        let mut world = Self { chain, dids, truth_by_hash: HashMap::new(), truth_by_height: BTreeMap::new() };
        world.record_head().await;
        world.chain.rig.anvil.mine_empty(8).await;
        (world, balancer)
    }

    async fn record_head(&mut self) {
        let anvil = &self.chain.rig.anvil;
        let honest =
            ethr_resolver::Resolver::new(anvil.network(&anvil.url).with_controller(self.chain.controller)).unwrap();
        let resolutions = join_all(self.dids.iter().map(async |did| honest.resolve(did).await.unwrap())).await;
        let (head, truth) = (resolutions[0].block(), Vec::from_iter(resolutions.iter().map(content)));
        self.truth_by_height.retain(|&height, _| height < head.number);
        self.truth_by_height.insert(head.number, truth.clone());
        self.truth_by_hash.insert(json!(head.hash), truth);
    }

    /// A few values come up again and again, so that revocations hit something.
    async fn mine_random_block(&mut self, random: &mut Rng, is_managed: bool) {
        if is_managed {
            let mut instruction = || {
                let value = hex::encode_prefixed(format!("urn:{}", random.u8(..3)));
                if random.bool() {
                    format!("SetAttr|{SERVICE}|{value}|{FOREVER}")
                } else {
                    format!("RevokeAttr|{SERVICE}|{value}")
                }
            };
            self.chain.execute(&self.dids[3], 1, &[instruction(), instruction()]).await;
        } else {
            let calls = Vec::from_iter((0..random.usize(1..4)).map(|_| {
                let (who, pick) = (identity(random.u8(1..4)), random.u8(10..13));
                match random.u8(..5) {
                    0 => attribute(who, SERVICE, format!("https://{pick}.example"), FOREVER),
                    1 => revoke_attribute(who, SERVICE, format!("https://{pick}.example")),
                    2 => delegate(who, "sigAuth", identity(pick), FOREVER),
                    3 => revoke_delegate(who, "sigAuth", identity(pick)),
                    _ => attribute(who, "did/pub/Ed25519/veriKey/base64", [pick; 32], FOREVER),
                }
            }));
            self.chain.rig.anvil.mine(calls).await;
        }
        self.record_head().await;
    }

    /// An answer is an error, or what an honest node says at the block that it names. Returns that block's hash.
    async fn ask(&self, server: &Server, who: usize, query: &str, case: &str) -> Option<Value> {
        let Reply { status, body, .. } = server.resolve(&format!("{}{query}", self.dids[who])).await;
        if status == 500 {
            return None;
        }
        let (hash, height) =
            (&body["didResolutionMetadata"]["blockHash"], &body["didResolutionMetadata"]["blockNumber"]);
        // Empty blocks are never orphaned here.
        let newest_before = || self.truth_by_height.range(..=height.as_u64().unwrap()).next_back().unwrap().1;
        let truth = self.truth_by_hash.get(hash).unwrap_or_else(newest_before);
        assert_eq!(content_of(&body), truth[who], "{case}: {}{query} at block {height}", self.dids[who]);
        Some(hash.clone())
    }

    /// Returns how many answers were documents.
    async fn ask_for_all(&self, servers: [&Server; 2], random: &mut Rng, case: &str) -> usize {
        let requests = (0..8).map(|number| {
            let query = if random.u8(..4) == 0 { "?noCache=true" } else { "" };
            self.ask(servers[number / 4], number % 4, query, case)
        });
        join_all(Vec::from_iter(requests)).await.into_iter().flatten().count()
    }

    /// Once the faults are over, the index must come to answer for everyone as of the head.
    async fn await_recovery(&self, server: &Server, case: &str) {
        let head = self.chain.rig.anvil.rpc("eth_getBlockByNumber", json!(["latest", false])).await;
        let answers_from_index = async || {
            let metrics = server.get("/metrics").await.body;
            metrics.as_str().unwrap().lines().find(|line| line.contains("source=\"index\"")).unwrap().to_owned()
        };
        for who in 0..self.dids.len() {
            eventually(case, async || {
                let before = answers_from_index().await;
                self.ask(server, who, "", case).await.as_ref() == Some(&head["hash"])
                    && answers_from_index().await != before
            })
            .await;
        }
    }
}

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

#[tokio::test]
async fn every_answer_is_an_error_or_the_honest_document_at_the_block_that_it_names() {
    let seeds = std::env::var("SIMULATION_SEEDS").unwrap_or_else(|_| "1056,8453".to_owned());
    futures::stream::iter(seeds.split(',')).for_each_concurrent(8, |seed| simulate(seed.parse().unwrap())).await;
}
