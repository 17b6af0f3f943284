//! Holding histories, in memory and in the index, and deciding whether one is fresh enough to answer.

#[cfg(feature = "index")]
pub(crate) mod index;
mod single_flight;
mod status;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::Address;
use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use single_flight::{Checked, Joined, SingleFlight};
pub use status::{IndexStatus, Role};
use tokio::sync::Semaphore;

use crate::{
    byte_lru::Lru,
    config::{Config, Network},
    error::Error,
    events::{Chain, Known, Snapshot, rpc::Priority, weigh},
    metrics::{Metrics, series},
};

/// A fetch may outlive the request that began it by this factor, so that a long history on a slow node still reaches
/// the cache, and a later request succeeds.
const FETCH_DEADLINES: u32 = 6;
/// Histories only grow, short of a reorg, so one that is too large is not fetched again for this long.
const REFUSAL_LIFETIME: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Keep the index up to date, and answer from it.
    Serve,
    /// Only read the index.
    OneShot,
}

/// The histories of one network.
pub(crate) struct Store {
    pub(crate) chain: Arc<Chain>,
    memory: Mutex<Lru<Address, Remembered>>,
    checks: SingleFlight,
    pending: Arc<Semaphore>,
    deadline: Duration,
    #[cfg(feature = "index")]
    index: Option<index::Running>,
    lookups: Lookups,
}

#[derive(Clone)]
enum Remembered {
    Checked(Snapshot),
    TooLarge(String, Instant),
}

/// Answers by where they came from.
struct Lookups {
    #[cfg(feature = "index")]
    index: Counter,
    memory: Counter,
    revalidated: Counter,
    fetched: Counter,
}

impl Store {
    pub(crate) fn new(
        network: Network,
        config: &Config,
        #[cfg_attr(not(feature = "index"), allow(unused_variables))] mode: Mode,
        pending: Arc<Semaphore>,
        metrics: &Metrics,
    ) -> Result<Self, Error> {
        let chain = Arc::new(Chain::new(network, config, metrics)?);
        let counter = |source| series(&metrics.lookups, chain.network.chain_id, "source", source);
        Ok(Self {
            memory: Mutex::new(Lru::new(config.cache_bytes)),
            checks: SingleFlight::default(),
            pending,
            deadline: config.timeout * FETCH_DEADLINES,
            #[cfg(feature = "index")]
            index: index::Running::start(&chain, config, mode)?,
            lookups: Lookups {
                #[cfg(feature = "index")]
                index: counter("index"),
                memory: counter("memory"),
                revalidated: counter("revalidated"),
                fetched: counter("fetched"),
            },
            chain,
        })
    }

    pub(crate) fn index_status(&self) -> Option<IndexStatus> {
        #[cfg(feature = "index")]
        return self.index.as_ref().map(|index| index.status());
        #[cfg(not(feature = "index"))]
        None
    }

    /// A complete history, from a check of the chain that began less than `max_age` ago or after this call.
    pub(crate) async fn snapshot(self: &Arc<Self>, identity: Address, max_age: Duration) -> Checked {
        #[cfg(feature = "index")]
        if let Some(index) = &self.index {
            match index.answer(identity, max_age).await? {
                index::Lookup::Answer(indexed) => {
                    if let Some(snapshot) = self.never_older(identity, indexed) {
                        self.lookups.index.inc();
                        return Ok(snapshot);
                    }
                }
                index::Lookup::NeedsCheck => {}
                index::Lookup::Unavailable => return self.check(identity, max_age).await,
            }
            return self.check(identity, Duration::ZERO).await;
        }
        self.check(identity, max_age).await
    }

    /// Once we have shown a newer state, as for `noCache`, we must not go back to an older one.
    #[cfg(feature = "index")]
    fn never_older(&self, identity: Address, indexed: Snapshot) -> Option<Snapshot> {
        match self.memory.lock().get(&identity) {
            Some(Remembered::Checked(own)) if own.checked_at > indexed.checked_at => Some(own.clone()),
            // Either there was a reorg, or the stream has missed something.
            Some(Remembered::Checked(own)) if own.history.len() > indexed.history.len() => None,
            _ => Some(indexed),
        }
    }

    /// The index, if there is one, does not idle while the result is held.
    pub(crate) fn keep_awake(&self) -> Option<Arc<()>> {
        #[cfg(feature = "index")]
        return self.index.as_ref().map(|index| index.keep_awake());
        #[cfg(not(feature = "index"))]
        None
    }

    /// [`Self::snapshot`] without taking the index's word.
    pub(crate) async fn check(self: &Arc<Self>, identity: Address, max_age: Duration) -> Checked {
        match self.memory.lock().get(&identity) {
            Some(Remembered::Checked(snapshot)) if snapshot.checked_at.elapsed() < max_age => {
                self.lookups.memory.inc();
                return Ok(snapshot.clone());
            }
            Some(Remembered::TooLarge(reason, when)) if when.elapsed() < REFUSAL_LIFETIME => {
                return Err(Error::TooLarge(reason.clone()));
            }
            _ => {}
        }
        let permit = self.pending.clone().try_acquire_owned().map_err(|_| Error::Overloaded)?;
        let Joined { answer, is_leader } = self.checks.join(identity, max_age, permit);
        if is_leader {
            tokio::spawn(Leader { store: self.clone(), identity, finished: false }.run());
        }
        answer.await.unwrap_or(Err(Error::Interrupted))
    }

    fn remembered(&self, identity: Address) -> Option<Snapshot> {
        match self.memory.lock().get(&identity)? {
            Remembered::Checked(snapshot) => Some(snapshot.clone()),
            Remembered::TooLarge(..) => None,
        }
    }

    async fn refresh(&self, identity: Address) -> Checked {
        let known = self.known(identity).await;
        let checked = self.chain.refresh(Priority::Request, identity, &known).await;
        match &checked {
            Ok(snapshot) => {
                let is_same = Arc::ptr_eq(&known.history, &snapshot.history) && !known.history.is_empty();
                if is_same { &self.lookups.revalidated } else { &self.lookups.fetched }.inc();
                self.memory.lock().insert(identity, Remembered::Checked(snapshot.clone()), weigh(&snapshot.history));
                #[cfg(feature = "index")]
                if let Some(index) = &self.index {
                    index.compare(identity, snapshot).await;
                }
            }
            Err(Error::TooLarge(reason)) => {
                self.memory.lock().insert(identity, Remembered::TooLarge(reason.clone(), Instant::now()), reason.len());
            }
            Err(_) => {}
        }
        checked
    }

    async fn known(&self, identity: Address) -> Known {
        let remembered = self.remembered(identity).map(Known::from);
        if remembered.is_some() && self.chain.prover.is_some() {
            return remembered.unwrap_or_default();
        }
        #[cfg(feature = "index")]
        if let Some(index) = &self.index
            && let Some(stored) = index.reusable(identity).await
        {
            let newest = |known: &Known| known.history.last().map(|event| event.position());
            return remembered.filter(|own| newest(own) >= newest(&stored)).unwrap_or(stored);
        }
        remembered.unwrap_or_default()
    }
}

/// Runs checks for one identity for as long as requests wait for them.
struct Leader {
    store: Arc<Store>,
    identity: Address,
    finished: bool,
}

impl Leader {
    async fn run(mut self) {
        let (store, identity) = (&self.store, self.identity);
        while store.checks.begin_if_wanted(identity) {
            let checked = tokio::time::timeout(store.deadline, store.refresh(identity)).await;
            store.checks.finish(identity, &checked.unwrap_or(Err(Error::Timeout(store.deadline))));
        }
        self.finished = true;
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        if !self.finished {
            self.store.checks.cancel(self.identity);
        }
    }
}
