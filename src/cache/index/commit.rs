//! What one transaction changed. The follower and every replica take it in the same way.

use std::{sync::Arc, time::Instant};

use alloy_primitives::Address;

use super::state::State;
use crate::events::Block;

#[derive(Default)]
pub(super) struct Commit {
    pub(super) state: Arc<State>,
    pub(super) changed: Changed,
    /// Present if the stream has moved on: the block that it is heading for.
    pub(super) tip: Option<u64>,
    /// Present if it has reached that.
    pub(super) reached: Option<Reached>,
    /// Whether the newest stored events are no longer those of any view.
    pub(super) ends_views: bool,
    /// Present if it rewrote the past: a new random name for the time until the next one does.
    pub(super) era: Option<i64>,
    /// Identities whose links show a missing event.
    pub(super) suspects: Vec<Address>,
    pub(super) repaired: Option<Address>,
}

/// Whose stored events have changed.
pub(super) enum Changed {
    These(Vec<Address>),
    /// Too many to tell a replica.
    #[cfg(feature = "postgres")]
    Anyone,
}

impl Default for Changed {
    fn default() -> Self {
        Self::These(Vec::new())
    }
}

#[derive(Clone, Copy)]
pub(super) struct Reached {
    pub(super) tip: Block,
    /// The poll that found it began no earlier than this.
    pub(super) asked_at: Instant,
}
