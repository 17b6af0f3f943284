//! Deploying the controller, and managing identities through the binary, the library and the relay.

mod deploy;
mod lifecycle;
mod metadata;
mod parity;
mod passkeys;
mod proposals;
mod providers;
mod refusals;
mod relay;
mod upgrade;
mod wallets;

use ethr_resolver::{
    Did,
    control::{Audience, Changes, Client, Instruction, Payer, PrivateKey, Salt, Token},
};
use serde_json::{Value, json};

use crate::support::{CHAIN_ID, Managed, PAYER_KEY, Reply, Server};

/// A deployment with one identity, which the key in `a.jwk` controls.
async fn with_identity() -> (Managed, String, Value) {
    let managed = Managed::start().await;
    let jwk = managed.new_key("a.jwk").await;
    let did = managed.create("a.jwk").await;
    (managed, did, jwk)
}

fn client(managed: &Managed) -> Client {
    Client::new(managed.config()).unwrap().with_payer(Payer::from_hex(PAYER_KEY).unwrap())
}

async fn create(client: &Client, key: &PrivateKey) -> Did {
    client.create(CHAIN_ID, &key.public_key(), Audience::Any, Salt::random()).await.unwrap().0
}

/// The body of a relay request that adds a service.
async fn service_request(client: &Client, did: &Did, key: &PrivateKey, endpoint: &str) -> Value {
    let mut changes = Changes::default();
    changes.add_services.push(("Portal".to_owned(), endpoint.to_owned()));
    let instruction = client.propose(did, &changes).await.unwrap();
    json!({ "instruction": instruction.to_string(), "tokens": [Token::sign(&instruction, key, None).unwrap().to_string()] })
}

async fn post(relay: &Server, body: &Value) -> Reply {
    Reply::to(relay.client.post(format!("{}/1.0/instructions", relay.url)).json(body)).await
}

#[track_caller]
fn assert_denied(reply: &Reply, status: u16, cause: &str) {
    let names_cause = reply.body["error"].as_str().is_some_and(|error| error.contains(cause));
    assert!(reply.status == status && names_cause, "expected {status} {cause:?}: {} {}", reply.status, reply.body);
}

fn instruction(managed: &Managed, file: &str) -> Instruction {
    Instruction::from_padded(&managed.read(file)).unwrap()
}

async fn resolve(managed: &Managed, did_url: &str) -> Value {
    serde_json::from_str(managed.run(&["resolve", did_url]).await.ok()).unwrap()
}

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}
