//! The flags that limit what the relay and the portal pay for.

use std::num::NonZeroU32;

use crate::control::relay::Limits;

#[derive(clap::Args)]
pub(super) struct LimitFlags {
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
}

impl LimitFlags {
    pub(super) fn limits(&self) -> Limits {
        let usual = Limits::default();
        Limits {
            max_body_bytes: self.max_body,
            max_gas: self.max_gas,
            rate_limit: self.rate_limit,
            daily_budget: self.daily_budget.unwrap_or(usual.daily_budget),
            ..usual
        }
    }
}

fn parse_ether(text: &str) -> Result<u128, &'static str> {
    // alloy would also take a sign, or no digits at all.
    let is_plain =
        text.starts_with(|c: char| c.is_ascii_digit()) && text.chars().all(|c| c.is_ascii_digit() || c == '.');
    let wei = is_plain.then(|| alloy_primitives::utils::parse_ether(text).ok()).flatten();
    wei.and_then(|wei| wei.try_into().ok()).ok_or("must be an amount of ETH, such as 0.05")
}
