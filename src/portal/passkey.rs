//! The portal as a WebAuthn relying party. No I/O.

use alloy_primitives::Address;
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde_json::Value;

use super::{error::Problem, prompts::Prompt, public_url::PublicUrl, store::Candidate};
use crate::control::{Assertion, PublicKey};

/// WebAuthn's limit is 1,023 bytes.
const MAX_ID_CHARS: usize = 1364;
/// How CTAP2's canonical CBOR starts an ES256 key. `x` follows, then three bytes, then `y`.
const COSE_ES256: [u8; 10] = [0xa5, 0x01, 0x02, 0x03, 0x26, 0x20, 0x01, 0x21, 0x58, 0x20];

/// The key that a browser says it has created. It could be anyone's.
pub(super) fn read_creation(json: &str) -> Result<Candidate, Problem> {
    let credential: Value = serde_json::from_str(json).unwrap_or_default();
    let is_id = |id: &&str| (1..=MAX_ID_CHARS).contains(&id.len()) && BASE64_URL_SAFE_NO_PAD.decode(id).is_ok();
    // Some password managers give no `publicKey`.
    let key = member(&credential, "publicKey").and_then(|der| PublicKey::from_published(&der));
    let key = key.or_else(|| cose_key(&member(&credential, "attestationObject")?));
    match key.zip(credential["id"].as_str().filter(is_id)) {
        Some((key, id)) => Ok(Candidate { key, passkey_id: Some(id.to_owned()) }),
        None => Err(Problem::invalid("That device made no P-256 passkey. Try another device, or a wallet.")),
    }
}

/// An assertion of the prompt's nonce, made on this portal. Whose it is remains to be seen.
pub(super) fn read_assertion(json: &str, prompt: &Prompt, url: &PublicUrl) -> Result<Assertion, Problem> {
    let assertion: Assertion = json.parse()?;
    if !assertion.is_for(url.origin(), url.host()) {
        return Err(Problem::invalid(format!("That passkey was used on another site. Open {url} and try again.")));
    }
    if !assertion.has_challenge(prompt.nonce.as_slice()) {
        return Err(Problem::expired());
    }
    Ok(assertion)
}

/// A passkey's user handle starts with the identity that it was made for.
pub(super) fn hint(json: &str) -> Option<Address> {
    member(&serde_json::from_str(json).ok()?, "userHandle")?.first_chunk().map(Address::from)
}

fn member(credential: &Value, name: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(credential["response"][name].as_str()?).ok()
}

fn cose_key(attestation: &[u8]) -> Option<PublicKey> {
    let start = attestation.windows(COSE_ES256.len()).position(|bytes| bytes == COSE_ES256)? + COSE_ES256.len();
    let coordinates = attestation.get(start..start + 67)?;
    PublicKey::from_point(&[&coordinates[..32], &coordinates[35..]].concat())
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};
    use serde_json::json;

    use super::*;
    use crate::{control::PrivateKey, testing::seeded};

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn without_a_public_key_the_attestation_gives_it_unless_it_is_cut_short(before in vec(any::<u8>(), 0..200), cut in 0_usize..3) {
            let key = PrivateKey::generate().public_key();
            let (x, y) = key.coordinates();
            let attestation = [&before[..], &COSE_ES256, x.as_slice(), &[0x22, 0x58, 0x20], &y[..32 - cut]].concat();
            let response = json!({ "publicKey": "", "attestationObject": BASE64_URL_SAFE_NO_PAD.encode(attestation) });
            let read = read_creation(&json!({ "id": "AA", "response": response }).to_string());
            prop_assert_eq!(read.ok().map(|candidate| candidate.key), (cut == 0).then_some(key));
        }
    }
}
