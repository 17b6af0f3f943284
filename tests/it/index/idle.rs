//! An index that nobody asks.

use std::time::Duration;

use ethr_resolver::{Network, Resolver};

use crate::{
    faults::{misdeeds::PRUNED, rig::*},
    support::*,
};

fn quick_to_idle(network: &mut Network) {
    (network.poll_interval, network.max_staleness) = (None, Some(Duration::from_secs(2)));
    network.idle_after = Duration::from_millis(500);
}

async fn falls_idle(resolver: &Resolver) {
    eventually("the index idles", async || index_of(resolver).idle).await;
}

in_both_stores!(
    a_revocation_mined_while_idle_shows_in_the_very_next_answer_which_wakes_the_index,
    an_idle_index_trails_the_chain_through_a_reorg_and_probes_neither_wake_it_nor_call,
    a_poll_interval_or_a_watch_keeps_the_index_awake,
    blocks_over_a_minute_old_are_trailed_by_range_alone,
);

async fn a_revocation_mined_while_idle_shows_in_the_very_next_answer_which_wakes_the_index() {
    let rig = Rig::start().await;
    let resolver = rig.resolver_with(Mode::Indexed, quick_to_idle);
    rig.assert_right(&resolver, "awake").await;
    falls_idle(&resolver).await;
    rig.revoke(alice(), "newest").await;
    rig.assert_right_now(&resolver, "idle").await;
    rig.assert_right(&resolver, "woken").await;
}

async fn an_idle_index_trails_the_chain_through_a_reorg_and_probes_neither_wake_it_nor_call() {
    let rig = Rig::start().await;
    let resolver = rig.resolver_with(Mode::Indexed, quick_to_idle);
    falls_idle(&resolver).await;
    let trails_to = async |block| {
        rig.proxy.take_round_trips();
        eventually("it catches up", async || {
            let status = resolver.status().await.remove(0);
            assert!(status.ready && status.index.unwrap().idle);
            status.cursor == Some(block)
        })
        .await;
        assert_eq!(rig.take_calls("eth_call").len(), 0);
    };
    let point = rig.fork_point().await;
    trails_to(rig.publish(alice(), "orphaned").await).await;
    rig.rewind(point).await;
    rig.revoke(alice(), "newest").await;
    rig.anvil.mine_empty(20).await;
    eventually("it follows the reorg", async || index_of(&resolver).cursor == Some(116)).await;
    rig.proxy.refuse(PRUNED, |call| call["method"] == "eth_getLogs");
    rig.assert_right_now(&resolver, "from what was stored").await;
}

async fn a_poll_interval_or_a_watch_keeps_the_index_awake() {
    let rig = Rig::start().await;
    let polling = rig.resolver_with(Mode::Indexed, |network| network.idle_after = Duration::from_millis(100));
    let watched = rig.resolver_with(Mode::Indexed, quick_to_idle);
    let watch = watched.watch(CHAIN_ID, None).await.unwrap();
    // It starts last and waits longest, so by the time that it idles the others would have.
    falls_idle(&rig.resolver_with(Mode::Indexed, |network| {
        quick_to_idle(network);
        network.idle_after *= 4;
    }))
    .await;
    assert!(!index_of(&polling).idle && !index_of(&watched).idle);
    drop(watch);
    falls_idle(&watched).await;
}

async fn blocks_over_a_minute_old_are_trailed_by_range_alone() {
    let mut rig = Rig::start().await;
    rig.anvil = Anvil::start_with(&["--timestamp", "1700000000"]).await;
    rig.proxy = Proxy::start(&rig.anvil.url).await;
    let resolver = rig.resolver_with(Mode::Indexed, quick_to_idle);
    falls_idle(&resolver).await;
    let block = rig.publish(alice(), "trailed").await;
    let mut seen_head = None;
    eventually("it is read", async || {
        let status = resolver.status().await.remove(0);
        // One block for each catch-up, which makes the one before it old.
        if std::mem::replace(&mut seen_head, status.head) != status.head {
            rig.anvil.rpc("evm_increaseTime", serde_json::json!([61])).await;
            rig.anvil.mine_empty(1).await;
        }
        status.cursor >= Some(block)
    })
    .await;
    rig.proxy.refuse(PRUNED, |call| call["method"] == "eth_getLogs");
    rig.assert_right_now(&resolver, "from what was stored").await;
}
