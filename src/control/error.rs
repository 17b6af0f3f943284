//! Why a change was not made.

use alloy_primitives::B256;

use super::receipt::Receipt;

/// A failure to deploy, create or change. No message holds a private key, or more of a URL than its host.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A key, token, instruction or option cannot be read or used. Nothing was spent.
    #[error("{0}")]
    Invalid(String),
    /// The contract refuses this, or would. Nothing was spent.
    #[error("{0}")]
    Refused(String),
    /// Another instruction has used the nonce, or it is not due yet. Nothing was spent.
    #[error("wrong nonce: the instruction has nonce {given}, expected {expected}; propose the change again")]
    #[non_exhaustive]
    WrongNonce {
        /// The instruction's nonce.
        given: u64,
        /// The identity's.
        expected: u64,
    },
    /// This very instruction is on chain already. Nothing was spent.
    #[error("wrong nonce: the instruction has nonce {given}, expected {expected}; it already ran in {receipt}")]
    #[non_exhaustive]
    AlreadyRun {
        /// The instruction's nonce.
        given: u64,
        /// The identity's.
        expected: u64,
        /// Where it ran.
        receipt: Receipt,
    },
    /// The node did not take the transaction, for example because the payer lacks funds. Nothing was spent.
    #[error("the transaction was not sent: {0}")]
    NotSent(String),
    /// The transaction was not seen in a block, and may yet be mined.
    #[error("transaction {transaction_hash} is unconfirmed, and may yet be mined: {reason}")]
    #[non_exhaustive]
    Unconfirmed {
        /// The transaction to look for.
        transaction_hash: B256,
        /// Its nonce in the paying account; a later transaction may replace it.
        account_nonce: u64,
        /// Why waiting ended.
        reason: String,
    },
    /// The transaction passed its simulation and then failed in a block. Its gas was spent.
    #[error("{0} reverted, although its simulation passed; another change probably came first")]
    Reverted(Receipt),
    /// A relay could not be reached, or refused.
    #[error("the relay {0}")]
    Relay(String),
    /// The configuration is wrong, or the chain cannot be read.
    #[error(transparent)]
    Resolver(#[from] crate::error::Error),
}

pub(super) fn invalid(reason: impl Into<String>) -> Error {
    Error::Invalid(reason.into())
}

pub(super) fn refused(reason: impl Into<String>) -> Error {
    Error::Refused(reason.into())
}
