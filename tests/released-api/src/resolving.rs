//! What the crate exports with no feature.

use std::{
    fmt::{Debug, Display},
    hash::Hash,
    net::SocketAddr,
    path::{Path, PathBuf},
    str::FromStr,
    time::Duration,
};

use alloy_primitives::{B256, B512, Bytes, U256};
use alloy_provider::DynProvider;
use ethr_resolver::{
    Address, Advance, Block, Change, Config, Content, ControllerKey, ControllerMetadata, Dereferenced, Did, Document,
    DocumentMetadata, EndpointFailure, Error, ErrorKind, Event, Fault, Finding, HistoryEntry, IndexStatus, Jwk,
    KeyFormat, KeyMaterial, LogFormat, Network, NetworkId, NetworkStatus, Options, Outcome, Resolution, Resolver, Rpc,
    Service, Severity, Update, VerificationMethod, Version,
};
use futures::Stream;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::pins::gives;

implements!(Advance, Dereferenced, Network, Resolution, Resolver, Rpc, Update => Clone + Debug);
implements!(Config => Clone + Debug + Default + From<Network>);
implements!(KeyFormat, LogFormat, Options => Copy + Debug + Default + Eq);
implements!(Severity, Version => Copy + Debug + Eq);
implements!(ErrorKind => Copy + Debug + Eq + Hash);
implements!(Did => Clone + Debug + Display + Eq + FromStr<Err = Error>);
implements!(NetworkId => Clone + Debug + Display + Eq + Hash);
implements!(EndpointFailure, Error, Fault => Clone + std::error::Error);
implements!(Error => From<tokio::task::JoinError>);
implements!(Block => Copy + Debug + Default + Eq + Serialize);
implements!(Change, Event => Clone + Debug + Eq + Serialize);
implements!(Content, ControllerKey, ControllerMetadata, Document => Clone + Debug + PartialEq + Serialize);
implements!(KeyMaterial, Service, VerificationMethod => Clone + Debug + PartialEq + Serialize);
implements!(DocumentMetadata => Clone + Debug + Default + PartialEq + Serialize);
implements!(HistoryEntry, NetworkStatus => Clone + Debug + Serialize);
implements!(IndexStatus => Clone + Debug + Default + Serialize);
implements!(Finding => Clone + Debug + Display);
implements!(Outcome => Copy + Debug + Display + Eq + Serialize);

fields!(Config {
    listen: SocketAddr,
    data_dir: PathBuf,
    key_format: KeyFormat,
    log_format: LogFormat,
    timeout: Duration,
    max_events: usize,
    max_history_bytes: usize,
    cache_bytes: usize,
    max_pending: usize,
    networks: Vec<Network>,
});
fields!(Network {
    chain_id: u64,
    rpc: Vec<Rpc>,
    registry: Option<Address>,
    names: Vec<String>,
    controllers: Vec<Address>,
    from_block: u64,
    index: bool,
    max_staleness: Option<Duration>,
    confirmations: u64,
    max_head_age: Option<Duration>,
    max_concurrent_calls: usize,
    poll_interval: Option<Duration>,
    audit_rate: usize,
});
fields!(Options { version: Option<Version>, no_cache: Option<bool> });
fields!(Block { number: u64, hash: B256, timestamp: u64 });
fields!(Event {
    identity: Address,
    contract: Address,
    block: Block,
    log_index: u32,
    transaction_hash: B256,
    previous_change: u64,
    change: Change,
});
fields!(Advance { events: Vec<Event>, through: Block, tip: Block, final_through: u64 });
fields!(EndpointFailure { host: String, fault: Fault });
fields!(Dereferenced { content: Content, urls: Vec<String>, resolution: Resolution });
fields!(Document {
    context: Value,
    id: String,
    verification_method: Vec<VerificationMethod>,
    authentication: Vec<String>,
    assertion_method: Vec<String>,
    key_agreement: Vec<String>,
    service: Vec<Service>,
});
fields!(VerificationMethod { id: String, method_type: String, controller: String, material: KeyMaterial });
fields!(Service { id: String, service_type: String, service_endpoint: Value });
fields!(DocumentMetadata {
    deactivated: bool,
    version_id: Option<String>,
    updated: Option<String>,
    next_version_id: Option<String>,
    next_update: Option<String>,
    identity_controller: Option<ControllerMetadata>,
});
fields!(ControllerMetadata {
    address: Address,
    threshold: u64,
    nonce: u64,
    audiences: Vec<String>,
    keys: Vec<ControllerKey>,
});
fields!(ControllerKey { key_hash: B256, public_key_jwk: Map<String, Value>, verification_method: Option<String> });
fields!(Finding { chain_id: u64, severity: Severity, message: String });
fields!(HistoryEntry { event: Event, fragment: Option<String>, outcome: Outcome });
fields!(NetworkStatus {
    chain_id: u64,
    ready: bool,
    error: Option<String>,
    head: Option<u64>,
    cursor: Option<u64>,
    lag: Option<u64>,
    index: Option<IndexStatus>,
});
fields!(IndexStatus {
    chain_id: u64,
    cursor: Option<u64>,
    blocks_done: u64,
    blocks_left: Option<u64>,
    repairs: usize,
    complete: bool,
    serving: bool,
    error: Option<Error>,
});

variants!(KeyFormat { KeyFormat::Current, KeyFormat::Legacy });
variants!(LogFormat { LogFormat::Text, LogFormat::Json });
variants!(Severity { Severity::Fine, Severity::Warning, Severity::Problem });
variants!(Version { Version::Block(number) => (number: u64), Version::Time(time) => (time: u64) });
variants!(NetworkId { NetworkId::ChainId(id) => (id: u64), NetworkId::Name(name) => (name: String) });
variants!(ErrorKind {
    ErrorKind::InvalidDid | ErrorKind::InvalidDidUrl | ErrorKind::InvalidOptions | ErrorKind::NotFound,
    ErrorKind::RepresentationNotSupported | ErrorKind::MethodNotSupported | ErrorKind::FeatureNotSupported,
    ErrorKind::InternalError,
});
variants!(Error {
    Error::InvalidDid(text) | Error::InvalidDidUrl(text) | Error::InvalidOptions(text) => (text: String),
    Error::NotFound(text) | Error::RepresentationNotSupported(text) | Error::MethodNotSupported(text) => (text: String),
    Error::NetworkNotConfigured(text) | Error::TooLarge(text) | Error::Config(text) => (text: String),
    Error::Chain { chain_id, failures, .. } => (chain_id: u64, failures: Vec<EndpointFailure>),
    Error::Timeout(deadline) => (deadline: Duration),
    Error::Index { path, reason, .. } => (path: PathBuf, reason: String),
    Error::Overloaded | Error::Interrupted,
});
variants!(Fault {
    Fault::Unreachable(text) | Fault::RateLimited(text) | Fault::TooManyResults(text) => (text: String),
    Fault::BatchTooLarge(text) | Fault::Pruned(text) | Fault::Lagging(text) | Fault::Refused(text) => (text: String),
    Fault::Malformed(text) | Fault::Inconsistent(text) | Fault::HistoryTooLarge(text) => (text: String),
    Fault::TimedOut(limit) => (limit: Duration),
    Fault::Congested,
    Fault::RangeTooLarge { message, hint, .. } => (message: String, hint: Option<u64>),
    Fault::ResponseTooLarge(bytes) => (bytes: usize),
    Fault::Reverted { message, data, .. } => (message: String, data: Bytes),
    Fault::WrongChain { expected, found, .. } => (expected: u64, found: u64),
    Fault::NoCode(address) => (address: Address),
    Fault::StaleHead { block, age, .. } => (block: u64, age: u64),
    Fault::Incomplete(block) | Fault::Diverged(block) => (block: u64),
});
variants!(Change {
    Change::Owner { owner } => (owner: Address),
    Change::Delegate { delegate_type, delegate, valid_to } => (delegate_type: B256, delegate: Address, valid_to: U256),
    Change::Attribute { name, value, valid_to } => (name: B256, value: Bytes, valid_to: U256),
    Change::Bootstrapped { sender, salt, event_count } => (sender: Address, salt: B256, event_count: u64),
    Change::KeyAdded { key } => (key: B512),
    Change::KeyRemoved { key_hash } => (key_hash: B256),
    Change::Threshold { threshold } => (threshold: u64),
    Change::AudienceAdded { audience } | Change::AudienceRemoved { audience } => (audience: String),
    Change::Executed { nonce, instruction_hash, event_count } => (nonce: u64, instruction_hash: B256, event_count: u64),
});
variants!(Update {
    Update::Advance(advance) => (advance: Advance),
    Update::Rollback { from_block, .. } => (from_block: u64),
});
variants!(Content {
    Content::Document(document) => (document: Document),
    Content::VerificationMethod(method) => (method: VerificationMethod),
    Content::Service(service) => (service: Service),
});
variants!(KeyMaterial {
    KeyMaterial::PublicKeyJwk(jwk) => (jwk: Jwk),
    KeyMaterial::BlockchainAccountId(text) | KeyMaterial::PublicKeyMultibase(text) => (text: String),
    KeyMaterial::PublicKeyHex(text) | KeyMaterial::PublicKeyBase64(text) | KeyMaterial::Value(text) => (text: String),
    KeyMaterial::PublicKeyBase58(text) | KeyMaterial::PublicKeyPem(text) => (text: String),
});
variants!(Outcome {
    Outcome::Listed | Outcome::Control | Outcome::Revocation | Outcome::Deactivation | Outcome::Deactivated,
    Outcome::Later,
    Outcome::Superseded(number) | Outcome::Expired(number) => (number: u64),
    Outcome::LeftOut(reason) => (reason: &'static str),
});

fn functions() {
    let _: fn(Address) -> alloy_primitives::Address = |address| address;
    let _: fn(Option<&Path>) -> Result<Config, Error> = Config::load;
    let _: fn(&Path) -> Result<Config, Error> = Config::from_file;
    let _: fn(u64) -> Network = Network::new;
    let _: fn(Network, String) -> Network = Network::with_rpc;
    let _: fn(Network, &'static str) -> Network = Network::with_rpc;
    let _: fn(Network, DynProvider) -> Network = Network::with_provider;
    let _: [fn(Network, Address) -> Network; 2] = [Network::with_registry, Network::with_controller];
    let _: fn(String) -> Rpc = Rpc::url;
    let _: fn(&'static str) -> Rpc = Rpc::url;
    let _: fn(u64, Address) -> Did = Did::new;
    let _: fn(&Did) -> &str = Did::as_str;
    let _: fn(&Did) -> &NetworkId = Did::network;
    let _: fn(&Did) -> Address = Did::address;
    let _: fn(Options, Version) -> Options = Options::with_version;
    let _: fn(Options) -> Options = Options::with_no_cache;
    let _: fn(&Error) -> ErrorKind = Error::kind;
    let _: fn(&Change) -> bool = Change::is_from_registry;
    let _: for<'a> fn(&'a Document, &str) -> Option<&'a VerificationMethod> = Document::method;
    let _: fn(&VerificationMethod) -> Option<&Jwk> = VerificationMethod::jwk;
    let _: fn(&Resolution) -> &Document = Resolution::document;
    let _: fn(&Resolution) -> &DocumentMetadata = Resolution::metadata;
    let _: fn(&Resolution) -> Block = Resolution::block;
    let _: fn(&Resolution) -> Duration = Resolution::fresh_for;
    let _: [fn(Config) -> Result<Resolver, Error>; 2] = [Resolver::new, Resolver::one_shot];
    let _: [fn(Network) -> Result<Resolver, Error>; 2] = [Resolver::new, Resolver::one_shot];
    let _: fn(&Resolver) -> Vec<IndexStatus> = Resolver::indexes;
}

fn asynchronous_functions(resolver: &Resolver, did: &str) {
    gives::<Result<Resolution, Error>>(resolver.resolve(did));
    gives::<Result<Resolution, Error>>(resolver.resolve_with(did, Options::default()));
    gives::<Result<Dereferenced, Error>>(resolver.dereference(did));
    gives::<Result<Vec<HistoryEntry>, Error>>(resolver.history(did));
    gives::<Vec<Finding>>(resolver.diagnose());
    gives::<Vec<NetworkStatus>>(resolver.status());
    gives::<Result<(), Error>>(resolver.sync(|_: &[IndexStatus]| {}));
    gives::<Result<(), Error>>(async {
        fn is_updates(_: impl Stream<Item = Result<Update, Error>> + Send + Unpin + 'static) {}
        resolver.watch(1_u64, Some(1_u64)).await.map(is_updates)
    });
}
