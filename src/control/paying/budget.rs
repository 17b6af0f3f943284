//! How much may be paid in a day, and how often for one identity.

use std::{collections::HashMap, num::NonZeroU32, time::Duration};

use alloy_primitives::Address;
use governor::{DefaultKeyedRateLimiter, Quota, clock::Clock};
use parking_lot::Mutex;

use super::node::ether;

const DAY: u64 = 24 * 3600;

/// A limit that has been reached.
#[derive(Debug)]
pub(crate) struct Exhausted {
    pub(crate) reason: String,
    pub(crate) retry_after: Duration,
}

/// What has been used of the limits.
pub(crate) struct Ledger {
    /// In wei, on each chain.
    daily_budget: u128,
    hourly_rate: NonZeroU32,
    rates: DefaultKeyedRateLimiter<(u64, Address)>,
    /// By chain.
    spending: Mutex<HashMap<u64, Spending>>,
    /// What stays set aside for unconfirmed transactions, by chain and account nonce.
    held: Mutex<HashMap<(u64, u64), Reservation>>,
}

/// The wei spent or set aside in one UTC day.
#[derive(Default)]
struct Spending {
    day: u64,
    spent: u128,
}

/// Wei set aside for a transaction. Unless it is settled, all of it counts as spent.
pub(crate) struct Reservation {
    chain_id: u64,
    day: u64,
    wei: u128,
}

impl Ledger {
    pub(crate) fn new(daily_budget: u128, hourly_rate: NonZeroU32) -> Self {
        let rates = DefaultKeyedRateLimiter::keyed(Quota::per_hour(hourly_rate));
        Self { daily_budget, hourly_rate, rates, spending: Mutex::default(), held: Mutex::default() }
    }

    /// Only approved instructions get this far, so nobody can use up another identity's rate.
    pub(crate) fn reserve(
        &self,
        chain_id: u64,
        identity: Address,
        wei: u128,
        now: u64,
    ) -> Result<Reservation, Exhausted> {
        let mut spending = self.spending.lock();
        let Spending { day, spent } = spending.entry(chain_id).or_default();
        if *day < now / DAY {
            (*day, *spent) = (now / DAY, 0);
            self.rates.retain_recent();
        }
        if spent.saturating_add(wei) > self.daily_budget {
            let (budget, cost) = (ether(self.daily_budget), ether(wei));
            return Err(Exhausted {
                reason: format!("what is left of the relay's daily budget of {budget} does not cover {cost}"),
                retry_after: Duration::from_secs(DAY - now % DAY),
            });
        }
        self.rates.check_key(&(chain_id, identity)).map_err(|denial| Exhausted {
            reason: format!("this identity has reached the relay's rate limit of {} an hour", self.hourly_rate),
            retry_after: denial.wait_time_from(self.rates.clock().now()),
        })?;
        *spent = spent.saturating_add(wei);
        Ok(Reservation { chain_id, day: *day, wei })
    }

    /// Of the unconfirmed transactions with one nonce, only one can be mined, so only the dearest counts.
    pub(crate) fn hold(&self, reservation: Reservation, account_nonce: u64) {
        let (mut held, key) = (self.held.lock(), (reservation.chain_id, account_nonce));
        let mut rivals = Vec::from_iter(held.remove(&key).into_iter().chain([reservation]));
        rivals.sort_by_key(|rival| (rival.day, rival.wei));
        held.extend(rivals.pop().map(|dearest| (key, dearest)));
        rivals.into_iter().for_each(|rival| self.settle(rival, 0));
    }

    /// What was held for this nonce was replaced; what was held for earlier ones has been spent.
    pub(crate) fn note_mined(&self, chain_id: u64, account_nonce: u64) {
        let mut held = self.held.lock();
        held.remove(&(chain_id, account_nonce)).into_iter().for_each(|replaced| self.settle(replaced, 0));
        held.retain(|&(chain, nonce), _| chain != chain_id || nonce > account_nonce);
    }

    pub(crate) fn settle(&self, reservation: Reservation, cost: u128) {
        if let Some(Spending { day, spent }) = self.spending.lock().get_mut(&reservation.chain_id) {
            let set_aside = if *day == reservation.day { reservation.wei } else { 0 };
            *spent = spent.saturating_sub(set_aside).saturating_add(cost);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_of_a_failing_send_hold_one_share_until_it_is_replaced() {
        let ledger = Ledger::new(100, NonZeroU32::new(60).unwrap());
        let reserve = |wei| ledger.reserve(1, Address::ZERO, wei, DAY);
        (0..10).for_each(|_| ledger.hold(reserve(40).unwrap(), 7));
        assert!(reserve(61).is_err());
        ledger.note_mined(1, 7);
        assert!(reserve(100).is_ok());
    }

    #[test]
    fn the_budget_counts_what_is_under_way_and_starts_afresh_each_day() {
        let ledger = Ledger::new(100, NonZeroU32::new(60).unwrap());
        let reserve = |wei, now| ledger.reserve(1, Address::ZERO, wei, now);
        let first = reserve(60, DAY).unwrap();
        assert_eq!(reserve(60, 2 * DAY - 7).err().unwrap().retry_after, Duration::from_secs(7));
        ledger.settle(first, 40);
        let overnight = reserve(60, DAY).unwrap();
        assert!(reserve(1, DAY).is_err() && reserve(50, 2 * DAY).is_ok());
        ledger.settle(overnight, 50);
        assert!(reserve(1, 2 * DAY).is_err());
    }
}
