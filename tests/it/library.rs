//! The library, and what it asks of a node.

use std::time::Duration;

use alloy_provider::ProviderBuilder;
use ethr_resolver::{Content, ErrorKind, Network, Options, Resolver, Version};
use futures::future::try_join_all;
use serde_json::json;

use crate::support::*;

async fn services(resolver: &Resolver) -> usize {
    resolver.resolve(&did(identity(1))).await.unwrap().document().service.len()
}

async fn add_service(anvil: &Anvil, number: usize) -> u64 {
    anvil.mine([attribute(identity(1), "did/svc/Hub", format!("https://{number}.example"), FOREVER)]).await
}

async fn behind_proxy() -> (Anvil, Proxy, Resolver) {
    let anvil = Anvil::start().await;
    let proxy = Proxy::start(&anvil.url).await;
    let resolver = Resolver::new(anvil.network(&proxy.url)).unwrap();
    (anvil, proxy, resolver)
}

#[tokio::test]
async fn a_hundred_changes_take_at_most_four_round_trips_then_one() {
    let (anvil, proxy, resolver) = behind_proxy().await;
    for number in 0..100 {
        add_service(&anvil, number).await;
    }
    assert_eq!(services(&resolver).await, 100);
    let cold = proxy.take_round_trips();
    assert!(cold.len() <= 4, "{cold:?}");
    assert_eq!((services(&resolver).await, proxy.take_round_trips().len()), (100, 1));

    let block = add_service(&anvil, 100).await;
    assert_eq!(services(&resolver).await, 101);
    let queries = proxy.take_round_trips().concat().into_iter().filter(|call| call["method"] == "eth_getLogs");
    assert_eq!(Vec::from_iter(queries.map(|call| call["params"][0]["fromBlock"].clone())), [format!("{block:#x}")]);
}

#[tokio::test]
async fn concurrent_requests_share_a_fetch() {
    let (anvil, proxy, resolver) = behind_proxy().await;
    add_service(&anvil, 0).await;
    let request = |resolver: Resolver| tokio::spawn(async move { services(&resolver).await });
    assert_eq!(try_join_all(std::iter::repeat_n(resolver, 50).map(request)).await.unwrap(), [1; 50]);
    let round_trips = proxy.take_round_trips();
    assert_eq!(round_trips.concat().iter().filter(|call| call["method"] == "eth_getLogs").count(), 1);
    assert!(round_trips.len() <= 5, "{round_trips:?}");
}

#[tokio::test]
async fn no_request_is_answered_from_a_check_that_began_before_it() {
    let (anvil, proxy, resolver) = behind_proxy().await;
    assert_eq!(services(&resolver).await, 0);
    let (answered, mut held) = tokio::sync::mpsc::unbounded_channel();
    proxy.meddle(move |_, _, response| {
        response.delay = Duration::from_secs(1);
        answered.send(()).unwrap();
    });
    let late = async {
        held.recv().await;
        proxy.behave();
        add_service(&anvil, 0).await;
        services(&resolver).await
    };
    assert_eq!(tokio::join!(services(&resolver), late), (0, 1));
}

#[tokio::test]
async fn a_key_expires_from_the_cache_with_no_event() {
    let anvil = Anvil::start().await;
    anvil.mine([attribute(identity(1), "did/svc/Hub", "https://hub.example", 8)]).await;
    let mut network = anvil.network(&anvil.url);
    network.max_staleness = Some(Duration::from_secs(3600));
    let resolver = Resolver::new(network).unwrap();
    assert_eq!(services(&resolver).await, 1);
    eventually("the service expires", async || services(&resolver).await == 0).await;
}

#[tokio::test]
async fn an_alloy_provider_serves_typed_results() {
    let anvil = Anvil::start().await;
    anvil.mine([attribute(identity(1), "did/pub/JsonWebKey2020", p256_point(1), FOREVER)]).await;
    let provider = ProviderBuilder::default().connect_reqwest(http(), anvil.url.parse().unwrap());
    let resolver = Resolver::new(Network::new(CHAIN_ID).with_provider(provider).with_registry(anvil.registry)).unwrap();
    let did = did(identity(1));
    let Content::VerificationMethod(key) = resolver.dereference(&format!("{did}#delegate-1")).await.unwrap().content
    else {
        panic!("not a key");
    };
    assert_eq!(key.jwk().unwrap()["crv"], json!("P-256"));
    let past = resolver.resolve_with(&did, Options::default().with_version(Version::Block(1))).await.unwrap();
    assert_eq!((past.document().method("#delegate-1"), past.metadata().next_version_id.as_deref()), (None, Some("2")));
    assert_eq!(resolver.dereference(&format!("{did}#delegate-2")).await.unwrap_err().kind(), ErrorKind::NotFound);
}
