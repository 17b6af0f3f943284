//! Each Accept header and each status.

use serde_json::{Value, json};

use super::Scene;
use crate::support::{FOREVER, Reply, attribute, encoded, identity, p256_point};

#[tokio::test]
async fn the_w3c_result() {
    let Scene { server, did, gone, .. } = &Scene::new().await;
    for (accept, representation) in [
        ("application/did-resolution", "application/did"),
        ("application/did-resolution,application/did+ld+json", "application/did+ld+json"),
        ("application/did+json;q=0.2, text/html, application/did-resolution;q=0.9", "application/did+json"),
    ] {
        let reply = server.resolve_as(accept, did).await;
        assert_eq!(reply.header("content-type"), "application/did-resolution;charset=utf-8");
        assert_eq!(reply.body["didResolutionMetadata"]["contentType"], representation);
        assert_eq!(reply.document()["verificationMethod"][1]["publicKeyJwk"]["crv"], "P-256");
        assert_eq!(reply.document()["service"][1]["serviceEndpoint"], "Grüße");
    }
    let reply = server.resolve_as("application/did-resolution", gone).await;
    assert_eq!((reply.status, &reply.body["didDocumentMetadata"]["deactivated"]), (410, &json!(true)));
    assert_eq!(reply.body.get("didDocument"), Some(&Value::Null));
}

#[tokio::test]
async fn the_universal_resolver_gets_a_deactivated_document_that_it_will_not_turn_into_404() {
    let Scene { server, gone, .. } = &Scene::new().await;
    let Reply { status, body, .. } =
        server.resolve_as("application/did-resolution,application/did+ld+json", gone).await;
    assert_eq!((status, &body["didDocumentMetadata"]["deactivated"]), (410, &json!(true)));
    assert_eq!((&body["didDocument"]["id"], &body["didDocument"]["verificationMethod"]), (&json!(gone), &json!([])));
    assert_eq!(body["didResolutionMetadata"]["contentType"], "application/did+ld+json");
}

#[tokio::test]
async fn the_result_of_the_node_js_driver() {
    let Scene { server, did, gone, .. } = &Scene::new().await;
    let profile = r#"application/ld+json;profile="https://w3id.org/did-resolution""#;
    for accept in ["", "*/*", "application/json", "application/ld+json", profile] {
        let reply = server.resolve_as(accept, did).await;
        assert_eq!(reply.document()["id"], *did);
        assert_eq!(reply.body["didResolutionMetadata"]["contentType"], "application/did+ld+json");
        assert_eq!(reply.body["didDocumentMetadata"]["versionId"], "3");
        assert!(reply.header("content-type").ends_with(";charset=utf-8"));

        let reply = server.resolve_as(accept, gone).await;
        let document = &reply.body["didDocument"];
        assert_eq!((reply.status, &document["id"]), (410, &json!(gone)));
        assert_eq!(
            ["verificationMethod", "authentication", "assertionMethod"].map(|list| &document[list]),
            [&json!([]); 3]
        );
    }
}

#[tokio::test]
async fn the_document_alone() {
    let Scene { server, did, .. } = &Scene::new().await;
    for (accept, has_context) in
        [("application/did", true), ("application/did+ld+json", true), ("application/did+json", false)]
    {
        let reply = server.resolve_as(accept, did).await;
        assert_eq!(reply.header("content-type"), format!("{accept};charset=utf-8"));
        assert_eq!((&reply.body["id"], reply.body.get("@context").is_some()), (&json!(did), has_context));
    }
}

#[tokio::test]
async fn dereferencing() {
    let Scene { server, did, .. } = &Scene::new().await;
    let dereference =
        async |rest: &str| server.resolve_as("application/did-url-dereferencing", &format!("{did}{rest}")).await;
    for fragment in ["delegate-1", "service-2", "controller"] {
        let body = dereference(&format!("%23{fragment}")).await.body;
        assert_eq!(body["content"]["id"], format!("{did}#{fragment}"));
        assert_eq!(body["content"], body["contentStream"]);
        assert!(
            body["dereferencingMetadata"]["contentType"].is_string() && body["contentMetadata"]["versionId"] == "3"
        );
    }
    for query in ["?service=service-1", "?serviceType=Hub"] {
        let hub =
            json!({ "id": format!("{did}#service-1"), "type": "Hub", "serviceEndpoint": "https://hub.example/files" });
        assert_eq!(dereference(query).await.body["content"]["service"], json!([hub]));
    }
    let redirect = async |reference: &str| {
        server.resolve_as("text/uri-list", &format!("{did}?service=service-1&relativeRef={reference}")).await
    };
    let reply = redirect("%2Fa%2Fb.pdf").await;
    assert_eq!((reply.status, reply.header("location")), (303, "https://hub.example/files/a/b.pdf"));
    for escape in ["..%2Fsecret", "%2F%2Fother.example", "https:%2F%2Fother.example", "a%0D%0ASet-Cookie:x"] {
        let reply = redirect(escape).await;
        assert_eq!((reply.status, reply.header("location")), (400, ""), "{escape}");
    }
}

#[tokio::test]
async fn each_error_has_its_status_and_names_its_cause() {
    let Scene { server, did, .. } = &Scene::new().await;
    let off_curve = format!("did:ethr:base:0x02{}", "00".repeat(32));
    for (did_url, status, code, name, cause) in [
        ("did:ethr:base:0x12".to_owned(), 400, "INVALID_DID", "invalidDid", "hex digits"),
        (off_curve, 400, "INVALID_DID", "invalidDid", "secp256k1"),
        ("%FF".to_owned(), 400, "INVALID_DID", "invalidDid", "UTF-8"),
        (format!("{did}%23a%20b"), 400, "INVALID_DID_URL", "invalidDidUrl", "space"),
        (format!("{did}?versionId=12x"), 400, "INVALID_OPTIONS", "invalidOptions", "12x"),
        (format!("{did}%23delegate-9"), 404, "NOT_FOUND", "notFound", "#delegate-9"),
        (format!("{did}?service=none"), 404, "NOT_FOUND", "notFound", "service=none"),
        (format!("{did}?versionId=99"), 404, "NOT_FOUND", "notFound", "block 99"),
        ("did:web:example.com".to_owned(), 501, "METHOD_NOT_SUPPORTED", "methodNotSupported", "web"),
        (did.replace("8453", "84532"), 501, "FEATURE_NOT_SUPPORTED", "featureNotSupported", "84532"),
    ] {
        let w3c = server.resolve_as("application/did-resolution", &did_url).await;
        let error = &w3c.body["didResolutionMetadata"]["error"];
        assert_eq!(
            (w3c.status, &error["type"]),
            (status, &json!(format!("https://www.w3.org/ns/did#{code}"))),
            "{did_url}"
        );
        assert!(error["title"].is_string() && error["detail"].as_str().unwrap().contains(cause), "{error}");
        let about = json!({ "error": name, "message": error["detail"] });
        let plain = server.resolve(&did_url).await;
        assert_eq!(plain.status, status);
        assert_eq!(
            plain.body,
            json!({ "didDocument": null, "didResolutionMetadata": about, "didDocumentMetadata": {} })
        );
    }
    for accept in ["text/html", "application/did;q=0", "nonsense"] {
        let reply = server.resolve_as(accept, did).await;
        assert_eq!(reply.status, 406, "{accept}");
        assert_eq!(
            reply.body["didResolutionMetadata"]["error"]["type"],
            "https://www.w3.org/ns/did#REPRESENTATION_NOT_SUPPORTED"
        );
    }
}

#[tokio::test]
async fn a_redirect_has_no_body_and_never_two_fragments() {
    let Scene { anvil, server, did, .. } = &Scene::new().await;
    anvil.mine([attribute(identity(1), "did/svc/Page", "https://a.example/#top", FOREVER)]).await;
    let redirect = async |rest: &str| server.resolve_as("text/uri-list", &encoded(&format!("{did}{rest}"))).await;
    let reply = redirect("?service=service-1#intro").await;
    assert_eq!(
        (reply.status, reply.header("location"), &reply.body),
        (303, "https://hub.example/files#intro", &json!(""))
    );
    assert_eq!(redirect("?service=service-3").await.header("location"), "https://a.example/#top");
    assert_eq!(redirect("?service=service-3#intro").await.status, 400);
}

#[tokio::test]
async fn a_method_is_given_only_for_a_relationship_that_lists_it() {
    let Scene { anvil, server, did, .. } = &Scene::new().await;
    anvil.mine([attribute(identity(1), "did/pub/JsonWebKey2020/veriKey", p256_point(2), FOREVER)]).await;
    let unlisted = "https://w3id.org/security#INVALID_RELATIONSHIP_FOR_VERIFICATION_METHOD";
    let no_method = "https://w3id.org/security#INVALID_VERIFICATION_METHOD";
    for (fragment, relationship, error) in [
        ("%23delegate-1", "authentication", None),
        ("%23delegate-2", "assertionMethod", None),
        ("%23delegate-2", "authentication", Some(unlisted)),
        ("%23delegate-1", "capabilityInvocation", Some(unlisted)),
        ("%23service-1", "authentication", Some(no_method)),
        ("", "authentication", Some(no_method)),
    ] {
        let did_url = format!("{did}{fragment}?verificationRelationship={relationship}");
        let body = server.resolve_as("application/did-url-dereferencing", &did_url).await.body;
        assert_eq!(body["dereferencingMetadata"]["error"]["type"].as_str(), error, "{did_url}");
        assert_eq!(body["content"]["publicKeyJwk"].is_object(), error.is_none());
    }
}

#[tokio::test]
async fn syntax_is_judged_first_and_by_what_is_being_done() {
    let Scene { server, did, .. } = &Scene::new().await;
    for (accept, did_url, code) in [
        ("application/did-url-dereferencing", "did:example", "INVALID_DID_URL"),
        ("application/did-url-dereferencing", "did:ethr:0x12", "INVALID_DID"),
        ("application/did-url-dereferencing", &format!("{did}%23a%3Cb"), "INVALID_DID_URL"),
        ("application/did-url-dereferencing", &format!("{did}?relativeRef=a"), "NOT_FOUND"),
        ("application/did-resolution", "did:example", "INVALID_DID"),
        ("application/did-resolution", "did:web:a%20b", "INVALID_DID"),
        ("text/html", "did:example", "INVALID_DID"),
    ] {
        let body = server.resolve_as(accept, did_url).await.body;
        let about = body.get("dereferencingMetadata").unwrap_or(&body["didResolutionMetadata"]);
        assert_eq!(about["error"]["type"], format!("https://www.w3.org/ns/did#{code}"), "{did_url}");
    }
}
