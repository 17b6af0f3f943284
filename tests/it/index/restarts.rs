//! An index that is opened again: on a node that has pruned, or with other settings.

use crate::{
    faults::{misdeeds::*, rig::*},
    support::*,
};

in_both_stores!(
    on_a_node_that_has_pruned_identities_still_resolve_and_change,
    a_long_history_is_stored_whole_whatever_the_limits_allow_to_be_served,
    blocks_that_were_pruned_before_they_were_read_are_never_skipped,
    a_from_block_that_is_too_late_is_reported_and_can_be_lowered,
    an_event_before_from_block_that_only_the_audit_finds_is_reported,
    lowering_from_block_into_pruned_blocks_can_be_undone,
    a_backfill_that_began_too_early_skips_ahead_when_from_block_is_set,
);

async fn on_a_node_that_has_pruned_identities_still_resolve_and_change() {
    let rig = Rig::start().await;
    let config = rig.config(Mode::Indexed);
    rig.caught_up(&reopen(&config, |_| {})).await;
    rig.proxy.prune(PRUNED, 96);
    rig.revoke(alice(), "newest").await;
    rig.anvil.mine_empty(FINAL_DEPTH).await;
    assert_fails(&rig.resolver(Mode::OnDemand), "pruned").await;

    let one_shot = ethr_resolver::Resolver::one_shot(config.clone()).unwrap();
    rig.assert_right_now(&one_shot, "one-shot").await;
    assert!(one_shot.sync(|_| {}).await.unwrap_err().to_string().contains("cannot sync"));
    let resolver = reopen(&config, |_| {});
    rig.assert_right(&resolver, "restarted").await;
    rig.publish(bob(), "new").await;
    let no_cache = format!("{}?noCache=true", did(bob()));
    assert_eq!(content(&resolver.resolve(&no_cache).await.unwrap()), rig.truth(&no_cache).await);
    rig.assert_right(&resolver, "changed").await;
}

async fn a_long_history_is_stored_whole_whatever_the_limits_allow_to_be_served() {
    let rig = Rig::start().await;
    rig.anvil
        .mine((0..60_u8).map(|number| attribute(alice(), SERVICE, format!("https://{number:02000}.example"), FOREVER)))
        .await;
    let config = rig.config(Mode::Indexed);
    for (max_events, max_history_bytes, cause) in [(60, 1 << 20, "max_events"), (100, 100_000, "max_history_bytes")] {
        let mut strict = config.clone();
        (strict.max_events, strict.max_history_bytes) = (max_events, max_history_bytes);
        let resolver = reopen(&strict, |_| {});
        rig.caught_up(&resolver).await;
        assert_fails(&resolver, cause).await;
        rig.proxy.prune(PRUNED, 97);
    }
    rig.assert_right(&reopen(&config, |_| {}), "within the limits").await;
}

async fn blocks_that_were_pruned_before_they_were_read_are_never_skipped() {
    let rig = Rig::start().await;
    let config = rig.config(Mode::Indexed);
    rig.caught_up(&reopen(&config, |_| {})).await;
    rig.revoke(alice(), "newest").await;
    rig.anvil.mine_empty(FINAL_DEPTH).await;
    rig.proxy.prune(PRUNED, 100);
    for from_block in [0, 100] {
        let resolver = reopen(&config, |network| network.from_block = from_block);
        index_reports(&resolver, "pruned").await;
        assert_fails(&resolver, "pruned").await;
        assert_eq!(content(&resolver.resolve(&did(bob())).await.unwrap()), rig.truth(&did(bob())).await);
    }
}

async fn a_from_block_that_is_too_late_is_reported_and_can_be_lowered() {
    let rig = Rig::start().await;
    let config = rig.config(Mode::Indexed);
    let resolver = reopen(&config, |network| network.from_block = 20);
    index_reports(&resolver, "has an event in block 3").await;
    assert_eq!(content(&resolver.resolve(&did(bob())).await.unwrap()), rig.truth(&did(bob())).await);
    eventually("the index reaches the head", async || index_of(&resolver).cursor == Some(95)).await;
    drop(resolver);

    // What is stored is not read again.
    rig.proxy.refuse(PRUNED, |call| range_of(call).is_some_and(|(_, last)| last >= 20));
    rig.assert_right(&reopen(&config, |network| network.from_block = 1), "lowered").await;
}

async fn an_event_before_from_block_that_only_the_audit_finds_is_reported() {
    let rig = Rig::start().await;
    let resolver = rig.resolver_with(Mode::Indexed, |network| network.from_block = 96);
    rig.anvil.mine_empty(1).await;
    rig.caught_up(&resolver).await;
    resolver.resolve(&did(bob())).await.unwrap();
    index_reports(&resolver, "has an event in block 3").await;
    assert_eq!(content(&resolver.resolve(&did(alice())).await.unwrap()), rig.truth(&did(alice())).await);
}

async fn lowering_from_block_into_pruned_blocks_can_be_undone() {
    let rig = Rig::start().await;
    let config = rig.config(Mode::Indexed);
    rig.caught_up(&reopen(&config, |network| network.from_block = 2)).await;
    rig.proxy.prune(PRUNED, 96);
    let lowered = reopen(&config, |_| {});
    index_reports(&lowered, "pruned").await;
    assert_eq!(content(&lowered.resolve(&did(alice())).await.unwrap()), rig.truth(&did(alice())).await);
    drop(lowered);
    rig.assert_right(&reopen(&config, |network| network.from_block = 2), "undone").await;
}

async fn a_backfill_that_began_too_early_skips_ahead_when_from_block_is_set() {
    let mut rig = Rig::start().await;
    rig.anvil = Anvil::start().await;
    rig.proxy = Proxy::start(&rig.anvil.url).await;
    let config = rig.config(Mode::Indexed);
    rig.caught_up(&reopen(&config, |_| {})).await;
    rig.anvil.mine_empty(20).await;
    let first = rig.publish(alice(), "first").await;
    rig.anvil.mine_empty(20).await;
    rig.proxy.prune(PRUNED, first);
    rig.assert_right(&reopen(&config, |network| network.from_block = first), "skipped").await;
}
