//! Independent wallets and verifiers.

use alloy_primitives::hex;
use serde_json::{Value, json};

use super::{assert_denied, instruction, post, resolve, with_identity, words};
use crate::support::{AUDIENCE, Managed, Proxy, Server, node_script};

/// Proposes a service. Returns the instruction's file, and the wallet's `vp` and `sdJwt` for the nonce in `explain`.
async fn ask_wallet(managed: &Managed, did: &str, jwk: &Value, service: &str) -> (String, Value) {
    let file = managed.approve(did, &["--add-service", service], &[]).await.remove(0);
    let explained = managed.run(&["explain", &file]).await;
    let nonce = explained.ok().rsplit(' ').next().unwrap();
    (file, node_script("wallet", &json!({ "did": did, "jwk": jwk, "nonce": nonce, "audience": AUDIENCE })).await)
}

#[tokio::test]
async fn a_presentation_from_did_jwt_vc_is_published_only_on_request() {
    let (managed, did, jwk) = with_identity().await;
    let (file, answers) = ask_wallet(&managed, &did, &jwk, "A=https://a.example").await;
    managed.workspace.write("vp.jwt", answers["vp"].as_str().unwrap());
    let sent = managed.sent().await;
    managed.run(&["submit", &file, "vp.jwt"]).await.assert_refused("--publish-credential");
    let body = json!({ "instruction": managed.read(&file), "tokens": [answers["vp"]] });
    assert_denied(&post(&managed.relay(&["--refuse-credentials"]).await, &body).await, 422, "holds a credential");
    assert_eq!(managed.sent().await, sent);
    managed.run(&["submit", &file, "vp.jwt", "--publish-credential"]).await.ok();

    let (file, answers) = ask_wallet(&managed, &did, &jwk, "B=https://b.example").await;
    managed.workspace.write("answer.json", json!({ "vp_token": [answers["vp"]], "state": "s" }).to_string());
    let relay = managed.relay(&[]).await;
    managed.run(&["submit", &file, "answer.json", "--publish-credential", "--relay", &relay.url]).await.ok();
    assert_eq!(resolve(&managed, &did).await["didDocument"]["service"][1]["serviceEndpoint"], "https://b.example");
}

#[tokio::test]
async fn of_an_sd_jwt_presentation_only_the_key_binding_leaves_the_machine() {
    let (managed, did, jwk) = with_identity().await;
    let relay = managed.relay(&[]).await;
    // It forwards to one URL and records the bodies, whatever they are.
    let to_relay = Proxy::start(&format!("{}/1.0/instructions", relay.url)).await;
    let to_node = Proxy::start(&managed.anvil.url).await;
    for (number, (flag, proxy)) in [("--rpc", &to_node), ("--relay", &to_relay)].into_iter().enumerate() {
        let (file, answers) = ask_wallet(&managed, &did, &jwk, &format!("A=urn:{number}")).await;
        let presentation = answers["sdJwt"].as_str().unwrap();
        let wrapped = json!({ "vp_token": { "membership": [presentation] } }).to_string();
        managed.workspace.write("answer", [presentation, &wrapped][number]);
        managed.run(&["submit", &file, "answer", flag, &proxy.url]).await.ok();

        let traffic = json!(proxy.take_round_trips()).to_string();
        let was_sent = |text: &str| traffic.contains(text) || traffic.contains(&hex::encode(text));
        let [credential, disclosure, _] = presentation.split('~').collect::<Vec<_>>()[..] else {
            panic!("{presentation}")
        };
        assert!(was_sent(&instruction(&managed, &file).to_string()));
        assert!(![credential, disclosure, "Müller", "Membership"].into_iter().any(was_sent));
    }
    assert_eq!(resolve(&managed, &did).await["didDocument"]["service"].as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn did_jwt_verifies_the_admin_key_under_our_id_until_it_is_rotated() {
    let (managed, did, jwk) = with_identity().await;
    let login = json!({ "did": did, "jwk": jwk, "rpcUrl": managed.anvil.url, "registry": managed.anvil.registry });
    let verified = node_script("verify-login", &login).await;
    let ours = resolve(&managed, &did).await["didDocument"]["verificationMethod"][1].take();
    assert_eq!((&verified["signer"]["id"], &ours["type"]), (&ours["id"], &json!("JsonWebKey2020")), "{verified}");
    assert_eq!(ours["publicKeyJwk"], json!({ "kty": "EC", "crv": "P-256", "x": jwk["x"], "y": jwk["y"] }));

    managed.new_key("b.jwk").await;
    managed.apply(&did, &words("--add-key b.jwk --remove-key a.jwk"), &["a.jwk"]).await;
    let refused = node_script("verify-login", &login).await;
    assert!(refused["error"].as_str().is_some_and(|error| error.contains("invalid_signature")), "{refused}");
}

#[tokio::test]
async fn did_jwt_verifies_a_kid_of_controller_through_our_driver_until_that_key_is_removed() {
    let (managed, did, first) = with_identity().await;
    let second = managed.new_key("b.jwk").await;
    managed.apply(&did, &words("--add-key b.jwk"), &["a.jwk"]).await;
    let mut serve = managed.command(&words("serve --listen 127.0.0.1:0"));
    let server = Server::start(serve.env("ETHR_RESOLVER_8453_CONTROLLER_METHOD", "key")).await;
    let verify = async |jwk| {
        node_script("verify-through-driver", &json!({ "did": did, "jwk": jwk, "driver": server.url })).await
    };
    assert_eq!(verify(&first).await["signer"]["id"], format!("{did}#controller"));
    let methods = server.resolve(&did).await.document()["verificationMethod"].clone();
    assert_eq!(
        (&methods[0]["publicKeyJwk"], &methods[1]["id"]),
        (&methods[1]["publicKeyJwk"], &json!(format!("{did}#delegate-1")))
    );
    assert!(resolve(&managed, &did).await["didDocument"]["verificationMethod"][0]["blockchainAccountId"].is_string());

    managed.apply(&did, &words("--remove-key a.jwk"), &["b.jwk"]).await;
    assert!(verify(&first).await["error"].as_str().unwrap().contains("invalid_signature"));
    assert_eq!(verify(&second).await["signer"]["id"], format!("{did}#controller"));
}

#[tokio::test]
async fn a_wallet_s_wrappings_are_taken_by_submit_and_by_the_relay() {
    use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
    fn jwt(header: Value, payload: Value) -> String {
        [header, payload, json!("signature")].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".")
    }
    let wrappings: [fn(&str) -> Value; 3] = [
        |it| json!(format!("{}~{it}", jwt(json!({ "alg": "ES256", "typ": "vp+sd-jwt" }), json!({ "nonce": "n" })))),
        |it| json!(format!("response={}", jwt(json!({ "alg": "ES256" }), json!({ "vp_token": it })))),
        |it| json!({ "protocol": "openid4vp-v1-signed", "data": { "vp_token": { "q": [it] } } }),
    ];
    let (managed, did, jwk) = with_identity().await;
    let relay = managed.relay(&["--refuse-credentials"]).await;
    for (number, wrap) in wrappings.into_iter().enumerate() {
        let (file, answers) = ask_wallet(&managed, &did, &jwk, &format!("A=urn:{number}")).await;
        let answer = wrap(answers["sdJwt"].as_str().unwrap());
        managed.workspace.write("answer", answer.as_str().map_or_else(|| answer.to_string(), str::to_owned));
        let receipt: Value = serde_json::from_str(managed.run(&["submit", &file, "answer"]).await.ok()).unwrap();
        assert_eq!(
            post(&relay, &json!({ "instruction": managed.read(&file), "tokens": [answer] })).await.body,
            receipt
        );
    }
}
