//! The membership credential, an SD-JWT VC: making one, and reading its presentation. No I/O.
//!
//! It exists so that a wallet has one lasting key to sign with. It grants nothing, so its issuer's signature is never
//! checked, and one made under a lost certificate still works.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::{Certificate, Dialect, jose};
use crate::{
    clock::unix_now,
    control::{PublicKey, Token},
    did::Did,
    portal::{prompts::Prompt, public_url::PublicUrl, secret::new_secret},
};

/// Its name in metadata and requests.
pub(super) const ID: &str = "membership";
/// Its one claim. It lets the portal find a member's identity without the database.
pub(super) const CLAIM: &str = "did";
/// How far a wallet's clock may be from ours, in seconds.
pub(super) const MAX_CLOCK_SKEW: u64 = 600;

pub(super) struct Presentation {
    pub(super) key: PublicKey,
    pub(super) key_binding: Token,
    /// Unchecked.
    pub(super) did: Option<Did>,
}

/// Not a URL, which wallets would fetch.
pub(super) fn vct(url: &PublicUrl) -> String {
    format!("urn:ethr-resolver:membership:{}", url.host())
}

pub(super) fn issue(
    certificate: &Certificate,
    url: &PublicUrl,
    dialect: Dialect,
    key: &PublicKey,
    did: &Did,
) -> String {
    let disclosure = BASE64_URL_SAFE_NO_PAD.encode(json!([new_secret(), CLAIM, did.as_str()]).to_string());
    let claims = json!({
        "iss": dialect.issuer(url),
        // A wallet whose clock is behind would refuse a credential from the future.
        "iat": unix_now().saturating_sub(MAX_CLOCK_SKEW),
        "vct": vct(url),
        "cnf": { "jwk": key.to_jwk() },
        "_sd_alg": "sha-256",
        "_sd": [hash(&disclosure)],
    });
    format!("{}~{disclosure}~", certificate.sign(dialect.credential_format(), &claims))
}

/// The error is a sentence for the member.
pub(super) fn read_presentation(
    text: &str,
    prompt: &Prompt,
    url: &PublicUrl,
    dialect: Dialect,
) -> Result<Presentation, &'static str> {
    let split = text.rfind('~').and_then(|last| text.split_at_checked(last + 1));
    let (presented, binding) = split.ok_or("The wallet sent something other than the membership credential.")?;
    let mut parts = presented.split('~');
    let credential = jose::json_part(parts.next().unwrap_or_default(), 1);
    let key = jose::p256_key(&credential["cnf"]["jwk"]).filter(|_| credential["vct"] == vct(url));
    let key = key.ok_or("The wallet sent another credential than the one from this portal.")?;

    let key_binding = Token::parse(binding).ok().filter(|token| token.signer(&[key]).is_some());
    let key_binding = key_binding.ok_or("The wallet did not sign with the credential’s key.")?;
    let claims = jose::json_part(binding, 1);
    let answers_us = jose::json_part(binding, 0)["typ"] == "kb+jwt"
        && claims["sd_hash"] == hash(presented)
        && claims["nonce"] == alloy_primitives::hex::encode(prompt.nonce)
        && key_binding.audiences == [dialect.client_id(url)];
    if !answers_us {
        return Err("The wallet’s signature was made for another request.");
    }
    if claims["iat"].as_f64().is_none_or(|signed_at| (signed_at - unix_now() as f64).abs() > MAX_CLOCK_SKEW as f64) {
        return Err("The wallet’s signature is old, or its device’s clock is wrong. Set the clock, and scan again.");
    }
    let disclosed = parts.map(jose::decode_json).find(|disclosure| disclosure[1] == CLAIM);
    Ok(Presentation { key, key_binding, did: disclosed.and_then(|disclosure| disclosure[2].as_str()?.parse().ok()) })
}

fn hash(text: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(Sha256::digest(text))
}

#[cfg(test)]
mod tests {
    use alloy_primitives::B256;
    use proptest::prelude::*;

    use super::*;
    use crate::{
        control::PrivateKey,
        portal::prompts::{Place, Topic},
        testing::seeded,
    };

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_presentation_is_read_whole_and_refused_once_anything_in_it_is_changed(place in any::<prop::sample::Index>(), other in "[!#-+é]") {
            let (url, holder): (PublicUrl, _) = ("https://portal.example".parse().unwrap(), PrivateKey::generate());
            let prompt = Prompt { id: String::new(), place: Place { browser: B256::ZERO, topic: Topic::SignIn }, nonce: B256::ZERO, short_code: String::new() };
            let encode = |json: serde_json::Value| BASE64_URL_SAFE_NO_PAD.encode(json.to_string());
            let presented = format!("e30.{}.AA~", encode(json!({ "vct": vct(&url), "cnf": { "jwk": holder.public_key().to_jwk() } })));
            let claims = json!({ "iat": unix_now(), "aud": "portal.example", "nonce": "00".repeat(32), "sd_hash": hash(&presented) });
            let message = [json!({ "alg": "ES256", "typ": "kb+jwt" }), claims].map(encode).join(".");
            let mut text = format!("{presented}{message}.{}", BASE64_URL_SAFE_NO_PAD.encode(holder.sign(message.as_bytes()).to_bytes()));
            prop_assert!(read_presentation(&text, &prompt, &url, Dialect::Draft).is_ok_and(|it| it.key == holder.public_key()));
            let place = place.index(text.len());
            text.replace_range(place..=place, &other);
            prop_assert!(read_presentation(&text, &prompt, &url, Dialect::Draft).is_err());
        }
    }
}
