//! Settings: their defaults, their checks, and where they come from.

mod index_url;
mod known;
mod network;
mod sources;
mod value;

use std::{
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

pub use index_url::IndexUrl;
pub use network::{ControllerMethod, Network, Rpc};
pub(crate) use network::{RpcTarget, parse_rpc_url};
#[cfg(feature = "portal")]
pub(crate) use value::parse_address;
#[cfg(feature = "cli")]
pub(crate) use value::parse_listen;

use crate::{did::NetworkId, error::Error, text::excerpt};

/// The ceiling of every setting that counts something; it keeps arithmetic on them from overflowing.
const MAX_COUNT: usize = 100_000_000;

/// The ceiling of every duration, for the same reason.
const MAX_DURATION: Duration = Duration::from_secs(365 * 24 * 3600);

/// Everything that can be configured. Each field is the configuration key of the same name.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Where the driver listens.
    pub listen: SocketAddr,
    /// The folder of the index.
    pub data_dir: PathBuf,
    /// A PostgreSQL database for the index, in place of that folder.
    pub index_url: Option<IndexUrl>,
    /// How keys are written in documents.
    pub key_format: KeyFormat,
    /// How the binary writes its log.
    pub log_format: LogFormat,
    /// The deadline of one resolution.
    pub timeout: Duration,
    /// A history with more events is refused.
    pub max_events: usize,
    /// A history whose values add up to more bytes is refused.
    pub max_history_bytes: usize,
    /// The size of each in-memory cache.
    pub cache_bytes: usize,
    /// The most resolutions that may wait for the chain at once; more are refused as overload.
    pub max_pending: usize,
    /// The chains to serve. With none, the known chains are served through public endpoints.
    pub networks: Vec<Network>,
}

/// How keys are written in documents.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyFormat {
    /// JWKs and multibase keys, as the did:ethr specification has them today.
    #[default]
    Current,
    /// Exactly as ethr-did-resolver 11.1.3 writes them.
    Legacy,
}

/// How the binary writes its log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LogFormat {
    /// Lines for people.
    #[default]
    Text,
    /// One JSON object a line.
    Json,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            data_dir: "data".into(),
            index_url: None,
            key_format: KeyFormat::default(),
            log_format: LogFormat::default(),
            timeout: Duration::from_secs(10),
            max_events: 10_000,
            max_history_bytes: 16 << 20,
            cache_bytes: 32 << 20,
            max_pending: 1024,
            networks: Vec::new(),
        }
    }
}

impl From<Network> for Config {
    fn from(network: Network) -> Self {
        Self { networks: vec![network], ..Self::default() }
    }
}

impl Config {
    /// The configured networks or, if there are none, the known chains on their public endpoints.
    pub(crate) fn served_networks(&self) -> Vec<Network> {
        if !self.networks.is_empty() {
            return self.networks.clone();
        }
        let public = |chain: &known::KnownChain| {
            chain.public_endpoints.iter().fold(Network::new(chain.chain_id), |network, url| network.with_rpc(*url))
        };
        known::KNOWN_CHAINS.iter().map(public).filter(|network| !network.rpc.is_empty()).collect()
    }

    pub(crate) fn why_not_served(&self, id: &NetworkId) -> Error {
        match self.chain_id_of(id).and_then(known::by_id) {
            Some(chain) if self.networks.is_empty() && chain.registry.is_some() => {
                Error::RpcNeeded { network: chain.name, chain_id: chain.chain_id }
            }
            _ => Error::NetworkNotConfigured(excerpt(&id.to_string())),
        }
    }

    /// The chain that `id` stands for, whether it is served or not.
    pub(crate) fn chain_id_of(&self, id: &NetworkId) -> Option<u64> {
        match id {
            NetworkId::ChainId(chain_id) => Some(*chain_id),
            NetworkId::Name(name) => known::KNOWN_CHAINS
                .iter()
                .find_map(|chain| (chain.name == name).then_some(chain.chain_id))
                .or_else(|| Some(self.networks.iter().find(|network| network.is_called(id))?.chain_id)),
        }
    }

    /// The settings of a chain, which is added if it is not there yet.
    pub(crate) fn network_mut(&mut self, chain_id: u64) -> &mut Network {
        let position = self.networks.iter().position(|network| network.chain_id == chain_id).unwrap_or_else(|| {
            self.networks.push(Network::new(chain_id));
            self.networks.len() - 1
        });
        &mut self.networks[position]
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        if self.timeout.is_zero() || self.timeout > MAX_DURATION {
            return Err(Error::Config("`timeout` must be more than 0 and at most a year".to_owned()));
        }
        if !(1..=MAX_COUNT).contains(&self.max_pending) {
            return Err(Error::Config(format!("`max_pending` must be from 1 to {MAX_COUNT}")));
        }
        if self.index_url.is_some() && !cfg!(feature = "postgres") {
            return Err(Error::Config("`index_url` needs the crate's `postgres` feature".to_owned()));
        }
        for (position, network) in self.networks.iter().enumerate() {
            network.validate()?;
            if self.networks[..position].iter().any(|earlier| earlier.chain_id == network.chain_id) {
                return Err(network.invalid("chain_id", "is given for two networks"));
            }
            for name in &network.names {
                let named = self.chain_id_of(&NetworkId::Name(name.clone()));
                if let Some(other) = named.filter(|&chain_id| chain_id != network.chain_id) {
                    return Err(network.invalid("names", &format!("holds `{name}`, which is a name of chain {other}")));
                }
            }
        }
        Ok(())
    }
}
