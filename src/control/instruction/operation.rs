//! The operations of an instruction, and their spelling.

use std::fmt;

use alloy_primitives::{Address, B256, B512, Bytes};

/// One step of an [`Instruction`](super::Instruction). It displays as it is spelt in HI1; validities are in seconds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// Publishes an ERC-1056 attribute.
    SetAttr {
        /// Such as `did/svc/LinkedDomains`.
        name: String,
        /// A key, an endpoint or anything else.
        value: Bytes,
        /// For how long, from the block's time.
        validity: u64,
    },
    /// Revokes an attribute.
    RevokeAttr {
        /// Its name.
        name: String,
        /// Its value.
        value: Bytes,
    },
    /// Adds an ERC-1056 delegate.
    AddDelegate {
        /// Such as `veriKey` or `sigAuth`.
        delegate_type: String,
        /// The delegate's account.
        delegate: Address,
        /// For how long, from the block's time.
        validity: u64,
    },
    /// Revokes a delegate.
    RevokeDelegate {
        /// Its type.
        delegate_type: String,
        /// Its account.
        delegate: Address,
    },
    /// Lets the P-256 point `x ‖ y` approve instructions, without publishing it.
    AddKey(B512),
    /// Stops the key with this hash from approving, without revoking its publication.
    RemoveKey(B256),
    /// Sets how many keys must approve.
    SetThreshold(u64),
    /// Lets a verifier collect approvals.
    AddAudience(String),
    /// Takes a verifier off the list.
    RemoveAudience(String),
    /// Ends the identity for good.
    Deactivate,
    /// Hands the identity to this address in the registry, and ends its keys' control for good.
    ChangeOwner(Address),
}

impl Operation {
    /// Its one field of free text.
    pub(crate) fn text(&self) -> Option<&str> {
        match self {
            Self::SetAttr { name: text, .. }
            | Self::RevokeAttr { name: text, .. }
            | Self::AddDelegate { delegate_type: text, .. }
            | Self::RevokeDelegate { delegate_type: text, .. }
            | Self::AddAudience(text)
            | Self::RemoveAudience(text) => Some(text),
            Self::AddKey(_) | Self::RemoveKey(_) | Self::SetThreshold(_) | Self::Deactivate | Self::ChangeOwner(_) => {
                None
            }
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::SetAttr { name, value, validity } => write!(out, "SetAttr|{name}|{value}|{validity}"),
            Self::RevokeAttr { name, value } => write!(out, "RevokeAttr|{name}|{value}"),
            Self::AddDelegate { delegate_type, delegate, validity } => {
                write!(out, "AddDelegate|{delegate_type}|{delegate:#x}|{validity}")
            }
            Self::RevokeDelegate { delegate_type, delegate } => {
                write!(out, "RevokeDelegate|{delegate_type}|{delegate:#x}")
            }
            Self::AddKey(point) => write!(out, "AddKey|{point}"),
            Self::RemoveKey(hash) => write!(out, "RemoveKey|{hash}"),
            Self::SetThreshold(threshold) => write!(out, "SetThreshold|{threshold}"),
            Self::AddAudience(audience) => write!(out, "AddAudience|{audience}"),
            Self::RemoveAudience(audience) => write!(out, "RemoveAudience|{audience}"),
            Self::Deactivate => out.write_str("Deactivate"),
            Self::ChangeOwner(owner) => write!(out, "ChangeOwner|{owner:#x}"),
        }
    }
}
