//! One identity's events, and how current they are known to be.

use std::{sync::Arc, time::Instant};

use serde::Serialize;

use super::{Block, Event};

/// Every event of one identity, in chain order.
pub(crate) type History = Arc<[Event]>;

/// About how much memory a history takes, for the caches.
pub(crate) fn weigh(history: &[Event]) -> usize {
    size_of_val(history) + history.iter().map(Event::value_bytes).sum::<usize>()
}

/// A history that passed the link check as of one block.
#[derive(Clone, Debug)]
pub(crate) struct Snapshot {
    pub(crate) history: History,
    pub(crate) block: Block,
    /// Events up to this block can no longer be reorganised.
    pub(crate) final_through: u64,
    /// When the check of the chain began that found `block` to be current.
    pub(crate) checked_at: Instant,
    /// Present if the history was proved.
    pub(crate) verification: Option<Verification>,
}

/// That an answer was proved against block hashes, and whose those were.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Verification {
    /// How many hash sources had agreed on the head when that was enough; 0 if the node's own hashes were taken.
    pub hash_sources: usize,
}

/// Events that need not be fetched again. They may have gaps, and may be outdated past `final_through`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Known {
    pub(crate) history: History,
    pub(crate) final_through: u64,
    /// A block known to follow them all. Many identities share one, so it is cheaper to confirm than each one's newest.
    pub(crate) as_of: Option<Block>,
    /// With `verify`: events that were read from their block's receipts, where that block may have been replaced.
    pub(crate) proved: Vec<Event>,
    /// With `verify`: blocks that are said to have events.
    pub(crate) hints: Vec<u64>,
}

impl From<Snapshot> for Known {
    fn from(Snapshot { history, final_through, block, .. }: Snapshot) -> Self {
        Self { history, final_through, as_of: Some(block), ..Self::default() }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub(crate) max_events: usize,
    pub(crate) max_bytes: usize,
}

impl Limits {
    pub(crate) fn check(&self, events: usize, bytes: usize) -> Result<(), String> {
        if events > self.max_events {
            Err(format!("it has more events than the limit of {} (max_events)", self.max_events))
        } else if bytes > self.max_bytes {
            Err(format!("it has more bytes than the limit of {} (max_history_bytes)", self.max_bytes))
        } else {
            Ok(())
        }
    }

    /// A size that the logs of a history within the limits cannot reach as JSON.
    pub(crate) fn max_response_bytes(&self) -> usize {
        // Values are written in hex, and the other fields of a log take about half of this.
        const PER_LOG: usize = 2048;
        self.max_bytes.saturating_mul(2).saturating_add(self.max_events.saturating_mul(PER_LOG)).saturating_add(1 << 20)
    }
}
