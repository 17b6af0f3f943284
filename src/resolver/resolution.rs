//! The result of resolving.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    sync::{Arc, OnceLock},
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use super::{Document, DocumentMetadata, replay::Replayed};
use crate::{
    config::Network,
    events::{Block, Snapshot, Verification},
};

/// A document with its metadata, as of one block. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Resolution {
    pub(super) rendered: Arc<Rendered>,
    pub(super) block: Block,
    /// When `max_staleness` runs out for the check of the chain that this rests on.
    pub(super) stale_at: Instant,
    verification: Option<Verification>,
}

/// The part of a resolution that holds from block to block.
#[derive(Debug)]
pub(super) struct Rendered {
    document: Document,
    metadata: DocumentMetadata,
    /// The last second before a listed entry expires.
    pub(super) valid_through: u64,
    json: OnceLock<Json>,
}

/// Written once for all requests that share a document.
#[derive(Debug)]
pub(crate) struct Json {
    pub(crate) document: String,
    pub(crate) metadata: String,
    #[cfg_attr(not(feature = "driver"), expect(dead_code, reason = "only the driver reads it"))]
    pub(crate) digest: u64,
}

impl From<Replayed> for Rendered {
    fn from(Replayed { document, metadata, valid_through, .. }: Replayed) -> Self {
        Self { document, metadata, valid_through, json: OnceLock::new() }
    }
}

impl Rendered {
    pub(super) fn json(&self) -> &Json {
        self.json.get_or_init(|| {
            // Nothing in these types can fail to serialise.
            let document = serde_json::to_string(&self.document).unwrap_or_default();
            let metadata = serde_json::to_string(&self.metadata).unwrap_or_default();
            let mut hasher = DefaultHasher::new();
            (&document, &metadata).hash(&mut hasher);
            Json { document, metadata, digest: hasher.finish() }
        })
    }
}

impl Resolution {
    pub(super) fn new(rendered: Arc<Rendered>, snapshot: &Snapshot, network: &Network) -> Self {
        Self {
            rendered,
            block: snapshot.block,
            stale_at: snapshot.checked_at + network.staleness(),
            verification: snapshot.verification,
        }
    }

    /// The document. That of a deactivated DID has no methods and no services.
    pub fn document(&self) -> &Document {
        &self.rendered.document
    }

    /// Its version, and whether it is deactivated.
    pub fn metadata(&self) -> &DocumentMetadata {
        &self.rendered.metadata
    }

    /// The newest block that this answer reflects.
    pub fn block(&self) -> Block {
        self.block
    }

    /// Present if the network has `verify`, and so everything in this answer was proved.
    pub fn verification(&self) -> Option<Verification> {
        self.verification
    }

    /// How much longer this may be reused: until `max_staleness` runs out or one of its entries expires.
    pub fn fresh_for(&self) -> Duration {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let until_expiry = Duration::from_secs(self.rendered.valid_through).saturating_sub(now);
        self.stale_at.saturating_duration_since(Instant::now()).min(until_expiry)
    }

    #[cfg(any(feature = "driver", feature = "ssi"))]
    pub(crate) fn json(&self) -> &Json {
        self.rendered.json()
    }
}
