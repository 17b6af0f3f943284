//! `relay`

use std::{net::SocketAddr, num::NonZeroU32};

use tracing::level_filters::LevelFilter;

use super::{
    Failure, logging,
    paying::Paying,
    serve::{listen, stop_signal},
    settings::Settings,
};
use crate::{
    config::parse_listen,
    control::{
        Client, Credentials,
        relay::{self, Limits},
    },
};

#[derive(clap::Args)]
pub(super) struct Relay {
    /// Where to listen
    #[arg(long, value_name = "ADDRESS", value_parser = parse_listen, default_value = "127.0.0.1:8081")]
    listen: SocketAddr,
    /// The largest request
    #[arg(long, value_name = "BYTES", default_value_t = Limits::default().max_body_bytes)]
    max_body: usize,
    /// The most gas for one transaction
    #[arg(long, value_name = "GAS", default_value_t = Limits::default().max_gas)]
    max_gas: u64,
    /// The most transactions an hour for one identity
    #[arg(long, value_name = "N", default_value_t = Limits::default().rate_limit)]
    rate_limit: NonZeroU32,
    /// The most to spend in a UTC day on each chain [default: 0.05]
    #[arg(long, value_name = "ETH", value_parser = parse_ether)]
    daily_budget: Option<u128>,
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
        let limits = Limits {
            max_body_bytes: self.max_body,
            max_gas: self.max_gas,
            rate_limit: self.rate_limit,
            daily_budget: self.daily_budget.unwrap_or(Limits::default().daily_budget),
            credentials: if self.refuse_credentials { Credentials::Refuse } else { Credentials::Publish },
        };
        let (client, stop) = (Client::new(config)?, stop_signal()?);
        tracing::info!("paying from {}", payer.address());
        relay::serve(client.with_payer(payer), limits, listen(self.listen).await?, stop).await;
        Ok(())
    }
}

fn parse_ether(text: &str) -> Result<u128, &'static str> {
    // alloy would also take a sign, or no digits at all.
    let is_plain =
        text.starts_with(|c: char| c.is_ascii_digit()) && text.chars().all(|c| c.is_ascii_digit() || c == '.');
    let wei = is_plain.then(|| alloy_primitives::utils::parse_ether(text).ok()).flatten();
    wei.and_then(|wei| wei.try_into().ok()).ok_or("must be an amount of ETH, such as 0.05")
}
