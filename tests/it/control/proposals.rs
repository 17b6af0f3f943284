//! What `propose` takes as a key, and what it warns of.

use super::{resolve, with_identity, words};

#[tokio::test]
async fn a_member_s_did_stands_for_its_key() {
    let (managed, organisation, _) = with_identity().await;
    let jwk = managed.new_key("b.jwk").await;
    let member = managed.create("b.jwk").await;
    managed.apply(&organisation, &["--add-key", &member], &["a.jwk"]).await;
    let keys = resolve(&managed, &organisation).await["didDocumentMetadata"]["identityController"]["keys"].take();
    assert_eq!(keys[1]["publicKeyJwk"]["x"], jwk["x"]);

    let propose = async |key: &str| managed.run(&["propose", &member, "--add-key", key]).await;
    let ambiguous = propose(&organisation).await;
    ambiguous.assert_refused("give the DID URL of one");
    ambiguous.assert_refused(&format!("{organisation}#delegate-2"));
    propose(&format!("{organisation}#controller")).await.assert_refused("is not a P-256 key");
    propose(&format!("{organisation}#delegate-9")).await.assert_refused("has no method");
    propose(&crate::support::did(crate::support::identity(1))).await.assert_refused("publishes no P-256 key");
    managed.apply(&member, &["--add-key", &format!("{organisation}#delegate-1")], &["b.jwk"]).await;
    managed.apply(&member, &words("--threshold 2"), &["a.jwk"]).await;
}

#[tokio::test]
async fn what_no_document_will_list_is_warned_of_before_anyone_pays() {
    let (managed, did, _) = with_identity().await;
    for (flags, cause) in [
        ("--set-attribute did/svc/acme:Status=https://a.example", Some("its name is malformed")),
        ("--set-attribute did/pub/Ed25519/veriKey=0x01", Some("its value is not 32 bytes")),
        ("--set-attribute note=text", Some("its name starts with neither")),
        ("--add-service Hub={}", Some("its value is empty")),
        ("--add-delegate other=0x0000000000000000000000000000000000000001", Some("its delegate type is neither")),
        ("--set-attribute did/svc/Status=https://a.example", None),
    ] {
        let proposed = managed.run(&[&["propose", &did][..], &words(flags)].concat()).await;
        managed.workspace.write("change.hi1", proposed.ok());
        for stderr in [proposed.stderr, managed.run(&words("explain change.hi1")).await.stderr] {
            let warning = stderr.split_once("will be left out of the document: ").map(|(_, reason)| reason);
            assert_eq!(warning.map(|reason| reason.starts_with(cause.unwrap_or("?"))), cause.map(|_| true), "{stderr}");
        }
    }
}
