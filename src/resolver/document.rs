//! DID documents and their metadata.

use alloy_primitives::{Address, B256};
use serde::Serialize;
use serde_json::{Map, Value};

/// A public JSON Web Key.
pub type Jwk = Map<String, Value>;

/// A DID document. It serialises as `application/did+ld+json`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Document {
    /// The JSON-LD context.
    #[serde(rename = "@context", skip_serializing_if = "Value::is_null")]
    pub context: Value,
    /// The DID, exactly as it was asked for.
    pub id: String,
    /// The owner's account, and every live key and delegate.
    pub verification_method: Vec<VerificationMethod>,
    /// The ids of the methods that may log in.
    pub authentication: Vec<String>,
    /// The ids of the methods that may sign credentials.
    pub assertion_method: Vec<String>,
    /// The ids of the methods to encrypt to.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub key_agreement: Vec<String>,
    /// Every live service.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub service: Vec<Service>,
}

/// A key or an account.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct VerificationMethod {
    /// The DID and a fragment such as `#delegate-1`.
    pub id: String,
    /// Such as `JsonWebKey2020`.
    #[serde(rename = "type")]
    pub method_type: String,
    /// The DID.
    pub controller: String,
    /// The key itself.
    #[serde(flatten)]
    pub material: KeyMaterial,
}

/// A key in one of its encodings. Each variant is the JSON property of the same name.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub enum KeyMaterial {
    /// `eip155:<chain>:<address>`
    BlockchainAccountId(String),
    /// A JWK without private members.
    PublicKeyJwk(Jwk),
    /// `z` and base58, with a multicodec prefix.
    PublicKeyMultibase(String),
    /// Lower-case hex without `0x`.
    PublicKeyHex(String),
    /// Padded base64.
    PublicKeyBase64(String),
    /// Base58 in Bitcoin's alphabet.
    PublicKeyBase58(String),
    /// PEM text.
    PublicKeyPem(String),
    /// Hex, for an unknown encoding hint in the legacy key format.
    Value(String),
}

/// A way to reach the DID's subject.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Service {
    /// The DID and a fragment such as `#service-1`.
    pub id: String,
    /// Such as `LinkedDomains`.
    #[serde(rename = "type")]
    pub service_type: String,
    /// A string, an object or an array.
    pub service_endpoint: Value,
}

/// What is known about a document. Versions are block numbers; times are RFC 3339, in UTC.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct DocumentMetadata {
    /// Whether the DID is deactivated, which is for good.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub deactivated: bool,
    /// The block of the newest change that applies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version_id: Option<String>,
    /// That block's time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub updated: Option<String>,
    /// The block of the first change after the version asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_version_id: Option<String>,
    /// That block's time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_update: Option<String>,
    /// Present while the owner is a configured IdentityController.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub identity_controller: Option<ControllerMetadata>,
}

/// Who may change a managed identity.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ControllerMetadata {
    /// The controller's proxy.
    #[serde(serialize_with = "checksummed")]
    pub address: Address,
    /// How many keys must approve an instruction; 0 if the identity is frozen.
    pub threshold: u64,
    /// The nonce that the next instruction must carry.
    pub nonce: u64,
    /// The verifiers that may collect approvals; with none, any may.
    pub audiences: Vec<String>,
    /// The controlling keys, oldest first.
    pub keys: Vec<ControllerKey>,
}

/// A key that controls a managed identity.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ControllerKey {
    /// The Keccak-256 hash of `x ‖ y`.
    pub key_hash: B256,
    /// The P-256 key.
    pub public_key_jwk: Jwk,
    /// The id under which the document publishes it, if it does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verification_method: Option<String>,
}

fn checksummed<S: serde::Serializer>(address: &Address, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(address)
}

impl Document {
    /// The method with this id, which may be given as `#fragment` alone.
    pub fn method(&self, id: &str) -> Option<&VerificationMethod> {
        self.verification_method.iter().find(|method| self.is_id(&method.id, id))
    }

    pub(super) fn is_id(&self, full: &str, asked: &str) -> bool {
        full == asked || full.strip_prefix(&self.id) == Some(asked)
    }
}

impl VerificationMethod {
    /// The key, if it is given as a JWK.
    pub fn jwk(&self) -> Option<&Jwk> {
        match &self.material {
            KeyMaterial::PublicKeyJwk(jwk) => Some(jwk),
            _ => None,
        }
    }
}
