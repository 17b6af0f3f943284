//! Reusing replayed documents, and keeping long replays off the threads that serve requests.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::resolution::Rendered;
use crate::{
    byte_lru::Lru,
    clock::unix_now,
    did::Did,
    error::Error,
    events::{History, weigh},
};

/// A history of more bytes may take over a millisecond to replay.
const HEAVY_BYTES: usize = 16 << 10;
/// Long replays at once; each may take tens of megabytes.
const HEAVY_REPLAYS: usize = 2;

/// Current documents by DID. One is good only for the very history that it came from, and until an entry expires.
pub(super) struct Documents {
    current: Mutex<Lru<String, (History, Arc<Rendered>)>>,
    heavy: Arc<Semaphore>,
}

impl Documents {
    pub(super) fn new(bytes: usize) -> Self {
        Self { current: Mutex::new(Lru::new(bytes)), heavy: Arc::new(Semaphore::new(HEAVY_REPLAYS)) }
    }

    pub(super) fn get(&self, did: &Did, history: &History) -> Option<Arc<Rendered>> {
        let mut current = self.current.lock();
        let (source, rendered) = current.get(did.as_str())?;
        (Arc::ptr_eq(source, history) && unix_now() <= rendered.valid_through).then(|| rendered.clone())
    }

    pub(super) fn insert(&self, did: &Did, history: &History, rendered: &Arc<Rendered>) {
        // The typed document takes about three times the room of its JSON.
        let json = rendered.json();
        let weight = weigh(history) + 4 * (json.document.len() + json.metadata.len());
        self.current.lock().insert(did.to_string(), (history.clone(), rendered.clone()), weight);
    }

    /// Runs `replay` here if `history` is short, and otherwise on a thread of its own when one is free.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        history: &History,
        replay: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        if weigh(history) < HEAVY_BYTES {
            return replay();
        }
        let permit = self.heavy.clone().acquire_owned().await.map_err(|_| Error::Interrupted)?;
        tokio::task::spawn_blocking(move || (replay(), permit).0).await?
    }
}
