//! A node or a history that allows no answer.

use std::{collections::BTreeSet, time::Duration};

use serde_json::json;

use super::Scene;
use crate::support::*;

async fn assert_unready(config: &str, cause: &str) {
    let workspace = Workspace::new(config);
    let server =
        Server::start(workspace.command(&["serve", "--listen", "127.0.0.1:0"]).env("ETHR_RESOLVER_LOG", "debug")).await;
    assert_eq!(server.get("/health").await.status, 200);
    let (ready, reply) = (server.get("/ready").await, server.resolve(&did(identity(1))).await);
    assert!(ready.status == 503 && ready.body["networks"][0]["error"].as_str().unwrap().contains(cause), "{ready:?}");
    reply.assert_failed(cause);
    let check = workspace.run(&["check"]).await;
    assert!(!check.success && check.stdout.contains(cause), "{}", check.stdout);
    let pages = [server.get("/metrics").await, server.get("/1.0/properties").await];
    let shown = format!("{ready:?}{reply:?}{pages:?}{}{}", server.log(), check.stdout);
    assert!(!shown.contains("SECRET"), "{shown}");
}

#[tokio::test]
async fn a_node_that_is_down() {
    let anvil = Anvil::start().await;
    // Bound, so that nothing else takes the port, but not listening.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    for scheme in ["http", "ws"] {
        let url = format!("{scheme}://user:SECRET@{}/v2/SECRET?key=SECRET", socket.local_addr().unwrap());
        assert_unready(&anvil.config(&url), "unreachable").await;
    }
}

#[tokio::test]
async fn a_node_of_another_chain() {
    let anvil = Anvil::start_with(&["--chain-id", "5"]).await;
    assert_unready(&anvil.config(&anvil.url), "its chain id is 5, not 8453").await;
}

#[tokio::test]
async fn no_code_at_the_registry() {
    let mut anvil = Anvil::start().await;
    anvil.registry = identity(9);
    assert_unready(&anvil.config(&anvil.url), "has no code at").await;
}

#[tokio::test]
async fn a_node_that_quotes_its_url() {
    let Scene { server, proxy, did, .. } = &Scene::new().await;
    proxy.edit_answers(|call, answer| {
        *answer = json!({ "id": call["id"], "error": { "code": -32000, "message": "bad key SECRET in /v2/SECRET" } });
    });
    let reply = server.resolve(did).await;
    reply.assert_failed("bad key");
    assert!(!format!("{reply:?}{}", server.log()).contains("SECRET"), "{reply:?}");
}

#[tokio::test]
async fn an_omitted_log() {
    let Scene { server, proxy, did, .. } = &Scene::new().await;
    for block in [2, 3] {
        proxy.edit_logs(move |logs| logs.retain(|log| log["blockNumber"] != format!("{block:#x}")));
        server.resolve(did).await.assert_failed(&format!("a log of block {block} is missing"));
    }
    proxy.behave();
    assert_eq!(server.resolve(did).await.document()["service"].as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn the_deadline() {
    let Scene { server, proxy, did, .. } = &Scene::with("timeout = '500ms'", "").await;
    proxy.meddle(|_, _, response| response.delay = Duration::from_secs(3600));
    server.resolve(did).await.assert_failed("timed out");
}

#[tokio::test]
async fn a_history_past_a_limit_is_refused_and_not_fetched_again() {
    for (setting, cause) in [("max_events = 2", "max_events"), ("max_history_bytes = 80", "max_history_bytes")] {
        let Scene { server, proxy, did, gone, .. } = &Scene::with(setting, "").await;
        server.resolve(did).await.assert_failed(cause);
        proxy.take_round_trips();
        server.resolve(did).await.assert_failed(cause);
        assert_eq!(proxy.take_round_trips().len(), 0);
        assert_eq!(server.resolve(gone).await.status, 410);
    }
}

#[tokio::test]
async fn a_huge_base58_key_is_left_out_and_keeps_its_number() {
    let Scene { anvil, server, did, .. } = &Scene::new().await;
    anvil.mine([attribute(identity(1), "did/pub/RSA/veriKey/base58", vec![7; 300_000], FOREVER)]).await;
    anvil.mine([attribute(identity(1), "did/pub/RSA/veriKey/base58", [0, 7], FOREVER)]).await;
    let reply = server.resolve(did).await;
    let key = &reply.document()["verificationMethod"][2];
    assert_eq!([&key["id"], &key["publicKeyBase58"]], [&format!("{did}#delegate-3"), "18"]);
}

#[tokio::test]
async fn a_long_queue_for_a_working_node_is_overload_and_no_timeout() {
    let Scene { anvil, server, proxy, .. } = &Scene::with("timeout = '5s'", "max_concurrent_calls = 1").await;
    // Each has an event, so that each needs a call of its own beside the shared check.
    anvil.mine((10..60).map(|number| attribute(identity(number), "did/svc/Hub", "urn:hub", FOREVER))).await;
    anvil.mine_empty(70).await;
    proxy.meddle(|_, _, response| response.delay = Duration::from_millis(200));
    let replies =
        futures::future::join_all((10..60).map(async |number| server.resolve(&did(identity(number))).await)).await;
    assert_eq!(BTreeSet::from_iter(replies.iter().map(|reply| reply.status)), BTreeSet::from([200, 503]));
}

#[tokio::test]
async fn overload_is_shed() {
    let Scene { server, proxy, did, gone, .. } = &Scene::with("max_pending = 1\ntimeout = '5min'", "").await;
    proxy.meddle(|_, _, response| response.delay = Duration::from_secs(3600));
    let _waiting = tokio::spawn(server.request(did).send());
    eventually("the first request reaches the node", async || !proxy.take_round_trips().is_empty()).await;
    let reply = server.resolve(gone).await;
    assert_eq!((reply.status, reply.header("retry-after")), (503, "1"));
}
