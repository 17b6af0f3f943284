//! Every change to the index, each as one transaction.

use std::{collections::BTreeSet, path::Path, sync::Arc};

use alloy_primitives::Address;
use rusqlite::Connection;

use super::{
    StorageError,
    checksummed::{self, Splicer, rest_of},
    codec::{self, CONTRACT_PREFIX, EVENT_KEY, REPAIR, UNSETTLED},
    file, staging,
    state::State,
};
use crate::events::{Advance, Chain, Event};

pub(super) struct Writer {
    db: Connection,
    pub(super) state: Arc<State>,
    _lock: file::Lock,
}

impl Writer {
    pub(super) fn open(path: &Path, chain: &Chain) -> Result<Self, StorageError> {
        let lock = file::lock(path)?;
        let stored = file::inspect(path)?;
        stored.as_ref().map(|state| state.check_belongs_to(chain)).transpose()?;
        let is_new = stored.is_none();
        let state = stored.unwrap_or_else(|| State::new(chain.network.chain_id, chain.registry()));
        let mut db = file::open_to_write(path)?;
        if is_new {
            file::create(&mut db, &state)?;
        }
        let mut writer = Self { db, state: Arc::new(state), _lock: lock };
        writer.transact(|_, state| state.widen(&chain.contracts, chain.network.from_block))?;
        Ok(writer)
    }

    /// Returns the identities whose links show a missing event. Unless staging suits it, [`Self::merge`] comes first.
    pub(super) fn advance(&mut self, advance: &Advance) -> Result<Vec<Address>, StorageError> {
        self.transact(|db, state| {
            let is_staged = staging::suits(state, advance);
            advance.extend_checkpoints(&mut state.checkpoints);
            state.final_through = advance.final_through;
            checksummed::splice(db, &(vec![UNSETTLED]..codec::numbered(UNSETTLED, state.final_through + 1)), &[])?;
            if is_staged {
                return staging::put(db, state, &advance.events).map(|()| Vec::new());
            }
            insert(db, state, &advance.events)
        })
    }

    /// Sorts some staged events in. Returns the same as [`Self::advance`].
    pub(super) fn merge(&mut self) -> Result<Vec<Address>, StorageError> {
        self.transact(|db, state| {
            let events = staging::take(db, state)?;
            insert(db, state, &events)
        })
    }

    /// Stores the first gap's events up to the block `reached`. Returns the same as [`Self::advance`].
    pub(super) fn fill(&mut self, events: &[Event], reached: u64) -> Result<Vec<Address>, StorageError> {
        self.transact(|db, state| {
            if let Some(gap) = state.gaps.first_mut() {
                gap.first = reached + 1;
            }
            state.gaps.retain(|gap| gap.first <= gap.last);
            insert(db, state, events)
        })
    }

    pub(super) fn roll_back(&mut self, from_block: u64) -> Result<(), StorageError> {
        self.transact(|db, state| {
            let void = rest_of(codec::numbered(UNSETTLED, from_block), 1);
            let rows = checksummed::list(db, &void)?;
            for identity in BTreeSet::from_iter(rows.iter().filter_map(|(key, _)| codec::trailing_identity(key))) {
                for slot in state.contracts.iter().filter_map(|contract| state.slot(*contract)) {
                    checksummed::splice(
                        db,
                        &rest_of(codec::event_key(identity, slot, (from_block, 0)), CONTRACT_PREFIX),
                        &[],
                    )?;
                }
            }
            checksummed::splice(db, &void, &[])?;
            state.checkpoints.retain(|block| block.number < from_block);
            // The stream reads everything after the cursor again, for every contract.
            let resumes_at = state.cursor().map_or(state.from_block, |cursor| cursor.number + 1);
            state.gaps.retain(|gap| gap.first < resumes_at);
            state.gaps.iter_mut().for_each(|gap| gap.last = gap.last.min(resumes_at - 1));
            Ok(())
        })
    }

    /// Records that an identity waits for repair, so that a restart does not forget it.
    pub(super) fn suspect(&mut self, identity: Address) -> Result<(), StorageError> {
        self.transact(|db, _| checksummed::set(db, codec::repair_key(identity), Some(Vec::new())))
    }

    pub(super) fn suspects(&self) -> Result<Vec<Address>, StorageError> {
        let rows = checksummed::list(&self.db, &rest_of(vec![REPAIR], 1))?;
        Ok(rows.iter().filter_map(|(key, _)| codec::trailing_identity(key)).collect())
    }

    /// Makes `checked` all that `contracts` have for the identity up to the block `through`.
    pub(super) fn mend(
        &mut self,
        identity: Address,
        contracts: &[Address],
        checked: &[Event],
        through: u64,
    ) -> Result<(), StorageError> {
        self.transact(|db, state| {
            for slot in contracts.iter().filter_map(|contract| state.slot(*contract)) {
                let key = |block| codec::event_key(identity, slot, (block, 0));
                checksummed::splice(db, &(key(0)..key(through + 1)), &[])?;
            }
            insert(db, state, checked)?;
            checksummed::set(db, codec::repair_key(identity), None)
        })
    }

    fn transact<T>(
        &mut self,
        change: impl FnOnce(&Connection, &mut State) -> Result<T, StorageError>,
    ) -> Result<T, StorageError> {
        let mut state = State::clone(&self.state);
        let db = self.db.transaction()?;
        let result = change(&db, &mut state)?;
        if state != *self.state {
            state.save(&db, &self.state)?;
        }
        db.commit()?;
        self.state = Arc::new(state);
        Ok(result)
    }
}

/// Stores events, and marks for repair each identity where one does not link to the event before it.
fn insert(db: &Connection, state: &mut State, events: &[Event]) -> Result<Vec<Address>, StorageError> {
    let mut sorted = Vec::from_iter(events.iter().filter_map(|event| Some((state.slot(event.contract)?, event))));
    sorted.sort_by_key(|(slot, event)| (event.identity, *slot));
    let (mut splicer, mut suspects, mut unsettled) = (Splicer::new(db), Vec::new(), BTreeSet::new());
    for run in sorted.chunk_by(|a, b| (a.0, a.1.identity) == (b.0, b.1.identity)) {
        let rows = Vec::from_iter(run.iter().flat_map(|(slot, event)| codec::event_rows(event, *slot)));
        let (Some((first, _)), Some((last, _))) = (rows.first(), rows.last()) else { continue };
        let before = splicer.splice(&(first.clone()..rest_of(last.clone(), EVENT_KEY).end), &rows)?;
        let same_contract = before.starts_with(&first[..CONTRACT_PREFIX]).then(|| codec::slot_and_block(&before));
        let mut previous = same_contract.flatten().map_or(0, |(_, block)| block);
        for (_, event) in run {
            state.note_event(event);
            let link = event.previous_change;
            if link != previous && !(1..state.from_block).contains(&link) && !state.is_unread(event.contract, link) {
                suspects.push(event.identity);
            }
            previous = event.block.number;
            if previous > state.final_through {
                unsettled.insert(codec::unsettled_key(previous, event.identity));
            }
        }
    }
    splicer.finish()?;
    suspects.dedup();
    for key in suspects.iter().copied().map(codec::repair_key).chain(unsettled) {
        checksummed::set(db, key, Some(Vec::new()))?;
    }
    Ok(suspects)
}
