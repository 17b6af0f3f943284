//! Real parts to test against. Everything listens on loopback and stops when it is dropped.

mod anvil;
mod binary;
mod managed;
mod node;
mod postgres;
mod proxy;

use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use alloy_primitives::Address;
pub(crate) use anvil::{
    Anvil, CHAIN_ID, FOREVER, REGISTRY_ARTIFACT, RegistryCall, attribute, delegate, owner, revoke_attribute,
    revoke_delegate,
};
pub(crate) use binary::{Reply, Server, Workspace};
pub(crate) use managed::{AUDIENCE, Managed, PAYER, PAYER_KEY};
pub(crate) use node::node_script;
use p256::elliptic_curve::sec1::ToEncodedPoint;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
pub(crate) use postgres::Postgres;
pub(crate) use proxy::Proxy;
use serde_json::Value;

pub(crate) fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub(crate) fn read_json(path: &str) -> Value {
    let text =
        std::fs::read_to_string(repository(path)).unwrap_or_else(|error| panic!("{path}: {error}; run scripts/setup"));
    serde_json::from_str(&text).unwrap()
}

pub(crate) fn http() -> reqwest::Client {
    #[allow(deprecated, reason = "reqwest wants a provider even for plain HTTP")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let builder = reqwest::Client::builder().no_proxy().tls_certs_only([]);
    builder.redirect(reqwest::redirect::Policy::none()).build().unwrap()
}

pub(crate) fn identity(number: u8) -> Address {
    Address::repeat_byte(number).create(0)
}

pub(crate) fn did(identity: Address) -> String {
    format!("did:ethr:eip155:{CHAIN_ID}:{identity}")
}

/// Percent-encoded, as the Universal Resolver sends identifiers and options.
pub(crate) fn encoded(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

/// An uncompressed P-256 point.
pub(crate) fn p256_point(seed: u8) -> Vec<u8> {
    p256::SecretKey::from_slice(&[seed; 32]).unwrap().public_key().to_encoded_point(false).as_bytes().to_vec()
}

/// Waits for something that happens in the background. The patience is for slow machines, and measures nothing.
pub(crate) async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(started.elapsed() < Duration::from_secs(90), "never happened: {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}
