//! Fetching what [`verify`](super::verify) checks, so that a history rests on block hashes and not on the node's word.

mod blocks;
mod code;
mod fetch;
mod headers;
mod quorum;
mod state;
mod state_root;

use std::{collections::HashSet, sync::Arc};

use alloy_primitives::{Address, B256};
pub(super) use fetch::ProvedFetch;
use parking_lot::Mutex;
pub(crate) use quorum::Quorum;
pub(super) use state::{MAX_SLOTS, ProvedState};
use tokio::sync::Semaphore;

use super::history::History;
use crate::{byte_lru::Lru, config::Config};

/// Answers with receipts that are held at once, each of up to [`blocks::MAX_RECEIPT_BYTES`].
const RECEIPTS_AT_ONCE: usize = 4;

/// What has been proved about one chain.
pub(crate) struct Prover {
    /// The controllers' implementations whose code has been accepted. Code at an address does not change.
    implementations: Mutex<HashSet<Address>>,
    states: Mutex<state::StateCache>,
    /// Every identity's events in a block, by its hash.
    blocks: Mutex<Lru<B256, History>>,
    receipt_permits: Arc<Semaphore>,
    /// Proofs that the index has yet to store.
    unstored: Mutex<Vec<ProvedEvents>>,
}

/// All that some identities have in one block.
#[cfg_attr(not(feature = "index"), expect(dead_code, reason = "only the index reads it"))]
pub(crate) struct ProvedEvents {
    pub(crate) events: History,
    pub(crate) is_final: bool,
}

impl Prover {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            implementations: Mutex::default(),
            states: Mutex::new(state::StateCache::new(config.cache_bytes)),
            blocks: Mutex::new(Lru::new(config.cache_bytes)),
            receipt_permits: Arc::new(Semaphore::new(RECEIPTS_AT_ONCE)),
            unstored: Mutex::default(),
        }
    }

    #[cfg(feature = "index")]
    pub(crate) fn take_unstored(&self) -> Vec<ProvedEvents> {
        std::mem::take(&mut self.unstored.lock())
    }
}
