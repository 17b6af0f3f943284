//! One check for many identities, and walking links from many places.

use std::time::Duration;

use alloy_primitives::Address;
use ethr_resolver::{Resolver, Rpc};
use futures::future::join_all;
use serde_json::{Value, json};

use super::{controlled::Controlled, misdeeds::*, rig::*};
use crate::support::*;

fn crowd(count: u64) -> Vec<String> {
    [alice(), bob()].into_iter().chain((2..count).map(|nonce| Address::ZERO.create(nonce))).map(did).collect()
}

async fn resolve_all(resolver: &Resolver, dids: &[String]) -> Vec<Value> {
    join_all(dids.iter().map(async |did| content(&resolver.resolve(did).await.unwrap()))).await
}

#[tokio::test]
async fn hundreds_of_identities_share_a_call_on_demand_in_first_answers_and_in_the_audit() {
    let chain = Controlled::start().await;
    let (rig, mut dids) = (&chain.rig, crowd(599));
    dids.push(chain.bootstrap(1).await);
    for mode in MODES {
        let resolver = rig.resolver_with(mode, chain.believed());
        rig.caught_up(&resolver).await;
        rig.proxy.take_round_trips();
        resolve_all(&resolver, &dids).await;
        let calls = rig.take_calls("eth_call").len();
        assert!(calls <= 12, "{mode:?}: {calls}");
        chain.assert_right(&resolver, &dids[599]).await;
        if mode == Mode::Indexed {
            rig.proxy.take_round_trips();
            rig.anvil.mine_empty(1).await;
            let head = rig.anvil.head().await;
            let is_audited = async |did: &String| resolver.resolve(did).await.unwrap().block().number == head;
            eventually("all are audited", async || join_all(dids.iter().map(is_audited)).await.iter().all(|it| *it))
                .await;
            assert_eq!(rig.take_calls("eth_call").len(), 3);
        }
    }
}

#[tokio::test]
async fn a_node_that_refuses_the_shared_call_is_asked_plainly_at_one_block() {
    let chain = Controlled::start().await;
    let (rig, managed) = (&chain.rig, chain.bootstrap(1).await);
    type Ailment = fn(&Proxy);
    let ailments: [(&str, Ailment); 4] = [
        ("turns the whole request away", |proxy| {
            proxy.meddle(|_, request, response| {
                if request.as_array().map_or(is_deployless(request), |calls| calls.iter().any(is_deployless)) {
                    (response.status, response.body) = (400, json!("Bad Request"));
                }
            });
        }),
        ("refuses it", Proxy::refuse_deployless_calls),
        ("answers it with nothing", |proxy| {
            proxy.answer_if(is_deployless, json!("0x"));
        }),
        ("knows no block hash either", |proxy| {
            proxy.refuse((200, -32602, "invalid params"), |call| is_deployless(call) || call["params"][1].is_object());
        }),
    ];
    for (case, ail) in ailments {
        ail(&rig.proxy);
        rig.assert_right_in_both_modes(case).await;
        let resolver = rig.resolver_with(Mode::OnDemand, chain.believed());
        chain.assert_right(&resolver, &managed).await;
        rig.proxy.take_round_trips();
        chain.assert_right(&resolver, &managed).await;
        let calls = rig.take_calls("eth_call");
        assert!(
            calls.len() == 4 && calls.iter().all(|call| call[0]["to"].is_string() && call[1] != "latest"),
            "{case}"
        );
    }
}

#[tokio::test]
async fn one_identity_s_failure_does_not_fail_the_others_in_its_check() {
    let (rig, dids) = (Rig::start().await, crowd(20));
    let truth = join_all(dids[1..].iter().map(|did| rig.truth(did))).await;
    let assert_only_alice_fails = async |cause: &str| {
        let resolver = rig.resolver(Mode::OnDemand);
        let ((), others) = tokio::join!(assert_fails(&resolver, cause), resolve_all(&resolver, &dids[1..]));
        assert_eq!(others, truth);
    };
    rig.proxy.omit_block(24);
    assert_only_alice_fails("block 24 is missing").await;
    let hers = alloy_primitives::hex::encode(alice());
    rig.proxy.refuse((200, -32000, "not for her"), move |call| is_deployless(call) || call.to_string().contains(&hers));
    assert_only_alice_fails("not for her").await;
}

#[tokio::test]
async fn a_request_does_not_join_a_check_that_has_begun_for_another_identity() {
    let rig = Rig::start().await;
    let resolver = rig.resolver(Mode::OnDemand);
    rig.assert_right(&resolver, "warm").await;
    rig.proxy.take_round_trips();
    rig.proxy.meddle(|_, _, response| response.delay = NEVER);
    let held = tokio::spawn({
        let resolver = resolver.clone();
        async move { resolver.resolve(&did(bob())).await }
    });
    eventually("the first check is held", async || !rig.proxy.take_round_trips().is_empty()).await;
    tokio::time::sleep(Duration::from_millis(200)).await;
    rig.proxy.behave();
    rig.revoke(alice(), "newest").await;
    assert_eq!(content(&resolver.resolve(&did(alice())).await.unwrap()), rig.truth(&did(alice())).await);
    held.abort();
}

#[tokio::test]
async fn far_apart_changes_are_walked_from_many_places_where_the_node_has_old_state() {
    let rig = Rig::start().await;
    for name in 0..40 {
        rig.publish(alice(), &name.to_string()).await;
        rig.anvil.mine_empty(3).await;
    }
    rig.proxy.limit_range((413, -32614, "eth_getLogs is limited to a 2 range"), 2);
    let (front, truth) = (Proxy::start(&rig.proxy.url).await, rig.truth(&did(alice())).await);
    let is_probe = |call: &Value| call["method"] == "eth_call" && !is_deployless(call);
    let probes = async || {
        let resolver = rig.resolver_with(Mode::OnDemand, |network| network.rpc = vec![Rpc::url(&front.url)]);
        assert_eq!(content(&resolver.resolve(&did(alice())).await.unwrap()), truth);
        front.take_round_trips().concat().iter().filter(|call| is_probe(call)).count()
    };
    assert!((4..=26).contains(&probes().await));
    front.refuse((200, -32000, "missing trie node"), is_probe);
    assert_eq!(probes().await, 1);
    // A provider that serves one `eth_getLogs` at a time, and few a second.
    let mut served_at = std::time::Instant::now();
    front.refuse((429, -32005, "Too Many Requests"), move |call| {
        let is_too_soon = range_of(call).is_some() && served_at.elapsed() < Duration::from_millis(60);
        if range_of(call).is_some() && !is_too_soon {
            served_at = std::time::Instant::now();
        }
        is_too_soon
    });
    assert!(probes().await <= 26);
    // A node that answers for its head, or for nothing, whatever block is named.
    for named in [252, 0] {
        front.answer_if(is_probe, json!(format!("{named:#066x}")));
        assert!(probes().await <= 26);
    }
}

#[tokio::test]
async fn hardhat_gives_the_same_documents_through_the_shared_call() {
    let mut results = Vec::new();
    for node in [Anvil::start().await, Anvil::start_hardhat(&[alice(), bob()]).await] {
        node.mine([delegate(alice(), "sigAuth", identity(9), FOREVER), attribute(bob(), SERVICE, "urn:bob", FOREVER)])
            .await;
        node.mine([attribute(alice(), "did/pub/JsonWebKey2020", p256_point(1), FOREVER), owner(bob(), alice())]).await;
        node.mine([revoke_delegate(alice(), "sigAuth", identity(9))]).await;
        let (proxy, dids) = (Proxy::start(&node.url).await, crowd(5));
        let resolver = Resolver::new(node.network(&proxy.url)).unwrap();
        let documents = resolve_all(&resolver, &dids).await.into_iter().map(|mut content| content[0].take());
        results.push(Vec::from_iter(documents));
        proxy.take_round_trips();
        resolve_all(&resolver, &dids).await;
        let warm = proxy.take_round_trips();
        assert!(warm.len() == 1 && warm[0].iter().filter(|call| is_deployless(call)).count() == 1, "{warm:?}");
    }
    assert_eq!(results[0], results[1]);
    assert_eq!(results[0][0]["verificationMethod"][1]["type"], "JsonWebKey2020");
}
