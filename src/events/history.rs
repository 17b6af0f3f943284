//! One identity's events, and how current they are known to be.

use std::{sync::Arc, time::Instant};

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
}

/// Events that need not be fetched again. They may have gaps, and may be outdated past `final_through`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Known {
    pub(crate) history: History,
    pub(crate) final_through: u64,
    /// A block known to follow them all. Many identities share one, so it is cheaper to confirm than each one's newest.
    pub(crate) as_of: Option<Block>,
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
