//! What the index knows beyond its file: how fresh it is, what it doubts, and the histories in demand.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::Address;

use super::{
    served::Served,
    state::State,
    views::{View, Views},
};
use crate::{
    byte_lru::Lru,
    error::Error,
    events::{Advance, History},
};

pub(super) struct Live {
    pub(super) state: Arc<State>,
    pub(super) views: Views,
    pub(super) last_request: Instant,
    /// While idle it only trails the chain, and answers nothing.
    pub(super) is_idle: bool,
    /// Histories as of the newest view, or why they are too large.
    pub(super) hot: Lru<Address, Result<History, String>>,
    /// Counts the changes to stored events. A read that overlaps one is not kept in `hot`.
    pub(super) generation: u64,
    /// Counts rollbacks and repairs, which rewrite the past. A read that overlaps one is void.
    pub(super) rewrites: u64,
    /// Whether the stored final blocks were seen on the node's chain.
    pub(super) anchored: bool,
    pub(super) tip: Option<u64>,
    /// Identities that are not answered for until they are repaired.
    pub(super) suspects: BTreeSet<Address>,
    pub(super) served: Served,
    /// Once set, the file is neither read nor written.
    pub(super) damage: Option<Error>,
    pub(super) following: FailureStreak,
    pub(super) filling: FailureStreak,
    pub(super) repairing: FailureStreak,
    pub(super) auditing: FailureStreak,
}

/// The failures in a row of one kind of work.
#[derive(Default)]
pub(super) struct FailureStreak {
    pub(super) error: Option<Error>,
    pub(super) failures: u32,
}

impl Live {
    pub(super) fn new(state: Arc<State>, cache_bytes: usize) -> Self {
        Self {
            state,
            views: Views::default(),
            last_request: Instant::now(),
            is_idle: false,
            hot: Lru::new(cache_bytes),
            generation: 0,
            rewrites: 0,
            anchored: false,
            tip: None,
            suspects: BTreeSet::new(),
            served: Served::new(),
            damage: None,
            following: FailureStreak::default(),
            filling: FailureStreak::default(),
            repairing: FailureStreak::default(),
            auditing: FailureStreak::default(),
        }
    }

    /// The view, if the index may answer from it.
    pub(super) fn fresh_view(&self, max_age: Duration) -> Option<View> {
        let is_whole =
            self.damage.is_none() && self.state.contracts.first().is_some_and(|registry| !self.state.lacks(*registry));
        self.views.newest().filter(|view| is_whole && view.checked_at.elapsed() < max_age)
    }

    /// Takes in an advance that has been committed.
    pub(super) fn advance(&mut self, advance: &Advance) {
        self.forget(advance.events.iter().map(|event| event.identity));
        if advance.through == advance.tip && !self.is_idle {
            self.views.push(advance);
        } else if !advance.events.is_empty() {
            self.withdraw();
        }
        self.tip = Some(advance.tip.number);
        self.anchored = true;
    }

    pub(super) fn forget(&mut self, identities: impl IntoIterator<Item = Address>) {
        for identity in identities {
            self.hot.remove(&identity);
            self.generation += 1;
        }
    }

    /// Stops answering until the stream is at the tip again.
    pub(super) fn withdraw(&mut self) {
        self.views.clear();
        self.hot.clear();
        self.generation += 1;
    }
}

impl FailureStreak {
    /// Logs only the first failure in a row, and the recovery.
    pub(super) fn record(&mut self, work: &str, chain_id: u64, error: Option<Error>) {
        match (&error, self.failures) {
            (Some(error), 0) => tracing::warn!(chain_id, "the index cannot {work}: {error}"),
            (None, 1..) => tracing::info!(chain_id, "the index can {work} again"),
            _ => {}
        }
        self.failures = if error.is_some() { self.failures.saturating_add(1) } else { 0 };
        self.error = error;
    }
}
