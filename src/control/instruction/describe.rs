//! Instructions in plain words, for those who approve them. Nothing is shortened or left out.

use std::time::Duration;

use super::{Instruction, Operation, changes::KEY_ATTRIBUTE};
use crate::{
    clock::{rfc3339, unix_now},
    control::evidence::PublicKey,
    resolver::{why_attribute_is_left_out, why_delegate_is_left_out},
};

const DAY: u64 = 24 * 3600;
const YEAR: u64 = 365 * DAY;

impl Instruction {
    /// Several printable lines: the identity, each operation, the expiry, and the nonce of the presentation request.
    pub fn explain(&self) -> String {
        let mut lines = vec![format!("This instruction changes {}:", self.did())];
        let steps = (1..).zip(self.operations());
        lines.extend(steps.map(|(number, operation)| format!("  {number}. {}", self.describe(operation))));
        let tense = if self.expires_at() < unix_now() { "expired" } else { "expires" };
        lines.push(format!(
            "It uses the identity's nonce {} at the controller {}, and {tense} at {}.",
            self.nonce(),
            self.controller(),
            rfc3339(self.expires_at())
        ));
        lines.push(format!("Nonce for the presentation request: {}", self.presentation_nonce()));
        lines.join("\n")
    }

    /// One sentence for each thing that it would pay to publish and that no document will list.
    pub fn warnings(&self) -> Vec<String> {
        let warning = |(number, operation): (usize, &Operation)| {
            let (reason, validity) = match operation {
                Operation::SetAttr { name, value, validity } => (why_attribute_is_left_out(name, value), validity),
                Operation::AddDelegate { delegate_type, validity, .. } => {
                    (why_delegate_is_left_out(delegate_type), validity)
                }
                _ => return None,
            };
            let reason = reason.or((*validity == 0).then_some("it is valid for no time at all"))?;
            Some(format!("operation {number}, {:?}, will be left out of the document: {reason}", operation.text()?))
        };
        (1..).zip(self.operations()).filter_map(warning).collect()
    }

    pub(crate) fn describe(&self, operation: &Operation) -> String {
        match operation {
            Operation::SetAttr { name, value, validity } => {
                format!("Publish {} for {}.", attribute(name, value), period(*validity))
            }
            Operation::RevokeAttr { name, value } => format!("Revoke {}.", attribute(name, value)),
            Operation::AddDelegate { delegate_type, delegate, validity } => {
                format!("Add the account {delegate} as a {delegate_type:?} delegate for {}.", period(*validity))
            }
            Operation::RevokeDelegate { delegate_type, delegate } => {
                format!("Revoke the account {delegate} as a {delegate_type:?} delegate.")
            }
            Operation::AddKey(point) => match PublicKey::from_point(point.as_slice()) {
                Some(key) => format!("Add the controlling key {key}, which can then approve changes."),
                None => format!("Add the controlling key {point}, which is not on P-256 and will be refused."),
            },
            Operation::RemoveKey(hash) => match self.revoked_keys().find(|key| key.hash() == *hash) {
                Some(key) => format!("Remove the controlling key {key}."),
                None => format!("Remove the controlling key with hash {hash}. If it is published, it stays so."),
            },
            Operation::SetThreshold(1) => "Require 1 approval for each later change.".to_owned(),
            Operation::SetThreshold(threshold) => format!("Require {threshold} approvals for each later change."),
            Operation::AddAudience(audience) => format!("Let the verifier {audience:?} collect approvals."),
            Operation::RemoveAudience(audience) => {
                format!(
                    "Remove the verifier {audience:?} from the audiences. If none is left, any site can collect approvals."
                )
            }
            Operation::Deactivate => "Deactivate the identity. This cannot be undone.".to_owned(),
            Operation::ChangeOwner(owner) => format!(
                "Leave the controller, and hand the identity to the account {owner}. This is final: that account \
                 alone can then change the document, and no controlling key can approve again. Published keys stay."
            ),
        }
    }

    pub(crate) fn revoked_keys(&self) -> impl Iterator<Item = PublicKey> {
        self.operations().iter().filter_map(|operation| match operation {
            Operation::RevokeAttr { name, value } if name == KEY_ATTRIBUTE => published_key(name, value),
            _ => None,
        })
    }
}

/// Only the form that our tools publish is named as a key: another may hide more, or revoke nothing.
fn published_key(name: &str, value: &[u8]) -> Option<PublicKey> {
    // Under another name, the same bytes may stand for a key on another curve.
    name.starts_with("did/pub/JsonWebKey2020").then(|| PublicKey::from_point(value.strip_prefix(&[4])?)).flatten()
}

/// Text is quoted and escaped, so that it cannot pose as part of the explanation.
fn attribute(name: &str, value: &[u8]) -> String {
    let shown = match str::from_utf8(value) {
        Ok(text) => format!("{text:?}"),
        Err(_) => alloy_primitives::hex::encode_prefixed(value),
    };
    match (published_key(name, value), name.strip_prefix("did/svc/")) {
        (Some(key), _) => format!("the key {key} in the document as {name:?}"),
        (_, Some(service_type)) => format!("the {service_type:?} service {shown}"),
        _ => format!("the attribute {name:?} with the value {shown}"),
    }
}

fn period(seconds: u64) -> String {
    match [(YEAR, "year"), (DAY, "day")].into_iter().find(|(unit, _)| seconds > 0 && seconds.is_multiple_of(*unit)) {
        Some((unit, name)) => format!("{} {name}{}", seconds / unit, if seconds == unit { "" } else { "s" }),
        None => humantime::format_duration(Duration::from_secs(seconds)).to_string(),
    }
}
