//! What became of each event of a history.

use std::fmt;

use serde::Serialize;

use crate::{clock::rfc3339, events::Event};

/// An event, and its part in the document.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct HistoryEntry {
    /// The event.
    #[serde(flatten)]
    pub event: Event,
    /// The fragment that it drew, such as `delegate-1`, whether or not the document lists it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fragment: Option<String>,
    /// Whether it counts, and if not, why.
    #[serde(flatten)]
    pub outcome: Outcome,
}

/// Whether an event counts in the document, and if not, why.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "outcome", content = "detail", rename_all = "camelCase")]
#[non_exhaustive]
pub enum Outcome {
    /// Its key, service or owner is in the document.
    Listed,
    /// It is a controller's event, which only the metadata reflects.
    Control,
    /// It revokes an entry.
    Revocation,
    /// An event of this block has the last word on the same entry, or on the owner.
    Superseded(u64),
    /// It was valid through this Unix second.
    Expired(u64),
    /// It cannot be part of a document, for this reason.
    LeftOut(&'static str),
    /// It deactivates the DID.
    Deactivation,
    /// The DID is deactivated.
    Deactivated,
    /// It came after the version asked for.
    Later,
    /// It hands the identity to a controller that has no keys in force for it, so nobody can change it any more.
    Frozen,
}

impl fmt::Display for Outcome {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Listed => formatter.write_str("in the document"),
            Self::Control => formatter.write_str("metadata only"),
            Self::Revocation => formatter.write_str("a revocation"),
            Self::Superseded(block) => write!(formatter, "left out: revoked or replaced in block {block}"),
            Self::Expired(time) => write!(formatter, "left out: expired after {}", rfc3339(*time)),
            Self::LeftOut(reason) => write!(formatter, "left out: {reason}"),
            Self::Deactivation => formatter.write_str("deactivates the DID"),
            Self::Deactivated => formatter.write_str("left out: the DID is deactivated"),
            Self::Frozen => formatter.write_str(
                "freezes the DID: its owner is now a controller with no keys in force for it, so nobody can change it",
            ),
            Self::Later => formatter.write_str("left out: after the version asked for"),
        }
    }
}
