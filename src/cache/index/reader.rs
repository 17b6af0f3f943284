//! From one identity's rows to its events. No I/O.

use alloy_primitives::Address;

use super::{
    codec::{self, EVENT_KEY, MAX_VALUE},
    state::State,
    storage::{Key, Row, StorageError},
};
use crate::events::{Chain, Event, History, Limits};

/// A history, or why it is too large.
pub(super) type Read = Result<History, String>;

/// Twice what a history within the limits takes, since rows of later blocks and of other controllers are read too.
pub(super) fn max_rows(limits: Limits) -> usize {
    (2 * limits.max_events).saturating_add(limits.max_bytes / MAX_VALUE).saturating_mul(2)
}

/// The configured contracts' events up to the block `through`, in chain order.
pub(super) fn decode(
    chain: &Chain,
    state: &State,
    identity: Address,
    rows: Vec<Row>,
    through: u64,
) -> Result<Read, StorageError> {
    let is_cut_short = rows.len() >= max_rows(chain.limits);
    let (mut found, mut continued_bytes) = (Vec::<(Address, Key, Vec<u8>)>::new(), 0);
    for (key, value) in rows {
        let slot =
            codec::slot_and_block(&key).filter(|(_, block)| *block <= through).map(|(slot, _)| usize::from(slot));
        let contract =
            slot.and_then(|slot| state.contracts.get(slot)).filter(|contract| chain.contracts.contains(contract));
        match (contract, found.last_mut()) {
            (None, _) => {}
            (Some(_), Some((_, _, joined))) if key.len() > EVENT_KEY => {
                continued_bytes += value.len();
                joined.extend(value);
            }
            (Some(&contract), _) => found.push((contract, key, value)),
        }
    }
    if is_cut_short {
        let unreadable = || StorageError::Failed(format!("{identity} has too many rows to read"));
        return chain.limits.check(found.len(), continued_bytes).err().map(Err).ok_or_else(unreadable);
    }
    let events = found.into_iter().map(|(contract, key, value)| codec::event(identity, contract, &key, &value));
    let mut events: Vec<Event> =
        events.collect::<Option<_>>().ok_or_else(|| StorageError::damaged("an event cannot be read"))?;
    events.sort_by_key(Event::position);
    Ok(chain.limits.check(events.len(), events.iter().map(Event::value_bytes).sum()).map(|()| events.into()))
}
