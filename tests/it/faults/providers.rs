//! Hosted providers as they are reported to behave: pools of nodes at different heights, pruning, and outages.

use std::time::{Duration, Instant};

use alloy_primitives::{Address, hex, keccak256};
use ethr_resolver::Update;
use futures::StreamExt;

use super::{controlled::Controlled, misdeeds::*, rig::*};
use crate::support::*;

#[tokio::test]
async fn state_and_head_come_from_one_block_when_a_batch_is_split() {
    let mut rig = Rig::start().await;
    let balancer = rig.balance().await;
    let resolvers = MODES.map(|mode| rig.resolver_with(mode, |network| network.poll_interval = Some(NEVER)));
    for resolver in &resolvers {
        rig.assert_right(resolver, "honest").await;
    }
    balancer.route(|call| u64::from(call["method"] == "eth_call" && call["params"][1] == "latest"));
    let block = rig.anvil.mine([owner(alice(), Address::ZERO)]).await;
    for resolver in &resolvers {
        let resolution = resolver.resolve(&format!("{}?noCache=true", did(alice()))).await.unwrap();
        assert_eq!((resolution.block().number, resolution.metadata().deactivated), (block, true));
    }
}

#[tokio::test]
async fn silent_pruning_fails_check_and_sync_and_is_never_recorded_as_read() {
    let rig = Rig::start().await;
    let workspace = rig.workspace("");
    for indexed_through in [None, Some(95)] {
        if indexed_through.is_some() {
            rig.anvil.mine_empty(FINAL_DEPTH).await;
            rig.anvil.mine([owner(bob(), Address::ZERO)]).await;
            rig.anvil.mine_empty(FINAL_DEPTH).await;
        }
        rig.proxy.prune_silently(rig.anvil.head().await - 10);
        let checked = workspace.run(&["check"]).await;
        assert!(!checked.success && checked.stdout.contains("has pruned its history"), "{}", checked.stdout);
        workspace.run(&["sync"]).await.assert_refused("has pruned its history");
        let server = workspace.serve().await;
        server.resolve(&did(bob())).await.assert_failed("a node with full history");
        assert_eq!(server.get("/ready").await.body["networks"][0]["cursor"].as_u64(), indexed_through);
        drop(server);
        rig.proxy.behave();
        eventually("the lock is free", async || workspace.run(&["sync"]).await.success).await;
    }
}

#[tokio::test]
async fn a_node_that_finds_no_old_receipt_by_hash_but_has_the_logs_is_used() {
    let rig = Rig::start().await;
    rig.proxy.answer_with("eth_getTransactionReceipt", serde_json::Value::Null);
    rig.assert_right_in_both_modes("no transaction index").await;
    let front = Proxy::start(&rig.proxy.url).await;
    front.refuse((200, -32701, "an address is required"), |call| {
        call["method"] == "eth_getLogs" && call["params"][0].get("address").is_none()
    });
    let resolver = rig.resolver_with(Mode::Indexed, |network| network.rpc = vec![ethr_resolver::Rpc::url(&front.url)]);
    resolver.sync(|_| {}).await.unwrap();
}

#[tokio::test]
async fn the_index_s_first_answer_has_a_newest_event_that_the_stream_left_out() {
    let rig = Rig::start().await;
    rig.proxy.omit_block(rig.revoke(alice(), "newest").await);
    let resolver = rig.resolver(Mode::Indexed);
    rig.caught_up(&resolver).await;
    assert_fails(&resolver, "a log of block 96 is missing").await;
    rig.proxy.behave();
    rig.assert_right_now(&resolver, "the first answer").await;
}

#[tokio::test]
async fn an_answer_never_names_a_block_whose_event_the_stream_left_out() {
    let rig = Rig::start().await;
    let resolver = rig.resolver(Mode::Indexed);
    rig.assert_right(&resolver, "honest").await;
    rig.proxy.omit_block(96);
    rig.revoke(alice(), "newest").await;
    eventually("the omission is noticed", async || match resolver.resolve(&did(alice())).await {
        Ok(resolution) => {
            assert_eq!(resolution.block().number, 95);
            false
        }
        Err(error) => error.to_string().contains("a log of block 96 is missing"),
    })
    .await;
}

#[tokio::test]
async fn a_young_final_block_is_not_read_as_empty_from_a_backend_that_lacks_it() {
    let mut rig = Rig::start().await;
    let balancer = rig.balance().await;
    balancer.finalize_at_depth(1);
    let block = rig.revoke(alice(), "newest").await;
    rig.anvil.mine_empty(1).await;
    balancer.route(|call| if range_of(call).is_some() { 3 } else { 0 });

    let mut stream = rig.resolver(Mode::OnDemand).watch(CHAIN_ID, Some(0)).await.unwrap();
    let Some(Ok(Update::Advance(advance))) = stream.next().await else { panic!("no advance") };
    let blocks = Vec::from_iter(advance.events.iter().map(|event| event.block.number));
    assert_eq!((advance.final_through, &blocks[..]), (block, &[2, 3, 3, 3, 24, 95, 96][..]));

    let indexed = rig.resolver(Mode::Indexed);
    rig.caught_up(&indexed).await;
    rig.proxy.refuse(PRUNED, |call| call["method"] == "eth_getLogs");
    rig.assert_right_now(&indexed, "from what was stored").await;
}

#[tokio::test]
async fn a_dropped_second_instruction_of_a_block_is_noticed_final_or_not() {
    let chain = Controlled::start().await;
    let (rig, managed, key) = (&chain.rig, chain.bootstrap(1).await, &p256_point(2)[1..]);
    let instructions = [format!("AddKey|0x{}", hex::encode(key)), format!("RemoveKey|{}", keccak256(key))];
    let block = chain.execute(&managed, 1, &instructions).await;
    for depth in [0, FINAL_DEPTH] {
        rig.anvil.mine_empty(depth).await;
        for mode in MODES {
            rig.proxy.omit_later_transactions(block);
            let resolver = rig.resolver_with(mode, chain.believed());
            rig.caught_up(&resolver).await;
            let error = resolver.resolve(&managed).await.unwrap_err().to_string();
            assert!(error.contains(&format!("a log of block {block} is missing")), "{error}");
            rig.proxy.behave();
            chain.assert_right(&resolver, &managed).await;
        }
    }
}

#[tokio::test]
async fn a_dropped_transfer_in_a_final_block_is_noticed_and_mended() {
    let rig = Rig::start().await;
    let block = rig.anvil.mine([attribute(alice(), SERVICE, "urn:last", FOREVER), owner(alice(), bob())]).await;
    rig.anvil.mine([attribute(alice(), SERVICE, "urn:later", FOREVER).by(bob())]).await;
    rig.anvil.mine_empty(FINAL_DEPTH).await;
    for mode in MODES {
        rig.proxy.omit_later_transactions(block);
        let resolver = rig.resolver(mode);
        rig.caught_up(&resolver).await;
        assert_fails(&resolver, "is missing").await;
        rig.proxy.behave();
        rig.assert_right_now(&resolver, "mended").await;
    }
}

#[tokio::test]
async fn a_rate_limit_in_bare_batch_elements_is_waited_out() {
    let rig = Rig::start().await;
    for mode in MODES {
        let mut since = None;
        rig.proxy.limit_rate_with_bare_elements(move || {
            since.get_or_insert_with(Instant::now).elapsed() < Duration::from_secs(1)
        });
        rig.assert_right_now(&rig.resolver(mode), "bare elements").await;
    }
}

#[tokio::test]
async fn a_block_that_is_out_of_range_for_a_moment_is_lag_and_no_limit() {
    let rig = Rig::start().await;
    for mode in MODES {
        let mut refusals = 0..2;
        rig.proxy.refuse(OUT_OF_RANGE, move |call| range_of(call).is_some() && refusals.next().is_some());
        rig.proxy.take_round_trips();
        rig.assert_right(&rig.resolver(mode), "out of range").await;
        let ranges = Vec::from_iter(rig.proxy.take_round_trips().concat().iter().filter_map(range_of));
        assert_eq!(ranges[0], ranges[2], "{mode:?}");
    }
}

#[tokio::test]
async fn each_wording_of_pruning_asks_for_a_full_node() {
    let rig = Rig::start().await;
    for message in
        ["old data not available due to pruning", "seek with txNum=1 but data before txNum=9 is not available"]
    {
        rig.proxy.prune((200, -32000, message), 20);
        rig.assert_fails_in_both_modes("a node with full history").await;
    }
}

#[tokio::test]
async fn an_outage_teaches_nothing_about_size() {
    let rig = Rig::start().await;
    rig.anvil.mine_empty(800 - 95).await;
    let outages = Proxy::start(&rig.proxy.url).await;
    for cap in ["eth_getLogs is limited to a 10 range", "Block range is too large"] {
        rig.proxy.limit_range((200, -32614, cap), 10);
        let mut calls = 0;
        outages.refuse(NO_BACKEND, move |_| {
            calls += 1;
            calls % 15 == 0
        });
        let resolver =
            rig.resolver_with(Mode::Indexed, |network| network.rpc = vec![ethr_resolver::Rpc::url(&outages.url)]);
        resolver.sync(|_| {}).await.unwrap();
        let asked = rig.take_calls("eth_getLogs").len();
        assert!(asked <= 125, "{cap}: {asked}");
        rig.assert_right_now(&resolver, cap).await;
    }
}
