//! What the `control` feature exports.

use std::{
    fmt::{Debug, Display},
    str::FromStr,
    time::Duration,
};

use ethr_resolver::{
    Address, Config, Did, Jwk, Network,
    control::{
        Audience, B256, B512, Bytes, Changes, Client, Credentials, DeployOptions, Deployment, Error, Instruction,
        Operation, Payer, PrivateKey, PublicKey, Receipt, Salt, Submission, Token, deploy, relay,
    },
};
use serde::{Serialize, de::DeserializeOwned};

use crate::pins::gives;

implements!(Client, Deployment, Payer, Submission => Clone + Debug);
implements!(Changes, DeployOptions => Clone + Debug + Default);
implements!(Audience => Clone + Debug + Eq);
implements!(Salt => Copy + Debug + Eq);
implements!(Credentials => Copy + Debug + Default + Eq);
implements!(Error => Clone + std::error::Error + From<ethr_resolver::Error>);
implements!(Instruction => Clone + Debug + Display + Eq + FromStr<Err = Error>);
implements!(Operation => Clone + Debug + Display + Eq);
implements!(PublicKey => Copy + Debug + Display + Eq + FromStr<Err = Error>);
implements!(PrivateKey => Clone + Debug + FromStr<Err = Error>);
implements!(Receipt => Copy + Debug + Display + Eq + Serialize + DeserializeOwned);
implements!(Token => Clone + Debug + Display);

fields!(Changes {
    add_keys: Vec<PublicKey>,
    remove_keys: Vec<alloy_primitives::B256>,
    threshold: Option<u64>,
    add_services: Vec<(String, String)>,
    remove_services: Vec<String>,
    add_audiences: Vec<String>,
    remove_audiences: Vec<String>,
    operations: Vec<Operation>,
    deactivate: bool,
    valid_for: Duration,
    expires_in: Duration,
});
fields!(DeployOptions { registry_artifact: Option<String>, owner: Option<Address>, from_block: Option<u64> });
fields!(Deployment {
    registry: Address,
    controller: Address,
    implementation: Address,
    owner: Address,
    from_block: Option<u64>,
});
fields!(Receipt { transaction_hash: B256, block_number: u64 });

variants!(Audience { Audience::Only(text) => (text: String), Audience::Any });
variants!(Credentials { Credentials::Refuse, Credentials::Publish });
variants!(Salt { Salt::Index(index) => (index: u64), Salt::Bytes(bytes) => (bytes: B256) });
variants!(Error {
    Error::Invalid(text) | Error::Refused(text) | Error::NotSent(text) | Error::Relay(text) => (text: String),
    Error::WrongNonce { given, expected, .. } => (given: u64, expected: u64),
    Error::AlreadyRun { given, expected, receipt, .. } => (given: u64, expected: u64, receipt: Receipt),
    Error::Unconfirmed { transaction_hash, reason, .. } => (transaction_hash: B256, reason: String),
    Error::Unconfirmed { account_nonce, .. } => (account_nonce: u64),
    Error::Reverted(receipt) => (receipt: Receipt),
    Error::Resolver(error) => (error: ethr_resolver::Error),
});
variants!(Operation {
    Operation::SetAttr { name, value, validity } => (name: String, value: Bytes, validity: u64),
    Operation::RevokeAttr { name, value } => (name: String, value: Bytes),
    Operation::AddDelegate { delegate_type: kind, delegate, validity } => (kind: String, delegate: Address, validity: u64),
    Operation::RevokeDelegate { delegate_type, delegate } => (delegate_type: String, delegate: Address),
    Operation::AddKey(point) => (point: B512),
    Operation::RemoveKey(hash) => (hash: B256),
    Operation::SetThreshold(threshold) => (threshold: u64),
    Operation::AddAudience(text) | Operation::RemoveAudience(text) => (text: String),
    Operation::Deactivate,
});

fn functions() {
    let _: fn() -> Salt = Salt::random;
    let _: fn(Config) -> Result<Client, Error> = Client::new;
    let _: fn(Network) -> Result<Client, Error> = Client::new;
    let _: fn(Client, Payer) -> Client = Client::with_payer;
    let _: fn(&str) -> Result<Instruction, Error> = Instruction::from_padded;
    let _: fn(&Instruction) -> B256 = Instruction::hash;
    let _: [fn(&Instruction) -> String; 2] = [Instruction::presentation_nonce, Instruction::explain];
    let _: [fn(&Instruction) -> u64; 3] = [Instruction::chain_id, Instruction::nonce, Instruction::expires_at];
    let _: fn(&Instruction) -> Address = Instruction::controller;
    let _: fn(&Instruction) -> Did = Instruction::did;
    let _: fn(&Instruction) -> &[Operation] = Instruction::operations;
    let _: fn(&PublicKey) -> B256 = PublicKey::hash;
    let _: fn(&PublicKey) -> Jwk = PublicKey::to_jwk;
    let _: fn() -> PrivateKey = PrivateKey::generate;
    let _: fn(&PrivateKey) -> PublicKey = PrivateKey::public_key;
    let _: fn(&PrivateKey) -> Jwk = PrivateKey::to_secret_jwk;
    let _: fn(&str) -> Result<Payer, Error> = Payer::from_hex;
    let _: fn(&str, &str) -> Result<Payer, Error> = Payer::from_keystore;
    let _: fn(&Payer) -> Address = Payer::address;
    let _: fn(Instruction, Vec<Token>, Credentials) -> Result<Submission, Error> = Submission::new;
    let _: fn(&Submission) -> &Instruction = Submission::instruction;
    let _: fn(&str) -> Result<Vec<Token>, Error> = Token::extract;
    let _: fn(&Instruction, &PrivateKey, Option<&str>) -> Result<Token, Error> = Token::sign;
    let _: fn(&Token) -> bool = Token::holds_credential;
}

fn asynchronous_functions(client: &Client, did: &Did, key: &PublicKey, submission: &Submission, payer: Payer) {
    gives::<Result<Did, Error>>(client.predict(1_u64, Address::ZERO, Salt::random()));
    gives::<Result<(Did, Receipt), Error>>(client.create(1_u64, key, Audience::Any, Salt::random()));
    gives::<Result<Instruction, Error>>(client.propose(did, &Changes::default()));
    gives::<Result<u64, Error>>(client.simulate(submission));
    gives::<Result<Receipt, Error>>(client.submit(submission));
    gives::<Result<Receipt, Error>>(relay::submit("", submission));
    gives::<Result<Deployment, Error>>(deploy(&Network::new(1), payer, &DeployOptions::default()));
}

#[cfg(feature = "driver")]
mod relay_server {
    use super::*;

    implements!(relay::Limits => Clone + Debug + Default);
    fields!(relay::Limits {
        max_body_bytes: usize,
        max_gas: u64,
        rate_limit: std::num::NonZeroU32,
        daily_budget: u128,
        credentials: Credentials,
    });

    fn serve(client: Client, limits: relay::Limits, listener: tokio::net::TcpListener) {
        gives::<()>(relay::serve(client, limits, listener, std::future::pending()));
    }
}
