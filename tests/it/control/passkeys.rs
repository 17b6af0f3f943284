//! Assertions from Chromium's virtual authenticator, and tokens that were made for something else.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use p256::ecdsa::{Signature, SigningKey, signature::Signer};
use serde_json::{Value, json};

use super::{assert_denied, instruction, post, resolve, with_identity, words};
use crate::support::{AUDIENCE, Managed, node_script};

pub(super) const ORIGIN: &str = "http://localhost:8082";

/// Saves the assertion of the instruction in `file` as `passkey.json`.
pub(super) async fn assert_with_passkey(managed: &Managed, jwk: &Value, file: &str) -> Value {
    let request = json!({ "origin": ORIGIN, "hash": instruction(managed, file).presentation_nonce() });
    let assertion = node_script("passkey", &json!({ "jwk": jwk, "requests": [request] })).await[0].take();
    managed.workspace.write("passkey.json", format!("\u{feff}{assertion:#}\r\n"));
    assertion
}

#[tokio::test]
async fn a_passkey_approves_alone_and_beside_a_wallet_through_submit_and_the_relay() {
    let managed = Managed::start().await;
    let (passkey, wallet) = (managed.new_key("passkey.jwk").await, managed.new_key("wallet.jwk").await);
    let did = managed.run(&["identity", "create", "--key", "passkey.jwk", "--audience", ORIGIN]).await.ok().to_owned();
    let relay = managed.relay(&[]).await;

    let file = managed.approve(&did, &words("--add-service A=urn:0"), &[]).await.remove(0);
    assert_with_passkey(&managed, &passkey, &file).await;
    managed.run(&["submit", &file, "passkey.json"]).await.ok();

    let flags = format!("--add-key wallet.jwk --add-audience {AUDIENCE} --threshold 2");
    let file = managed.approve(&did, &words(&flags), &[]).await.remove(0);
    let assertion = assert_with_passkey(&managed, &passkey, &file).await;
    assert_eq!(post(&relay, &json!({ "instruction": managed.read(&file), "passkeys": [assertion] })).await.status, 200);

    for (number, flags) in [&[][..], &["--relay", &relay.url]].into_iter().enumerate() {
        let service = format!("B=urn:{number}");
        let mut files = managed.approve(&did, &["--add-service", &service], &["passkey.jwk"]).await;
        assert_with_passkey(&managed, &passkey, &files[0]).await;
        files.push("passkey.json".to_owned());
        managed.submit(&files, flags).await.assert_refused("only 1 of 2 approvals");

        let nonce = instruction(&managed, &files[0]).presentation_nonce();
        let request = json!({ "did": did, "jwk": wallet, "nonce": nonce, "audience": AUDIENCE });
        managed.workspace.write(&files[1], node_script("wallet", &request).await["sdJwt"].as_str().unwrap());
        managed.submit(&files, flags).await.ok();
    }
    assert_eq!(resolve(&managed, &did).await["didDocument"]["service"].as_array().unwrap().len(), 3);
}

#[tokio::test]
async fn an_assertion_that_the_contract_would_refuse_costs_nothing() {
    let managed = Managed::start().await;
    let (jwk, stranger) = (managed.new_key("a.jwk").await, managed.new_key("b.jwk").await);
    let did = managed.run(&["identity", "create", "--key", "a.jwk", "--audience", ORIGIN]).await.ok().to_owned();
    let file = managed.approve(&did, &words("--add-service A=urn:0"), &[]).await.remove(0);
    let hash = instruction(&managed, &file).presentation_nonce();
    let requests = json!([
        { "origin": "http://localhost:9", "hash": hash },
        { "origin": ORIGIN, "hash": "00".repeat(32) },
        { "origin": ORIGIN, "hash": hash, "isUserVerified": false },
        { "origin": ORIGIN, "hash": hash },
    ]);
    let answers = node_script("passkey", &json!({ "jwk": jwk, "requests": requests })).await;
    let foreign = assert_with_passkey(&managed, &stranger, &file).await;
    let (relay, sent) = (managed.relay(&[]).await, managed.sent().await);
    let body = |assertion: &Value| json!({ "instruction": managed.read(&file), "tokens": [assertion] });
    let refusals = [
        (&answers[0], 422, "wrong audience"),
        (&answers[1], 422, "its challenge is not"),
        (&answers[2], 400, "did not verify its user"),
        (&foreign, 422, "does not control this identity"),
    ];
    for (assertion, status, cause) in refusals {
        managed.workspace.write("passkey.json", assertion.to_string());
        managed.run(&["submit", &file, "passkey.json"]).await.assert_refused(cause);
        assert_denied(&post(&relay, &body(assertion)).await, status, cause);
    }
    assert_eq!(managed.sent().await, sent);
    assert_eq!(post(&relay, &body(&answers[3])).await.status, 200);
}

#[tokio::test]
async fn a_credential_or_key_proof_with_the_right_nonce_does_not_approve() {
    let (managed, did, jwk) = with_identity().await;
    let file = managed.approve(&did, &words("--add-service A=urn:0"), &[]).await.remove(0);
    let key = SigningKey::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(jwk["d"].as_str().unwrap()).unwrap()).unwrap();
    let submit = async |typ: &str, claim: &str| {
        let claims = json!({ "aud": AUDIENCE, "nonce": instruction(&managed, &file).presentation_nonce(), claim: "x" });
        let parts = [json!({ "alg": "ES256", "typ": typ }), claims];
        let message = parts.map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        let signature: Signature = key.sign(message.as_bytes());
        managed.workspace.write("token", format!("{message}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature.to_bytes())));
        managed.run(&["submit", &file, "token", "--publish-credential"]).await
    };
    let sent = managed.sent().await;
    submit("dc+sd-jwt", "name").await.assert_refused("its `typ` is \"dc+sd-jwt\"");
    submit("openid4vci-proof+jwt", "name").await.assert_refused("its `typ` is");
    submit("JWT", "vct").await.assert_refused("`vct` makes it a credential");
    assert_eq!(managed.sent().await, sent);
    submit("JWT", "name").await.ok();
}
