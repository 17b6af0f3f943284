//! The recent tips of the chain that the index has been complete through.

use std::{collections::VecDeque, time::Instant};

use super::commit::Reached;
use crate::events::{Block, History, Snapshot};

/// An identity that was last compared longer ago than this many blocks is compared again before it is answered for.
const MAX_VIEWS: usize = 256;

#[derive(Clone, Copy)]
pub(super) struct View {
    /// Counts the views of this process, so that one from before a rollback is never taken for a later one.
    pub(super) serial: u64,
    pub(super) block: Block,
    final_through: u64,
    /// When the last poll began that found `block` to be the tip.
    pub(super) checked_at: Instant,
}

impl View {
    pub(super) fn snapshot(self, history: History) -> Snapshot {
        Snapshot {
            history,
            block: self.block,
            final_through: self.final_through,
            checked_at: self.checked_at,
            verification: None,
        }
    }
}

/// Oldest first, all on one fork. Empty unless the newest stored events are those of a block that was the tip.
#[derive(Default)]
pub(super) struct Views {
    recent: VecDeque<View>,
    serials: u64,
}

impl Views {
    pub(super) fn newest(&self) -> Option<View> {
        self.recent.back().copied()
    }

    pub(super) fn by_serial(&self, serial: u64) -> Option<View> {
        let position = serial.checked_sub(self.recent.front()?.serial)?;
        self.recent.get(usize::try_from(position).ok()?).copied()
    }

    /// The newest view that a history as of `block` covers.
    pub(super) fn covered_by(&self, block: Block) -> Option<View> {
        self.recent.iter().rfind(|view| view.block == block || view.block.number < block.number).copied()
    }

    pub(super) fn push(&mut self, Reached { tip, asked_at }: Reached, final_through: u64) {
        if self.recent.pop_back_if(|view| view.block == tip).is_none() {
            self.serials += 1;
        }
        self.recent.push_back(View { serial: self.serials, block: tip, final_through, checked_at: asked_at });
        if self.recent.len() > MAX_VIEWS {
            self.recent.pop_front();
        }
    }

    pub(super) fn clear(&mut self) {
        self.recent.clear();
    }
}
