//! The settings of one chain.

use std::{fmt, time::Duration};

use alloy_primitives::{Address, B256};
use alloy_provider::{DynProvider, Provider};
use url::Url;

use super::known;
use crate::{did::NetworkId, error::Error, text::excerpt};

/// One chain and how to read it. Each field is the configuration key of the same name.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Network {
    /// The EIP-155 chain id, which every endpoint must report.
    pub chain_id: u64,
    /// Endpoints, in order of preference.
    pub rpc: Vec<Rpc>,
    /// The ERC-1056 registry; may be left out on a chain with a known deployment.
    pub registry: Option<Address>,
    /// Network names, in addition to the built-in one.
    pub names: Vec<String>,
    /// IdentityController proxies whose events are believed.
    pub controllers: Vec<Address>,
    /// What `#controller` is in the document of a managed identity.
    pub controller_method: ControllerMethod,
    /// No event is older than this block.
    pub from_block: u64,
    /// Follow the chain into an index in `data_dir`.
    pub index: bool,
    /// The oldest view of the chain that may answer. Unset, it is 10 s with an index and 0 without.
    pub max_staleness: Option<Duration>,
    /// Read this many blocks behind the head.
    pub confirmations: u64,
    /// A node whose newest block is older than this counts as down. Unset, it is 60 s with `hash_sources`, and else off.
    pub max_head_age: Option<Duration>,
    /// The most round trips that requests may have under way at once, to each endpoint.
    pub max_concurrent_calls: usize,
    /// How often the index asks for a new block. Unset, it is a fifth of `max_staleness`, within 0.1 to 2 s.
    pub poll_interval: Option<Duration>,
    /// The most calls a second that the index spends on comparing served identities with `changed()`.
    pub audit_rate: usize,
    /// Believe that the node's logs are complete: the index answers before it has compared an identity with the
    /// contracts' state, and does not test the node for silent pruning.
    pub trust_logs: bool,
    /// With no request for this long, the index only catches up about once a minute, unless `poll_interval` is set.
    pub idle_after: Duration,
    /// Prove every history against block hashes, instead of believing `rpc`.
    pub verify: bool,
    /// With `verify`, the endpoints that say which blocks are the chain's. Without any, the hashes of `rpc` are taken.
    pub hash_sources: Vec<Rpc>,
    /// How many of them must agree. Unset, it is more than half.
    pub hash_quorum: Option<usize>,
    /// With `verify`, the hashes of further contract code whose storage is laid out as the registry's or controller's.
    pub trusted_code: Vec<B256>,
}

/// What `#controller` is in the document of a managed identity.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ControllerMethod {
    /// The account of its owner, the controller contract, as every resolver shows it.
    #[default]
    Owner,
    /// The oldest key that both controls it and is published, if there is one. No other resolver shows this.
    Key,
}

impl Network {
    /// A network with default settings and no endpoint yet.
    pub fn new(chain_id: u64) -> Self {
        Self {
            chain_id,
            rpc: Vec::new(),
            registry: None,
            names: Vec::new(),
            controllers: Vec::new(),
            controller_method: ControllerMethod::default(),
            from_block: 0,
            index: false,
            max_staleness: None,
            confirmations: 0,
            max_head_age: None,
            max_concurrent_calls: 32,
            poll_interval: None,
            audit_rate: 10,
            trust_logs: false,
            idle_after: Duration::from_secs(300),
            verify: false,
            hash_sources: Vec::new(),
            hash_quorum: None,
            trusted_code: Vec::new(),
        }
    }

    /// Adds an endpoint by its `http`, `https`, `ws` or `wss` URL.
    #[must_use]
    pub fn with_rpc(mut self, url: impl Into<String>) -> Self {
        self.rpc.push(Rpc::url(url));
        self
    }

    /// Adds an existing alloy provider as an endpoint.
    #[must_use]
    pub fn with_provider(mut self, provider: impl Provider + 'static) -> Self {
        self.rpc.push(Rpc(RpcTarget::Provider(provider.erased())));
        self
    }

    /// Names the registry.
    #[must_use]
    pub fn with_registry(mut self, registry: Address) -> Self {
        self.registry = Some(registry);
        self
    }

    /// Adds an IdentityController whose events are believed.
    #[must_use]
    pub fn with_controller(mut self, controller: Address) -> Self {
        self.controllers.push(controller);
        self
    }

    /// Adds a hash source by its URL, and turns `verify` on.
    #[must_use]
    pub fn with_hash_source(mut self, url: impl Into<String>) -> Self {
        self.hash_sources.push(Rpc::url(url));
        self.verify = true;
        self
    }

    pub(crate) fn quorum(&self) -> usize {
        self.hash_quorum.unwrap_or(self.hash_sources.len() / 2 + 1)
    }

    /// A stopped quorum would hide revocations, so with hash sources there is always a limit.
    pub(crate) fn head_age_limit(&self) -> Option<Duration> {
        self.max_head_age.or((!self.hash_sources.is_empty()).then_some(Duration::from_secs(60)))
    }

    pub(crate) fn registry_address(&self) -> Result<Address, Error> {
        self.registry.or_else(|| known::by_id(self.chain_id)?.registry).ok_or_else(|| {
            self.invalid("registry", "is missing, and no deployment is known on this chain; name one, or deploy one")
        })
    }

    pub(crate) fn all_names(&self) -> impl Iterator<Item = &str> {
        known::by_id(self.chain_id).map(|chain| chain.name).into_iter().chain(self.names.iter().map(String::as_str))
    }

    pub(crate) fn is_called(&self, id: &NetworkId) -> bool {
        match id {
            NetworkId::ChainId(chain_id) => self.chain_id == *chain_id,
            NetworkId::Name(name) => self.all_names().any(|own| own == name),
        }
    }

    pub(crate) fn staleness(&self) -> Duration {
        self.max_staleness.unwrap_or(if self.index { Duration::from_secs(10) } else { Duration::ZERO })
    }

    pub(crate) fn polling(&self) -> Duration {
        // Base makes a block every 2 s, so asking less often would save no `eth_getLogs`.
        const SLOWEST: Duration = Duration::from_secs(2);
        self.poll_interval.unwrap_or(match self.staleness() {
            Duration::ZERO => SLOWEST,
            staleness => (staleness / 5).clamp(Duration::from_millis(100), SLOWEST),
        })
    }

    pub(super) fn validate(&self) -> Result<(), Error> {
        if self.rpc.is_empty() {
            return Err(self.invalid("rpc", "is missing"));
        }
        for rpc in &self.rpc {
            if let RpcTarget::Url(url) = &rpc.0 {
                parse_rpc_url(url).map_err(|reason| self.invalid("rpc", &reason))?;
            }
        }
        for name in &self.names {
            check_name(name).map_err(|reason| self.invalid("names", &reason))?;
        }
        let mut contracts = vec![self.registry_address()?];
        for controller in &self.controllers {
            if contracts.contains(controller) {
                return Err(self.invalid("controllers", &format!("holds {controller} twice, or the registry")));
            }
            contracts.push(*controller);
        }
        for (key, value) in [("max_concurrent_calls", self.max_concurrent_calls), ("audit_rate", self.audit_rate)] {
            if !(1..=super::MAX_COUNT).contains(&value) {
                return Err(self.invalid(key, &format!("must be from 1 to {}", super::MAX_COUNT)));
            }
        }
        if self.idle_after.is_zero() {
            return Err(self.invalid("idle_after", "must be more than 0"));
        }
        if self.index && !cfg!(feature = "index") {
            return Err(self.invalid("index", "needs the crate's `index` feature"));
        }
        self.validate_verification()
    }

    fn validate_verification(&self) -> Result<(), Error> {
        let mut urls = Vec::new();
        for source in &self.hash_sources {
            let RpcTarget::Url(url) = &source.0 else { continue };
            let url = parse_rpc_url(url).map_err(|reason| self.invalid("hash_sources", &reason))?;
            if urls.contains(&url) {
                return Err(self.invalid("hash_sources", "holds one URL twice, which would count as two sources"));
            }
            urls.push(url);
        }
        let sources = self.hash_sources.len();
        let (key, reason) = match (self.verify, self.hash_quorum) {
            (false, _) if sources > 0 => ("hash_sources", "does nothing without `verify = true`".to_owned()),
            (_, Some(quorum)) if !(1..=sources).contains(&quorum) => {
                ("hash_quorum", format!("must be from 1 to the number of hash_sources, which is {sources}"))
            }
            (true, _) if self.trust_logs => ("trust_logs", "contradicts `verify`".to_owned()),
            (true, _) if known::RSK.contains(&self.chain_id) => {
                ("verify", "cannot be used: RSK has another kind of trie, and no eth_getProof".to_owned())
            }
            _ => return Ok(()),
        };
        Err(self.invalid(key, &reason))
    }

    pub(super) fn invalid(&self, key: &str, reason: &str) -> Error {
        Error::Config(format!("`{key}` of network {} {reason}", self.chain_id))
    }
}

pub(super) fn check_name(name: &str) -> Result<(), String> {
    match NetworkId::parse(name) {
        Ok(NetworkId::Name(_)) => Ok(()),
        _ => Err(format!("holds `{}`, which cannot stand in a DID as a network name", excerpt(name))),
    }
}

/// A JSON-RPC endpoint. URLs carry API keys, so `Debug` shows only the host.
#[derive(Clone)]
pub struct Rpc(pub(crate) RpcTarget);

#[derive(Clone)]
pub(crate) enum RpcTarget {
    Url(String),
    Provider(DynProvider),
}

impl Rpc {
    /// An endpoint at an `http`, `https`, `ws` or `wss` URL, which is checked when the resolver is built.
    pub fn url(url: impl Into<String>) -> Self {
        Self(RpcTarget::Url(url.into()))
    }

    /// Without the port; `None` for a provider.
    pub(crate) fn host_name(&self) -> Option<String> {
        let RpcTarget::Url(url) = &self.0 else { return None };
        parse_rpc_url(url).ok()?.host_str().map(str::to_owned)
    }

    /// All that may be shown of this endpoint.
    pub(crate) fn host(&self) -> String {
        let RpcTarget::Url(url) = &self.0 else { return "the provider".to_owned() };
        match parse_rpc_url(url) {
            Ok(url) => url[url::Position::BeforeHost..url::Position::AfterPort].to_owned(),
            Err(_) => "an invalid URL".to_owned(),
        }
    }
}

impl fmt::Debug for Rpc {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Rpc").field(&self.host()).finish()
    }
}

/// The reason never repeats the URL.
pub(crate) fn parse_rpc_url(text: &str) -> Result<Url, String> {
    let url = Url::parse(text.trim()).map_err(|error| format!("holds something that is not a URL ({error})"))?;
    match url.scheme() {
        "http" | "https" => Ok(url),
        "ws" | "wss" if cfg!(feature = "ws") => Ok(url),
        "ws" | "wss" => Err("holds a WebSocket URL, which needs the crate's `ws` feature".to_owned()),
        _ => Err("holds a URL that does not start with http://, https://, ws:// or wss://".to_owned()),
    }
}
