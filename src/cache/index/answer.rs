//! Histories from the index: as answers, and as a head start for asking the chain.

use std::{sync::Arc, time::Duration};

use alloy_primitives::Address;

use super::{Index, reader::Read, state::State};
use crate::{
    error::Error,
    events::{
        Change, Event, History, Known, Snapshot,
        links::{LinkError, check_links, newest_blocks},
        weigh,
    },
};

/// A history of up to this many rows is read on the caller's thread: that takes less time than handing it over.
const SHORT_READ_ROWS: usize = 128;

impl Index {
    /// `None` if the chain has to be asked.
    pub(crate) async fn answer(
        self: &Arc<Self>,
        identity: Address,
        max_age: Duration,
    ) -> Result<Option<Snapshot>, Error> {
        let (view, state, generation, rewrites) = {
            let mut live = self.live.lock();
            let Some(view) = live.fresh_view(max_age).filter(|_| !live.suspects.contains(&identity)) else {
                return Ok(None);
            };
            live.served.note(identity);
            if let Some(hot) = live.hot.get(&identity) {
                return hot.clone().map(|history| Some(view.snapshot(history))).map_err(Error::TooLarge);
            }
            (view, live.state.clone(), live.generation, live.rewrites)
        };
        let Some(read) = self.read(identity, view.block.number).await else { return Ok(None) };
        if let Ok(history) = &read {
            if self.awaits_controller(&state, history) {
                return Ok(None);
            }
            if self.link_error(history).is_some() {
                self.suspect(identity);
                return Ok(None);
            }
        }
        let mut live = self.live.lock();
        if live.rewrites != rewrites {
            return Ok(None);
        }
        if live.generation == generation {
            live.hot.insert(identity, read.clone(), read.as_ref().map_or_else(String::len, |history| weigh(history)));
        }
        read.map(|history| Some(view.snapshot(history))).map_err(Error::TooLarge)
    }

    /// The stored events, as a head start for asking the chain.
    pub(crate) async fn reusable(self: &Arc<Self>, identity: Address) -> Option<Known> {
        // Taken first: what was final before the read is not rolled back during it.
        let (state, _) = self.state_and_rewrites();
        state.cursor()?;
        let history = self.read(identity, u64::MAX).await?.ok()?;
        if history.is_empty() || matches!(self.link_error(&history), Some(LinkError::Stray(_))) {
            return None;
        }
        Some(Known { history, final_through: if self.is_anchored(&state).await { state.final_through } else { 0 } })
    }

    /// Learns from a history that came from the chain whether the stored one lacks something.
    pub(crate) async fn compare(self: &Arc<Self>, identity: Address, checked: &Snapshot) {
        let Some(view) = self.live.lock().view else { return };
        let through = view.block.number.min(checked.block.number);
        let Some(Ok(stored)) = self.read(identity, through).await else { return };
        let expected = &checked.history[..checked.history.partition_point(|event| event.block.number <= through)];
        let (state, _) = self.state_and_rewrites();
        if *stored != *expected && !state.lacks(self.chain.registry()) && !self.awaits_controller(&state, &stored) {
            self.suspect(identity);
        }
    }

    /// `None` if the file cannot be read; an error says why the history is too large.
    pub(super) async fn read(self: &Arc<Self>, identity: Address, through: u64) -> Option<Result<History, String>> {
        if self.live.lock().damage.is_some() {
            return None;
        }
        let mut read = self.reader.read(identity, through, SHORT_READ_ROWS);
        if matches!(read, Ok(Read::Long)) {
            let (index, permit) = (self.clone(), self.long_reads.clone().acquire_owned().await);
            let long_read = move || (index.reader.read(identity, through, usize::MAX), permit).0;
            read = tokio::task::spawn_blocking(long_read).await.ok()?;
        }
        match read.map_err(|error| self.report(&error)) {
            Ok(Read::Events(events)) => Some(Ok(events.into())),
            Ok(Read::TooLarge(reason)) => Some(Err(reason)),
            Ok(Read::Long) | Err(_) => None,
        }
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
