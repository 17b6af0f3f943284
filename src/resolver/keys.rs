//! A published key's value as a verification method's type and material, in either key format.

use alloy_primitives::hex;
use base64::{Engine, prelude::BASE64_STANDARD};
use num_bigint::BigUint;
use serde_json::{Map, Value, json};

use super::{KeyMaterial, VerificationMethod, jwk};
use crate::config::KeyFormat;

/// Holds the largest post-quantum public keys in use. Base58 costs more than linear time, so there must be a limit.
const MAX_BASE58_BYTES: usize = 8192;

/// What precedes the key in its SubjectPublicKeyInfo (RFC 8410), which older tools published whole.
const ED25519_DER: [u8; 12] = hex!("302a300506032b6570032100");
const X25519_DER: [u8; 12] = hex!("302a300506032b656e032100");

pub(super) const SECP256K1_KEY: &str = "EcdsaSecp256k1VerificationKey2019";
const DID_CONTEXT: &str = "https://www.w3.org/ns/did/v1";
const RECOVERY_CONTEXT: &str = "https://w3id.org/security/suites/secp256k1recovery-2020/v2";

/// The parts of `did/pub/<algorithm>[/<purpose>[/<hint>]]`.
#[derive(Clone, Copy)]
pub(super) struct KeyName<'a> {
    pub(super) algorithm: &'a str,
    pub(super) purpose: Option<&'a str>,
    pub(super) hint: Option<&'a str>,
}

/// The error says why the key is left out.
pub(super) fn render(
    name: KeyName<'_>,
    value: &[u8],
    format: KeyFormat,
) -> Result<(String, KeyMaterial), &'static str> {
    if format == KeyFormat::Legacy {
        let material = by_hint(name.hint, value).unwrap_or_else(|| Ok(KeyMaterial::Value(hex::encode(value))))?;
        return Ok((legacy_type(name).to_owned(), material));
    }
    let multibase = |prefix: &[u8], key: &[u8]| {
        base58(&[prefix, key].concat()).map(|text| KeyMaterial::PublicKeyMultibase(format!("z{text}")))
    };
    let raw = |der_prefix: &[u8]| {
        let key = value.strip_prefix(der_prefix).filter(|_| value.len() != 32).unwrap_or(value);
        (key.len() == 32).then_some(key).ok_or("its value is not 32 bytes long, bare or in DER")
    };
    let (method_type, material) = match name.algorithm {
        "JsonWebKey2020" => (name.algorithm, KeyMaterial::PublicKeyJwk(jwk::from_attribute(value)?)),
        "Secp256k1" => {
            let jwk = jwk::from_secp256k1(value).ok_or("its value is not a point on secp256k1")?;
            (SECP256K1_KEY, KeyMaterial::PublicKeyJwk(jwk))
        }
        "Ed25519" => ("Ed25519VerificationKey2020", multibase(&[0xed, 0x01], raw(&ED25519_DER)?)?),
        "X25519" => ("X25519KeyAgreementKey2020", multibase(&[0xec, 0x01], raw(&X25519_DER)?)?),
        "Multikey" => (name.algorithm, multibase(&[], value)?),
        other => {
            (other, by_hint(name.hint, value).unwrap_or_else(|| Ok(KeyMaterial::PublicKeyHex(hex::encode(value))))?)
        }
    };
    Ok((method_type.to_owned(), material))
}

/// `None` for a hint that is not known.
fn by_hint(hint: Option<&str>, value: &[u8]) -> Option<Result<KeyMaterial, &'static str>> {
    Some(match hint {
        None | Some("hex") => Ok(KeyMaterial::PublicKeyHex(hex::encode(value))),
        Some("base64") => Ok(KeyMaterial::PublicKeyBase64(BASE64_STANDARD.encode(value))),
        Some("base58") => base58(value).map(KeyMaterial::PublicKeyBase58),
        Some("pem") => str::from_utf8(value)
            .map(|pem| KeyMaterial::PublicKeyPem(pem.to_owned()))
            .map_err(|_| "its PEM is not UTF-8"),
        Some(_) => return None,
    })
}

fn legacy_type(name: KeyName<'_>) -> &str {
    let suite = match name.purpose {
        Some("sigAuth") => "SignatureAuthentication2018",
        Some("veriKey") => "VerificationKey2018",
        Some("enc") => "KeyAgreementKey2019",
        other => other.unwrap_or_default(),
    };
    match [name.algorithm, suite].concat().as_str() {
        "Secp256k1VerificationKey2018" | "Secp256k1SignatureAuthentication2018" => SECP256K1_KEY,
        "Ed25519VerificationKey2018" | "Ed25519SignatureAuthentication2018" => "Ed25519VerificationKey2018",
        "RSAVerificationKey2018" => "RSAVerificationKey2018",
        "X25519KeyAgreementKey2019" => "X25519KeyAgreementKey2019",
        _ => name.algorithm,
    }
}

/// The usual byte-by-byte algorithm takes a minute over a history full of large keys; big-number division does not.
fn base58(bytes: &[u8]) -> Result<String, &'static str> {
    const ALPHABET: &[u8; 58] = b"123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz";
    if bytes.len() > MAX_BASE58_BYTES {
        return Err("its value is over the limit of 8 KiB for keys written in base58");
    }
    let zeros = bytes.iter().take_while(|&&byte| byte == 0).count();
    let digits = if zeros == bytes.len() { Vec::new() } else { BigUint::from_bytes_be(bytes).to_radix_be(58) };
    Ok(std::iter::repeat_n(0, zeros).chain(digits).map(|digit| char::from(ALPHABET[usize::from(digit)])).collect())
}

/// The `@context` that defines every term of these methods.
pub(super) fn context(methods: &[VerificationMethod], format: KeyFormat) -> Value {
    if format == KeyFormat::Legacy {
        return json!([DID_CONTEXT, RECOVERY_CONTEXT, "https://w3id.org/security/v3-unstable"]);
    }
    let mut urls = vec![DID_CONTEXT, RECOVERY_CONTEXT];
    let mut terms = Map::new();
    for method in methods {
        let (url, term) = match (&method.material, method.method_type.as_str()) {
            (KeyMaterial::PublicKeyJwk(_), SECP256K1_KEY) => {
                (Some("https://w3id.org/security/v2"), Some("publicKeyJwk"))
            }
            (KeyMaterial::PublicKeyJwk(_), _) => (Some("https://w3id.org/security/suites/jws-2020/v1"), None),
            (KeyMaterial::PublicKeyMultibase(_), "Multikey") => (Some("https://w3id.org/security/multikey/v1"), None),
            (KeyMaterial::PublicKeyMultibase(_), "Ed25519VerificationKey2020") => {
                (Some("https://w3id.org/security/suites/ed25519-2020/v1"), None)
            }
            (KeyMaterial::PublicKeyMultibase(_), _) => (Some("https://w3id.org/security/suites/x25519-2020/v1"), None),
            (KeyMaterial::PublicKeyHex(_), _) => (None, Some("publicKeyHex")),
            (KeyMaterial::PublicKeyBase64(_), _) => (None, Some("publicKeyBase64")),
            (KeyMaterial::PublicKeyBase58(_), _) => (None, Some("publicKeyBase58")),
            (KeyMaterial::PublicKeyPem(_), _) => (None, Some("publicKeyPem")),
            (KeyMaterial::BlockchainAccountId(_) | KeyMaterial::Value(_), _) => (None, None),
        };
        urls.extend(url.filter(|url| !urls.contains(url)));
        if let Some(term) = term.filter(|term| !terms.contains_key(*term)) {
            let iri = format!("https://w3id.org/security#{term}");
            terms.insert(
                term.to_owned(),
                if term == "publicKeyJwk" { json!({ "@id": iri, "@type": "@json" }) } else { iri.into() },
            );
        }
    }
    urls.into_iter().map(Value::from).chain((!terms.is_empty()).then_some(terms.into())).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn each_encoding_of_a_key_is_that_key_and_no_other_algorithm_s(secret: [u8; 32]) {
            use k256::elliptic_curve::sec1::ToEncodedPoint;
            let key = |algorithm, value: &[u8]| render(KeyName { algorithm, purpose: None, hint: None }, value, KeyFormat::Current);
            for (algorithm, der, other) in [("X25519", X25519_DER, "Ed25519"), ("Ed25519", ED25519_DER, "X25519")] {
                let wrapped = [&der[..], &secret].concat();
                prop_assert_eq!(key(algorithm, &wrapped).unwrap(), key(algorithm, &secret).unwrap());
                prop_assert!(key(other, &wrapped).is_err());
            }
            let koblitz = k256::SecretKey::from_slice(&secret).unwrap().public_key().to_encoded_point(false);
            let nist = p256::SecretKey::from_slice(&secret).unwrap().public_key().to_encoded_point(false);
            for (algorithm, point, der, other) in [
                ("Secp256k1", koblitz.as_bytes(), &hex!("3056301006072a8648ce3d020106052b8104000a034200")[..], "JsonWebKey2020"),
                ("JsonWebKey2020", nist.as_bytes(), &hex!("3059301306072a8648ce3d020106082a8648ce3d030107034200"), "Secp256k1"),
            ] {
                for form in [&point[1..], &[der, point].concat()] {
                    prop_assert_eq!(key(algorithm, form).unwrap(), key(algorithm, point).unwrap());
                    prop_assert!(key(other, form).is_err());
                }
            }
        }

        #[test]
        fn base58_agrees_with_the_plain_algorithm(zeros in 0..3usize, rest in prop::collection::vec(any::<u8>(), 0..700)) {
            let bytes = [vec![0; zeros], rest].concat();
            prop_assert_eq!(base58(&bytes).unwrap(), bs58::encode(&bytes).into_string());
        }
    }

    #[test]
    fn a_jwk_is_left_out_unless_it_is_public_and_whole() {
        let name = KeyName { algorithm: "JsonWebKey2020", purpose: None, hint: None };
        let reason = |text: &str| render(name, text.as_bytes(), KeyFormat::Current).unwrap_err();
        assert!(render(name, br#"{"kty":"OKP","crv":"Ed25519","x":"AA"}"#, KeyFormat::Current).is_ok());
        assert!(reason(r#"{"kty":"OKP","crv":"Ed25519","x":"AA","d":"AA"}"#).contains("private"));
        assert!(reason(r#"{"kty":"oct"}"#).contains("not a public JWK"));
        assert!(reason(r#"{"kty":"RSA","n":"AA"}"#).contains("lacks"));
        let zero = "A".repeat(43);
        assert!(reason(&format!(r#"{{"kty":"EC","crv":"P-256","x":"{zero}","y":"{zero}"}}"#)).contains("curve"));
        assert!(reason("\u{4}short").contains("neither"));
    }
}
