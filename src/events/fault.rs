//! The ways in which an endpoint lets us down.

use std::time::Duration;

use alloy_primitives::{Address, B256, Bytes};

use super::verify::Disproof;

/// What went wrong at one endpoint.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{host} {fault}")]
#[non_exhaustive]
pub struct EndpointFailure {
    /// The endpoint's host and port.
    pub host: String,
    /// What it did.
    pub fault: Fault,
}

/// One failure of a node. Each message completes a sentence that starts with the node's host.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// The connection failed, or something other than a node answered.
    #[error("is unreachable: {0}")]
    Unreachable(String),
    /// It has no node to pass the call to, for now.
    #[error("reports an outage: {0}")]
    Unavailable(String),
    /// It did not answer in time.
    #[error("timed out: no answer within {}", humantime::format_duration(*.0))]
    TimedOut(Duration),
    /// It answers, but so many of our calls wait for it that this one gave up.
    #[error("has too many of our calls waiting")]
    Congested,
    /// It wants fewer calls, or the quota is spent.
    #[error("keeps us to a rate limit: {0}")]
    RateLimited(String),
    /// It wants a smaller range of blocks.
    #[error("refuses the range of blocks: {message}")]
    #[non_exhaustive]
    RangeTooLarge {
        /// What it said.
        message: String,
        /// The number of blocks that it says it allows.
        hint: Option<u64>,
    },
    /// It finds the answer too large.
    #[error("refuses so large a result: {0}")]
    TooManyResults(String),
    /// We find the answer too large.
    #[error("sent an answer of more than {0} bytes")]
    ResponseTooLarge(usize),
    /// It wants fewer calls in a batch.
    #[error("refuses the batch: {0}")]
    BatchTooLarge(String),
    /// It has dropped old logs or state.
    #[error("has pruned its history, so a node with full history (an archive node) is needed: {0}")]
    Pruned(String),
    /// It does not have a block that exists.
    #[error("is lagging behind the chain: {0}")]
    Lagging(String),
    /// A contract refused the call.
    #[error("reports that the call reverted: {message}")]
    #[non_exhaustive]
    Reverted {
        /// What the node said.
        message: String,
        /// The contract's encoded error.
        data: Bytes,
    },
    /// It answered with an error of no known kind.
    #[error("answered with an error: {0}")]
    Refused(String),
    /// Its answer cannot be read.
    #[error("sent a malformed answer: {0}")]
    Malformed(String),
    /// It serves another chain.
    #[error("is on the wrong chain: its chain id is {found}, not {expected}")]
    #[non_exhaustive]
    WrongChain {
        /// The configured chain id.
        expected: u64,
        /// The node's.
        found: u64,
    },
    /// Nothing is deployed at a configured address.
    #[error("has no code at {0}, the configured address of the registry or a controller")]
    NoCode(Address),
    /// Its newest block is older than `max_head_age`.
    #[error("has stopped advancing: its newest block, {block}, is {age} s old, which is past max_head_age")]
    #[non_exhaustive]
    StaleHead {
        /// Its newest block.
        block: u64,
        /// That block's age in seconds.
        age: u64,
    },
    /// It left out a log that the history's links lead to.
    #[error("gave an incomplete history: a log of block {0} is missing; a node with full history is needed")]
    Incomplete(u64),
    /// Its answers contradict each other, as they do for a moment in a reorg.
    #[error("gave inconsistent answers, so the history may be incomplete: {0}")]
    Inconsistent(String),
    /// Its chain does not hold a block that we have seen become final.
    #[error("does not have our final block {0} in its chain: it serves a different chain under the same id")]
    Diverged(u64),
    /// The history that it has sent so far is over a limit.
    #[error("holds a history that is too large: {0}")]
    HistoryTooLarge(String),
    /// With `verify`, what it sent is not what the block's hash commits to.
    #[error("failed a proof: {0}")]
    Unproved(String),
    /// With `verify`, a contract's code is none whose storage we know how to read.
    #[error(
        "shows unknown code at {address}, with the hash {code_hash}; if its storage is laid out as usual, add that hash to trusted_code"
    )]
    #[non_exhaustive]
    UnknownCode {
        /// The registry, a controller, or a controller's implementation.
        address: Address,
        /// The Keccak-256 hash of its code.
        code_hash: B256,
    },
    /// Too few hash sources agree, which is not this endpoint's doing.
    #[error("cannot be checked without a quorum of hash sources: {0}")]
    NoQuorum(String),
}

impl From<Disproof> for Fault {
    fn from(disproof: Disproof) -> Self {
        match disproof {
            Disproof::NoAccount(address) => Self::NoCode(address),
            other => Self::Unproved(other.to_string()),
        }
    }
}

impl Fault {
    pub(crate) fn reorged(block: u64) -> Self {
        Self::Inconsistent(format!("block {block} was replaced while we read it"))
    }
}
