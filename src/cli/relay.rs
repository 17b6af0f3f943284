//! `relay`

use std::{net::SocketAddr, path::PathBuf};

use tracing::level_filters::LevelFilter;

use super::{
    Failure,
    limits::LimitFlags,
    logging,
    paying::Paying,
    serve::{listen, stop_signal},
    settings::Settings,
};
use crate::{
    config::parse_listen,
    control::{
        Client, Credentials,
        relay::{self, LedgerFile, Limits},
    },
};

#[derive(clap::Args)]
pub(super) struct Relay {
    /// Where to listen
    #[arg(long, value_name = "ADDRESS", value_parser = parse_listen, default_value = "127.0.0.1:8081")]
    listen: SocketAddr,
    #[command(flatten)]
    limits: LimitFlags,
    /// A file that keeps the budget and the rates across restarts [default: nothing is written]
    #[arg(long, value_name = "FILE")]
    ledger: Option<PathBuf>,
    /// Refuse tokens that would publish a credential on chain
    #[arg(long)]
    refuse_credentials: bool,
    #[command(flatten)]
    paying: Paying,
    #[command(flatten)]
    settings: Settings,
}

impl Relay {
    pub(super) async fn run(self) -> Result<(), Failure> {
        let payer = self.paying.payer()?;
        let config = self.settings.load(None).await?;
        logging::start(config.log_format, LevelFilter::INFO)?;
        let credentials = if self.refuse_credentials { Credentials::Refuse } else { Credentials::Publish };
        let limits = Limits { credentials, ..self.limits.limits() };
        let ledger = self.ledger.as_deref().map(LedgerFile::open).transpose()?;
        let (client, stop) = (Client::new(config)?, stop_signal()?);
        tracing::info!("paying from {}", payer.address());
        let (client, listener) = (client.with_payer(payer), listen(self.listen).await?);
        match ledger {
            Some(ledger) => relay::serve_with_ledger(client, limits, ledger, listener, stop).await,
            None => relay::serve(client, limits, listener, stop).await,
        }
        Ok(())
    }
}
