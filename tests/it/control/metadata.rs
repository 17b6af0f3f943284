//! The resolver's `identityController` metadata against the contract's own views.

use alloy_primitives::{Address, Bytes, U64, U256, keccak256};
use alloy_sol_types::{SolCall, sol};
use ethr_resolver::{
    Resolver,
    control::{Changes, Credentials, Error, PrivateKey, Submission, Token},
};
use serde_json::json;

use super::{client, create};
use crate::support::Managed;

sol! {
    function controllerKeys(address did, bytes32 keyHash);
    function keyCount(address did);
    function thresholds(address did);
    function audiences(address did, bytes32 audienceHash);
    function audienceCount(address did);
    function nonces(address did);
}

const AUDIENCES: [&str; 3] = ["https://a.example/x", "x509_san_dns:b.example", r#"c "quoted" \"#];

async fn view(managed: &Managed, block: u64, call: impl SolCall) -> u64 {
    let call = json!({ "to": managed.controller(), "data": Bytes::from(call.abi_encode()) });
    serde_json::from_value::<U256>(managed.anvil.rpc("eth_call", json!([call, U64::from(block)])).await).unwrap().to()
}

fn random_changes(random: &mut fastrand::Rng, keys: &[PrivateKey]) -> Changes {
    let mut changes = Changes::default();
    for _ in 0..random.usize(1..=3) {
        let (key, audience) = (random.choice(keys).unwrap().public_key(), random.choice(AUDIENCES).unwrap().to_owned());
        match random.u8(..6) {
            0 => changes.add_keys.push(key),
            1 => changes.remove_keys.push(key.hash()),
            2 => changes.threshold = Some(random.u64(1..=3)),
            3 => changes.add_audiences.push(audience),
            4 => changes.remove_audiences.push(audience),
            _ => changes.add_services.push(("S".to_owned(), format!("urn:{}", random.u8(..)))),
        }
    }
    changes
}

#[tokio::test]
async fn after_random_instructions_every_version_equals_the_views() {
    let managed = Managed::start().await;
    let (client, resolver) = (client(&managed), Resolver::one_shot(managed.config()).unwrap());
    let keys = [(); 4].map(|()| PrivateKey::generate());
    let did = create(&client, &keys[0]).await;
    let metadata = async |url: &str| {
        resolver.resolve_with(url, no_cache()).await.unwrap().metadata().identity_controller.clone().unwrap()
    };
    let mut random = fastrand::Rng::with_seed(1056);
    let mut versions = vec![(managed.anvil.head().await, metadata(did.as_str()).await)];
    let mut kinds = std::collections::HashSet::new();
    while versions.len() <= 30 {
        let instruction = match client.propose(&did, &random_changes(&mut random, &keys)).await {
            Err(Error::Refused(_) | Error::Invalid(_)) => continue,
            proposed => proposed.unwrap(),
        };
        kinds.extend(instruction.operations().iter().map(std::mem::discriminant));
        let now = &versions.last().unwrap().1;
        let signers =
            keys.iter().filter(|key| now.keys.iter().any(|listed| listed.key_hash == key.public_key().hash()));
        let sign = |key| Token::sign(&instruction, key, now.audiences.last().map(String::as_str)).unwrap();
        let tokens = signers.map(sign).collect();
        let receipt = client.submit(&Submission::new(instruction, tokens, Credentials::Refuse).unwrap()).await.unwrap();
        versions.push((receipt.block_number, metadata(did.as_str()).await));
    }
    assert_eq!(kinds.len(), 7, "all operations but those on delegates and deactivation occur");

    let address: Address = did.address();
    for (block, then) in versions {
        assert_eq!(metadata(&format!("{did}?versionId={block}")).await, then);
        assert_eq!(then.threshold, view(&managed, block, thresholdsCall::new((address,))).await);
        assert_eq!(then.nonce, view(&managed, block, noncesCall::new((address,))).await);
        assert_eq!(then.keys.len() as u64, view(&managed, block, keyCountCall::new((address,))).await);
        assert_eq!(then.audiences.len() as u64, view(&managed, block, audienceCountCall::new((address,))).await);
        for hash in keys.iter().map(|key| key.public_key().hash()) {
            let listed = then.keys.iter().any(|key| key.key_hash == hash && key.verification_method.is_some());
            assert_eq!(u64::from(listed), view(&managed, block, controllerKeysCall::new((address, hash))).await);
        }
        for audience in AUDIENCES {
            let listed = u64::from(then.audiences.iter().any(|listed| listed == audience));
            assert_eq!(listed, view(&managed, block, audiencesCall::new((address, keccak256(audience)))).await);
        }
    }
}

fn no_cache() -> ethr_resolver::Options {
    let mut options = ethr_resolver::Options::default();
    options.no_cache = Some(true);
    options
}
