//! The items of the stream of events.

use std::time::Instant;

use super::event::{Block, Event};

/// One item of the stream of events.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Update {
    /// The stream has moved on, or has confirmed that there is nothing new.
    Advance(Advance),
    /// Blocks were replaced. The new ones follow.
    #[non_exhaustive]
    Rollback {
        /// Every event from this block on is void.
        from_block: u64,
    },
}

/// The events of the blocks since the previous [`Update`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Advance {
    /// In chain order; often none.
    pub events: Vec<Event>,
    /// The last block that has been read.
    pub through: Block,
    /// The block that the stream is heading for: the head, less `confirmations`.
    pub tip: Block,
    /// No rollback will reach this block or any before it.
    pub final_through: u64,
    /// When the node was asked for `tip`.
    pub(crate) asked_at: Instant,
}

impl Advance {
    /// Brings the blocks to remember up to date: the newest final one, and those after it. With each block that has
    /// events among them, a rollback never drops an event that is still on the chain.
    pub(crate) fn extend_checkpoints(&self, checkpoints: &mut Vec<Block>) {
        let unsettled = self.events.partition_point(|event| event.block.number <= self.final_through);
        let with_events = self.events[unsettled.saturating_sub(1)..].iter().map(|event| event.block);
        checkpoints.extend(with_events.chain([self.through]));
        checkpoints.dedup_by_key(|block| block.number);
        let settled = checkpoints.partition_point(|block| block.number <= self.final_through);
        checkpoints.drain(..settled.saturating_sub(1));
    }
}
