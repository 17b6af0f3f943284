//! Several endpoints, endpoints that hang, and floods of requests.

use std::time::Duration;

use alloy_primitives::Address;
use ethr_resolver::{Error, Resolver, Rpc};
use futures::{StreamExt, future::join_all, stream::FuturesUnordered};
use serde_json::json;

use super::{misdeeds::*, rig::*};
use crate::support::*;

fn strangers(count: u64) -> Vec<String> {
    (0..count).map(|nonce| did(Address::ZERO.create(nonce))).collect()
}

#[tokio::test]
async fn the_next_endpoint_takes_over_whatever_ails_the_first() {
    type Ailment = fn(&Proxy);
    let ailments: [(&str, Ailment); 6] = [
        ("down", Proxy::cut_off),
        ("rate limited", |proxy| proxy.refuse((429, -32005, "slow down"), |_| true)),
        ("pruned", |proxy| proxy.prune(PRUNED, 90)),
        ("omits a log", |proxy| proxy.omit_block(2)),
        ("on another chain", |proxy| proxy.answer_with("eth_chainId", json!("0x1"))),
        ("without the registry", |proxy| proxy.answer_with("eth_call", json!("0x"))),
    ];
    let rig = Rig::start().await;
    let backup = Proxy::start(&rig.anvil.url).await;
    for (case, ail) in ailments {
        ail(&rig.proxy);
        for mode in MODES {
            rig.assert_right(&rig.resolver_with(mode, |network| network.rpc.push(Rpc::url(&backup.url))), case).await;
            assert!(!backup.take_round_trips().is_empty(), "{case}");
        }
    }
}

#[tokio::test]
async fn the_first_endpoint_is_used_again_once_it_has_recovered() {
    let rig = Rig::start().await;
    for mode in MODES {
        rig.proxy.cut_off();
        let resolver = rig.resolver_with(mode, |network| network.rpc.push(Rpc::url(&rig.anvil.url)));
        rig.assert_right(&resolver, "failed over").await;
        rig.proxy.behave();
        rig.proxy.take_round_trips();
        eventually("the first endpoint is asked for logs", async || {
            rig.publish(bob(), "again").await;
            rig.assert_right(&resolver, "recovering").await;
            !rig.take_calls("eth_getLogs").is_empty()
        })
        .await;
    }
}

#[tokio::test]
async fn a_backup_on_another_chain_is_not_believed_and_no_secret_is_shown() {
    let rig = Rig::start().await;
    let other = Anvil::start_with(&["--chain-id", "1"]).await;
    assert_eq!(other.registry, rig.anvil.registry);
    rig.proxy.refuse((401, -32000, "bad key hunter2hunter2"), |_| true);
    for mode in MODES {
        let urls = [format!("{}/v2/hunter2hunter2", rig.proxy.url), other.url.clone()];
        let resolver = rig.resolver_with(mode, |network| network.rpc = urls.map(Rpc::url).into());
        let error = resolver.resolve(&did(alice())).await.unwrap_err().to_string();
        assert!(
            error.contains("bad key") && error.contains("its chain id is 1") && !error.contains("hunter"),
            "{error}"
        );
    }
}

#[tokio::test]
async fn a_backup_that_lags_cannot_undo_a_revocation() {
    let rig = Rig::start().await;
    let lagging = Proxy::start(&rig.anvil.url).await;
    let old_head = rig.anvil.rpc("eth_getBlockByNumber", json!(["0x5f", false])).await;
    lagging.edit_answers(move |call, answer| match (call["method"].as_str(), call["params"][0].as_str()) {
        (Some("eth_call"), _) => answer["result"] = json!(format!("{:#066x}", 95)),
        (_, Some("latest")) => answer["result"] = old_head.clone(),
        _ => {}
    });
    rig.revoke(alice(), "newest").await;
    let configs = MODES.map(|mode| rig.config(mode));
    let on_demand = reopen(&configs[0], |network| network.rpc.push(Rpc::url(&lagging.url)));
    rig.assert_right(&on_demand, "honest").await;
    rig.caught_up(&reopen(&configs[1], |_| {})).await;

    rig.proxy.cut_off();
    let restarted = reopen(&configs[1], |network| network.rpc.push(Rpc::url(&lagging.url)));
    tokio::join!(assert_fails(&on_demand, "is lagging"), assert_fails(&restarted, "is lagging"));
    index_reports(&restarted, "is lagging").await;
    assert_eq!(index_of(&restarted).cursor, Some(96));
}

#[tokio::test]
async fn an_endpoint_that_hangs_is_an_error_when_alone() {
    let rig = Rig::start().await;
    rig.proxy.meddle(|_, _, response| response.delay = NEVER);
    for mode in MODES {
        let mut config = rig.config(mode);
        config.timeout = Duration::from_millis(300);
        assert_fails(&Resolver::new(config).unwrap(), "timed out").await;
    }
}

#[tokio::test]
async fn requests_that_queue_for_an_endpoint_that_hangs_go_to_the_next() {
    let rig = Rig::start().await;
    rig.proxy.meddle(|_, _, response| response.delay = NEVER);
    let [on_demand, indexed] = MODES.map(|mode| {
        let mut config = rig.config(mode);
        config.timeout = Duration::from_secs(15);
        reopen(&config, |network| {
            network.rpc.push(Rpc::url(&rig.anvil.url));
            network.max_concurrent_calls = 2;
        })
    });
    let dids = strangers(12);
    for result in join_all(dids.iter().map(|did| on_demand.resolve(did))).await {
        result.unwrap();
    }
    rig.assert_right(&indexed, "failed over").await;
}

#[tokio::test]
async fn a_flood_of_unknown_dids_is_bounded_and_the_stream_goes_on() {
    let rig = Rig::start().await;
    let mut config = rig.config(Mode::Indexed);
    (config.max_pending, config.timeout) = (50, NEVER);
    let resolver = reopen(&config, |network| (network.max_concurrent_calls, network.trust_logs) = (4, true));
    rig.caught_up(&resolver).await;
    let is_flood = |request: &serde_json::Value| {
        let text = request.to_string();
        text.contains("eth_call") && text.contains("eth_getBlockByNumber")
    };
    rig.proxy
        .meddle(move |_, request, response| response.delay = if is_flood(request) { NEVER } else { Duration::ZERO });

    let dids = Vec::from_iter(strangers(500).into_iter().map(|did| format!("{did}?noCache=true")));
    let mut flood = FuturesUnordered::from_iter(dids.iter().map(|did| resolver.resolve(did)));
    for _ in 0..450 {
        assert!(matches!(flood.next().await, Some(Err(Error::Overloaded))));
    }
    let mut under_way = 0;
    let mut count = || {
        under_way += rig.proxy.take_round_trips().into_iter().filter(|calls| is_flood(&json!(calls))).count();
        under_way
    };
    eventually("the flood reaches the node", async || count() >= 1).await;
    let block = rig.publish(alice(), "during").await;
    eventually("the stream goes on", async || index_of(&resolver).cursor == Some(block)).await;
    assert!(count() <= 4);
    rig.assert_right(&resolver, "during the flood").await;
}
