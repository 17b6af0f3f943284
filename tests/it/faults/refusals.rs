//! Errors that providers answer with, each in their own words.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use serde_json::json;

use super::{misdeeds::*, rig::*};
use crate::support::*;

const BASE_RANGE: Refusal = (413, -32614, "eth_getLogs is limited to a 10 range");
const BASE_RATE: Refusal = (200, -32016, "over rate limit");

#[tokio::test]
async fn a_refused_range_is_shrunk_whatever_the_wording() {
    // The proxy allows 10 blocks, so most of these hints are no help.
    let wordings = [
        BASE_RANGE,
        (413, -32614, "eth_getLogs is limited to a 500 range"),
        (413, -32614, "eth_getLogs is limited to a 10,000 range"),
        (400, -32600, "Based on your parameters, this block range should work: [0x0, 0x9]"),
        // A hint that equals the refused range.
        (400, -32600, "Based on your parameters, this block range should work: [0x0, 0x1f]"),
        (200, -32005, "query returned more than 10000 results"),
        (200, -32602, "range 52000000 exceeds limit of 10000"),
        (200, -32062, "Block range is too large"),
        (200, -32701, "exceed maximum block range: 50000"),
        (400, 35, "ranges over 10000 blocks are not supported on freetier"),
        (200, -32602, "query exceeds max results 20000, retry with the range 0-9"),
        (200, -32000, "query block range exceeds server limit, narrow your filter: 1000"),
        (200, -32602, "invalid params"),
        (500, -1, "something that nobody has seen before"),
    ];
    let rig = Rig::start().await;
    for refusal in wordings {
        rig.proxy.limit_range(refusal, 10);
        rig.assert_right_in_both_modes(refusal.2).await;
    }
}

#[tokio::test]
async fn a_stated_range_limit_is_remembered() {
    let rig = Rig::start().await;
    rig.proxy.limit_range(BASE_RANGE, 10);
    for mode in MODES {
        rig.assert_right(&rig.resolver(mode), "limited").await;
        let calls = rig.proxy.take_round_trips().concat();
        assert_eq!(calls.iter().filter_map(range_of).filter(|(first, last)| last - first >= 10).count(), 1, "{mode:?}");
    }
}

#[tokio::test]
async fn a_range_refused_at_any_size_is_an_error() {
    let rig = Rig::start().await;
    rig.proxy.limit_range((400, 35, "ranges over 10000 blocks are not supported on freetier"), 0);
    rig.assert_fails_in_both_modes("refuses the range of blocks").await;
}

#[tokio::test]
async fn a_refused_batch_is_split_down_to_single_calls() {
    let rig = Rig::start().await;
    let wordings = [
        ((200, -32014, "maximum 10 calls in 1 batch"), 2),
        ((500, 31, "Batch of more than 3 requests are not allowed on free tier"), 3),
        ((200, -32005, "batch too large"), 1),
        ((400, -32600, "invalid request"), 0),
    ];
    for (refusal, calls) in wordings {
        rig.proxy.limit_batch(refusal, calls);
        rig.assert_right_in_both_modes(refusal.2).await;
    }
}

#[tokio::test]
async fn a_rate_limit_is_waited_out_and_shrinks_nothing() {
    let rig = Rig::start().await;
    for refusal in [(429, -32005, "slow down"), BASE_RATE, (402, -32005, "payment required")] {
        for mode in MODES {
            let mut refused = Vec::new();
            rig.proxy.refuse(refusal, move |call| {
                let is_first = !refused.contains(&call["method"]);
                refused.push(call["method"].clone());
                is_first
            });
            rig.proxy.take_round_trips();
            rig.assert_right(&rig.resolver(mode), refusal.2).await;
            let asked = rig.take_calls("eth_getLogs");
            assert_eq!(asked[0], asked[1], "{mode:?}: {refusal:?}");
        }
    }
}

#[tokio::test]
async fn the_limits_of_a_public_endpoint_are_met_all_at_once() {
    let rig = Rig::start().await;
    // Without times in the logs, each block with an event costs a header.
    rig.proxy.edit_logs(|logs| logs.iter_mut().for_each(|log| log["blockTimestamp"] = json!(null)));
    for name in 0..30 {
        rig.publish(alice(), &name.to_string()).await;
    }
    let ranges = Proxy::start(&rig.proxy.url).await;
    ranges.limit_range((200, -32614, BASE_RANGE.2), 10);
    let bursts = Proxy::start(&ranges.url).await;
    let (mut window, mut calls) = (Instant::now(), 0);
    bursts.refuse(BASE_RATE, move |_| {
        if window.elapsed() > Duration::from_millis(500) {
            (window, calls) = (Instant::now(), 0);
        }
        calls += 1;
        calls > 25
    });
    let batches = Proxy::start(&bursts.url).await;
    batches.limit_batch((200, -32014, "maximum 10 calls in 1 batch"), 10);
    for mode in MODES {
        let resolver = rig.resolver_with(mode, |network| network.rpc = vec![ethr_resolver::Rpc::url(&batches.url)]);
        resolver.sync(|_| {}).await.unwrap();
        rig.assert_right(&resolver, "a public endpoint").await;
    }
}

#[tokio::test]
async fn retry_after_is_honoured() {
    let rig = Rig::start().await;
    for mode in MODES {
        let arrivals = Arc::new(Mutex::new(Vec::new()));
        let noted = arrivals.clone();
        rig.proxy.meddle(move |_, _, response| {
            let mut noted = noted.lock();
            noted.push(Instant::now());
            if noted.len() == 1 {
                (response.status, response.body) = (429, json!("Too Many Requests"));
                response.headers.insert("retry-after", 1.into());
            }
        });
        rig.assert_right(&rig.resolver(mode), "Retry-After").await;
        // A busy machine can only make this longer.
        assert!(arrivals.lock().windows(2).next().is_some_and(|pair| pair[1] - pair[0] >= Duration::from_secs(1)));
        rig.proxy.behave();
    }
}

#[tokio::test]
async fn a_spent_quota_is_an_error_that_says_so() {
    let rig = Rig::start().await;
    rig.proxy.meddle(|_, _, response| {
        (response.status, response.body) = (402, json!("Payment Required"));
        response.headers.insert("retry-after", 86_400.into());
    });
    rig.assert_fails_in_both_modes("rate limit").await;
    assert!(rig.proxy.take_round_trips().len() <= 3, "it kept calling");
}

#[tokio::test]
async fn pruned_history_asks_for_a_full_node() {
    let rig = Rig::start().await;
    for refusal in [PRUNED, (403, -32602, "Archive requests require a personal token")] {
        rig.proxy.prune(refusal, 20);
        rig.assert_fails_in_both_modes("a node with full history").await;
    }
    let newcomer = did(identity(3));
    rig.publish(identity(3), "recent").await;
    let resolution = rig.resolver(Mode::OnDemand).resolve(&newcomer).await.unwrap();
    assert_eq!(content(&resolution), rig.truth(&newcomer).await);
}

#[tokio::test]
async fn a_block_past_the_head_is_asked_for_again() {
    let rig = Rig::start().await;
    for refusal in [(200, -32602, "block range extends beyond current head block"), (200, -32000, "unknown block")] {
        let mut asked = Vec::new();
        rig.proxy.refuse(refusal, move |call| {
            let is_first = call["method"] == "eth_getLogs" && !asked.contains(&call["params"]);
            asked.push(call["params"].clone());
            is_first
        });
        rig.assert_right_in_both_modes(refusal.2).await;
    }
    rig.proxy.refuse((200, -32000, "unknown block"), |call| call["method"] == "eth_getLogs");
    rig.assert_fails_in_both_modes("is lagging").await;
}

#[tokio::test]
async fn a_user_agent_is_always_sent() {
    let rig = Rig::start().await;
    let agents = Arc::new(Mutex::new(Vec::new()));
    let noted = agents.clone();
    rig.proxy.meddle(move |headers, _, _| noted.lock().push(headers.get("user-agent").cloned()));
    rig.assert_right_in_both_modes("User-Agent").await;
    let mut agents = agents.lock();
    agents.dedup();
    assert_eq!(*agents, [concat!("ethr-resolver/", env!("CARGO_PKG_VERSION")).parse().ok()]);
}
