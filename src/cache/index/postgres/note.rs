//! A [`Commit`] as replicas read it. It holds no time, since no replica trusts another machine's clock.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::{Address, B256};
use serde::{Deserialize, Serialize};

use crate::{
    cache::index::{
        commit::{Changed, Commit, Reached},
        state::State,
    },
    config::Network,
    events::Block,
};

/// With more, a replica forgets every history that it holds.
const MAX_LISTED: usize = 1000;

#[derive(Serialize, Deserialize)]
pub(in crate::cache::index) struct Note {
    /// The stamps of the commit before, and of this one.
    pub(super) previous: i64,
    pub(super) stamp: i64,
    state: State,
    /// Of the state's checkpoints, a replica needs only the first and the last.
    ends: Vec<(u64, B256, u64)>,
    changed: Option<Vec<Address>>,
    tip: Option<u64>,
    /// Present if the cursor is the tip, as found by a poll that began after this heartbeat was committed.
    after_beat: Option<i64>,
    terms: Terms,
    ends_views: bool,
    era: Option<i64>,
    suspects: Vec<Address>,
    repaired: Option<Address>,
}

/// The settings that decide which block a follower takes for the tip.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(in crate::cache::index) struct Terms {
    confirmations: u64,
    max_head_age: Option<Duration>,
}

impl Terms {
    pub(in crate::cache::index) fn of(network: &Network) -> Self {
        Self { confirmations: network.confirmations, max_head_age: network.head_age_limit() }
    }

    fn meet(self, ours: Self) -> bool {
        self.shortfall(ours).is_none()
    }

    /// Why a view that was taken on these terms cannot answer on ours.
    pub(in crate::cache::index) fn shortfall(self, ours: Self) -> Option<String> {
        if self.confirmations != ours.confirmations {
            return Some(format!("it has confirmations = {}, not {}", self.confirmations, ours.confirmations));
        }
        let limit = ours.max_head_age.filter(|&limit| self.max_head_age.is_none_or(|theirs| theirs > limit))?;
        Some(format!("it takes heads older than our max_head_age of {}", humantime::format_duration(limit)))
    }
}

impl Note {
    pub(super) fn new(commit: &Commit, previous: i64, after_beat: Option<i64>, terms: Terms) -> Self {
        let checkpoints = &commit.state.checkpoints;
        Self {
            previous,
            stamp: fastrand::i64(..),
            state: State::clone(&commit.state),
            ends: checkpoints
                .first()
                .into_iter()
                .chain(checkpoints.last())
                .map(|it| (it.number, it.hash, it.timestamp))
                .collect(),
            changed: match &commit.changed {
                Changed::These(identities) if identities.len() <= MAX_LISTED => Some(identities.clone()),
                _ => None,
            },
            tip: commit.tip,
            after_beat,
            terms,
            ends_views: commit.ends_views,
            era: commit.era,
            suspects: commit.suspects.clone(),
            repaired: commit.repaired,
        }
    }

    /// `last_before` gives a time on our own clock at which a heartbeat had yet to be committed. The commit has no
    /// view without one, or if the follower's terms fall short of ours.
    pub(in crate::cache::index) fn into_commit(
        self,
        ours: Terms,
        last_before: impl Fn(i64) -> Option<Instant>,
    ) -> Commit {
        let checkpoints =
            Vec::from_iter(self.ends.into_iter().map(|(number, hash, timestamp)| Block { number, hash, timestamp }));
        let asked_at = self.after_beat.filter(|_| self.terms.meet(ours)).and_then(last_before);
        Commit {
            reached: checkpoints.last().zip(asked_at).map(|(&tip, asked_at)| Reached { tip, asked_at }),
            state: Arc::new(State { checkpoints, ..self.state }),
            changed: self.changed.map_or(Changed::Anyone, Changed::These),
            tip: self.tip,
            ends_views: self.ends_views,
            era: self.era,
            suspects: self.suspects,
            repaired: self.repaired,
        }
    }
}
