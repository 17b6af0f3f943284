//! The resolver inside ssi, through the example's verifier.

#[allow(dead_code, reason = "its main is not called")]
#[path = "../../examples/verify_credential.rs"]
mod example;

use ethr_resolver::Resolver;
use serde_json::{Value, json};
use ssi_dids_core::{
    DID, DIDResolver,
    resolution::{ErrorKind, Options},
};

use crate::support::*;

async fn credential(issuer: &str, kid: &str, key: &Value) -> String {
    let jwt = node_script("issue-credential", &json!({ "issuer": issuer, "kid": kid, "key": key })).await;
    jwt.as_str().unwrap().to_owned()
}

#[tokio::test]
async fn a_credential_verifies_until_its_key_is_removed_or_its_issuer_deactivated() {
    let managed = Managed::start().await;
    let (first_key, second_key) = (managed.new_key("first").await, managed.new_key("second").await);
    let did = managed.create("first").await;
    let both_listed = managed.apply(&did, &["--add-key", "second"], &["first"]).await;
    let resolver = Resolver::new(managed.anvil.network(&managed.anvil.url)).unwrap();
    let issuer_of = async |jwt: &str| example::verify(resolver.clone(), jwt).await.ok();
    let first = credential(&did, &format!("{did}#delegate-1"), &first_key).await;
    let second = credential(&did, &format!("{did}#delegate-2"), &second_key).await;
    assert_eq!(example::verify(resolver.clone(), &first).await.unwrap(), did);
    assert_eq!(issuer_of(&credential(&did, &format!("{did}#delegate-1"), &second_key).await).await, None);
    let other = managed.create("second").await;
    assert_eq!(issuer_of(&credential(&other, &format!("{did}#delegate-1"), &first_key).await).await, None);

    managed.apply(&did, &["--remove-key", "first"], &["second"]).await;
    assert_eq!((issuer_of(&first).await, issuer_of(&second).await), (None, Some(did.clone())));
    let backdated = credential(&did, &format!("{did}?versionId={both_listed}#delegate-1"), &first_key).await;
    assert_eq!(issuer_of(&backdated).await, None);

    managed.apply(&did, &["--deactivate"], &["second"]).await;
    assert_eq!(issuer_of(&second).await, None);
    let did = DID::new(&did).unwrap();
    assert_eq!(resolver.resolve(did.as_str()).await.unwrap().document().verification_method, []);
    assert_eq!(DIDResolver::resolve(&resolver, did).await.unwrap().document_metadata.deactivated, Some(true));
    let mut options = Options::default();
    options.parameters.version_id = Some(both_listed.to_string());
    let past = DIDResolver::resolve_with(&resolver, did, options).await.unwrap();
    assert_eq!((past.document.verification_method.len(), past.document_metadata.deactivated), (3, None));
}

#[tokio::test]
async fn ssi_reads_odd_documents_and_combines_methods() {
    let (anvil, subject) = (Anvil::start().await, identity(1));
    let values = ["https://hub.example", "not a URL", "[1,[2]]", r#"{"a":null}"#, ""];
    let services = values.map(|value| attribute(subject, "did/svc/Hub", value, FOREVER));
    let keys = ["did/pub/Ed25519/sigAuth", "did/pub/X25519/enc", "did/pub/Odd"];
    anvil.mine(services.into_iter().chain(keys.map(|name| attribute(subject, name, [1; 32], FOREVER)))).await;
    let methods = (Resolver::new(anvil.network(&anvil.url)).unwrap(), did_jwk::DIDJWK);
    let did = did(subject);
    let document = methods.resolve(DID::new(&did).unwrap()).await.unwrap().document;
    assert_eq!((document.service.len(), document.verification_method.len()), (4, 4), "an empty endpoint is left out");
    let mut options = Options::default();
    options.parameters.version_time = Some("2020-01-01T00:00:00Z".to_owned());
    let past = methods.resolve_with(DID::new(&did).unwrap(), options).await.unwrap();
    assert_eq!(past.document.verification_method.len(), 1);

    let key = json!({ "kty": "OKP", "crv": "Ed25519", "x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo" });
    let jwk = did_jwk::DIDJWK::generate(&serde_json::from_value(key).unwrap());
    assert_eq!(methods.resolve(&jwk).await.unwrap().document.id, jwk);
    let invalid = methods.resolve(DID::new("did:ethr:0x12").unwrap()).await;
    assert_eq!(invalid.err().map(|error| error.kind()), Some(ErrorKind::InvalidMethodSpecificId));
}
