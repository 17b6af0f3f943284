//! The flags that every command layers over the file and the environment.

use std::path::PathBuf;

use alloy_primitives::Address;

use crate::{
    config::{Config, Rpc, parse_address, parse_rpc_url},
    did::NetworkId,
    error::Error,
    events::rpc::discover_chain_id,
};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Settings")]
pub(super) struct Settings {
    /// The TOML configuration file [env: ETHR_RESOLVER_CONFIG]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// A JSON-RPC endpoint; repeat it for failover
    // No value parser: clap would quote a mistyped URL, API key and all.
    #[arg(long, value_name = "URL")]
    rpc: Vec<String>,
    /// The ERC-1056 registry, on a chain with no known deployment
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    registry: Option<Address>,
    /// An IdentityController whose events are believed; may be repeated
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    controller: Vec<Address>,
    /// Prove histories against block hashes, instead of believing the node
    #[arg(long)]
    verify: bool,
    /// An endpoint that says which blocks are the chain's; repeat it for a quorum. It implies --verify
    #[arg(long, value_name = "URL")]
    hash_source: Vec<String>,
}

impl Settings {
    /// The flags apply to `network`; without one, to the chain of `--rpc`, or else to the only one configured.
    pub(super) async fn load(self, network: Option<&NetworkId>) -> Result<Config, Error> {
        let mut config = self.without_flags()?;
        let verify = self.verify || !self.hash_source.is_empty();
        if self.rpc.is_empty() && self.registry.is_none() && self.controller.is_empty() && !verify {
            return Ok(config);
        }
        for (flag, urls) in [("--rpc", &self.rpc), ("--hash-source", &self.hash_source)] {
            for url in urls {
                parse_rpc_url(url).map_err(|reason| Error::Config(format!("{flag} {reason}")))?;
            }
        }
        let rpc: Vec<Rpc> = self.rpc.into_iter().map(Rpc::url).collect();
        let chain_id = match (network, rpc.first(), config.networks.as_slice()) {
            (Some(network), ..) => match config.chain_id_of(network) {
                Some(chain_id) => chain_id,
                // Resolving will report the unknown name.
                None => return Ok(config),
            },
            (None, Some(rpc), _) => discover_chain_id(rpc, config.timeout).await?,
            (None, None, [only]) => only.chain_id,
            (None, None, [_, ..])
                if self.registry.is_none() && self.controller.is_empty() && self.hash_source.is_empty() =>
            {
                config.networks.iter_mut().for_each(|network| network.verify = true);
                return Ok(config);
            }
            (None, None, _) => {
                return Err(Error::Config(
                    "--registry and --controller need --rpc, and so do --verify and --hash-source".to_owned(),
                ));
            }
        };
        let network = config.network_mut(chain_id);
        if !rpc.is_empty() {
            network.rpc = rpc;
        }
        if !self.controller.is_empty() {
            network.controllers = self.controller;
        }
        if !self.hash_source.is_empty() {
            network.hash_sources = self.hash_source.into_iter().map(Rpc::url).collect();
        }
        network.verify |= verify;
        network.registry = self.registry.or(network.registry);
        Ok(config)
    }

    /// [`Self::load`] for a command that acts on one chain, whose id comes with it.
    pub(super) async fn load_one(self, network: Option<NetworkId>) -> Result<(Config, u64), Error> {
        let config = self.load(network.as_ref()).await?;
        let chain_id = match (&network, config.networks.as_slice()) {
            (Some(network), _) => {
                config.chain_id_of(network).ok_or_else(|| Error::NetworkNotConfigured(network.to_string()))?
            }
            (None, [only]) => only.chain_id,
            (None, []) => return Err(Error::Config("no network is configured; give --config or --rpc".to_owned())),
            (None, _) => return Err(Error::Config("several networks are configured; give --network".to_owned())),
        };
        Ok((config, chain_id))
    }

    pub(super) fn without_flags(&self) -> Result<Config, Error> {
        let named = || std::env::var_os("ETHR_RESOLVER_CONFIG").map(PathBuf::from);
        Config::load(self.config.clone().or_else(named).as_deref())
    }
}
