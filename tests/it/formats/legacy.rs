//! `key_format = "legacy"` against ethr-did-resolver 11.1.3, on random histories.
//!
//! The histories stay clear of the differences in docs/migration.md, and a test for each shows that it is real.

use alloy_primitives::{Address, hex};
use fastrand::Rng;
use serde_json::{Value, json};

use super::secp256k1_key;
use crate::support::*;

/// Each result as the reference and as we give it.
async fn both(anvil: &Anvil, dids: &[String]) -> Vec<(Value, Value)> {
    let theirs = node_script("reference", &json!({ "rpc": anvil.url, "registry": anvil.registry, "dids": dids })).await;
    let workspace = Workspace::new(&format!("key_format = 'legacy'\n{}", anvil.config(&anvil.url)));
    let server = workspace.serve().await;
    let mut pairs = Vec::new();
    for (did, theirs) in dids.iter().zip(theirs.as_array().unwrap()) {
        let mut ours = server.resolve(did).await.body;
        ours["didResolutionMetadata"].as_object_mut().unwrap().retain(|key, _| !key.starts_with("block"));
        pairs.push((theirs.clone(), ours));
    }
    pairs
}

/// The reference lists a renewed entry in its first place, and keeps `keyAgreement` references to removed keys.
fn comparable(mut result: Value) -> Value {
    let document = result["didDocument"].as_object_mut().unwrap();
    let ids =
        Vec::from_iter(document["verificationMethod"].as_array().unwrap().iter().map(|method| method["id"].clone()));
    for (name, list) in document.iter_mut().filter(|(name, _)| *name != "@context") {
        let Some(list) = list.as_array_mut() else { continue };
        list.retain(|item| name != "keyAgreement" || ids.contains(item));
        list.sort_by_key(|item| item.get("id").unwrap_or(item).to_string());
    }
    document.retain(|name, list| name != "keyAgreement" || *list != json!([]));
    result
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn random_attribute(rng: &mut Rng) -> (String, Vec<u8>) {
    if rng.u8(..4) == 0 {
        let values: [&[u8]; 6] =
            [b"https://a.example", br#"{"uri":["a",1]}"#, br#""quoted""#, "é {".as_bytes(), b"\xff", b""];
        return (
            pick(rng, &["did/svc/Hub", "did/svc/Inbox/a/b", "other/name"]).to_owned(),
            pick(rng, &values).to_vec(),
        );
    }
    let algorithm = pick(rng, &["Secp256k1", "Ed25519", "X25519", "RSA", "JsonWebKey2020", "Multikey", "Bls12381G2"]);
    let purpose = pick(rng, &["", "/veriKey", "/sigAuth", "/enc", "/other"]);
    let hint = pick(rng, &["", "/hex", "/base64", "/base58", "/pem", "/raw"]);
    let name = format!("did/pub/{algorithm}{purpose}{hint}");
    let values =
        [p256_point(1), secp256k1_key(1).0, vec![0, 0, 9], vec![0xab; 32], b"-----BEGIN\n".to_vec(), Vec::new()];
    (name[..name.len().min(32)].trim_end_matches('/').to_owned(), values[rng.usize(..values.len())].clone())
}

#[tokio::test]
async fn random_histories_give_the_same_results() {
    let rng = &mut Rng::with_seed(1056);
    let anvil = Anvil::start_with(&["--timestamp", "1704067200"]).await;
    let mut dids = Vec::new();
    for seed in 1..=24 {
        let (key, subject) = secp256k1_key(seed);
        let did = if rng.bool() { did(subject) } else { format!("did:ethr:0x2105:0x{}", hex::encode(key)) };
        let (mut current_owner, mut attributes) = (subject, Vec::new());
        for _ in 0..6 {
            let mut calls = Vec::new();
            for _ in 0..rng.usize(1..=4) {
                let (sender, validity) = (current_owner, pick(rng, &[FOREVER, FOREVER, FOREVER, 250]));
                let (kind, account) = (pick(rng, &["veriKey", "sigAuth", "other"]), identity(rng.u8(1..=2)));
                let known = attributes.get(rng.usize(..=attributes.len())).cloned();
                let call = match (rng.u8(..12), known) {
                    (0, _) => {
                        current_owner = pick(rng, &[account, subject]);
                        owner(subject, current_owner)
                    }
                    (1 | 2, _) => delegate(subject, kind, account, validity),
                    (3, _) => revoke_delegate(subject, kind, account),
                    (4 | 5, Some((name, value))) => revoke_attribute(subject, name, value),
                    (6, Some((name, value))) => attribute(subject, name, value, validity),
                    _ => {
                        let (name, value) = random_attribute(rng);
                        attributes.push((name.clone(), value.clone()));
                        attribute(subject, name, value, validity)
                    }
                };
                calls.push(call.by(sender));
            }
            // The version asked for is an empty block: in the revoking block itself, the reference still lists a delegate.
            for calls in [calls, Vec::new()] {
                anvil.rpc("evm_setNextBlockTimestamp", json!([1_704_067_200 + 50 * (anvil.head().await + 1)])).await;
                anvil.mine(calls).await;
            }
            dids.push(format!("{did}?versionId={}", anvil.head().await));
        }
        if seed % 8 == 0 {
            anvil.mine([owner(subject, Address::ZERO).by(current_owner)]).await;
        }
        dids.push(did);
    }
    let mut seen = String::new();
    for (did, (theirs, ours)) in dids.iter().zip(both(&anvil, &dids).await) {
        seen += &ours.to_string();
        assert_eq!(comparable(ours), comparable(theirs), "{did}");
    }
    let types = ["Ed25519VerificationKey2018", "X25519KeyAgreementKey2019", "RSAVerificationKey2018"];
    for expected in
        types.into_iter().chain(["#controllerKey", "publicKeyPem", "publicKeyBase58", "\"value\"", "deactivated"])
    {
        assert!(seen.contains(expected), "no history had {expected}");
    }
}

#[tokio::test]
async fn the_documented_differences_are_real() {
    let anvil = Anvil::start_with(&["--timestamp", "1704067200"]).await;
    let [malformed, agreement, number, revoked] = [1, 2, 3, 4].map(identity);
    let additions = [
        attribute(malformed, "did/pub/a-b", [1], FOREVER),
        delegate(malformed, "veriKey", identity(9), FOREVER),
        attribute(agreement, "did/pub/X25519/enc", [1; 32], FOREVER),
        attribute(number, "did/svc/Hub", "12", FOREVER),
        delegate(revoked, "veriKey", identity(9), FOREVER),
    ];
    anvil.mine(additions).await;
    anvil
        .mine([
            revoke_attribute(agreement, "did/pub/X25519/enc", [1; 32]),
            revoke_delegate(revoked, "veriKey", identity(9)),
        ])
        .await;
    let id = |subject, fragment: &str| json!(format!("{}#{fragment}", did(subject)));
    let cases = [
        (did(malformed), "/assertionMethod/1", Some(id(malformed, "delegate-1")), Some(id(malformed, "delegate-2"))),
        (did(agreement), "/keyAgreement/0", Some(id(agreement, "delegate-1")), None),
        (did(number), "/service/0/serviceEndpoint", Some(json!(12)), Some(json!("12"))),
        (did(number) + "?versionTime=1", "/service/0/type", Some(json!("Hub")), None),
        (did(number) + "?versionId=x", "/service/0/type", Some(json!("Hub")), None),
        (did(revoked) + "?versionId=3", "/assertionMethod/1", Some(id(revoked, "delegate-2")), None),
    ];
    let results = both(&anvil, &cases.each_ref().map(|(did, ..)| did.clone())).await;
    for ((did, pointer, in_theirs, in_ours), (theirs, ours)) in cases.into_iter().zip(results) {
        let at = |result: Value| result["didDocument"].pointer(pointer).cloned();
        assert_eq!((at(theirs), at(ours)), (in_theirs, in_ours), "{did}");
    }
}
