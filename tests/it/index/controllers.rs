//! Managed identities, whose histories hold a controller's events too.

use alloy_primitives::hex;
use serde_json::{Value, json};

use crate::{
    faults::{controlled::Controlled, misdeeds::*, rig::*},
    support::*,
};

in_both_stores!(
    a_controller_that_is_added_later_is_backfilled_and_nothing_is_dropped,
    a_controller_that_is_removed_is_not_believed_and_comes_back_without_a_hole,
    a_reorg_rolls_back_the_controller_s_events_too,
    the_loss_of_any_one_log_of_a_managed_identity_is_noticed,
);

async fn a_controller_that_is_added_later_is_backfilled_and_nothing_is_dropped() {
    let chain = Controlled::start().await;
    let (rig, managed) = (&chain.rig, chain.bootstrap(1).await);
    rig.anvil.mine_empty(FINAL_DEPTH).await;
    let config = rig.config(Mode::Indexed);
    rig.caught_up(&reopen(&config, |_| {})).await;

    // While the backfill is stuck, others are answered from the index, and the managed identity from the chain.
    rig.proxy.prune(PRUNED, 96);
    let resolver = reopen(&config, chain.believed());
    index_reports(&resolver, "pruned").await;
    rig.assert_right_now(&resolver, "stuck").await;
    chain.assert_right(&resolver, &managed).await;
    drop(resolver);

    let registry = hex::encode(rig.anvil.registry);
    rig.proxy.refuse(PRUNED, move |call| range_of(call).is_some() && call.to_string().contains(&registry));
    let resolver = reopen(&config, chain.believed());
    chain.assert_right_from_the_index(&resolver, &managed).await;
    rig.proxy.prune(PRUNED, u64::MAX);
    rig.assert_right_now(&resolver, "backfilled").await;
}

async fn a_controller_that_is_removed_is_not_believed_and_comes_back_without_a_hole() {
    let chain = Controlled::start().await;
    let (rig, config) = (&chain.rig, chain.rig.config(Mode::Indexed));
    rig.caught_up(&reopen(&config, chain.believed())).await;
    let managed = chain.bootstrap(1).await;
    let resolver = reopen(&config, |_| {});
    rig.caught_up(&resolver).await;
    assert_eq!(content(&resolver.resolve(&managed).await.unwrap()), rig.truth(&managed).await);
    drop(resolver);
    rig.proxy.prune(PRUNED, u64::MAX);
    chain.assert_right_from_the_index(&reopen(&config, chain.believed()), &managed).await;
}

async fn a_reorg_rolls_back_the_controller_s_events_too() {
    let chain = Controlled::start().await;
    let resolver = chain.rig.resolver_with(Mode::Indexed, chain.believed());
    let point = chain.rig.fork_point().await;
    chain.rig.anvil.mine_empty(1).await;
    let managed = chain.bootstrap(1).await;
    chain.rig.caught_up(&resolver).await;
    chain.assert_right(&resolver, &managed).await;
    chain.rig.rewind(point).await;
    assert_eq!(chain.bootstrap(2).await, managed);
    chain.rig.anvil.mine_empty(1).await;
    chain.assert_right_from_the_index(&resolver, &managed).await;
}

async fn the_loss_of_any_one_log_of_a_managed_identity_is_noticed() {
    let chain = Controlled::start().await;
    let managed = chain.bootstrap(1).await;
    let logs = chain.rig.anvil.rpc("eth_getLogs", json!([{ "fromBlock": "latest" }])).await;
    assert!(logs.as_array().unwrap().len() > 4);
    let lose = async |lost: &Value| {
        let (proxy, lost) = (Proxy::start(&chain.rig.anvil.url).await, lost.clone());
        proxy.edit_logs(move |logs| logs.retain(|log| *log != lost));
        for mode in MODES {
            let resolver = chain.rig.resolver_with(mode, |network| {
                (network.rpc, network.controllers) =
                    (vec![ethr_resolver::Rpc::url(&proxy.url)], vec![chain.controller]);
            });
            eventually("it has read the block", async || resolver.indexes().iter().all(|index| index.serving)).await;
            let error = resolver.resolve(&managed).await.unwrap_err().to_string();
            assert!(error.contains("a log of block 98 is missing"), "{error}");
        }
    };
    futures::future::join_all(logs.as_array().unwrap().iter().map(lose)).await;
}
