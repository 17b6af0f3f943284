//! Reading what wallets sign and encrypt: compact JWS, and compact JWE with ECDH-ES on P-256. No I/O.

use aes_gcm::{
    Aes128Gcm, Aes256Gcm, KeyInit,
    aead::{Aead, Payload},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use p256::ecdsa::Signature;
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::control::{PrivateKey, PublicKey};

pub(super) const ENCRYPTIONS: [&str; 2] = ["A128GCM", "A256GCM"];

/// Part `position` of a compact JWS or JWE; null if it is not JSON.
pub(super) fn json_part(compact: &str, position: usize) -> Value {
    compact.split('.').nth(position).map_or(Value::Null, decode_json)
}

pub(super) fn decode_json(text: &str) -> Value {
    decode(text).and_then(|json| serde_json::from_slice(&json).ok()).unwrap_or_default()
}

pub(super) fn is_signed_by(jws: &str, key: &PublicKey) -> bool {
    let Some((message, signature)) = jws.rsplit_once('.') else { return false };
    let signature = decode(signature).and_then(|bytes| Signature::from_slice(&bytes).ok());
    json_part(jws, 0)["alg"] == "ES256"
        && signature.is_some_and(|signature| key.has_signed(message.as_bytes(), &signature))
}

pub(super) fn names_audience(claims: &Value, audience: &str) -> bool {
    claims["aud"].as_array().map_or(claims["aud"] == audience, |all| all.iter().any(|one| one == audience))
}

pub(super) fn p256_key(jwk: &Value) -> Option<PublicKey> {
    PublicKey::from_jwk(jwk.as_object()?).ok()
}

pub(super) fn decrypt(jwe: &str, key: &PrivateKey) -> Option<Vec<u8>> {
    let [protected, "", iv, ciphertext, tag] = Vec::from_iter(jwe.splitn(6, '.'))[..] else { return None };
    let header = decode_json(protected);
    if header["alg"] != "ECDH-ES" || header.get("zip").or(header.get("crit")).is_some() {
        return None;
    }
    let (encryption, iv) = (header["enc"].as_str()?, <[u8; 12]>::try_from(decode(iv)?).ok()?);
    let shared = key.agree(&p256_key(&header["epk"])?);
    let sealed = [decode(ciphertext)?, decode(tag).filter(|tag| tag.len() == 16)?].concat();
    let payload = Payload { msg: &sealed, aad: protected.as_bytes() };
    let derive = |bits| concat_kdf(&shared, encryption, &header, bits);
    match encryption {
        "A128GCM" => Aes128Gcm::new_from_slice(&derive(128)?[..16]).ok()?.decrypt(&iv.into(), payload).ok(),
        "A256GCM" => Aes256Gcm::new_from_slice(&derive(256)?).ok()?.decrypt(&iv.into(), payload).ok(),
        _ => None,
    }
}

/// RFC 7518, section 4.6.2. One round gives up to 256 bits.
fn concat_kdf(shared: &[u8], encryption: &str, header: &Value, bits: u32) -> Option<[u8; 32]> {
    let party = |name: &str| decode(header[name].as_str().unwrap_or_default());
    let mut hash = Sha256::new_with_prefix(1_u32.to_be_bytes()).chain_update(shared);
    for field in [encryption.as_bytes(), &party("apu")?, &party("apv")?] {
        hash.update(u32::try_from(field.len()).ok()?.to_be_bytes());
        hash.update(field);
    }
    Some(hash.chain_update(bits.to_be_bytes()).finalize().into())
}

fn decode(text: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok()
}
