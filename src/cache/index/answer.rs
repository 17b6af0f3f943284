//! Histories from the index: as answers, and as a head start for asking the chain.

use std::{
    ops::Range,
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::Address;

use super::{
    Index, codec,
    reader::{self, Read},
    state::State,
    storage::{Found, Key, only},
    views::View,
};
use crate::{
    error::Error,
    events::{
        Change, Event, History, Known, Snapshot,
        links::{LinkError, check_links, newest_blocks},
        weigh,
    },
};

pub(crate) enum Lookup {
    Answer(Snapshot),
    /// Only a new check of the chain may answer: the identity is in doubt or not yet compared, or the index was idle.
    NeedsCheck,
    /// The index is behind, or cannot be read.
    Unavailable,
}

/// Whether a read must fit our views, which it does not once another replica has rewritten the past.
#[derive(Clone, Copy, PartialEq)]
enum Era {
    Ours,
    Any,
}

impl Index {
    /// An answer is as of the newest block at which the identity was compared with the chain, since no link reveals
    /// a newest event that the stream left out.
    pub(crate) async fn answer(self: &Arc<Self>, identity: Address, max_age: Duration) -> Result<Lookup, Error> {
        let (newest, compared, hot) = {
            let (mut live, now) = (self.live.lock(), Instant::now());
            self.note_demand(&mut live, now);
            if live.is_idle || live.suspects.contains(&identity) {
                return Ok(Lookup::NeedsCheck);
            }
            let Some(newest) = live.fresh_view(max_age) else { return Ok(Lookup::Unavailable) };
            let compared = live.served.note_request(identity, now).and_then(|serial| live.views.by_serial(serial));
            if self.chain.network.verify {
                let proved =
                    live.proved.get(&identity).filter(|it| now.saturating_duration_since(it.checked_at) < max_age);
                return Ok(proved.cloned().map_or(Lookup::NeedsCheck, Lookup::Answer));
            }
            let compared = compared.filter(|view| now.saturating_duration_since(view.checked_at) < max_age);
            (newest, compared, live.hot.get(&identity).cloned())
        };
        let stored = match hot {
            Some(hot) => Some(hot),
            None => Box::pin(self.load(identity, newest)).await,
        };
        let Some(history) = stored.transpose().map_err(Error::TooLarge)? else { return Ok(Lookup::Unavailable) };
        let covers = |view: &View| history.last().is_none_or(|event| event.block.number <= view.block.number);
        let view = if self.chain.network.trust_logs { Some(newest) } else { compared.filter(covers) };
        Ok(view.map_or(Lookup::NeedsCheck, |view| Lookup::Answer(view.snapshot(history))))
    }

    /// Reads a history as of `view`, checks its links, and keeps it at hand.
    async fn load(self: &Arc<Self>, identity: Address, view: View) -> Option<Read> {
        let (state, generation) = {
            let live = self.live.lock();
            let is_newest = live.views.newest().is_some_and(|newest| newest.serial == view.serial);
            (live.state.clone(), is_newest.then_some(live.generation))
        };
        let rewrites = self.live.lock().rewrites;
        let read = self.read(identity, view.block.number, Era::Ours).await?;
        if let Ok(history) = &read {
            if self.awaits_controller(&state, history) {
                return None;
            }
            if self.link_error(history).is_some() {
                self.suspect(identity);
                return None;
            }
        }
        let mut live = self.live.lock();
        if live.rewrites != rewrites || live.views.by_serial(view.serial).is_none() {
            return None;
        }
        if generation == Some(live.generation) {
            live.hot.insert(identity, read.clone(), read.as_ref().map_or_else(String::len, |history| weigh(history)));
        }
        Some(read)
    }

    async fn stored(&self, identity: Address, era: Era) -> Option<History> {
        let hot = self.live.lock().hot.get(&identity).cloned();
        match hot {
            Some(hot) => hot.ok(),
            None => self.read(identity, u64::MAX, era).await?.ok(),
        }
    }

    /// The stored events as of `view`, unless they cannot be read or are known to lack a controller's.
    pub(super) async fn comparable(self: &Arc<Self>, identity: Address, view: View) -> Option<History> {
        let stored = self.stored(identity, Era::Ours).await?;
        let (state, _) = self.state_and_rewrites();
        let is_whole = !state.lacks(self.chain.registry()) && !self.awaits_controller(&state, &stored);
        let as_of_view = events_through(&stored, view.block.number);
        is_whole.then(|| if as_of_view.len() == stored.len() { stored.clone() } else { as_of_view.into() })
    }

    /// The stored events, as a head start for asking the chain.
    pub(crate) async fn reusable(self: &Arc<Self>, identity: Address) -> Option<Known> {
        // Taken first: what was final before the read is not rolled back during it.
        let (state, _) = self.state_and_rewrites();
        state.cursor()?;
        let history = self.stored(identity, Era::Any).await?;
        if self.chain.network.verify && !history.is_empty() {
            return Some(self.sort_by_proof(&state, identity, &history, self.is_anchored(&state).await).await);
        }
        if history.is_empty() || matches!(self.link_error(&history), Some(LinkError::Stray(_))) {
            return None;
        }
        let final_through = if self.is_anchored(&state).await { state.final_through } else { 0 };
        Some(Known { history, final_through, ..Known::default() })
    }

    /// Learns from a history that came from the chain whether the stored one is complete.
    pub(crate) async fn compare(self: &Arc<Self>, identity: Address, checked: &Snapshot) {
        if self.chain.network.verify {
            self.note_proved(identity, checked).await;
        }
        let Some(view) = self.live.lock().views.covered_by(checked.block) else { return };
        if let Some(stored) = self.comparable(identity, view).await {
            self.note_comparison(identity, view, *stored == *events_through(&checked.history, view.block.number));
        }
    }

    /// `None` if it cannot be read.
    async fn read(&self, identity: Address, through: u64, era: Era) -> Option<Read> {
        let found = self.read_rows(only(codec::identity_key(identity)), reader::max_rows(self.chain.limits)).await?;
        let state = {
            let live = self.live.lock();
            (era == Era::Any || found.era.is_none_or(|era| era == live.era)).then(|| live.state.clone())?
        };
        reader::decode(&self.chain, &state, identity, found.rows, through).map_err(|error| self.report(&error)).ok()
    }

    pub(super) async fn read_rows(&self, keys: Range<Key>, max_rows: usize) -> Option<Found> {
        if !self.live.lock().is_readable() {
            return None;
        }
        self.storage.clone().read(keys, max_rows).await.map_err(|error| self.report(&error)).ok()
    }

    fn link_error(&self, history: &[Event]) -> Option<LinkError> {
        let contracts = &self.chain.contracts;
        check_links(history.iter(), contracts, &newest_blocks(history, contracts)).err()
    }

    /// Whether the identity was ever handed to a controller whose earlier events are still being read.
    fn awaits_controller(&self, state: &State, history: &[Event]) -> bool {
        let is_unread = |owner| self.chain.contracts.contains(&owner) && state.lacks(owner);
        history.iter().any(|event| matches!(event.change, Change::Owner { owner } if is_unread(owner)))
    }

    /// A development chain can be started anew under the same id, and then nothing stored is final.
    async fn is_anchored(&self, state: &State) -> bool {
        if self.live.lock().anchored {
            return true;
        }
        let Some(anchor) = state.checkpoints.first().filter(|block| block.number <= state.final_through) else {
            return false;
        };
        let holds = self.chain.block(anchor.number).await.is_ok_and(|block| block.hash == anchor.hash);
        self.live.lock().anchored |= holds;
        holds
    }
}

fn events_through(history: &[Event], block: u64) -> &[Event] {
    &history[..history.partition_point(|event| event.block.number <= block)]
}
