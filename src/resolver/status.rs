//! Whether each network can be answered for, and how far its index has come.

use std::time::Duration;

use alloy_primitives::Address;
use futures::future::join_all;
use serde::Serialize;

use super::Resolver;
use crate::{
    cache::{IndexStatus, Store},
    error::Error,
};

/// An identity that nobody holds the key of, so that its history is empty.
const PROBE: Address = Address::repeat_byte(0xff);
/// Readiness probes may come often; they share a check of the chain for this long.
const PROBE_LIFETIME: Duration = Duration::from_secs(1);
/// [`Resolver::sync`] gives up after this many failures in a row, each of which has tried every endpoint.
const MAX_SYNC_FAILURES: u32 = 3;

/// The state of one network.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct NetworkStatus {
    /// The chain.
    pub chain_id: u64,
    /// Whether it can be answered for now, from the index or from a node.
    pub ready: bool,
    /// If not, why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The newest block that an endpoint has shown.
    pub head: Option<u64>,
    /// The last block in the index.
    pub cursor: Option<u64>,
    /// How many blocks the index is behind the head.
    pub lag: Option<u64>,
    /// More about the index, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub index: Option<IndexStatus>,
}

impl Resolver {
    /// Checks every configured network. Public endpoints that serve by default are not contacted.
    pub async fn status(&self) -> Vec<NetworkStatus> {
        let configured = self.inner.stores.iter().filter(|_| !self.inner.config.networks.is_empty());
        join_all(configured.map(|store| self.network_status(store))).await
    }

    async fn network_status(&self, store: &std::sync::Arc<Store>) -> NetworkStatus {
        let max_age = store.chain.network.staleness().max(PROBE_LIFETIME);
        let error = match store.index_status() {
            // An idle index has reached a node within the last minute, and probes must not spend the quota.
            Some(index) if index.serving || (index.idle && index.error.is_none()) => None,
            _ => self.within_deadline(store.check(PROBE, max_age)).await.err().map(|error| error.to_string()),
        };
        let index = store.index_status();
        let head = store.chain.newest_seen().map(|block| block.number);
        let cursor = index.as_ref().and_then(|index| index.cursor);
        let lag = head.zip(cursor).map(|(head, cursor)| head.saturating_sub(cursor));
        NetworkStatus {
            chain_id: store.chain.network.chain_id,
            ready: error.is_none(),
            error,
            head,
            cursor,
            lag,
            index,
        }
    }

    /// The state of each index. Contacts nobody.
    pub fn indexes(&self) -> Vec<IndexStatus> {
        self.inner.stores.iter().filter_map(|store| store.index_status()).collect()
    }

    /// Waits until every index has caught up with its chain, calling `progress` ten times a second.
    pub async fn sync(&self, mut progress: impl FnMut(&[IndexStatus])) -> Result<(), Error> {
        let _awake = Vec::from_iter(self.inner.stores.iter().map(|store| store.keep_awake()));
        loop {
            let indexes = self.indexes();
            if indexes.iter().any(|index| index.is_read_only) {
                return Err(Error::Config("a one-shot resolver only reads its index, so it cannot sync".to_owned()));
            }
            progress(&indexes);
            if indexes.iter().all(|index| index.complete) {
                return Ok(());
            }
            let stuck = indexes.into_iter().filter(|index| index.failures >= MAX_SYNC_FAILURES);
            if let Some(error) = stuck.filter_map(|index| index.error).next() {
                return Err(error);
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }
}
