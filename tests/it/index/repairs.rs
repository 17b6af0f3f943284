//! Events that a node left out of the stream.

use std::time::Duration;

use ethr_resolver::Resolver;

use crate::{faults::rig::*, support::*};

impl Rig {
    /// Revokes a service of Alice's in a block whose logs the node leaves out from now on.
    async fn revoke_unseen(&self) -> u64 {
        self.proxy.omit_block(self.anvil.head().await + 1);
        self.revoke(alice(), "newest").await
    }

    /// Once it has compared her, and with the node cut off, only the index can answer.
    async fn assert_mended(&self, resolver: &Resolver) {
        eventually("the repair is done", async || index_of(resolver).repairs == 0).await;
        resolver.resolve(&did(alice())).await.unwrap();
        self.proxy.cut_off();
        assert_eq!(content(&resolver.resolve(&did(alice())).await.unwrap()), self.truth(&did(alice())).await);
    }
}

in_both_stores!(
    a_later_link_repairs_an_omitted_log_unasked_and_across_a_restart,
    the_audit_mends_an_omitted_newest_event,
    the_audit_is_not_put_off_by_a_change_that_awaits_confirmations,
    the_audit_keeps_to_its_rate_in_plain_calls_and_reports_its_failures,
    an_event_that_was_shown_is_not_taken_back_by_an_index_that_missed_it,
    a_later_log_of_a_block_that_was_once_seen_is_put_back,
);

async fn a_later_link_repairs_an_omitted_log_unasked_and_across_a_restart() {
    let rig = Rig::start().await;
    let config = rig.config(Mode::Indexed);
    let resolver = reopen(&config, |_| {});
    rig.revoke_unseen().await;
    rig.publish(alice(), "later").await;
    index_reports(&resolver, "a log of block 96 is missing").await;
    drop(resolver);

    rig.proxy.behave();
    let resolver = reopen(&config, |_| {});
    rig.caught_up(&resolver).await;
    rig.assert_mended(&resolver).await;
}

async fn the_audit_mends_an_omitted_newest_event() {
    let rig = Rig::start().await;
    let resolver = rig.resolver(Mode::Indexed);
    rig.assert_right(&resolver, "honest").await;
    rig.revoke_unseen().await;
    eventually("the audit notices", async || index_of(&resolver).repairs == 1).await;
    assert_fails(&resolver, "a log of block 96 is missing").await;
    rig.proxy.behave();
    rig.assert_mended(&resolver).await;
}

async fn the_audit_is_not_put_off_by_a_change_that_awaits_confirmations() {
    let rig = Rig::start().await;
    let omitted = rig.revoke_unseen().await;
    rig.anvil.mine_empty(2).await;
    rig.publish(alice(), "unconfirmed").await;
    let resolver = rig.resolver_with(Mode::Indexed, |network| network.confirmations = 3);
    resolver.sync(|_| {}).await.unwrap();
    rig.proxy.behave();
    let is_mended = async || content(&resolver.resolve(&did(alice())).await.unwrap())[1]["versionId"] == "96";
    assert_eq!(index_of(&resolver).cursor, Some(omitted));
    eventually("the audit mends it", is_mended).await;
}

async fn the_audit_keeps_to_its_rate_in_plain_calls_and_reports_its_failures() {
    let rig = Rig::start().await;
    rig.proxy.refuse_deployless_calls();
    let resolver = rig.resolver_with(Mode::Indexed, |network| {
        (network.audit_rate, network.trust_logs, network.poll_interval) = (2, true, Some(NEVER));
    });
    rig.caught_up(&resolver).await;
    for who in (1..=200).map(identity) {
        resolver.resolve(&did(who)).await.unwrap();
    }
    eventually("a round is two seconds' worth", async || {
        let size = |calls: Vec<serde_json::Value>| calls.iter().filter(|call| call["method"] == "eth_call").count();
        let largest = rig.proxy.take_round_trips().into_iter().map(size).max();
        assert!(largest <= Some(4), "{largest:?}");
        largest == Some(4)
    })
    .await;
    rig.proxy.refuse((200, -32601, "eth_call is switched off"), |call| call["method"] == "eth_call");
    index_reports(&resolver, "eth_call is switched off").await;
}

async fn an_event_that_was_shown_is_not_taken_back_by_an_index_that_missed_it() {
    let rig = Rig::start().await;
    let resolver = rig.resolver_with(Mode::Indexed, |network| network.poll_interval = Some(Duration::from_millis(300)));
    rig.caught_up(&resolver).await;
    // Only the stream asks by hash. First it is held back, then it is told that the block is empty.
    let by_hash = |call: &serde_json::Value| call["params"][0].get("blockHash").is_some();
    rig.proxy.refuse((200, -32000, "unknown block"), by_hash);
    rig.revoke(alice(), "newest").await;
    let shown = resolver.resolve(&format!("{}?noCache=true", did(alice()))).await.unwrap();
    rig.proxy.edit_answers(move |call, answer| {
        if by_hash(call) {
            answer["result"] = serde_json::json!([]);
        }
    });
    rig.anvil.mine_empty(1).await;
    rig.caught_up(&resolver).await;
    assert_eq!(content(&resolver.resolve(&did(alice())).await.unwrap()), content(&shown));
}

async fn a_later_log_of_a_block_that_was_once_seen_is_put_back() {
    let rig = Rig::start().await;
    let config = rig.config(Mode::Indexed);
    let block =
        rig.anvil.mine([attribute(bob(), SERVICE, "urn:a", FOREVER), revoke_attribute(bob(), SERVICE, "urn:a")]).await;
    // Only the stream asks without naming an identity. First it is held back, then it loses the revocation.
    let is_stream =
        |call: &serde_json::Value| call["method"] == "eth_getLogs" && call["params"][0].get("topics").is_none();
    rig.proxy.refuse((200, -32000, "unknown block"), is_stream);
    let resolver = reopen(&config, |_| {});
    resolver.resolve(&did(bob())).await.unwrap();
    rig.proxy.edit_answers(move |call, answer| {
        if let Some(logs) = answer["result"].as_array_mut().filter(|_| is_stream(call)) {
            logs.retain(|log| quantity(&log["blockNumber"]) != block || log["logIndex"] == "0x0");
        }
    });
    rig.assert_right(&resolver, "from memory").await;
    eventually("the repair is done", async || index_of(&resolver).repairs == 0).await;
    drop(resolver);
    rig.assert_right(&reopen(&config, |_| {}), "from the file").await;
}
