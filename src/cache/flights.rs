//! Letting concurrent requests for one identity share a check of the chain, but never one that is too old for them.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use alloy_primitives::Address;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use crate::{Error, events::Snapshot};

pub(super) type Checked = Result<Snapshot, Error>;

/// A waiting request. It counts towards `max_pending` until the work that it caused is done, even if it has left.
type Passenger = (oneshot::Sender<Checked>, OwnedSemaphorePermit);

#[derive(Default)]
pub(super) struct Flights(Mutex<HashMap<Address, Flight>>);

#[derive(Default)]
struct Flight {
    /// When the running check began.
    began: Option<Instant>,
    riding: Vec<Passenger>,
    /// Those who need the next check.
    waiting: Vec<Passenger>,
}

impl Flights {
    /// The flag says that no flight was under way, so the caller must start one.
    pub(super) fn board(
        &self,
        identity: Address,
        max_age: Duration,
        permit: OwnedSemaphorePermit,
    ) -> (oneshot::Receiver<Checked>, bool) {
        let (sender, receiver) = oneshot::channel();
        let mut flights = self.0.lock();
        let is_new = !flights.contains_key(&identity);
        let flight = flights.entry(identity).or_default();
        match flight.began {
            Some(began) if began.elapsed() < max_age => flight.riding.push((sender, permit)),
            _ => flight.waiting.push((sender, permit)),
        }
        (receiver, is_new)
    }

    /// Begins a check for those who wait, or ends the flight if nobody does.
    pub(super) fn depart(&self, identity: Address) -> bool {
        let mut flights = self.0.lock();
        let Some(flight) = flights.get_mut(&identity) else { return false };
        flight.riding = std::mem::take(&mut flight.waiting);
        flight.riding.retain(|(sender, _)| !sender.is_closed());
        flight.began = Some(Instant::now());
        let is_wanted = !flight.riding.is_empty();
        if !is_wanted {
            flights.remove(&identity);
        }
        is_wanted
    }

    pub(super) fn land(&self, identity: Address, checked: &Checked) {
        let riding = self.0.lock().get_mut(&identity).map(|flight| {
            flight.began = None;
            std::mem::take(&mut flight.riding)
        });
        for (sender, _permit) in riding.unwrap_or_default() {
            // A request that has given up needs no answer.
            drop(sender.send(checked.clone()));
        }
    }

    /// For a flight whose task was cancelled; its passengers get an error.
    pub(super) fn cancel(&self, identity: Address) {
        self.0.lock().remove(&identity);
    }
}
