//! The events that make up an identity's history.

use alloy_primitives::{Address, B256, B512, Bytes, U256};
use serde::Serialize;

/// A block of the chain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Block {
    /// Its height.
    pub number: u64,
    /// Its hash.
    pub hash: B256,
    /// Its time, in Unix seconds.
    pub timestamp: u64,
}

impl Block {
    /// No chain is near this height; refusing more keeps arithmetic on a node's numbers from overflowing.
    pub(crate) const MAX_NUMBER: u64 = 1 << 53;
}

/// One log of the registry or of a controller.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Event {
    /// The identity that it is about.
    pub identity: Address,
    /// The contract that emitted it.
    pub contract: Address,
    /// The block that holds it.
    pub block: Block,
    /// Its place in that block.
    pub log_index: u32,
    /// The transaction that caused it.
    pub transaction_hash: B256,
    /// The block of the same contract's previous event for this identity; 0 if there is none.
    pub previous_change: u64,
    /// What happened.
    #[serde(flatten)]
    pub change: Change,
}

/// What an event says. The first three come from the registry, the others from a controller.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "event", rename_all_fields = "camelCase")]
#[non_exhaustive]
pub enum Change {
    /// The identity has a new owner.
    #[serde(rename = "DIDOwnerChanged")]
    Owner {
        /// The zero address deactivates.
        owner: Address,
    },
    /// A delegate was added or revoked.
    #[serde(rename = "DIDDelegateChanged")]
    Delegate {
        /// Text, padded with zeros.
        delegate_type: B256,
        /// The delegate's account.
        delegate: Address,
        /// The last valid Unix second.
        valid_to: U256,
    },
    /// An attribute was set or revoked.
    #[serde(rename = "DIDAttributeChanged")]
    Attribute {
        /// Text, padded with zeros.
        name: B256,
        /// A key, a service endpoint or anything else.
        value: Bytes,
        /// The last valid Unix second.
        valid_to: U256,
    },
    /// A controller created the identity.
    #[serde(rename = "IdentityBootstrapped")]
    Bootstrapped {
        /// The account that asked for it.
        sender: Address,
        /// The salt that it gave.
        salt: B256,
        /// How many events the same call emitted before this one.
        event_count: u64,
    },
    /// A key now controls the identity.
    KeyAdded {
        /// The P-256 point, `x ‖ y`.
        key: B512,
    },
    /// A key no longer controls the identity.
    KeyRemoved {
        /// The Keccak-256 hash of `x ‖ y`.
        key_hash: B256,
    },
    /// The number of approvals needed has changed.
    #[serde(rename = "ThresholdChanged")]
    Threshold {
        /// 0 when the identity is deactivated or leaves.
        threshold: u64,
    },
    /// A verifier may now collect approvals.
    AudienceAdded {
        /// The verifier's `aud`.
        audience: String,
    },
    /// A verifier may no longer collect approvals.
    AudienceRemoved {
        /// The verifier's `aud`.
        audience: String,
    },
    /// An instruction ran.
    #[serde(rename = "InstructionExecuted")]
    Executed {
        /// The nonce that it used up.
        nonce: u64,
        /// The SHA-256 hash of its text.
        instruction_hash: B256,
        /// How many events the same call emitted before this one.
        event_count: u64,
    },
}

impl Change {
    /// Whether the registry, rather than a controller, emits this.
    pub fn is_from_registry(&self) -> bool {
        matches!(self, Self::Owner { .. } | Self::Delegate { .. } | Self::Attribute { .. })
    }
}

impl Event {
    /// Orders events as the chain does.
    pub(crate) fn position(&self) -> (u64, u32) {
        (self.block.number, self.log_index)
    }

    /// The length of its one variable part.
    pub(crate) fn value_bytes(&self) -> usize {
        match &self.change {
            Change::Attribute { value, .. } => value.len(),
            Change::AudienceAdded { audience } | Change::AudienceRemoved { audience } => audience.len(),
            _ => 0,
        }
    }
}
