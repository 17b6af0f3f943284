//! Reading one identity's stored events.

use std::{ops::ControlFlow, path::PathBuf};

use alloy_primitives::Address;
use parking_lot::Mutex;

use super::{
    StorageError,
    checksummed::{self, Key, rest_of},
    codec::{self, EVENT_KEY},
    file,
};
use crate::events::{Event, Limits};

pub(super) struct Reader {
    pub(super) path: PathBuf,
    /// By slot; `None` for a controller that is no longer configured.
    contracts: Vec<Option<Address>>,
    limits: Limits,
    idle: Mutex<Vec<rusqlite::Connection>>,
}

pub(super) enum Read {
    Events(Vec<Event>),
    TooLarge(String),
    /// It takes more rows than the caller allowed.
    Long,
}

impl Reader {
    pub(super) fn new(path: PathBuf, stored: &[Address], configured: &[Address], limits: Limits) -> Self {
        let contracts = stored.iter().map(|contract| configured.contains(contract).then_some(*contract)).collect();
        Self { path, contracts, limits, idle: Mutex::default() }
    }

    /// The events up to the block `through`, in chain order.
    pub(super) fn read(&self, identity: Address, through: u64, max_rows: usize) -> Result<Read, StorageError> {
        let idle = self.idle.lock().pop();
        let db = idle.map_or_else(|| file::open_to_read(&self.path), Ok)?;
        let mut found: Vec<(Address, Key, Vec<u8>)> = Vec::new();
        let (mut rows, mut continued_bytes) = (0, 0);
        let prefix = codec::identity_key(identity);
        let flow = checksummed::scan(&db, &rest_of(prefix.clone(), prefix.len()), |key, value| {
            rows += 1;
            if rows > max_rows {
                return ControlFlow::Break(Read::Long);
            }
            let slot =
                codec::slot_and_block(key).filter(|(_, block)| *block <= through).map(|(slot, _)| usize::from(slot));
            let Some(contract) = slot.and_then(|slot| *self.contracts.get(slot)?) else {
                return ControlFlow::Continue(());
            };
            match found.last_mut() {
                Some((_, _, joined)) if key.len() > EVENT_KEY => {
                    joined.extend(value);
                    continued_bytes += value.len();
                }
                _ => found.push((contract, key.to_vec(), value.to_vec())),
            }
            // This only bounds memory; the exact size is checked below.
            self.limits
                .check(found.len(), continued_bytes)
                .err()
                .map(Read::TooLarge)
                .map_or(ControlFlow::Continue(()), ControlFlow::Break)
        })?;
        self.idle.lock().push(db);
        if let ControlFlow::Break(read) = flow {
            return Ok(read);
        }
        let events = found.into_iter().map(|(contract, key, value)| codec::event(identity, contract, &key, &value));
        let mut events: Vec<Event> =
            events.collect::<Option<_>>().ok_or_else(|| StorageError::damaged("an event cannot be read"))?;
        events.sort_by_key(Event::position);
        let within_limits = self.limits.check(events.len(), events.iter().map(Event::value_bytes).sum());
        Ok(within_limits.map_or_else(Read::TooLarge, |()| Read::Events(events)))
    }

    pub(super) fn close(&self) {
        self.idle.lock().clear();
    }
}
