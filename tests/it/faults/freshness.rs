//! Which block an answer reflects, and how old it may be.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde_json::json;

use super::rig::*;
use crate::support::*;

in_both_stores!(
    confirmations_keep_answers_behind_the_head,
    raising_confirmations_takes_back_what_is_now_too_young,
    a_node_that_has_stopped_advancing_counts_as_down,
    with_the_node_cut_off_answers_go_on_until_max_staleness_then_fail_then_resume,
    with_trust_logs_a_fresh_index_answers_without_a_call_and_no_cache_always_checks,
);

async fn confirmations_keep_answers_behind_the_head() {
    let rig = Rig::start().await;
    let resolvers = MODES.map(|mode| rig.resolver_with(mode, |network| network.confirmations = 3));
    for (tip, newest_event) in [(92, 24), (94, 24), (95, 95)] {
        rig.anvil.mine_empty(tip + 3 - rig.anvil.head().await).await;
        eventually("the index catches up", async || index_of(&resolvers[1]).cursor == Some(tip)).await;
        for resolver in &resolvers {
            let resolution = resolver.resolve(&did(alice())).await.unwrap();
            assert_eq!(resolution.block().number, tip);
            assert_eq!(content(&resolution)[1]["versionId"], newest_event.to_string());
        }
    }
}

async fn raising_confirmations_takes_back_what_is_now_too_young() {
    let rig = Rig::start().await;
    let config = rig.config(Mode::Indexed);
    rig.caught_up(&reopen(&config, |_| {})).await;
    let resolver = reopen(&config, |network| network.confirmations = 3);
    resolver.sync(|_| {}).await.unwrap();
    let resolution = resolver.resolve(&did(alice())).await.unwrap();
    assert_eq!((resolution.block().number, &content(&resolution)[1]["versionId"]), (92, &json!("24")));
}

async fn a_node_that_has_stopped_advancing_counts_as_down() {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
    let mut rig = Rig::start().await;
    rig.anvil = Anvil::start_with(&["--timestamp", &(now - 2 * NEVER).as_secs().to_string()]).await;
    rig.proxy = Proxy::start(&rig.anvil.url).await;
    let resolvers = MODES.map(|mode| rig.resolver_with(mode, |network| network.max_head_age = Some(NEVER)));
    index_reports(&resolvers[1], "max_head_age").await;
    for resolver in &resolvers {
        assert_fails(resolver, "has stopped advancing").await;
    }
    rig.anvil.rpc("evm_setNextBlockTimestamp", json!([now.as_secs()])).await;
    rig.publish(alice(), "awake").await;
    for resolver in &resolvers {
        rig.assert_right(resolver, "advancing").await;
    }
}

async fn with_the_node_cut_off_answers_go_on_until_max_staleness_then_fail_then_resume() {
    const STALENESS: Duration = Duration::from_secs(2);
    let rig = Rig::start().await;
    for mode in MODES {
        let patient = rig.resolver_with(mode, |network| network.max_staleness = Some(NEVER));
        let strict = rig.resolver_with(mode, |network| network.max_staleness = Some(STALENESS));
        for resolver in [&patient, &strict] {
            rig.assert_right(resolver, "connected").await;
        }
        rig.proxy.cut_off();
        // Every check that succeeded began before this, however slow the machine is.
        tokio::time::sleep(STALENESS).await;
        assert_fails(&strict, "is unreachable").await;
        assert!(!strict.status().await[0].ready);
        rig.assert_right_now(&patient, "cut off").await;

        rig.publish(alice(), &format!("{mode:?}")).await;
        rig.proxy.behave();
        rig.assert_right(&strict, "connected again").await;
    }
}

async fn with_trust_logs_a_fresh_index_answers_without_a_call_and_no_cache_always_checks() {
    let rig = Rig::start().await;
    // The audit is left one call a second.
    let resolver = rig.resolver_with(Mode::Indexed, |network| {
        (network.poll_interval, network.audit_rate, network.trust_logs) = (Some(NEVER), 1, true);
    });
    rig.caught_up(&resolver).await;
    rig.proxy.cut_off();
    rig.proxy.take_round_trips();
    for who in (1..30).map(identity) {
        assert_eq!(content(&resolver.resolve(&did(who)).await.unwrap()), rig.truth(&did(who)).await);
    }
    let calls = rig.proxy.take_round_trips().concat();
    assert!(calls.iter().all(|call| call["method"] == "eth_call" || call["method"] == "eth_chainId"), "{calls:?}");
    let no_cache = format!("{}?noCache=true", did(alice()));
    assert!(resolver.resolve(&no_cache).await.unwrap_err().to_string().contains("is unreachable"));

    rig.proxy.behave();
    let block = rig.revoke(alice(), "newest").await;
    assert_eq!(resolver.resolve(&did(alice())).await.unwrap().block().number, block - 1);
    // Once the revocation has been shown, the older index does not take it back.
    for did_url in [no_cache, did(alice())] {
        let resolution = resolver.resolve(&did_url).await.unwrap();
        assert_eq!((resolution.block().number, content(&resolution)), (block, rig.truth(&did_url).await));
    }
}
