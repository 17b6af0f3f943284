//! What the index knows beyond what is stored: how fresh it is, what it doubts, and the histories in demand.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::Address;

use super::{
    commit::{Changed, Commit},
    reader::Read,
    served::Served,
    state::State,
    views::{View, Views},
};
use crate::{byte_lru::Lru, error::Error, events::Snapshot};

/// Beyond this, a broken link is found and repaired when its identity is asked for, or after a restart.
const MAX_SUSPECTS: usize = 100_000;

pub(super) struct Live {
    pub(super) state: Arc<State>,
    pub(super) views: Views,
    pub(super) last_request: Instant,
    /// While idle it only trails the chain, and answers nothing.
    pub(super) is_idle: bool,
    /// Histories as of the newest view, or why they are too large.
    pub(super) hot: Lru<Address, Read>,
    /// With `verify`, these answer in their place.
    pub(super) proved: Lru<Address, Snapshot>,
    /// Counts the changes to stored events. A read that overlaps one is not kept in `hot`.
    pub(super) generation: u64,
    /// Counts rollbacks and repairs, which rewrite the past. A read that overlaps one is void.
    pub(super) rewrites: u64,
    /// The name that the last of those gave to the time since.
    pub(super) era: i64,
    /// Whether this process is the one that writes.
    pub(super) is_follower: bool,
    /// How its settings differ from the follower's.
    pub(super) disagreement: Option<String>,
    /// Whether the stored final blocks were seen on the node's chain.
    pub(super) anchored: bool,
    pub(super) tip: Option<u64>,
    /// Identities that are not answered for until they are repaired.
    pub(super) suspects: BTreeSet<Address>,
    pub(super) served: Served,
    /// Once set, the index is neither read nor written.
    pub(super) damage: Option<Error>,
    pub(super) connecting: FailureStreak,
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
            proved: Lru::new(cache_bytes),
            era: 0,
            is_follower: false,
            disagreement: None,
            connecting: FailureStreak::default(),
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
            self.is_readable() && self.state.contracts.first().is_some_and(|registry| !self.state.lacks(*registry));
        self.views.newest().filter(|view| is_whole && view.checked_at.elapsed() < max_age)
    }

    /// No request waits for a database that is known to be down.
    pub(super) fn is_readable(&self) -> bool {
        self.damage.is_none() && self.connecting.failures == 0
    }

    pub(super) fn apply(&mut self, commit: Commit) {
        match commit.changed {
            Changed::These(identities) => identities.into_iter().for_each(|identity| self.forget(identity)),
            #[cfg(feature = "postgres")]
            Changed::Anyone => self.forget_all(),
        }
        if commit.ends_views {
            self.withdraw();
        }
        if let Some(era) = commit.era {
            (self.era, self.rewrites) = (era, self.rewrites + 1);
        }
        if let Some(reached) = commit.reached.filter(|_| !self.is_idle) {
            self.views.push(reached, commit.state.final_through);
        }
        if commit.tip.is_some() {
            (self.tip, self.anchored) = (commit.tip, true);
        }
        let room = MAX_SUSPECTS.saturating_sub(self.suspects.len());
        self.suspects.extend(commit.suspects.into_iter().take(room));
        if let Some(identity) = commit.repaired {
            self.suspects.remove(&identity);
        }
        self.state = commit.state;
    }

    fn forget(&mut self, identity: Address) {
        self.hot.remove(&identity);
        self.proved.remove(&identity);
        self.generation += 1;
    }

    fn forget_all(&mut self) {
        self.hot.clear();
        self.proved.clear();
        self.generation += 1;
    }

    /// Stops answering until the stream is at the tip again.
    pub(super) fn withdraw(&mut self) {
        self.views.clear();
        self.forget_all();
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
