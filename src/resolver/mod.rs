//! The resolver: histories from the cache, replayed into documents.

mod controller;
mod dereference;
mod diagnose;
mod diagnose_proofs;
mod document;
mod documents;
mod entry;
pub(crate) mod governance;
pub(crate) mod jwk;
mod keys;
mod moment;
mod outcome;
mod replay;
mod resolution;
#[cfg(feature = "ssi")]
mod ssi;
mod status;

use std::{fmt, sync::Arc, time::Duration};

pub(crate) use dereference::dereference;
pub use dereference::{Content, Dereferenced};
pub use diagnose::{Finding, Severity};
pub use document::{
    ControllerKey, ControllerMetadata, Document, DocumentMetadata, Jwk, KeyMaterial, Service, VerificationMethod,
};
use documents::Documents;
#[cfg(any(feature = "control", feature = "driver"))]
pub(crate) use entry::label;
#[cfg(feature = "control")]
pub(crate) use entry::{why_attribute_is_left_out, why_delegate_is_left_out};
use futures::{Stream, StreamExt};
pub use governance::{Governance, Schedule, ScheduledCall, ScheduledOperation, Timelock};
use moment::AtBlock;
pub use outcome::{HistoryEntry, Outcome};
use replay::{Moment, Replayed, Subject, replay};
use resolution::Rendered;
pub use resolution::Resolution;
pub use status::NetworkStatus;
use tokio::sync::Semaphore;

use crate::{
    cache::{Mode, Store},
    clock::unix_now,
    config::Config,
    did::{Did, DidUrl, NetworkId, Options, Version},
    error::Error,
    events::{Follower, History, Snapshot, Update},
    metrics::Metrics,
};

/// Resolves `did:ethr` identifiers. Clones share their connections and caches. It runs on tokio.
#[derive(Clone)]
pub struct Resolver {
    inner: Arc<Inner>,
}

struct Inner {
    config: Config,
    stores: Vec<Arc<Store>>,
    documents: Documents,
    #[cfg(feature = "driver")]
    metrics: Metrics,
}

impl Resolver {
    /// Takes a [`Config`], or a single [`Network`](crate::Network). No node has to be up yet.
    ///
    /// A network with `index` opens its file and follows the chain until the last clone is dropped, for which this
    /// must be called within a tokio runtime.
    pub fn new(config: impl Into<Config>) -> Result<Self, Error> {
        Self::build(config.into(), Mode::Serve)
    }

    /// A resolver for a short-lived process. It only reads an index, for the logs that a node may have pruned, so it
    /// works while a server holds that index, and it always checks the chain first.
    pub fn one_shot(config: impl Into<Config>) -> Result<Self, Error> {
        Self::build(config.into(), Mode::OneShot)
    }

    fn build(config: Config, mode: Mode) -> Result<Self, Error> {
        config.validate()?;
        let metrics = Metrics::default();
        let pending = Arc::new(Semaphore::new(config.max_pending));
        let store = |network| Store::new(network, &config, mode, pending.clone(), &metrics).map(Arc::new);
        let stores = config.served_networks().into_iter().map(store).collect::<Result<_, _>>()?;
        Ok(Self {
            inner: Arc::new(Inner {
                documents: Documents::new(config.cache_bytes),
                config,
                stores,
                #[cfg(feature = "driver")]
                metrics,
            }),
        })
    }

    /// Resolves a DID, or the DID of a DID URL with the options in its query.
    pub async fn resolve(&self, did: &str) -> Result<Resolution, Error> {
        self.resolve_with(did, Options::default()).await
    }

    /// [`resolve`](Self::resolve) with options. Giving one both here and in the query is an error.
    pub async fn resolve_with(&self, did: &str, options: Options) -> Result<Resolution, Error> {
        let mut url = DidUrl::parse(did)?;
        url.options.merge(options)?;
        self.resolve_did(&url.did, url.options).await
    }

    /// Finds what a DID URL points to: a method or service by its fragment, or services by `service` and
    /// `serviceType`. With `verificationRelationship` in its query, the document must list the method under that.
    pub async fn dereference(&self, did_url: &str) -> Result<Dereferenced, Error> {
        let url = DidUrl::parse(did_url).map_err(|error| DidUrl::dereferencing_error(did_url, error))?;
        dereference(&self.resolve_did(&url.did, url.options).await?, &url)
    }

    /// Every event of an identity, each with its part in the document that `did` (a DID or DID URL) asks for.
    pub async fn history(&self, did: &str) -> Result<Vec<HistoryEntry>, Error> {
        let DidUrl { did, options, .. } = DidUrl::parse(did)?;
        self.history_of(&did, options).await
    }

    pub(crate) async fn history_of(&self, did: &Did, options: Options) -> Result<Vec<HistoryEntry>, Error> {
        let store = self.store(did.network())?;
        let explain = async {
            let (snapshot, moment) = self.locate(store, did, options).await?;
            self.entries(store, did, &snapshot.history, moment).await
        };
        self.within_deadline(explain).await
    }

    /// A resolution with the history behind it, both as of one block.
    #[cfg(feature = "driver")]
    pub(crate) async fn explain(&self, did: &Did, options: Options) -> Result<(Resolution, Vec<HistoryEntry>), Error> {
        let store = self.store(did.network())?;
        let explain = async {
            let (snapshot, moment) = self.locate(store, did, options).await?;
            let rendered = self.render(store, did, &snapshot.history, moment).await?;
            Ok((
                Resolution::new(rendered, &snapshot, &store.chain.network),
                self.entries(store, did, &snapshot.history, moment).await?,
            ))
        };
        self.within_deadline(explain).await
    }

    async fn entries(
        &self,
        store: &Store,
        did: &Did,
        history: &History,
        past: Option<Moment>,
    ) -> Result<Vec<HistoryEntry>, Error> {
        let replay = self.replayer(store, did, history, past);
        let Replayed { verdicts, .. } = self.inner.documents.run(history, replay).await?;
        let events = history.iter().cloned().zip(verdicts);
        Ok(events
            .map(|(event, verdict)| HistoryEntry { event, fragment: verdict.fragment(), outcome: verdict.outcome })
            .collect())
    }

    /// Streams the events of all identities on a chain, from `from_block` on or, with `None`, from the next block.
    ///
    /// The stream never ends: after an error it goes on from where it was. It relays what the node sends; to be sure
    /// of an identity's state, resolve it. `verify` does not prove the stream.
    pub async fn watch(
        &self,
        chain_id: u64,
        from_block: Option<u64>,
    ) -> Result<impl Stream<Item = Result<Update, Error>> + Send + Unpin + use<>, Error> {
        let store = self.store(&NetworkId::ChainId(chain_id))?;
        let awake = store.keep_awake();
        let updates = Follower::starting_at(store.chain.clone(), from_block).await?.into_stream();
        Ok(updates.inspect(move |_| {
            let _held_as_long_as_the_stream = &awake;
        }))
    }

    pub(crate) async fn resolve_did(&self, did: &Did, options: Options) -> Result<Resolution, Error> {
        let store = self.store(did.network())?;
        let resolve = async {
            let (snapshot, moment) = self.locate(store, did, options).await?;
            let rendered = self.render(store, did, &snapshot.history, moment).await?;
            Ok(Resolution::new(rendered, &snapshot, &store.chain.network))
        };
        self.within_deadline(resolve).await
    }

    /// The history, and the point in it that a past version stands for.
    async fn locate(
        &self,
        store: &Arc<Store>,
        did: &Did,
        options: Options,
    ) -> Result<(Snapshot, Option<Moment>), Error> {
        let max_age = if options.no_cache == Some(true) { Duration::ZERO } else { store.chain.network.staleness() };
        let mut snapshot = store.snapshot(did.address(), max_age).await?;
        let moment = match options.version {
            None | Some(Version::Latest) => None,
            Some(Version::Time(time)) => Some(moment::at_time(&snapshot.history, time)),
            Some(Version::Block(number)) => {
                if number > snapshot.block.number && !max_age.is_zero() {
                    snapshot = Box::pin(store.check(did.address(), Duration::ZERO)).await?;
                }
                if number > snapshot.block.number {
                    let newest = snapshot.block.number;
                    return Err(Error::NotFound(format!("block {number} is beyond the newest block, {newest}")));
                }
                match moment::at_block(&snapshot, number) {
                    AtBlock::Known(moment) => Some(moment),
                    AtBlock::NeedsTimestamp { events } => {
                        Some(Moment { events, now: Box::pin(store.chain.trusted_block(number)).await?.timestamp })
                    }
                }
            }
        };
        Ok((snapshot, moment))
    }

    async fn render(
        &self,
        store: &Store,
        did: &Did,
        history: &History,
        past: Option<Moment>,
    ) -> Result<Arc<Rendered>, Error> {
        let documents = &self.inner.documents;
        if let Some(rendered) = past.is_none().then(|| documents.get(did, history)).flatten() {
            return Ok(rendered);
        }
        let replay = self.replayer(store, did, history, past);
        let (inner, did, source) = (self.inner.clone(), did.clone(), history.clone());
        let render = move || {
            if past.is_some() {
                // Nothing in a past version expires.
                return Ok(Arc::new(Replayed { valid_through: u64::MAX, ..replay()? }.into()));
            }
            // Another request may have done it while this one waited for a thread.
            if let Some(rendered) = inner.documents.get(&did, &source) {
                return Ok(rendered);
            }
            let rendered = Arc::new(replay()?.into());
            inner.documents.insert(&did, &source, &rendered);
            Ok(rendered)
        };
        documents.run(history, render).await
    }

    fn replayer(
        &self,
        store: &Store,
        did: &Did,
        history: &History,
        past: Option<Moment>,
    ) -> impl FnOnce() -> Result<Replayed, Error> + Send + use<> {
        let (chain, did, history) = (store.chain.clone(), did.clone(), history.clone());
        let key_format = self.inner.config.key_format;
        move || {
            let network = &chain.network;
            let subject = Subject {
                did: &did,
                chain_id: network.chain_id,
                controllers: &network.controllers,
                key_format,
                controller_method: network.controller_method,
            };
            replay(subject, &history, past.unwrap_or_else(|| moment::current(&history, unix_now())))
        }
    }

    async fn within_deadline<T>(&self, work: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
        let deadline = self.inner.config.timeout;
        tokio::time::timeout(deadline, work).await.unwrap_or(Err(Error::Timeout(deadline)))
    }

    fn store(&self, network: &NetworkId) -> Result<&Arc<Store>, Error> {
        let found = self.inner.stores.iter().find(|store| store.chain.network.is_called(network));
        found.ok_or_else(|| self.inner.config.why_not_served(network))
    }

    #[cfg(feature = "control")]
    pub(crate) fn chain(&self, network: &NetworkId) -> Result<&Arc<crate::events::Chain>, Error> {
        Ok(&self.store(network)?.chain)
    }

    #[cfg(any(feature = "control", feature = "driver"))]
    pub(crate) fn chains(&self) -> impl Iterator<Item = &Arc<crate::events::Chain>> {
        self.inner.stores.iter().map(|store| &store.chain)
    }

    #[cfg(feature = "driver")]
    pub(crate) fn config(&self) -> &Config {
        &self.inner.config
    }

    #[cfg(feature = "driver")]
    pub(crate) fn metrics(&self) -> &Metrics {
        &self.inner.metrics
    }
}

impl fmt::Debug for Resolver {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Resolver").field("config", &self.inner.config).finish_non_exhaustive()
    }
}
