//! Every change to the index, each as one transaction.

use std::{collections::BTreeSet, sync::Arc};

use alloy_primitives::Address;

use super::{
    codec::{self, CONTRACT_PREFIX, EVENT_KEY, REPAIR, UNSETTLED},
    commit::{Changed, Commit, Reached},
    proofs::ProofRecord,
    staging,
    state::State,
    storage::{Edit, Map, Storage, StorageError, only, rest_of},
};
use crate::events::{Advance, Chain, Event};

pub(super) struct Writer {
    storage: Arc<dyn Storage>,
    pub(super) state: Arc<State>,
}

impl Writer {
    /// Takes on the configured contracts and `from_block`. The commit names those who still wait for repair.
    pub(super) fn open(storage: Arc<dyn Storage>, chain: &Chain) -> Result<(Self, Commit), StorageError> {
        let commit = storage.transact(&mut |map| {
            let stored = State::load(map, chain)?;
            let mut state = stored.clone();
            state.widen(&chain.contracts, chain.network.from_block)?;
            state.save(map, &stored)?;
            Ok(Commit { state: Arc::new(state), suspects: suspects(map)?, ..Commit::default() })
        })?;
        Ok((Self { storage, state: commit.state.clone() }, commit))
    }

    /// Unless staging suits it, [`Self::merge`] comes first.
    pub(super) fn advance(&mut self, advance: &Advance) -> Result<Commit, StorageError> {
        self.transact(|map, state| {
            let (is_staged, was_final) = (staging::suits(state, advance), state.final_through);
            advance.extend_checkpoints(&mut state.checkpoints);
            state.final_through = advance.final_through;
            if state.final_through != was_final {
                map.delete(vec![UNSETTLED]..codec::numbered(UNSETTLED, state.final_through + 1))?;
            }
            let stored = if is_staged {
                staging::put(map, state, &advance.events).map(|()| Commit::default())?
            } else {
                insert(map, state, &advance.events)?
            };
            let reached =
                (advance.through == advance.tip).then_some(Reached { tip: advance.tip, asked_at: advance.asked_at });
            Ok(Commit {
                tip: Some(advance.tip.number),
                reached,
                ends_views: reached.is_none() && !advance.events.is_empty(),
                ..stored
            })
        })
    }

    /// Sorts some staged events in.
    pub(super) fn merge(&mut self) -> Result<Commit, StorageError> {
        self.transact(|map, state| {
            let events = staging::take(map, state)?;
            insert(map, state, &events)
        })
    }

    /// Stores the first gap's events up to the block `reached`.
    pub(super) fn fill(&mut self, events: &[Event], reached: u64) -> Result<Commit, StorageError> {
        self.transact(|map, state| {
            if let Some(gap) = state.gaps.first_mut() {
                gap.first = reached + 1;
            }
            state.gaps.retain(|gap| gap.first <= gap.last);
            insert(map, state, events)
        })
    }

    pub(super) fn roll_back(&mut self, from_block: u64) -> Result<Commit, StorageError> {
        self.transact(|map, state| {
            let void = rest_of(codec::numbered(UNSETTLED, from_block), 1);
            let identities =
                BTreeSet::from_iter(map.list(&void)?.iter().filter_map(|(key, _)| codec::trailing_identity(key)));
            let mut ranges = vec![void];
            for &identity in &identities {
                let slots = state.contracts.iter().filter_map(|contract| state.slot(*contract));
                ranges.extend(
                    slots.map(|slot| rest_of(codec::event_key(identity, slot, (from_block, 0)), CONTRACT_PREFIX)),
                );
            }
            map.apply(ranges.into_iter().map(|keys| Edit { keys, rows: Vec::new() }))?;
            state.checkpoints.retain(|block| block.number < from_block);
            // The stream reads everything after the cursor again, for every contract.
            let resumes_at = state.cursor().map_or(state.from_block, |cursor| cursor.number + 1);
            state.gaps.retain(|gap| gap.first < resumes_at);
            state.gaps.iter_mut().for_each(|gap| gap.last = gap.last.min(resumes_at - 1));
            let changed = Changed::These(identities.into_iter().collect());
            Ok(Commit { changed, ends_views: true, era: Some(fastrand::i64(..)), ..Commit::default() })
        })
    }

    /// Records that an identity waits for repair, so that neither a restart nor another replica forgets it.
    pub(super) fn suspect(&mut self, identity: Address) -> Result<Commit, StorageError> {
        self.transact(|map, _| {
            map.apply([Edit::set(codec::repair_key(identity), Vec::new())])?;
            Ok(Commit { suspects: vec![identity], ..Commit::default() })
        })
    }

    /// Makes `checked` all that `contracts` have for the identity up to the block `through`.
    pub(super) fn mend(
        &mut self,
        identity: Address,
        contracts: &[Address],
        checked: &[Event],
        through: u64,
    ) -> Result<Commit, StorageError> {
        self.transact(|map, state| {
            let key = |slot, block| codec::event_key(identity, slot, (block, 0));
            let slots = contracts.iter().filter_map(|contract| state.slot(*contract));
            map.apply(slots.map(|slot| Edit { keys: key(slot, 0)..key(slot, through + 1), rows: Vec::new() }))?;
            insert(map, state, checked)?;
            map.delete(only(codec::repair_key(identity)))?;
            let (changed, era) = (Changed::These(vec![identity]), Some(fastrand::i64(..)));
            Ok(Commit { changed, era, repaired: Some(identity), ..Commit::default() })
        })
    }

    pub(super) fn keep_proofs(&mut self, records: &[ProofRecord]) -> Result<Commit, StorageError> {
        self.transact(|map, state| {
            map.apply(records.iter().rev().filter_map(|record| record.edit(state))).map(|()| Commit::default())
        })
    }

    fn transact(
        &mut self,
        change: impl Fn(&mut dyn Map, &mut State) -> Result<Commit, StorageError>,
    ) -> Result<Commit, StorageError> {
        let commit = self.storage.transact(&mut |map| {
            let mut state = State::clone(&self.state);
            let commit = change(map, &mut state)?;
            if state != *self.state {
                state.save(map, &self.state)?;
            }
            Ok(Commit { state: Arc::new(state), ..commit })
        })?;
        self.state = commit.state.clone();
        Ok(commit)
    }
}

pub(super) fn suspects(map: &mut dyn Map) -> Result<Vec<Address>, StorageError> {
    Ok(map.list(&rest_of(vec![REPAIR], 1))?.iter().filter_map(|(key, _)| codec::trailing_identity(key)).collect())
}

/// Stores events, and marks for repair each identity where one does not link to the event before it.
fn insert(map: &mut dyn Map, state: &mut State, events: &[Event]) -> Result<Commit, StorageError> {
    let mut sorted = Vec::from_iter(events.iter().filter_map(|event| Some((state.slot(event.contract)?, event))));
    sorted.sort_by_key(|(slot, event)| (event.identity, *slot));
    let runs = Vec::from_iter(sorted.chunk_by(|a, b| (a.0, a.1.identity) == (b.0, b.1.identity)));
    let edits = Vec::from_iter(runs.iter().filter_map(|run| replacing(run)));
    let keys_before = if edits.is_empty() { Vec::new() } else { map.splice(&edits)? };

    let (mut suspects, mut unsettled) = (Vec::new(), BTreeSet::new());
    for ((run, edit), before) in runs.iter().zip(&edits).zip(keys_before) {
        let same_contract =
            before.starts_with(&edit.keys.start[..CONTRACT_PREFIX]).then(|| codec::slot_and_block(&before));
        let mut previous = same_contract.flatten().map_or(0, |(_, block)| block);
        for (_, event) in *run {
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
    suspects.dedup();
    map.apply(suspects.iter().copied().map(codec::repair_key).chain(unsettled).map(|key| Edit::set(key, Vec::new())))?;
    let changed = Changed::These(runs.iter().filter_map(|run| Some(run.first()?.1.identity)).collect());
    Ok(Commit { changed, suspects, ..Commit::default() })
}

/// For one identity's events in one contract's slot.
fn replacing(run: &[(u8, &Event)]) -> Option<Edit> {
    let rows = Vec::from_iter(run.iter().flat_map(|(slot, event)| codec::event_rows(event, *slot)));
    Some(Edit { keys: rows.first()?.0.clone()..rest_of(rows.last()?.0.clone(), EVENT_KEY).end, rows })
}
