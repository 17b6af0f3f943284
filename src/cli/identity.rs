//! `identity create` and `identity predict`

use alloy_primitives::{Address, B256};
use clap::ArgGroup;
use tracing::level_filters::LevelFilter;

use super::{Failure, files, logging, output, paying::Paying, settings::Settings};
use crate::{
    config::parse_address,
    control::{Audience, Client, Salt},
    did::NetworkId,
};

#[derive(clap::Subcommand)]
pub(super) enum Identity {
    /// Create an identity that a P-256 key controls, and print its DID
    #[command(group(ArgGroup::new("audiences").required(true)))]
    Create {
        /// The first controlling key: a JWK or PEM file, a did:key, a did:jwk, or a member's did:ethr
        #[arg(long)]
        key: String,
        /// The verifier that may collect approvals, as wallets name it in `aud`
        #[arg(long, value_name = "TEXT", group = "audiences")]
        audience: Option<String>,
        /// Let any verifier collect approvals; any site that the key logs in to can then take the identity over
        #[arg(long, group = "audiences")]
        any_audience: bool,
        #[command(flatten)]
        place: Place,
    },
    /// Print the DID that `identity create` would give, without a transaction
    #[command(group(ArgGroup::new("number").args(["index", "salt"]).required(true)))]
    Predict {
        /// The account that will create it [default: the paying account]
        #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
        sender: Option<Address>,
        #[command(flatten)]
        place: Place,
    },
}

/// All that an identity's address depends on.
#[derive(clap::Args)]
pub(super) struct Place {
    /// The identity's number among those that the paying account creates
    #[arg(long, value_name = "N", conflicts_with = "salt")]
    index: Option<u64>,
    /// 32 bytes that decide the address; `create` picks them at random if neither this nor --index is given
    #[arg(long, value_name = "HEX", value_parser = parse_salt)]
    salt: Option<B256>,
    /// The network, as in a DID, if several are configured
    #[arg(long, value_name = "NAME", value_parser = NetworkId::parse)]
    network: Option<NetworkId>,
    #[command(flatten)]
    paying: Paying,
    #[command(flatten)]
    settings: Settings,
}

fn parse_salt(text: &str) -> Result<B256, &'static str> {
    text.trim().parse().map_err(|_| "must be 64 hex digits")
}

impl Identity {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let did = match self {
            Self::Create { key, audience, place, .. } => {
                let payer = place.paying.payer()?;
                let (client, chain_id, salt) = place.open().await?;
                let key = files::public_key(&key, &client).await?;
                let audience = audience.map_or(Audience::Any, Audience::Only);
                let (did, receipt) = client.with_payer(payer).create(chain_id, &key, audience, salt).await?;
                output::note(format_args!("Created by {receipt}, with the controlling key {key}."));
                did
            }
            Self::Predict { sender, place } => {
                let sender = match sender {
                    Some(sender) => sender,
                    None => place.paying.payer().map_err(|error| format!("{error} (--sender needs no key)"))?.address(),
                };
                let (client, chain_id, salt) = place.open().await?;
                client.predict(chain_id, sender, salt).await?
            }
        };
        Ok(output::print(did)?)
    }
}

impl Place {
    async fn open(self) -> Result<(Client, u64, Salt), Failure> {
        let (config, chain_id) = self.settings.load_one(self.network).await?;
        logging::start(config.log_format, LevelFilter::ERROR)?;
        let salt = self.index.map(Salt::Index).or(self.salt.map(Salt::Bytes)).unwrap_or_else(Salt::random);
        Ok((Client::new(config)?, chain_id, salt))
    }
}
