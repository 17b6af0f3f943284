//! P-256 keys, in the forms that people have them in. No error repeats any of the text.

use std::{fmt, str::FromStr};

use alloy_primitives::{B256, B512, keccak256};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use p256::{
    ecdsa::{
        Signature, SigningKey, VerifyingKey,
        signature::{Signer, Verifier},
    },
    elliptic_curve::{rand_core::OsRng, sec1::ToEncodedPoint},
    pkcs8::{DecodePrivateKey, DecodePublicKey},
};
use serde_json::Value;

use crate::{
    control::error::{Error, invalid},
    resolver::{Jwk, KeyMaterial, VerificationMethod, jwk},
};

/// The multicodec prefix of a compressed P-256 point.
const MULTICODEC: [u8; 2] = [0x80, 0x24];
/// The same for a JWK as text (`jwk_jcs-pub`, 0xeb51), which EBSI uses.
const JWK_MULTICODEC: [u8; 3] = [0xd1, 0xd6, 0x03];
/// Base58 takes quadratic time. A P-256 `did:key` has 48 digits, or 176 with a JWK.
const MAX_BASE58_DIGITS: usize = 1024;

/// A P-256 public key. It parses from a JWK, PEM text, a `did:key` or a `did:jwk`, and displays as a `did:key`.
///
/// Of a private key, parsing keeps the public half.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PublicKey(p256::PublicKey);

/// A P-256 private key, for servers and trials. It parses from a JWK or PEM text.
#[derive(Clone)]
pub struct PrivateKey(p256::SecretKey);

impl PublicKey {
    /// The Keccak-256 hash of `x ‖ y`, by which the controller knows the key.
    pub fn hash(&self) -> B256 {
        keccak256(self.point())
    }

    /// The key as a JWK.
    pub fn to_jwk(&self) -> Jwk {
        jwk::from_coordinates("P-256", self.point().as_slice())
    }

    /// `x ‖ y`
    pub(crate) fn point(&self) -> B512 {
        B512::from_slice(&self.uncompressed()[1..])
    }

    pub(crate) fn coordinates(&self) -> (B256, B256) {
        let point = self.point();
        (B256::from_slice(&point[..32]), B256::from_slice(&point[32..]))
    }

    pub(crate) fn uncompressed(&self) -> Vec<u8> {
        self.0.to_encoded_point(false).as_bytes().to_vec()
    }

    pub(crate) fn from_point(point: &[u8]) -> Option<Self> {
        p256::PublicKey::from_sec1_bytes(&[&[4], point].concat()).ok().map(Self)
    }

    /// The key in an attribute's value, in any form that a document could list it in.
    pub(crate) fn from_published(value: &[u8]) -> Option<Self> {
        let binary = p256::PublicKey::from_sec1_bytes(value.strip_prefix(&MULTICODEC).unwrap_or(value)).ok();
        let binary = binary.or_else(|| p256::PublicKey::from_public_key_der(value).ok());
        binary.map(Self).or_else(|| Self::from_point(value)).or_else(|| str::from_utf8(value).ok()?.parse().ok())
    }

    pub(crate) fn from_jwk(jwk: &Jwk) -> Result<Self, Error> {
        if jwk.get("kty").is_none_or(|kind| kind != "EC") || jwk.get("crv").is_none_or(|curve| curve != "P-256") {
            return Err(invalid("the JWK is not a P-256 key: `kty` must be EC and `crv` P-256"));
        }
        Self::from_point(&[member(jwk, "x")?, member(jwk, "y")?].concat())
            .ok_or_else(|| invalid("the JWK is not a point on the P-256 curve"))
    }

    pub(crate) fn has_signed(&self, message: &[u8], signature: &Signature) -> bool {
        VerifyingKey::from(self.0).verify(message, signature).is_ok()
    }

    /// The key of a verification method, if it is on P-256.
    pub(crate) fn from_method(method: &VerificationMethod) -> Option<Self> {
        match &method.material {
            KeyMaterial::PublicKeyJwk(jwk) => Self::from_jwk(jwk).ok(),
            KeyMaterial::PublicKeyMultibase(text) => Self::from_multibase(text).ok(),
            _ => None,
        }
    }

    fn from_multibase(text: &str) -> Result<Self, Error> {
        let digits = text.strip_prefix('z').filter(|digits| digits.len() <= MAX_BASE58_DIGITS);
        let bytes = digits.and_then(|digits| bs58::decode(digits).into_vec().ok()).unwrap_or_default();
        if let Some(json) = bytes.strip_prefix(&JWK_MULTICODEC) {
            return Self::from_jwk(&parse_jwk(json)?);
        }
        let key = bytes.strip_prefix(&MULTICODEC).and_then(|point| p256::PublicKey::from_sec1_bytes(point).ok());
        key.map(Self).ok_or_else(|| invalid("the did:key is not a P-256 key, which starts did:key:zDn or did:key:z2dm"))
    }
}

impl FromStr for PublicKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        let did = |method| text.strip_prefix(method).and_then(|id: &str| id.split('#').next());
        if let Some(id) = did("did:key:") {
            Self::from_multibase(id)
        } else if let Some(id) = did("did:jwk:") {
            let json = base64url(id).ok_or_else(|| invalid("the did:jwk is not base64url"))?;
            Self::from_jwk(&parse_jwk(&json)?)
        } else if text.starts_with("did:ethr:") {
            Err(invalid("a did:ethr must be resolved to find its key"))
        } else if text.starts_with('{') {
            Self::from_jwk(&parse_jwk(text.as_bytes())?)
        } else if let Some(pem) = pem_block(text, "PUBLIC KEY") {
            p256::PublicKey::from_public_key_pem(&pem).map(Self).map_err(|_| invalid("the PEM is not a P-256 key"))
        } else if text.contains("PRIVATE KEY-----") {
            Ok(text.parse::<PrivateKey>()?.public_key())
        } else if text.contains("-----BEGIN CERTIFICATE") {
            Err(invalid("it is a certificate; take its key out with `openssl x509 -pubkey -noout`"))
        } else {
            Err(invalid("it is not a P-256 key as a JWK, PEM, did:key or did:jwk"))
        }
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = [&MULTICODEC, self.0.to_encoded_point(true).as_bytes()].concat();
        write!(formatter, "did:key:z{}", bs58::encode(bytes).into_string())
    }
}

impl PrivateKey {
    /// A new key from the system's random numbers.
    pub fn generate() -> Self {
        Self(p256::SecretKey::random(&mut OsRng))
    }

    /// Its public half.
    pub fn public_key(&self) -> PublicKey {
        PublicKey(self.0.public_key())
    }

    /// The key as a JWK, the secret `d` included.
    pub fn to_secret_jwk(&self) -> Jwk {
        let mut jwk = self.public_key().to_jwk();
        jwk.insert("d".to_owned(), BASE64_URL_SAFE_NO_PAD.encode(self.0.to_bytes()).into());
        jwk
    }

    /// The ECDH secret.
    #[cfg(feature = "portal")]
    pub(crate) fn agree(&self, other: &PublicKey) -> Vec<u8> {
        p256::ecdh::diffie_hellman(self.0.to_nonzero_scalar(), other.0.as_affine()).raw_secret_bytes().to_vec()
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Signature {
        SigningKey::from(&self.0).sign(message)
    }

    fn from_jwk(jwk: &Jwk) -> Result<Self, Error> {
        let public = PublicKey::from_jwk(jwk)?;
        if !jwk.contains_key("d") {
            return Err(invalid("the JWK is a public key, and signing needs the private one"));
        }
        let key = p256::SecretKey::from_slice(&member(jwk, "d")?).ok().map(Self);
        key.filter(|key| key.public_key() == public).ok_or_else(|| invalid("the JWK's `d` does not match `x` and `y`"))
    }
}

impl FromStr for PrivateKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let key = if text.trim_start().starts_with('{') {
            return Self::from_jwk(&parse_jwk(text.trim().as_bytes())?);
        } else if text.contains("ENCRYPTED") {
            return Err(invalid("the PEM is encrypted; decrypt it with `openssl pkey`"));
        } else if let Some(pem) = pem_block(text, "PRIVATE KEY") {
            p256::SecretKey::from_pkcs8_pem(&pem).ok()
        } else if let Some(pem) = pem_block(text, "EC PRIVATE KEY") {
            p256::SecretKey::from_sec1_pem(&pem).ok()
        } else {
            None
        };
        key.map(Self).ok_or_else(|| invalid("it is not a P-256 private key as a JWK or PEM"))
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "PrivateKey({})", self.public_key())
    }
}

/// A JWK, or a JWK set of one.
fn parse_jwk(json: &[u8]) -> Result<Jwk, Error> {
    let jwk: Jwk = serde_json::from_slice(json)
        .map_err(|error| invalid(format!("the JWK is not JSON at line {}, column {}", error.line(), error.column())))?;
    match jwk.get("keys").and_then(Value::as_array).map(Vec::as_slice) {
        None => Ok(jwk),
        Some([Value::Object(only)]) => Ok(only.clone()),
        Some(_) => Err(invalid("the JWK set must hold exactly one key")),
    }
}

fn member(jwk: &Jwk, name: &str) -> Result<Vec<u8>, Error> {
    jwk::integer(jwk, name)
        .map(Vec::from)
        .ok_or_else(|| invalid(format!("the JWK's `{name}` must be 32 bytes in base64url")))
}

fn base64url(text: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok()
}

/// One block in the strict layout that the decoder wants. OpenSSL writes others before it, and editors re-wrap it.
fn pem_block(text: &str, label: &str) -> Option<String> {
    let (begin, end) = (format!("-----BEGIN {label}-----"), format!("-----END {label}-----"));
    let body: Vec<char> =
        text.split_once(&begin)?.1.split_once(&end)?.0.split_whitespace().flat_map(str::chars).collect();
    let lines: Vec<String> = body.chunks(64).map(String::from_iter).collect();
    Some(format!("{begin}\n{}\n{end}\n", lines.join("\n")))
}

#[cfg(test)]
mod tests {
    use p256::pkcs8::{EncodePrivateKey, EncodePublicKey, LineEnding};
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::testing::seeded;

    fn key() -> PrivateKey {
        PrivateKey(p256::SecretKey::from_slice(&[7; 32]).unwrap())
    }

    fn ebsi_did(jwk: &Jwk) -> String {
        let canonical = json!({ "crv": "P-256", "kty": "EC", "x": jwk["x"], "y": jwk["y"] }).to_string();
        format!("did:key:z{}", bs58::encode([&JWK_MULTICODEC, canonical.as_bytes()].concat()).into_string())
    }

    #[test]
    fn ebsi_s_own_example_is_read() {
        let did = "did:key:z2dmzD81cgPx8Vki7JbuuMmFYrWPgYoytykUZ3eyqht1j9KbsEYvdrjxMjQ4tpnje9BDBTzuNDP3knn6qLZErzd4bJ5go2CChoPjd5GAH3zpFJP5fuwSk66U5Pq6EhF4nKnHzDnznEP8fX99nZGgwbAh1o7Gj1X52Tdhf7U4KTk66xsA5r";
        assert_eq!(did.parse::<PublicKey>().unwrap().to_jwk()["x"], "ngy44T1vxAT6Di4nr-UaM9K3Tlnz9pkoksDokKFkmNc");
    }

    #[test]
    fn a_coordinate_that_lost_or_gained_a_leading_zero_is_the_same_number() {
        let keys = (1..u16::MAX).map(|number| p256::SecretKey::from_slice(&number.to_be_bytes().repeat(16)).unwrap());
        let key = keys.map(PrivateKey).find(|key| key.public_key().point()[0] == 0).unwrap().public_key();
        let (x, y) = key.coordinates();
        let (x, y) =
            (BASE64_URL_SAFE_NO_PAD.encode(&x[1..]), base64::prelude::BASE64_STANDARD.encode([&[0], &y[..]].concat()));
        assert_eq!(
            json!({ "kty": "EC", "crv": "P-256", "x": x, "y": y }).to_string().parse::<PublicKey>().unwrap(),
            key
        );
    }

    #[test]
    fn every_form_gives_the_same_key() {
        let (key, public) = (key(), key().public_key());
        let private_forms = [
            json!(key.to_secret_jwk()).to_string(),
            key.0.to_pkcs8_pem(LineEnding::CRLF).unwrap().to_string(),
            format!("-----BEGIN EC PARAMETERS-----\n\n{}", *key.0.to_sec1_pem(LineEnding::LF).unwrap()),
        ];
        let public_forms = [
            json!({ "keys": [public.to_jwk()] }).to_string(),
            public.0.to_public_key_pem(LineEnding::LF).unwrap().replace('\n', "  "),
            format!("{public}#fragment\n"),
            ebsi_did(&public.to_jwk()),
            format!("did:jwk:{}#0", BASE64_URL_SAFE_NO_PAD.encode(json!(public.to_jwk()).to_string())),
        ];
        for form in private_forms.iter().chain(&public_forms) {
            assert_eq!(form.parse::<PublicKey>().unwrap(), public, "{form}");
            assert_eq!(form.parse::<PrivateKey>().is_ok(), private_forms.contains(form), "{form}");
        }
        assert!(public.to_string().starts_with("did:key:zDn"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, ..seeded() })]

        #[test]
        fn a_damaged_jwk_or_ebsi_did_is_never_another_key(at: prop::sample::Index, junk in ".{0,2}", is_did: bool) {
            let jwk = key().public_key().to_jwk();
            let mut text = if is_did { ebsi_did(&jwk) } else { json!(jwk).to_string() };
            let at = at.index(text.len());
            text.replace_range(at..=at, &junk);
            prop_assert!(text.parse::<PublicKey>().ok().is_none_or(|read| read == key().public_key()));
        }

        #[test]
        fn a_damaged_private_key_is_never_another_key_and_never_quoted(at: prop::sample::Index, junk in ".{0,2}") {
            let jwk = key().to_secret_jwk();
            let mut text = json!(jwk).to_string();
            let at = at.index(text.len());
            text.replace_range(at..=at, &junk);
            match text.parse::<PrivateKey>() {
                Ok(read) => prop_assert_eq!(read.0, key().0),
                Err(error) => prop_assert!(!error.to_string().contains(&jwk["d"].as_str().unwrap()[..8])),
            }
        }
    }
}
