//! Who controls an identity, and the contract's rules for changing that. No I/O.

use alloy_primitives::Address;

use super::Operation;
use crate::{
    clock::unix_now,
    control::{
        error::{Error, refused},
        evidence::PublicKey,
    },
    resolver::Resolution,
    text::excerpt,
};

const MAX_KEYS: usize = 32;
const MAX_AUDIENCES: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct State {
    pub(crate) identity: Address,
    pub(crate) controller: Address,
    pub(crate) nonce: u64,
    pub(crate) threshold: u64,
    pub(crate) keys: Vec<PublicKey>,
    pub(crate) audiences: Vec<String>,
    /// The earliest time that the next block can have. An idle chain's head is old, and a test chain's may be ahead.
    pub(crate) now: u64,
}

impl State {
    pub(crate) fn of(identity: Address, resolution: &Resolution) -> Result<Self, Error> {
        let (did, metadata) = (&resolution.document().id, resolution.metadata());
        if metadata.deactivated {
            return Err(refused(format!("{did} is deactivated")));
        }
        let managed = metadata.identity_controller.as_ref();
        let managed = managed.ok_or_else(|| refused(format!("{did} is not managed by a configured controller")))?;
        if managed.threshold == 0 {
            return Err(refused(format!("{did} is frozen: it was handed to the controller, so no key controls it")));
        }
        Ok(Self {
            identity,
            controller: managed.address,
            nonce: managed.nonce,
            threshold: managed.threshold,
            keys: managed.keys.iter().map(|key| PublicKey::from_jwk(&key.public_key_jwk)).collect::<Result<_, _>>()?,
            audiences: managed.audiences.clone(),
            now: resolution.block().timestamp.max(unix_now()),
        })
    }

    /// Runs an operation as the contract would. A refusal changes nothing.
    pub(crate) fn apply(&mut self, operation: &Operation) -> Result<(), Error> {
        match operation {
            Operation::AddKey(point) => {
                let key = PublicKey::from_point(point.as_slice());
                let key = key.ok_or_else(|| refused("the key to add is not on the P-256 curve"))?;
                if self.keys.contains(&key) {
                    return Err(refused(format!("the key {key} already controls this identity")));
                }
                if self.keys.len() >= MAX_KEYS {
                    return Err(refused(format!("an identity can have at most {MAX_KEYS} controlling keys")));
                }
                self.keys.push(key);
            }
            Operation::RemoveKey(hash) => {
                let position = self.keys.iter().position(|key| key.hash() == *hash);
                let position = position.ok_or_else(|| refused("the key to remove does not control this identity"))?;
                check_threshold(self.threshold, self.keys.len() - 1)?;
                self.keys.remove(position);
            }
            Operation::SetThreshold(threshold) => {
                check_threshold(*threshold, self.keys.len())?;
                self.threshold = *threshold;
            }
            Operation::AddAudience(audience) => {
                if self.audiences.contains(audience) {
                    return Err(refused(format!("the audience `{}` is listed already", excerpt(audience))));
                }
                if self.audiences.len() >= MAX_AUDIENCES {
                    return Err(refused(format!("an identity can list at most {MAX_AUDIENCES} audiences")));
                }
                self.audiences.push(audience.clone());
            }
            Operation::RemoveAudience(audience) => {
                if !self.audiences.contains(audience) {
                    return Err(refused(format!("the audience `{}` is not listed", excerpt(audience))));
                }
                self.audiences.retain(|listed| listed != audience);
            }
            Operation::ChangeOwner(owner) => {
                if [Address::ZERO, self.identity, self.controller].contains(owner) {
                    return Err(refused(
                        "the new owner cannot be the zero address, the identity itself or its controller",
                    ));
                }
            }
            Operation::SetAttr { .. }
            | Operation::RevokeAttr { .. }
            | Operation::AddDelegate { .. }
            | Operation::RevokeDelegate { .. }
            | Operation::Deactivate => {}
        }
        Ok(())
    }
}

fn check_threshold(threshold: u64, keys: usize) -> Result<(), Error> {
    if (1..=keys as u64).contains(&threshold) {
        return Ok(());
    }
    Err(refused(format!(
        "the threshold must be from 1 to the number of controlling keys, and this would make it {threshold} of {keys}"
    )))
}
