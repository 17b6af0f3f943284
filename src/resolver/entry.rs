//! What one delegate or attribute event adds to a document.

use alloy_primitives::{Address, B256};
use serde_json::Value;

use super::{
    KeyMaterial,
    keys::{self, KeyName},
};
use crate::{config::KeyFormat, events::Change};

/// Leaves a document, with its envelope, well inside what JSON parsers accept (serde_json stops at 128).
const MAX_JSON_DEPTH: usize = 64;

pub(super) const NO_ENTRY: &str = "its name starts with neither did/pub/ nor did/svc/";

pub(super) enum Entry {
    Method { method_type: String, material: KeyMaterial, purpose: Purpose },
    Service { service_type: String, endpoint: Value },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Assertion,
    Authentication,
    KeyAgreement,
}

/// Which counter an event draws its number from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Series {
    Delegate,
    Service,
}

/// A name or delegate type without its padding; `None` if it is not UTF-8.
pub(crate) fn label(word: &B256) -> Option<&str> {
    str::from_utf8(word.as_slice()).ok().map(|text| text.trim_end_matches('\0'))
}

pub(super) fn series(change: &Change, label: &str) -> Option<Series> {
    match change {
        Change::Delegate { .. } => Some(Series::Delegate),
        _ if label.starts_with("did/pub/") => Some(Series::Delegate),
        _ => label.starts_with("did/svc/").then_some(Series::Service),
    }
}

pub(super) fn account(chain_id: u64, address: Address, purpose: Purpose) -> Entry {
    let material = KeyMaterial::BlockchainAccountId(format!("eip155:{chain_id}:{address}"));
    Entry::Method { method_type: "EcdsaSecp256k1RecoveryMethod2020".to_owned(), material, purpose }
}

/// Every error here says why the entry is left out.
pub(super) fn delegate(chain_id: u64, delegate_type: &str, address: Address) -> Result<Entry, &'static str> {
    match delegate_type {
        "veriKey" => Ok(account(chain_id, address, Purpose::Assertion)),
        "sigAuth" => Ok(account(chain_id, address, Purpose::Authentication)),
        _ => Err("its delegate type is neither veriKey nor sigAuth"),
    }
}

pub(super) fn attribute(name: &str, value: &[u8], format: KeyFormat) -> Result<Entry, &'static str> {
    let parts: Vec<&str> = name.split('/').collect();
    let is_word =
        |part: &&str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    match parts[..] {
        _ if parts.len() > 5 || !parts.iter().all(is_word) => {
            Err("its name is malformed: it may have up to five parts, of letters, digits and `_`")
        }
        ["did", "pub", algorithm, ..] => {
            let name = KeyName { algorithm, purpose: parts.get(3).copied(), hint: parts.get(4).copied() };
            let purpose = match name.purpose {
                Some("sigAuth") => Purpose::Authentication,
                Some("enc") => Purpose::KeyAgreement,
                _ => Purpose::Assertion,
            };
            let (method_type, material) = keys::render(name, value, format)?;
            Ok(Entry::Method { method_type, material, purpose })
        }
        ["did", "svc", service_type, ..] => {
            let endpoint = endpoint(value)?;
            if format != KeyFormat::Legacy && is_empty(&endpoint) {
                return Err("its value is empty, and so no endpoint");
            }
            Ok(Entry::Service { service_type: service_type.to_owned(), endpoint })
        }
        _ => Err("its name is malformed"),
    }
}

/// Why a document would not list this attribute.
#[cfg(feature = "control")]
pub(crate) fn why_attribute_is_left_out(name: &str, value: &[u8]) -> Option<&'static str> {
    if !name.starts_with("did/pub/") && !name.starts_with("did/svc/") {
        return Some(NO_ENTRY);
    }
    attribute(name, value, KeyFormat::Current).err()
}

#[cfg(feature = "control")]
pub(crate) fn why_delegate_is_left_out(delegate_type: &str) -> Option<&'static str> {
    delegate(0, delegate_type, Address::ZERO).err()
}

fn endpoint(value: &[u8]) -> Result<Value, &'static str> {
    const TOO_DEEP: &str = "its JSON is nested deeper than the limit of 64";
    let text = str::from_utf8(value).map_err(|_| "its value is not UTF-8")?;
    match serde_json::from_str::<Value>(text) {
        Ok(json) if depth(&json) > MAX_JSON_DEPTH => Err(TOO_DEEP),
        Ok(json @ (Value::Object(_) | Value::Array(_) | Value::String(_))) => Ok(json),
        Err(error) if error.to_string().starts_with("recursion limit") => Err(TOO_DEEP),
        // DID Core allows no number, boolean or null as an endpoint.
        _ => Ok(text.into()),
    }
}

fn is_empty(endpoint: &Value) -> bool {
    match endpoint {
        Value::String(text) => text.trim().is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(members) => members.is_empty(),
        _ => false,
    }
}

fn depth(json: &Value) -> usize {
    match json {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(members) => 1 + members.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

/// An upper bound on the nodes that parsing `value` as JSON makes, each of which takes far more room than its text.
pub(super) fn json_nodes(value: &[u8]) -> usize {
    match value.trim_ascii_start() {
        [b'{' | b'[', ..] => value.iter().filter(|byte| matches!(byte, b',' | b':' | b'[')).count(),
        _ => 0,
    }
}
