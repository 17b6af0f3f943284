//! Batching: the identities that wait at one moment share the next check. Nobody joins one that has begun.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{
    chain::Chain,
    check::{Check, Subject},
    rpc::{Node, Priority},
};
use crate::error::Error;

/// With one, a request would wait out the check under way and then its own. More would leave less to share.
const CHECKS_AT_ONCE: usize = 4;

/// A slow check, as after a failover, must not delay later ones by much.
const MAX_SPACING: Duration = Duration::from_millis(25);
/// The timer's resolution.
const MIN_PAUSE: Duration = Duration::from_millis(1);

/// `None` if the check failed for this identity alone.
type Outcome = Result<Option<Check>, Error>;

#[derive(Default)]
pub(super) struct CheckQueue(Mutex<Queue>);

#[derive(Default)]
struct Queue {
    waiting: VecDeque<(Subject, oneshot::Sender<Outcome>)>,
    workers: usize,
    last_began: Option<Instant>,
    last_took: Duration,
}

impl Chain {
    /// A lone request begins one at once.
    pub(super) async fn check_with_others(self: &Arc<Self>, subject: Subject) -> Outcome {
        let (sender, outcome) = oneshot::channel();
        let needs_worker = {
            let mut queue = self.checks.0.lock();
            queue.waiting.push_back((subject, sender));
            let needs_worker = queue.workers < CHECKS_AT_ONCE.min(self.network.max_concurrent_calls);
            queue.workers += usize::from(needs_worker);
            needs_worker
        };
        if needs_worker {
            tokio::spawn(Worker { chain: self.clone(), has_left: false }.run());
        }
        outcome.await.unwrap_or(Err(Error::Interrupted))
    }
}

/// Runs checks for as long as anybody waits.
struct Worker {
    chain: Arc<Chain>,
    has_left: bool,
}

impl Worker {
    async fn run(mut self) {
        loop {
            if let Some(pause) = self.pause() {
                tokio::time::sleep(pause).await;
                continue;
            }
            let Some((subjects, senders)) = self.take_batch_or_leave() else { return };
            let began = Instant::now();
            let (chain, subjects) = (&*self.chain, &subjects);
            let check = |node: Node| async move { chain.check(&node, subjects).await };
            let outcomes: Vec<Outcome> = match chain.connection.run(Priority::Request, check).await {
                Ok(checks) => checks.into_iter().map(|check| Ok(check.ok())).collect(),
                Err(error) => vec![Err(error); senders.len()],
            };
            chain.checks.0.lock().last_took = began.elapsed();
            for (sender, outcome) in senders.into_iter().zip(outcomes) {
                // A request that has given up needs no answer.
                drop(sender.send(outcome));
            }
        }
    }

    /// Beside other checks, starts are spread over a round trip. Otherwise the first requests of a burst would each
    /// take a worker, and the rest would wait for them all.
    fn pause(&self) -> Option<Duration> {
        let queue = self.chain.checks.0.lock();
        let is_worth_filling = queue.workers > 1 && (1..self.chain.check_capacity()).contains(&queue.waiting.len());
        let spacing = (queue.last_took / CHECKS_AT_ONCE as u32).min(MAX_SPACING);
        let left = spacing.checked_sub(queue.last_began?.elapsed())?;
        (is_worth_filling && left > MIN_PAUSE).then_some(left)
    }

    /// Leaving is decided under the lock, so that no request is left waiting without a worker.
    fn take_batch_or_leave(&mut self) -> Option<(Vec<Subject>, Vec<oneshot::Sender<Outcome>>)> {
        let mut queue = self.chain.checks.0.lock();
        queue.waiting.retain(|(_, sender)| !sender.is_closed());
        if queue.waiting.is_empty() {
            queue.workers -= 1;
            self.has_left = true;
            return None;
        }
        queue.last_began = Some(Instant::now());
        let count = queue.waiting.len().min(self.chain.check_capacity());
        Some(queue.waiting.drain(..count).unzip())
    }
}

impl Drop for Worker {
    /// A resolver can outlive the runtime that cancels its tasks.
    fn drop(&mut self) {
        if !self.has_left {
            self.chain.checks.0.lock().workers -= 1;
        }
    }
}
