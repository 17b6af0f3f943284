//! WebAuthn assertions, as a browser gives them.

use std::{fmt, ops::RangeInclusive, str::FromStr};

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use p256::ecdsa::Signature;
use serde::Deserialize;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::PublicKey;
use crate::{
    control::{
        abi::PasskeyEvidence,
        error::{Error, invalid},
    },
    text::excerpt,
};

/// It starts with the hash of the relying party's id (32 bytes), the flags (1) and a counter (4).
const AUTHENTICATOR_DATA_BYTES: RangeInclusive<usize> = 37..=4096;
const MAX_CLIENT_DATA_BYTES: usize = 4096;
const FLAGS_OFFSET: usize = 32;
const USER_PRESENT_AND_VERIFIED: u8 = 0x05;

/// A passkey's signature of a challenge. It parses from, and displays as, the JSON of `PublicKeyCredential.toJSON()`.
///
/// It approves an instruction if the challenge is that instruction's [hash](crate::control::Instruction::hash).
#[derive(Clone)]
pub struct Assertion {
    authenticator_data: Vec<u8>,
    client_data: Vec<u8>,
    signature: Signature,
    /// In base64url.
    pub(crate) challenge: String,
    pub(crate) origin: String,
}

/// serde refuses a member that occurs twice, as the contract does.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ClientData {
    #[serde(rename = "type")]
    ceremony: String,
    challenge: String,
    origin: String,
    #[serde(default)]
    cross_origin: bool,
}

impl Assertion {
    /// The assertions in `json`, alone or in a list or a string. `None` if it is meant as a wallet's answer.
    #[cfg(feature = "driver")]
    pub(crate) fn find(json: &Value) -> Option<Result<Vec<Self>, Error>> {
        let unwrapped = json.as_str().and_then(|text| serde_json::from_str::<Value>(text).ok());
        let json = unwrapped.as_ref().unwrap_or(json);
        let all = json.as_array().map_or(std::slice::from_ref(json), Vec::as_slice);
        all.first()?["response"].get("clientDataJSON")?;
        Some(all.iter().take(super::token::MAX_TOKENS + 1).map(Self::from_json).collect())
    }

    pub(crate) fn from_json(json: &Value) -> Result<Self, Error> {
        if let Some(text) = json.as_str() {
            return text.parse();
        }
        let client_data = decode_member(json, "clientDataJSON")?;
        let ClientData { challenge, origin, .. } = check_client_data(&client_data)?;
        let authenticator_data = decode_member(json, "authenticatorData")?;
        check_authenticator_data(&authenticator_data)?;
        let signature = Signature::from_der(&decode_member(json, "signature")?)
            .map_err(|_| invalid("the passkey's signature is not ES256 in DER; only P-256 passkeys can approve"))?;
        Ok(Self { authenticator_data, client_data, signature, challenge, origin })
    }

    pub(crate) fn to_json(&self) -> Value {
        let response = json!({
            "authenticatorData": BASE64_URL_SAFE_NO_PAD.encode(&self.authenticator_data),
            "clientDataJSON": BASE64_URL_SAFE_NO_PAD.encode(&self.client_data),
            "signature": BASE64_URL_SAFE_NO_PAD.encode(self.signature.to_der()),
        });
        json!({ "type": "public-key", "response": response })
    }

    pub(crate) fn has_challenge(&self, challenge: &[u8]) -> bool {
        self.challenge == BASE64_URL_SAFE_NO_PAD.encode(challenge)
    }

    /// An assertion names no key, so each is tried.
    pub(crate) fn signer<'a>(&self, keys: &'a [PublicKey]) -> Option<&'a PublicKey> {
        let message = self.signed_bytes();
        keys.iter().find(|key| key.has_signed(&message, &self.signature))
    }

    /// Whether the authenticator signed for this relying party, on this origin.
    #[cfg(feature = "portal")]
    pub(crate) fn is_for(&self, origin: &str, relying_party: &str) -> bool {
        self.origin == origin && self.authenticator_data.starts_with(&Sha256::digest(relying_party))
    }

    /// The keys under which the signature holds: the signer's, and one whose secret nobody need know.
    #[cfg(feature = "portal")]
    pub(crate) fn possible_signers(&self) -> Vec<PublicKey> {
        let message = self.signed_bytes();
        let recover = |id: u8| {
            let key =
                p256::ecdsa::VerifyingKey::recover_from_msg(&message, &self.signature, id.try_into().ok()?).ok()?;
            PublicKey::from_published(key.to_encoded_point(false).as_bytes())
        };
        (0..2).filter_map(recover).collect()
    }

    pub(crate) fn evidence(&self, signer: &PublicKey) -> PasskeyEvidence {
        let ((r, s), (qx, qy)) = (self.signature.split_bytes(), signer.coordinates());
        PasskeyEvidence {
            authenticatorData: self.authenticator_data.clone().into(),
            clientDataJSON: self.client_data.clone().into(),
            r: <[u8; 32]>::from(r).into(),
            s: <[u8; 32]>::from(s).into(),
            qx,
            qy,
        }
    }

    fn signed_bytes(&self) -> Vec<u8> {
        [&self.authenticator_data[..], &Sha256::digest(&self.client_data)[..]].concat()
    }
}

impl FromStr for Assertion {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let json = serde_json::from_str(text).ok().filter(Value::is_object);
        Self::from_json(&json.ok_or_else(|| invalid("a passkey's answer must be a JSON object"))?)
    }
}

impl fmt::Display for Assertion {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_json().fmt(formatter)
    }
}

impl fmt::Debug for Assertion {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Assertion").field("origin", &self.origin).finish_non_exhaustive()
    }
}

/// Password managers that stand in for the browser's API may pad, or use the standard alphabet.
fn decode_member(credential: &Value, name: &str) -> Result<Vec<u8>, Error> {
    let text = credential["response"][name].as_str();
    let text = text.map(|text| text.trim_end_matches('=').replace('+', "-").replace('/', "_"));
    let bytes = text.and_then(|text| BASE64_URL_SAFE_NO_PAD.decode(text).ok());
    bytes.ok_or_else(|| invalid(format!("the passkey's answer has no `response.{name}` in base64url")))
}

fn check_client_data(bytes: &[u8]) -> Result<ClientData, Error> {
    if bytes.len() > MAX_CLIENT_DATA_BYTES {
        return Err(invalid(format!("the passkey's client data is over the limit of {MAX_CLIENT_DATA_BYTES} bytes")));
    }
    let data = serde_json::from_slice::<ClientData>(bytes).ok().filter(|_| bytes.trim_ascii_start().starts_with(b"{"));
    let data = data.ok_or_else(|| {
        invalid("the passkey's client data is not a JSON object with one `type`, `challenge` and `origin`")
    })?;
    if data.ceremony != "webauthn.get" {
        let ceremony = excerpt(&data.ceremony);
        return Err(invalid(format!("the passkey's answer is of type `{ceremony}`, and only `webauthn.get` approves")));
    }
    if data.cross_origin {
        return Err(invalid("the passkey was used inside another site's frame"));
    }
    Ok(data)
}

fn check_authenticator_data(bytes: &[u8]) -> Result<(), Error> {
    if !AUTHENTICATOR_DATA_BYTES.contains(&bytes.len()) {
        let (least, most) = AUTHENTICATOR_DATA_BYTES.into_inner();
        return Err(invalid(format!("the passkey's authenticator data must have {least} to {most} bytes")));
    }
    if bytes[FLAGS_OFFSET] & USER_PRESENT_AND_VERIFIED != USER_PRESENT_AND_VERIFIED {
        return Err(invalid(
            "the passkey did not verify its user by PIN or biometrics; ask with `userVerification: required`",
        ));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{control::PrivateKey, testing::seeded};

    const USUAL: &str = r#"{"type":"webauthn.get","challenge":"AQI","origin":"https://a.example","crossOrigin":false}"#;

    fn signed(key: &PrivateKey, client_data: &str, flags: u8) -> Result<Assertion, Error> {
        let authenticator_data = [&[7; 32][..], &[flags, 0, 0, 0, 1]].concat();
        let signature = key.sign(&[&authenticator_data[..], &Sha256::digest(client_data)[..]].concat());
        let (challenge, origin) = (String::new(), String::new());
        Assertion { authenticator_data, client_data: client_data.into(), signature, challenge, origin }
            .to_string()
            .parse()
    }

    #[test]
    fn each_rule_refuses_beside_an_accepted_twin() {
        let key = PrivateKey::generate();
        let keys = [PrivateKey::generate().public_key(), key.public_key()];
        for accepted in [USUAL, r#"{"origin":"https:\/\/a.example","more":{},"challenge":"AQI","type":"webauthn.get"}"#]
        {
            let assertion = signed(&key, accepted, 0x1d).unwrap();
            assert!(assertion.has_challenge(&[1, 2]) && !assertion.has_challenge(&[1, 3]));
            assert_eq!((assertion.signer(&keys), &assertion.origin[..]), (Some(&keys[1]), "https://a.example"));
        }
        let refused = [
            (USUAL.replace("get", "create"), 5, "webauthn.create"),
            (USUAL.replace("false", "true"), 5, "frame"),
            (USUAL.replace("false", "null"), 5, "not a JSON object"),
            (USUAL.replace('{', r#"{"origin":"x","#), 5, "with one"),
            (r#"["webauthn.get","AQI","x"]"#.to_owned(), 5, "not a JSON object"),
            (USUAL.to_owned() + &" ".repeat(4096), 5, "over the limit"),
            (USUAL.to_owned(), 1, "verify its user"),
            (USUAL.to_owned(), 4, "verify its user"),
        ];
        for (client_data, flags, cause) in refused {
            let error = signed(&key, &client_data, flags).unwrap_err().to_string();
            assert!(error.contains(cause), "{client_data}: {error}");
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn an_altered_member_is_refused_or_has_no_signer(member in 0..3usize, bytes: Vec<u8>) {
            let key = PrivateKey::generate();
            let mut json = signed(&key, USUAL, 5).unwrap().to_json();
            json["response"][["authenticatorData", "clientDataJSON", "signature"][member]] =
                BASE64_URL_SAFE_NO_PAD.encode(bytes).into();
            let keys = [key.public_key()];
            prop_assert!(Assertion::from_json(&json).ok().and_then(|assertion| assertion.signer(&keys)).is_none());
        }
    }
}
