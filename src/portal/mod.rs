//! The trust anchor's web service for members, who have a browser and a wallet or a passkey.
//!
//! It issues a membership credential (OpenID4VCI), asks for its presentation (OpenID4VP), takes passkeys (WebAuthn),
//! and pays for what members approve. What a member may do comes from the chain alone.
//!
//! ```no_run
//! use ethr_resolver::portal::{Error, Invitations, Options, Portal};
//!
//! # async fn example(config: ethr_resolver::Config, payer: ethr_resolver::control::Payer) -> Result<(), Error> {
//! # let listener = tokio::net::TcpListener::bind("127.0.0.1:8082").await.unwrap();
//! let url = "https://portal.example".parse()?;
//! println!("{}", Invitations::open(&config)?.create("Alice", &url)?);
//! let portal = Portal::open(config, 8453, payer, url, Options::default())?;
//! portal.serve(listener, std::future::pending()).await;
//! # Ok(()) }
//! ```

mod activity;
mod app;
mod approving;
mod enrolling;
mod error;
mod expiring;
mod governance;
mod invitations;
mod jobs;
mod name;
mod openid;
mod organisations;
mod passkey;
mod prompts;
mod proposing;
mod public_url;
mod risks;
mod secret;
mod signing_in;
mod standing;
mod store;
mod web;

use std::{fmt, sync::Arc};

use alloy_primitives::Address;
use app::App;
pub use error::Error;
pub use invitations::{Invitation, InvitationState, Invitations};
pub use openid::Certificate;
pub use public_url::PublicUrl;
use tokio::net::TcpListener;

use crate::{
    config::Config,
    control::{Payer, relay::Limits},
    http::server,
};

/// How a portal behaves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// What it pays for. Whatever `credentials` says, it publishes none.
    pub limits: Limits,
    /// What it signs credentials and requests with. Without one, it makes and keeps its own.
    pub certificate: Option<Certificate>,
    /// Whether a wallet's answer counts only once it is confirmed on the wallet's device: true by default. Without
    /// that, whoever shows a member the portal's QR code collects an approval or a session.
    pub device_confirmation: bool,
    /// How many organisations a member may create: 5 by default.
    pub max_organisations: u32,
    /// Other accounts of the trust anchor. The identities that they created are served too.
    pub earlier_payers: Vec<Address>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            limits: Limits::default(),
            certificate: None,
            device_confirmation: true,
            max_organisations: 5,
            earlier_payers: Vec::new(),
        }
    }
}

/// A portal that holds its database, and is ready to serve.
pub struct Portal(Arc<App>);

impl Portal {
    /// Opens `portal.sqlite` in `config`'s `data_dir`, for the one controller of `chain_id`. No node has to be up yet.
    pub fn open(config: Config, chain_id: u64, payer: Payer, url: PublicUrl, options: Options) -> Result<Self, Error> {
        Ok(Self(Arc::new(App::open(config, chain_id, payer, url, options)?)))
    }

    /// Answers requests and pays for what is due until `shutdown` completes. The next start finishes what is left.
    pub async fn serve(self, listener: TcpListener, shutdown: impl Future<Output = ()>) {
        let grace = self.0.resolver().config().timeout;
        let router = web::router(&self.0).merge(openid::router(&self.0));
        tokio::select! {
            () = server::run(router, listener, shutdown, grace) => {}
            () = jobs::run(self.0) => {}
        }
    }
}

impl fmt::Debug for Portal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Portal").field(&self.0.url).finish()
    }
}
