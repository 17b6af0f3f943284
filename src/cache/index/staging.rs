//! Setting a backfill's events aside, to be sorted in later.
//!
//! Addresses are random, so sorting each batch in at once rewrites most pages of a large index, every time. Staged, a
//! batch is one piece for each first byte of an address, and the merge then passes over the file once, in order.

use std::{collections::BTreeMap, ops::ControlFlow};

use super::{
    codec::{self, STAGED},
    state::State,
    storage::{Edit, Map, StorageError, rest_of},
};
use crate::events::{Advance, Event};

/// A smaller batch touches few pages anyway.
const MIN_EVENTS: usize = 1000;
/// Staged events are not reused or checked, so they are merged at least this often: about every million.
const MAX_BATCHES: u8 = 64;
/// Bounds the memory and the time of one step of a merge.
const STEP_BYTES: usize = 4 << 20;

/// A longer key is that of a further part.
const KEY_BYTES: usize = 3;

/// Only final events are staged, so a rollback never has to look here.
pub(super) fn suits(state: &State, advance: &Advance) -> bool {
    let is_backfill = advance.through != advance.tip && advance.through.number <= advance.final_through;
    let is_worthwhile = state.staged_batches > 0 || advance.events.len() >= MIN_EVENTS;
    is_backfill && is_worthwhile && state.staged_batches < MAX_BATCHES
}

pub(super) fn put(map: &mut dyn Map, state: &mut State, events: &[Event]) -> Result<(), StorageError> {
    let mut buckets = BTreeMap::<u8, Vec<u8>>::new();
    for event in events {
        let Some(slot) = state.slot(event.contract) else { continue };
        codec::pack(buckets.entry(event.identity[0]).or_default(), event, slot);
        state.note_event(event);
    }
    let batch = state.staged_batches;
    state.staged_batches += u8::from(!buckets.is_empty());
    map.apply(buckets.into_iter().map(|(bucket, packed)| {
        let key = vec![STAGED, bucket, batch];
        Edit { rows: codec::parts(&key, &packed), keys: rest_of(key, KEY_BYTES) }
    }))
}

/// Removes the first staged events. Those of any one identity come in chain order.
pub(super) fn take(map: &mut dyn Map, state: &mut State) -> Result<Vec<Event>, StorageError> {
    let (staged, mut packed) = (rest_of(vec![STAGED], 1), Vec::new());
    let mut first_left = None;
    map.scan(&staged, &mut |key, value| {
        if packed.len() >= STEP_BYTES && key.len() == KEY_BYTES {
            first_left = Some(key.to_vec());
            return ControlFlow::Break(());
        }
        packed.extend_from_slice(value);
        ControlFlow::Continue(())
    })?;
    let end = first_left.unwrap_or_else(|| {
        state.staged_batches = 0;
        staged.end
    });
    map.delete(staged.start..end)?;
    codec::unpack(&packed, &state.contracts).ok_or_else(|| StorageError::damaged("a staged event cannot be read"))
}
