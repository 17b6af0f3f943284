//! Curve points and published JWK text as public JWKs.

use alloy_primitives::{U256, hex};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use k256::elliptic_curve::sec1::ToEncodedPoint;
use serde_json::Value;

use super::Jwk;

/// The members that hold a secret, over all registered key types.
const PRIVATE_MEMBERS: &[&str] = &["d", "p", "q", "dp", "dq", "qi", "oth", "k", "priv"];

pub(crate) fn is_private(jwk: &Jwk) -> bool {
    PRIVATE_MEMBERS.iter().any(|member| jwk.contains_key(*member))
}

/// `point` is `x ‖ y`.
pub(crate) fn from_coordinates(curve: &str, point: &[u8]) -> Jwk {
    let (x, y) = point.split_at(point.len() / 2);
    let members = [("kty", "EC"), ("crv", curve)].map(|(name, text)| (name.to_owned(), text.into()));
    let coordinates =
        [("x", x), ("y", y)].map(|(name, bytes)| (name.to_owned(), BASE64_URL_SAFE_NO_PAD.encode(bytes).into()));
    members.into_iter().chain(coordinates).collect()
}

/// What precedes an uncompressed point in its SubjectPublicKeyInfo (RFC 5480).
const P256_DER: [u8; 26] = hex!("3059301306072a8648ce3d020106082a8648ce3d030107034200");
const SECP256K1_DER: [u8; 23] = hex!("3056301006072a8648ce3d020106052b8104000a034200");

pub(super) fn from_p256(value: &[u8]) -> Option<Jwk> {
    let key = p256::PublicKey::from_sec1_bytes(&sec1(value, &P256_DER)?).ok()?;
    Some(from_coordinates("P-256", &key.to_encoded_point(false).as_bytes()[1..]))
}

pub(super) fn from_secp256k1(value: &[u8]) -> Option<Jwk> {
    let key = k256::PublicKey::from_sec1_bytes(&sec1(value, &SECP256K1_DER)?).ok()?;
    Some(from_coordinates("secp256k1", &key.to_encoded_point(false).as_bytes()[1..]))
}

/// A point in SEC1 form, given so, as `x ‖ y` or in DER. Their lengths differ, so none can be taken for another.
fn sec1(value: &[u8], der_prefix: &[u8]) -> Option<Vec<u8>> {
    if value.len() == 64 {
        return Some([&[4], value].concat());
    }
    let point = value.strip_prefix(der_prefix).unwrap_or(value);
    // The curve crates also read a "compact" form, which other resolvers do not.
    matches!(point, [2..=4, ..]).then(|| point.to_vec())
}

/// The value of a `JsonWebKey2020` attribute: a P-256 point, or a public JWK as JSON text.
pub(super) fn from_attribute(value: &[u8]) -> Result<Jwk, &'static str> {
    if let Some(jwk) = from_p256(value) {
        return Ok(jwk);
    }
    if !value.trim_ascii_start().starts_with(b"{") {
        return Err("its value is neither a point on P-256 nor a JWK");
    }
    let jwk: Jwk = serde_json::from_slice(value).map_err(|_| "its value is not valid JSON")?;
    if is_private(&jwk) {
        return Err("its JWK has a private member");
    }
    let text = |member: &str| jwk.get(member).and_then(Value::as_str);
    let required: &[&str] = match text("kty") {
        Some("EC") => &["crv", "x", "y"],
        Some("OKP") => &["crv", "x"],
        Some("RSA") => &["n", "e"],
        None | Some("oct") => return Err("its value is not a public JWK"),
        Some(_) => &[],
    };
    if required.iter().any(|member| text(member).is_none()) {
        return Err("its JWK lacks a member that its key type needs");
    }
    if !jwk.values().all(is_flat) {
        return Err("its JWK has a nested member");
    }
    let canonical = match text("crv") {
        Some("P-256") => point(&jwk).and_then(|point| from_p256(&point)),
        Some("secp256k1") => point(&jwk).and_then(|point| from_secp256k1(&point)),
        _ => return Ok(jwk),
    };
    // Strict verifiers refuse coordinates that are not 32 bytes in base64url.
    let coordinates = canonical.ok_or("its JWK is not a point on its curve")?.into_iter();
    Ok(jwk.into_iter().chain(coordinates.filter(|(name, _)| name == "x" || name == "y")).collect())
}

/// No registered member is more than a list of plain values, save a few that are one small object.
fn is_flat(member: &Value) -> bool {
    let is_plain = |value: &Value| !value.is_array() && !value.is_object();
    match member {
        Value::Array(items) => items.iter().all(is_plain),
        Value::Object(members) => members.values().all(is_plain),
        _ => true,
    }
}

/// The uncompressed SEC1 form of a JWK on a 256-bit curve.
pub(super) fn point(jwk: &Jwk) -> Option<Vec<u8>> {
    Some([&[4][..], &integer(jwk, "x")?, &integer(jwk, "y")?].concat())
}

/// A 256-bit member. Encoders drop its leading zeros, add one as a sign, pad it, or take base64's other alphabet.
pub(crate) fn integer(jwk: &Jwk, name: &str) -> Option<[u8; 32]> {
    let text = jwk.get(name)?.as_str()?.trim_end_matches('=').replace('+', "-").replace('/', "_");
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).ok().filter(|bytes| (1..=33).contains(&bytes.len()))?;
    Some(U256::try_from_be_slice(&bytes[usize::from(bytes.len() == 33 && bytes[0] == 0)..])?.to_be_bytes())
}
