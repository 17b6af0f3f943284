//! Single-flight: concurrent requests for one identity share a check of the chain, but never one too old for them.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use alloy_primitives::Address;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use crate::{error::Error, events::Snapshot};

pub(super) type Checked = Result<Snapshot, Error>;

#[derive(Default)]
pub(super) struct SingleFlight(Mutex<HashMap<Address, Waiters>>);

#[derive(Default)]
struct Waiters {
    /// When the running check began.
    began: Option<Instant>,
    for_running_check: Vec<Waiter>,
    for_next_check: Vec<Waiter>,
}

struct Waiter {
    sender: oneshot::Sender<Checked>,
    /// A request counts towards `max_pending` until the work that it caused is done, even if it has left.
    _pending: OwnedSemaphorePermit,
}

pub(super) struct Joined {
    pub(super) answer: oneshot::Receiver<Checked>,
    /// No task runs checks for this identity yet, so the caller must start one.
    pub(super) is_leader: bool,
}

impl SingleFlight {
    pub(super) fn join(&self, identity: Address, max_age: Duration, pending: OwnedSemaphorePermit) -> Joined {
        let (sender, answer) = oneshot::channel();
        let waiter = Waiter { sender, _pending: pending };
        let mut by_identity = self.0.lock();
        let is_leader = !by_identity.contains_key(&identity);
        let waiters = by_identity.entry(identity).or_default();
        match waiters.began {
            Some(began) if began.elapsed() < max_age => waiters.for_running_check.push(waiter),
            _ => waiters.for_next_check.push(waiter),
        }
        Joined { answer, is_leader }
    }

    /// Begins a check if anybody waits for one. Otherwise the leader is done.
    pub(super) fn begin_if_wanted(&self, identity: Address) -> bool {
        let mut by_identity = self.0.lock();
        let Some(waiters) = by_identity.get_mut(&identity) else { return false };
        waiters.for_running_check = std::mem::take(&mut waiters.for_next_check);
        waiters.for_running_check.retain(|waiter| !waiter.sender.is_closed());
        waiters.began = Some(Instant::now());
        let is_wanted = !waiters.for_running_check.is_empty();
        if !is_wanted {
            by_identity.remove(&identity);
        }
        is_wanted
    }

    pub(super) fn finish(&self, identity: Address, checked: &Checked) {
        let answered = self.0.lock().get_mut(&identity).map(|waiters| {
            waiters.began = None;
            std::mem::take(&mut waiters.for_running_check)
        });
        for waiter in answered.unwrap_or_default() {
            // A request that has given up needs no answer.
            drop(waiter.sender.send(checked.clone()));
        }
    }

    /// For a leader whose task was cancelled; its waiters get an error.
    pub(super) fn cancel(&self, identity: Address) {
        self.0.lock().remove(&identity);
    }
}
