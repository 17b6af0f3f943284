//! How far an index has come.

use serde::{Serialize, Serializer};

use crate::error::Error;

/// The state of one network's index.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct IndexStatus {
    /// The chain.
    pub chain_id: u64,
    /// The last block that is stored.
    pub cursor: Option<u64>,
    /// The blocks that have been read.
    pub blocks_done: u64,
    /// The blocks left to read, also for a controller that was added; `None` until a node has answered.
    pub blocks_left: Option<u64>,
    /// The identities whose histories wait to be repaired from the chain.
    pub repairs: usize,
    /// Whether it has caught up with the chain, and nothing is left to fill in or repair.
    pub complete: bool,
    /// Whether it is fresh enough to answer.
    pub serving: bool,
    /// Whether it only catches up about once a minute, because nothing has been asked for `idle_after`.
    pub idle: bool,
    /// What this process does for it; `None` for a one-shot resolver.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<Role>,
    /// How this replica's settings differ from the follower's, where that matters.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub disagreement: Option<String>,
    /// What holds it up.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "as_text")]
    pub error: Option<Error>,
    /// How many times in a row that has happened.
    #[serde(skip)]
    pub(crate) failures: u32,
    #[serde(skip)]
    pub(crate) is_read_only: bool,
}

/// What one process does for an index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub enum Role {
    /// It follows the chain, and is the only one that writes.
    Follower,
    /// It reads what another replica writes, and takes over when that one fails.
    Reader,
}

fn as_text<S: Serializer>(error: &Option<Error>, serializer: S) -> Result<S::Ok, S::Error> {
    error.as_ref().map(ToString::to_string).serialize(serializer)
}
