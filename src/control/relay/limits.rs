//! What keeps strangers from draining the relay's account.

use std::num::NonZeroU32;

use crate::control::evidence::Credentials;

/// The most that a relay pays for. The counts start afresh with the process, unless they are in a
/// [`LedgerFile`](super::LedgerFile).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The size of a request's body: 128 KiB by default.
    pub max_body_bytes: usize,
    /// The gas of one transaction: 1,500,000 by default.
    pub max_gas: u64,
    /// Transactions an hour for one identity: 60 by default.
    pub rate_limit: NonZeroU32,
    /// Wei a UTC day on each chain: 0.05 ETH by default.
    pub daily_budget: u128,
    /// Whether it publishes a token that holds a credential. By default it does, taking the request as consent.
    pub credentials: Credentials,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_body_bytes: 128 << 10,
            max_gas: 1_500_000,
            rate_limit: const { NonZeroU32::new(60).unwrap() },
            daily_budget: 50_000_000_000_000_000,
            credentials: Credentials::Publish,
        }
    }
}
