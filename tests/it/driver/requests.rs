//! The forms in which identifiers and options arrive.

use serde_json::json;

use super::Scene;
use crate::support::*;

#[tokio::test]
async fn every_form_of_the_universal_resolver_carries_a_version() {
    let Scene { server, did, .. } = &Scene::new().await;
    let accept = "application/did-resolution,application/did+ld+json";
    let post = |did_url: &str, body: &str| {
        server.client.post(format!("{}/1.0/identifiers/{did_url}", server.url)).body(body.to_owned())
    };
    for request in [
        server.request(&format!("{did}?versionId=2")),
        server.request(&encoded(&format!("{did}?versionId=2"))),
        server.request(&format!("{}?versionId=2&unknown=1&noCache=true", encoded(did))),
        server.request(&format!("{}?{}", encoded(did), encoded(r#"{"versionId":2,"noCache":true,"other":{"a":[1]}}"#))),
        post(did, r#"{"versionId":"2"}"#),
        post(&encoded(did), "\u{feff}{\"versionId\": 2}\r\n"),
    ] {
        let reply = Reply::to(request.header("accept", accept)).await;
        assert!(reply.document().get("service").is_none());
        let metadata = &reply.body["didDocumentMetadata"];
        assert_eq!([&metadata["versionId"], &metadata["nextVersionId"]], ["2", "3"]);
    }
    for body in ["[", "[]", r#"{"versionId":1,"versionId":2}"#, &format!("{{{}}}", " ".repeat(20_000))] {
        assert_eq!(Reply::to(post(did, body)).await.body["didResolutionMetadata"]["error"], "invalidOptions");
    }
}

#[tokio::test]
async fn an_unreadable_version_never_gives_the_latest_document() {
    let Scene { server, did, .. } = &Scene::new().await;
    let versions = ["", "1e3", "-1", "12x", "%2B2", "99999999999999999999", "2&versionId=2", "2&versionTime=5"];
    let queries = versions.map(|version| format!("?versionId={version}"));
    for query in queries
        .into_iter()
        .chain(["?versionTime=yesterday", "%3FversionId=2?versionId=2", "?%7Bbroken"].map(String::from))
    {
        let reply = server.resolve(&format!("{did}{query}")).await;
        assert_eq!(
            (reply.status, &reply.body["didResolutionMetadata"]["error"]),
            (400, &json!("invalidOptions")),
            "{query}"
        );
    }
}

#[tokio::test]
async fn several_networks_are_served_under_each_of_their_names() {
    let (base, other) = (Anvil::start().await, Anvil::start_with(&["--chain-id", "1"]).await);
    other.mine([attribute(identity(1), "did/svc/Hub", "https://hub.example", FOREVER)]).await;
    let workspace = Workspace::new(&format!("{}names = ['haven:test']", base.config(&base.url)));
    let mut serve = workspace.command(&["serve"]);
    serve.env("ETHR_RESOLVER_1_RPC", &other.url).env("ETHR_RESOLVER_1_REGISTRY", other.registry.to_string());
    let server = Server::start(serve.env("ETHR_RESOLVER_LISTEN", "127.0.0.1:0")).await;
    let on_base = ["base:", "haven:test:", "0x2105:", "eip155:8453:"].map(|network| (network, 8453));
    for (network, chain_id) in
        on_base.into_iter().chain(["", "mainnet:", "0x1:", "eip155:1:"].map(|network| (network, 1)))
    {
        let did = format!("did:ethr:{network}{:#x}", identity(1));
        let reply = server.resolve(&did).await;
        let document = reply.document();
        assert_eq!((&document["id"], document.get("service").is_some()), (&json!(did), chain_id == 1));
        assert_eq!(
            document["verificationMethod"][0]["blockchainAccountId"],
            format!("eip155:{chain_id}:{}", identity(1))
        );
    }
}

#[tokio::test]
async fn a_version_may_be_latest_a_date_or_a_time_without_a_zone() {
    let Scene { server, did, .. } = &Scene::new().await;
    for (query, version) in [
        ("versionId=latest", json!("3")),
        ("versionTime=2020-01-01", json!(null)),
        ("versionTime=2020-01-01T00:00:00", json!(null)),
        ("versionTime=2120-01-01", json!("3")),
    ] {
        let reply = server.resolve(&format!("{did}?{query}")).await;
        assert_eq!((reply.status, &reply.body["didDocumentMetadata"]["versionId"]), (200, &version), "{query}");
    }
    assert_eq!(server.resolve(&format!("{did}?versionId=latest&versionId=2")).await.status, 400);
}
