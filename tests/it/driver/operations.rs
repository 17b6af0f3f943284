//! What an operator relies on: caching headers, metrics, logs, limits on clients, stopping.

use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::Scene;
use crate::support::*;

#[tokio::test]
async fn the_entity_tag_holds_until_the_document_changes() {
    let Scene { anvil, server, did, .. } = &Scene::new().await;
    let first = server.resolve(did).await;
    assert_eq!(first.header("cache-control"), "no-cache");
    let ask =
        |accept| Reply::to(server.request(did).header("accept", accept).header("if-none-match", first.header("etag")));
    anvil.mine_empty(1).await;
    assert_eq!((ask("*/*").await.status, ask("application/did").await.status), (304, 200));
    anvil.mine([delegate(identity(1), "veriKey", identity(3), FOREVER)]).await;
    assert_eq!(ask("*/*").await.status, 200);
    assert_eq!(server.resolve("did:ethr:0x").await.header("cache-control"), "no-store");
}

#[tokio::test]
async fn an_answer_is_never_cached_past_max_staleness_or_an_expiry() {
    let Scene { anvil, server, did, .. } = &Scene::with("", "max_staleness = '1h'").await;
    let max_age = async |did: &str| {
        let reply = server.resolve(did).await;
        reply.header("cache-control").split(['=', ',']).nth(1).unwrap().parse::<u64>().unwrap()
    };
    assert!((3000..=3600).contains(&max_age(did).await));
    anvil.mine([delegate(identity(1), "veriKey", identity(3), 600)]).await;
    assert_eq!(server.resolve(&format!("{did}?noCache=true")).await.header("cache-control"), "no-cache");
    assert!((300..=610).contains(&max_age(did).await));
}

#[tokio::test]
async fn metrics_count_outcomes_and_name_no_did() {
    let Scene { server, proxy, did, gone, .. } = &Scene::new().await;
    for did in [did, did, gone, "did:ethr:0x"] {
        server.resolve(did).await;
    }
    proxy.meddle(|_, _, response| (response.status, response.body) = (502, Value::Null));
    server.resolve(did).await;
    let page = server.get("/metrics").await.body;
    let (page, host) = (page.as_str().unwrap(), proxy.url.trim_start_matches("http://"));
    let value = |name: &str, label: &str| {
        let line = page.lines().find(|line| line.starts_with(&format!("ethr_resolver_{name}")) && line.contains(label));
        line.unwrap_or_else(|| panic!("no {name} {label}: {page}")).rsplit(' ').next().unwrap().parse::<u64>().unwrap()
    };
    let outcomes = ["ok", "deactivated", "invalidDid", "internalError"]
        .map(|outcome| value("requests_total", &format!("\"{outcome}\"")));
    assert_eq!(outcomes, [2, 1, 1, 1]);
    assert_eq!((value("request_duration_seconds_count", ""), value("cache_lookups_total", "revalidated")), (5, 1));
    assert!(value("rpc_calls_total", host) > 0 && value("rpc_errors_total", host) > 0);
    assert!(!page.contains("0x"));
}

#[tokio::test]
async fn every_route_in_the_openapi_file_answers_any_origin() {
    let Scene { server, did, .. } = &Scene::new().await;
    let paths = server.get("/openapi.json").await.body["paths"].take();
    assert_eq!(paths.as_object().unwrap().len(), 10);
    for path in paths.as_object().unwrap().keys() {
        let path = path.split_once('{').map_or(path.clone(), |(prefix, _)| format!("{prefix}{did}"));
        let reply =
            Reply::to(server.client.get(format!("{}{path}", server.url)).header("origin", "https://a.example")).await;
        assert_eq!((reply.status, reply.header("access-control-allow-origin")), (200, "*"), "{path}");
        assert!(reply.header("content-type").contains("charset=utf-8"), "{path}");
    }
    let preflight = server.client.request(Method::OPTIONS, format!("{}/1.0/identifiers/{did}", server.url));
    let preflight = preflight.header("origin", "https://a.example").header("access-control-request-method", "GET");
    assert_eq!(Reply::to(preflight).await.header("access-control-allow-methods"), "GET");
    assert_eq!(server.get("/1.0/methods").await.body, json!(["ethr"]));
    let sample = server.get("/1.0/testIdentifiers").await.body["ethr"][0].take();
    assert_eq!(server.resolve(sample.as_str().unwrap()).await.document()["id"], sample);
}

#[tokio::test]
async fn sigterm_lets_a_request_finish_and_logs_are_json() {
    let Scene { server, proxy, did, .. } = &mut Scene::with("log_format = 'json'", "").await;
    proxy.meddle(|_, _, response| response.delay = Duration::from_millis(300));
    let under_way = tokio::spawn(Reply::to(server.request(did)));
    eventually("the request reaches the node", async || !proxy.take_round_trips().is_empty()).await;
    assert!(server.terminate().await.success());
    assert_eq!(under_way.await.unwrap().document()["id"], *did);
    eventually("it logs that it stops", async || server.log().contains("stopping")).await;
    for line in server.log().lines() {
        assert_eq!(serde_json::from_str::<Value>(line).unwrap()["level"], "INFO");
    }
}

#[tokio::test]
async fn slow_clients_are_dropped() {
    let Scene { server, did, .. } = &Scene::new().await;
    let stall_after = async |start: &str| {
        let mut stream = TcpStream::connect(server.url.trim_start_matches("http://")).await.unwrap();
        stream.write_all(start.as_bytes()).await.unwrap();
        let mut answer = String::new();
        tokio::time::timeout(Duration::from_secs(90), stream.read_to_string(&mut answer)).await.unwrap().unwrap();
        answer
    };
    let post = format!("POST /1.0/identifiers/{did} HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n{{");
    let (silent, in_head, in_body) =
        tokio::join!(stall_after(""), stall_after("GET /health HTTP/1.1\r\nHo"), stall_after(&post));
    assert!(!silent.contains("200 OK") && !in_head.contains("200 OK"));
    assert!(in_body.contains("did not arrive within 10 s"), "{in_body}");
}
