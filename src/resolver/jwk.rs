//! Curve points and published JWK text as public JWKs.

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

pub(super) fn from_p256(sec1: &[u8]) -> Option<Jwk> {
    let key = p256::PublicKey::from_sec1_bytes(standard_form(sec1)?).ok()?;
    Some(from_coordinates("P-256", &key.to_encoded_point(false).as_bytes()[1..]))
}

pub(super) fn from_secp256k1(sec1: &[u8]) -> Option<Jwk> {
    let key = k256::PublicKey::from_sec1_bytes(standard_form(sec1)?).ok()?;
    Some(from_coordinates("secp256k1", &key.to_encoded_point(false).as_bytes()[1..]))
}

/// The curve crates also read a "compact" form, which other resolvers do not.
fn standard_form(sec1: &[u8]) -> Option<&[u8]> {
    matches!(sec1, [2..=4, ..]).then_some(sec1)
}

/// The value of a `JsonWebKey2020` attribute: a P-256 point, or a public JWK as JSON text.
pub(super) fn from_attribute(value: &[u8]) -> Result<Jwk, &'static str> {
    if !value.trim_ascii_start().starts_with(b"{") {
        return from_p256(value).ok_or("its value is neither a point on P-256 nor a JWK");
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
    let is_on_curve = match text("crv") {
        Some("P-256") => point(&jwk).and_then(|point| from_p256(&point)).is_some(),
        Some("secp256k1") => point(&jwk).and_then(|point| from_secp256k1(&point)).is_some(),
        _ => true,
    };
    is_on_curve.then_some(jwk).ok_or("its JWK is not a point on its curve")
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
    let coordinate =
        |name: &str| BASE64_URL_SAFE_NO_PAD.decode(jwk.get(name)?.as_str()?).ok().filter(|bytes| bytes.len() == 32);
    Some([vec![4], coordinate("x")?, coordinate("y")?].concat())
}
