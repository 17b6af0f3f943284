//! `propose`

use std::time::Duration;

use alloy_primitives::{Address, B256, Bytes};
use humantime::parse_duration;
use tracing::level_filters::LevelFilter;

use super::{Failure, files, logging, output, settings::Settings};
use crate::{
    config::parse_address,
    control::{Changes, Client, Operation},
    did::Did,
};

#[derive(clap::Args)]
pub(super) struct Propose {
    /// The identity to change
    did: String,
    /// Let a key control the identity, and publish it: a JWK or PEM file, a did:key, a did:jwk, or a member's did:ethr
    #[arg(long, value_name = "KEY")]
    add_key: Vec<String>,
    /// End a key's control and its publication; a keyHash will also do
    #[arg(long, value_name = "KEY")]
    remove_key: Vec<String>,
    /// Require this many approvals from now on
    #[arg(long, value_name = "M")]
    threshold: Option<u64>,
    /// Publish a service
    #[arg(long, value_name = "TYPE=URL", value_parser = pair)]
    add_service: Vec<(String, String)>,
    /// Revoke a service, given as TYPE=URL, as TYPE for all of that type, or by an id such as service-1
    #[arg(long, value_name = "SERVICE")]
    remove_service: Vec<String>,
    /// Let a verifier collect approvals
    #[arg(long, value_name = "TEXT")]
    add_audience: Vec<String>,
    /// Take a verifier off the list; with none left, any may collect approvals
    #[arg(long, value_name = "TEXT")]
    remove_audience: Vec<String>,
    /// Set an ERC-1056 attribute; the value is hex if it starts with 0x, and otherwise text
    #[arg(long, value_name = "NAME=VALUE", value_parser = attribute)]
    set_attribute: Vec<(String, Bytes)>,
    /// Revoke an ERC-1056 attribute
    #[arg(long, value_name = "NAME=VALUE", value_parser = attribute)]
    revoke_attribute: Vec<(String, Bytes)>,
    /// Add an ERC-1056 delegate, of type veriKey or sigAuth
    #[arg(long, value_name = "TYPE=ADDRESS", value_parser = delegate)]
    add_delegate: Vec<(String, Address)>,
    /// Revoke an ERC-1056 delegate
    #[arg(long, value_name = "TYPE=ADDRESS", value_parser = delegate)]
    revoke_delegate: Vec<(String, Address)>,
    /// End the identity for good
    #[arg(long)]
    deactivate: bool,
    /// Leave the controller for good, and hand the identity to this Ethereum account
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address, conflicts_with = "deactivate")]
    change_owner: Option<Address>,
    /// How long what is added stays published, such as 90d [default: 100 years]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    valid_for: Option<Duration>,
    /// How long the instruction can be approved and submitted, such as 15m or 2d [default: 1h]
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    expires_in: Option<Duration>,
    #[command(flatten)]
    settings: Settings,
}

impl Propose {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let did: Did = self.did.trim().parse()?;
        let config = self.settings.clone().load(Some(did.network())).await?;
        logging::start(config.log_format, LevelFilter::ERROR)?;
        let client = Client::new(config)?;
        let instruction = client.propose(&did, &self.changes(&client).await?).await?;
        output::note(instruction.explain());
        output::warn_of(&instruction.warnings());
        Ok(output::print(instruction)?)
    }

    async fn changes(&self, client: &Client) -> Result<Changes, Failure> {
        let usual = Changes::default();
        let valid_for = self.valid_for.unwrap_or(usual.valid_for);
        let validity = valid_for.as_secs();
        let mut operations = Vec::new();
        for (name, value) in self.revoke_attribute.iter().cloned() {
            operations.push(Operation::RevokeAttr { name, value });
        }
        for (delegate_type, delegate) in self.revoke_delegate.iter().cloned() {
            operations.push(Operation::RevokeDelegate { delegate_type, delegate });
        }
        for (name, value) in self.set_attribute.iter().cloned() {
            operations.push(Operation::SetAttr { name, value, validity });
        }
        for (delegate_type, delegate) in self.add_delegate.iter().cloned() {
            operations.push(Operation::AddDelegate { delegate_type, delegate, validity });
        }
        let (mut add_keys, mut remove_keys) = (Vec::new(), Vec::new());
        for key in &self.add_key {
            add_keys.push(files::public_key(key, client).await?);
        }
        for key in &self.remove_key {
            remove_keys.push(match key.parse::<B256>() {
                Ok(hash) => hash,
                Err(_) => files::public_key(key, client).await?.hash(),
            });
        }
        Ok(Changes {
            add_keys,
            remove_keys,
            threshold: self.threshold,
            add_services: self.add_service.clone(),
            remove_services: self.remove_service.clone(),
            add_audiences: self.add_audience.clone(),
            remove_audiences: self.remove_audience.clone(),
            operations,
            deactivate: self.deactivate,
            change_owner: self.change_owner,
            valid_for,
            expires_in: self.expires_in.unwrap_or(usual.expires_in),
        })
    }
}

fn pair(text: &str) -> Result<(String, String), String> {
    let (name, value) = text.split_once('=').ok_or("it has no `=`")?;
    Ok((name.to_owned(), value.to_owned()))
}

fn attribute(text: &str) -> Result<(String, Bytes), String> {
    let (name, value) = pair(text)?;
    if !value.starts_with("0x") {
        return Ok((name, value.into_bytes().into()));
    }
    Ok((name, value.parse().map_err(|_| "a value that starts with 0x must be pairs of hex digits")?))
}

fn delegate(text: &str) -> Result<(String, Address), String> {
    let (delegate_type, address) = pair(text)?;
    Ok((delegate_type, parse_address(&address).map_err(|reason| format!("the delegate {reason}"))?))
}
