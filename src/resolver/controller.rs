//! Replaying an IdentityController's events into `identityController` metadata.

use alloy_primitives::{Address, B256, B512, Bytes, keccak256};

use super::{ControllerKey, ControllerMetadata, entry, jwk};
use crate::events::{Change, Event};

/// The `JsonWebKey2020` values that a document lists, with their ids.
#[derive(Default)]
pub(super) struct Published(Vec<(Bytes, String)>);

impl Published {
    pub(super) fn note(&mut self, change: &Change, id: &str) {
        if let Change::Attribute { name, value, .. } = change
            && entry::label(name).is_some_and(|name| name.split('/').take(3).eq(["did", "pub", "JsonWebKey2020"]))
        {
            self.0.push((value.clone(), id.to_owned()));
        }
    }

    /// Each P-256 key's hash, in whatever form it was published.
    fn hashes(&self) -> Vec<(B256, &str)> {
        let hash = |value: &Bytes| {
            let key =
                jwk::from_attribute(value).ok().filter(|key| key.get("crv").is_some_and(|curve| curve == "P-256"))?;
            Some(keccak256(&jwk::point(&key)?[1..]))
        };
        self.0.iter().filter_map(|(value, id)| Some((hash(value)?, id.as_str()))).collect()
    }
}

/// `events` are those that apply; only `address`'s own count.
pub(super) fn replay(address: Address, events: &[Event], published: &Published) -> ControllerMetadata {
    let mut state = ControllerMetadata { address, threshold: 0, nonce: 0, audiences: Vec::new(), keys: Vec::new() };
    let mut keys: Vec<(B256, &B512)> = Vec::new();
    for event in events.iter().filter(|event| event.contract == address) {
        match &event.change {
            Change::KeyAdded { key } => keys.push((keccak256(key), key)),
            Change::KeyRemoved { key_hash } => keys.retain(|(hash, _)| hash != key_hash),
            Change::Threshold { threshold } => state.threshold = *threshold,
            Change::AudienceAdded { audience } => state.audiences.push(audience.clone()),
            Change::AudienceRemoved { audience } => state.audiences.retain(|listed| listed != audience),
            Change::Executed { nonce, .. } => state.nonce = nonce.saturating_add(1),
            Change::Bootstrapped { .. } | Change::Owner { .. } | Change::Delegate { .. } | Change::Attribute { .. } => {
            }
        }
    }
    // An identity that left and was handed back has keys on record, and none in force.
    if state.threshold == 0 {
        return ControllerMetadata { audiences: Vec::new(), ..state };
    }
    let published = published.hashes();
    let describe = |(key_hash, key): (B256, &B512)| ControllerKey {
        key_hash,
        public_key_jwk: jwk::from_coordinates("P-256", key.as_slice()),
        verification_method: published.iter().find(|(hash, _)| *hash == key_hash).map(|(_, id)| (*id).to_owned()),
    };
    state.keys = keys.into_iter().map(describe).collect();
    state
}
