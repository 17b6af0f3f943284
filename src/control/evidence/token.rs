//! ES256 JWTs: reading them and making them.

use std::fmt;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use p256::ecdsa::Signature;
use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};

use super::{PrivateKey, PublicKey};
use crate::{
    clock::unix_now,
    control::{
        abi::JwtEvidence,
        error::{Error, invalid},
        instruction::Instruction,
    },
    text::excerpt,
};

const MAX_HEADER_BYTES: usize = 8192;
const MAX_PAYLOAD_BYTES: usize = 32_768;
/// An identity has no more keys than this.
pub(crate) const MAX_TOKENS: usize = 32;
/// Members that hold a credential or its claims.
const CREDENTIAL_MEMBERS: [&str; 5] = ["verifiableCredential", "credentialSubject", "vc", "vct", "_sd"];

/// One ES256 JWT with a `nonce`: a VP, or the key-binding JWT of an SD-JWT presentation. It displays in compact form.
#[derive(Clone)]
pub struct Token {
    header: Vec<u8>,
    payload: Vec<u8>,
    signature: Signature,
    /// Where the `nonce`'s text lies in the payload.
    nonce: std::ops::Range<usize>,
    pub(crate) audiences: Vec<String>,
    holds_credential: bool,
    /// Why it was made for something other than approving, if it was.
    pub(super) other_purpose: Option<String>,
}

/// serde refuses a member that occurs twice, as the contract does.
#[derive(Deserialize)]
struct Claims<'a> {
    #[serde(borrow)]
    nonce: Option<&'a RawValue>,
    #[serde(default)]
    aud: Value,
}

impl Token {
    /// Approves an instruction with a local key, for the verifier `audience`.
    pub fn sign(instruction: &Instruction, key: &PrivateKey, audience: Option<&str>) -> Result<Self, Error> {
        let mut claims = json!({ "iat": unix_now(), "nonce": instruction.presentation_nonce() });
        if let Some(audience) = audience {
            claims["aud"] = audience.into();
        }
        let message = signing_input(br#"{"alg":"ES256","typ":"JWT"}"#, claims.to_string().as_bytes());
        Self::parse(&format!("{message}.{}", BASE64_URL_SAFE_NO_PAD.encode(key.sign(message.as_bytes()).to_bytes())))
    }

    /// Whether submitting this would put a credential on chain, where it is public for ever.
    pub fn holds_credential(&self) -> bool {
        self.holds_credential
    }

    pub(crate) fn nonce(&self) -> &[u8] {
        &self.payload[self.nonce.clone()]
    }

    /// The half of its signature that nobody but the signer can vary.
    #[cfg(feature = "portal")]
    pub(crate) fn signature_r(&self) -> alloy_primitives::B256 {
        <[u8; 32]>::from(self.signature.split_bytes().0).into()
    }

    pub(crate) fn size(&self) -> usize {
        self.header.len() + self.payload.len()
    }

    /// A key-binding JWT names no key, so each is tried.
    pub(crate) fn signer<'a>(&self, keys: &'a [PublicKey]) -> Option<&'a PublicKey> {
        let message = signing_input(&self.header, &self.payload);
        keys.iter().find(|key| key.has_signed(message.as_bytes(), &self.signature))
    }

    pub(crate) fn evidence(&self, signer: &PublicKey) -> JwtEvidence {
        let ((r, s), (qx, qy)) = (self.signature.split_bytes(), signer.coordinates());
        JwtEvidence {
            header: self.header.clone().into(),
            prefix: self.payload[..self.nonce.start].to_vec().into(),
            suffix: self.payload[self.nonce.end..].to_vec().into(),
            r: <[u8; 32]>::from(r).into(),
            s: <[u8; 32]>::from(s).into(),
            qx,
            qy,
        }
    }

    pub(crate) fn parse(jwt: &str) -> Result<Self, Error> {
        let (header, payload, signature) = match jwt.splitn(6, '.').collect::<Vec<_>>()[..] {
            [header, payload, signature] => (header, payload, signature.trim_end_matches('=')),
            [_, _, _, _, _] => return Err(invalid("it is an encrypted JWT; decrypt the wallet's response first")),
            _ => return Err(invalid("it is not a JWT, an SD-JWT presentation or a vp_token")),
        };
        let (header, header_json) = decode_object(header, "header", MAX_HEADER_BYTES)?;
        if header_json["alg"] != "ES256" {
            let algorithm = excerpt(&header_json["alg"].to_string());
            return Err(invalid(format!("the token's `alg` is {algorithm}, and only ES256 can approve")));
        }
        if header_json.get("crit").is_some() {
            return Err(invalid("the token's header has `crit`, which the contract refuses"));
        }
        let (payload, payload_json) = decode_object(payload, "payload", MAX_PAYLOAD_BYTES)?;
        let claims: Claims<'_> =
            serde_json::from_slice(&payload).map_err(|_| invalid("the token has `nonce` or `aud` twice"))?;
        let nonce = claims.nonce.and_then(|raw| raw.get().strip_prefix('"')?.strip_suffix('"'));
        let nonce = nonce.ok_or_else(|| invalid("the token has no top-level `nonce` string"))?;
        let start = nonce.as_ptr().addr() - payload.as_ptr().addr();
        let audiences = claims.aud.as_array().map_or(std::slice::from_ref(&claims.aud), Vec::as_slice);
        let signature = BASE64_URL_SAFE_NO_PAD.decode(signature).ok();
        Ok(Self {
            signature: signature
                .and_then(|bytes| Signature::from_slice(&bytes).ok())
                .ok_or_else(|| invalid("the token's signature is not an ES256 signature of 64 bytes"))?,
            nonce: start..start + nonce.len(),
            audiences: audiences.iter().filter_map(Value::as_str).map(str::to_owned).collect(),
            holds_credential: has_credential(&header_json) || has_credential(&payload_json),
            other_purpose: other_purpose(&header, &header_json, &payload_json),
            header,
            payload,
        })
    }
}

impl fmt::Display for Token {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let signature = BASE64_URL_SAFE_NO_PAD.encode(self.signature.to_bytes());
        write!(formatter, "{}.{signature}", signing_input(&self.header, &self.payload))
    }
}

/// The payload is left out, since it may hold personal data.
impl fmt::Debug for Token {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Token").field("audiences", &self.audiences).finish_non_exhaustive()
    }
}

fn signing_input(header: &[u8], payload: &[u8]) -> String {
    format!("{}.{}", BASE64_URL_SAFE_NO_PAD.encode(header), BASE64_URL_SAFE_NO_PAD.encode(payload))
}

fn decode_object(part: &str, name: &str, limit: usize) -> Result<(Vec<u8>, Value), Error> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(part);
    let bytes = bytes.map_err(|_| invalid(format!("the token's {name} is not base64url without padding")))?;
    if bytes.len() > limit {
        return Err(invalid(format!("the token's {name} has {} bytes, and the limit is {limit}", bytes.len())));
    }
    let json = serde_json::from_slice(&bytes).ok().filter(Value::is_object);
    Ok((bytes, json.ok_or_else(|| invalid(format!("the token's {name} is not a JSON object")))?))
}

/// A controlling key may also issue credentials and prove possession, and others may choose the claims of those.
fn other_purpose(header: &[u8], header_json: &Value, payload: &Value) -> Option<String> {
    #[derive(Deserialize)]
    struct Header {
        #[serde(rename = "typ", default)]
        _once: Value,
    }
    if serde_json::from_slice::<Header>(header).is_err() {
        return Some("its header has `typ` twice".to_owned());
    }
    let given = header_json.get("typ");
    let media_type = given.map_or("jwt", |typ| typ.as_str().unwrap_or_default()).to_ascii_lowercase();
    match media_type.strip_prefix("application/").unwrap_or(&media_type) {
        "jwt" => {
            let claim = ["vc", "vct", "_sd"].into_iter().find(|claim| payload.get(claim).is_some())?;
            Some(format!("its top-level `{claim}` makes it a credential, not a presentation"))
        }
        subtype if subtype == "kb+jwt" || subtype.starts_with("vp+") => None,
        _ => Some(format!("its `typ` is {}, not JWT, kb+jwt or vp+…", excerpt(&given?.to_string()))),
    }
}

/// A JWT inside a token counts too, whatever its member is called.
fn has_credential(json: &Value) -> bool {
    let is_filled = |value: &Value| !value.is_null() && value.as_array().is_none_or(|items| !items.is_empty());
    match json {
        Value::String(text) => text.contains(".eyJ"),
        Value::Array(items) => items.iter().any(has_credential),
        Value::Object(members) => members.iter().any(|(name, value)| {
            (CREDENTIAL_MEMBERS.contains(&name.as_str()) && is_filled(value)) || has_credential(value)
        }),
        _ => false,
    }
}

#[cfg(test)]
pub(super) mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    pub(crate) fn jwt(payload: &str) -> String {
        jwt_with(r#"{"alg":"ES256"}"#, payload)
    }

    pub(crate) fn jwt_with(header: &str, payload: &str) -> String {
        let message = signing_input(header.as_bytes(), payload.as_bytes());
        format!("{message}.{}", BASE64_URL_SAFE_NO_PAD.encode([1; 64]))
    }

    #[test]
    fn credentials_and_key_proofs_are_told_from_presentations() {
        let purpose = |typ: &str, claims: &str| {
            let jwt = jwt_with(&format!(r#"{{{typ}"alg":"ES256"}}"#), &format!(r#"{{{claims}"nonce":"n"}}"#));
            Token::parse(&jwt).unwrap().other_purpose
        };
        let typed = |typ: &str| format!(r#""typ":"{typ}","#);
        for typ in ["JWT", "jwt", "application/JWT", "kb+jwt", "Application/KB+JWT", "vp+jwt", "vp+sd-jwt"] {
            assert_eq!(purpose(&typed(typ), r#""vp":{"vc":1},"#), None, "{typ}");
        }
        for typ in ["dc+sd-jwt", "vc+jwt", "dpop+jwt", "openid4vci-proof+jwt", "", "kb+jwt2", "vp"] {
            assert!(purpose(&typed(typ), "").unwrap().contains("`typ`"), "{typ}");
        }
        assert!(purpose(r#""typ":null,"#, "").is_some() && purpose(&typed("JWT").repeat(2), "").is_some());
        for claim in [r#""vc":null,"#, r#""vct":"a","#, r#""_sd":[],"#] {
            assert!(purpose("", claim).is_some() && purpose(&typed("JWT"), claim).is_some());
            assert_eq!(purpose(&typed("kb+jwt"), claim), None);
        }
    }

    #[test]
    fn credentials_are_noticed_wherever_they_are() {
        let holds =
            |claims: &str| Token::parse(&jwt(&format!(r#"{{"nonce":"n",{claims}}}"#))).unwrap().holds_credential;
        assert!(holds(r#""vp":{"verifiableCredential":[{"id":"a"}]}"#));
        assert!(holds(r#""other":["data:application/vc+jwt,eyJh.eyJi.c"]"#));
        assert!(!holds(r#""vp":{"verifiableCredential":[]},"iss":"did:jwk:eyJh""#));
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn the_split_is_at_the_top_level_nonce(text: String, space in "[ \n\t]{0,2}") {
            let prefix = format!(r#"{space}{{"a":{},"vp":{{"nonce":"hash"}},"nonce"{space}:{space}""#, json!(text));
            let token = Token::parse(&jwt(&format!(r#"{prefix}hash"{space},"aud":"hash"}}"#))).unwrap();
            prop_assert_eq!(token.nonce, prefix.len()..prefix.len() + 4);
        }

    }
}
