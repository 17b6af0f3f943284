//! A [`Commit`] as replicas read it. It holds no time, since no replica trusts another machine's clock.

use std::{sync::Arc, time::Instant};

use alloy_primitives::{Address, B256};
use serde::{Deserialize, Serialize};

use crate::{
    cache::index::{
        commit::{Changed, Commit, Reached},
        state::State,
    },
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
    /// How far the follower keeps behind the head.
    confirmations: u64,
    ends_views: bool,
    era: Option<i64>,
    suspects: Vec<Address>,
    repaired: Option<Address>,
}

impl Note {
    pub(super) fn new(commit: &Commit, previous: i64, after_beat: Option<i64>, confirmations: u64) -> Self {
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
            confirmations,
            ends_views: commit.ends_views,
            era: commit.era,
            suspects: commit.suspects.clone(),
            repaired: commit.repaired,
        }
    }

    /// `last_before` gives a time on our own clock at which a heartbeat had yet to be committed. The commit has no
    /// view without one, or if the follower's `confirmations` are not ours.
    pub(in crate::cache::index) fn into_commit(
        self,
        confirmations: u64,
        last_before: impl Fn(i64) -> Option<Instant>,
    ) -> Commit {
        let checkpoints =
            Vec::from_iter(self.ends.into_iter().map(|(number, hash, timestamp)| Block { number, hash, timestamp }));
        let asked_at = self.after_beat.filter(|_| self.confirmations == confirmations).and_then(last_before);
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
