//! A chain that changes at random, and the truth about it at every block.

use std::collections::{BTreeMap, HashMap};

use alloy_primitives::hex;
use fastrand::Rng;
use futures::future::join_all;
use serde_json::{Value, json};

use crate::{
    faults::{balancer::Balancer, controlled::Controlled, rig::*},
    support::*,
};

/// The chain, and what an honest node says at each block that has events.
pub(super) struct World {
    pub(super) chain: Controlled,
    /// Three ordinary identities, then a managed one.
    dids: Vec<String>,
    /// Orphaned blocks stay here, since an answer may name one.
    truth_by_hash: HashMap<Value, Vec<Value>>,
    truth_by_height: BTreeMap<u64, Vec<Value>>,
}

impl World {
    pub(super) async fn start() -> (Self, Balancer) {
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
    pub(super) async fn mine_random_block(&mut self, random: &mut Rng, is_managed: bool) {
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
    pub(super) async fn ask(&self, server: &Server, who: usize, query: &str, case: &str) -> Option<Value> {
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
    pub(super) async fn ask_for_all(&self, servers: [&Server; 2], random: &mut Rng, case: &str) -> usize {
        let requests = (0..8).map(|number| {
            let query = if random.u8(..4) == 0 { "?noCache=true" } else { "" };
            self.ask(servers[number / 4], number % 4, query, case)
        });
        join_all(Vec::from_iter(requests)).await.into_iter().flatten().count()
    }

    /// Once the faults are over, the index must come to answer for everyone as of the head.
    pub(super) async fn await_recovery(&self, server: &Server, case: &str) {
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
