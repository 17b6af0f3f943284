//! How much may be paid in a day, how often for one identity, and which transactions may still be under way.

use std::{collections::BTreeMap, num::NonZeroU32, time::Duration};

use alloy_primitives::Address;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{node::ether, nonces::Attempt};
use crate::control::error::Error;

const DAY: u64 = 24 * 3600;
const HOUR_IN_MILLISECONDS: u64 = 3_600_000;
const FORMAT: u64 = 1;

/// Why the payer did not get something mined.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Denial {
    #[error(transparent)]
    Failed(#[from] Error),
    /// A limit has been reached.
    #[error("{reason}")]
    Exhausted { reason: String, retry_after: Duration },
}

/// Where a ledger outlives its process.
pub(crate) trait LedgerStore: Send + Sync {
    /// What was saved last, if anything was.
    fn load(&self) -> Result<Option<String>, String>;
    /// Returns once `json` is on the disk.
    fn save(&self, json: &str) -> Result<(), String>;
}

/// What has been used of the limits.
#[derive(Default)]
pub(crate) struct Ledger {
    books: Mutex<Books>,
    store: Option<Box<dyn LedgerStore>>,
}

/// The limits themselves. They are not stored, so a restart can change them.
#[derive(Clone, Copy)]
pub(crate) struct Allowance {
    /// In wei, on each chain.
    pub(crate) daily_budget: u128,
    pub(crate) hourly_rate: NonZeroU32,
}

/// As JSON, this is the stored format.
#[derive(Default, Serialize, Deserialize)]
struct Books {
    format: u64,
    chains: BTreeMap<u64, Account>,
}

#[derive(Default, Serialize, Deserialize)]
struct Account {
    day: u64,
    /// The wei spent or set aside in that UTC day.
    spent: u128,
    /// The Unix millisecond at which each identity has its whole rate again (GCRA's theoretical arrival time).
    rested_at: BTreeMap<Address, u64>,
    /// What stays set aside for unconfirmed transactions, by account nonce.
    held: BTreeMap<u64, Reservation>,
    /// By identity.
    attempts: BTreeMap<Address, Attempt>,
}

/// Wei set aside for a transaction. Unless it is settled, all of it counts as spent.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Reservation {
    chain_id: u64,
    day: u64,
    wei: u128,
}

impl Account {
    fn settle(&mut self, reservation: &Reservation, cost: u128) {
        let set_aside = if self.day == reservation.day { reservation.wei } else { 0 };
        self.spent = self.spent.saturating_sub(set_aside).saturating_add(cost);
    }
}

impl Ledger {
    /// Goes on from what `store` holds. The error says what is wrong with that.
    pub(crate) fn stored(store: impl LedgerStore + 'static) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Version {
            format: u64,
        }
        let damaged = |error: serde_json::Error| {
            format!("it is damaged or no ledger (line {}); move it away to start the counts afresh", error.line())
        };
        let books = match store.load()? {
            None => Books { format: FORMAT, ..Books::default() },
            Some(json) => match serde_json::from_str::<Version>(&json).map_err(damaged)?.format {
                FORMAT => serde_json::from_str(&json).map_err(damaged)?,
                other => return Err(format!("its format version is {other}, and this release reads {FORMAT}")),
            },
        };
        let ledger = Self { books: Mutex::new(books), store: Some(Box::new(store)) };
        ledger.save(&ledger.books.lock())?;
        Ok(ledger)
    }

    /// Only approved instructions get this far, so nobody can use up another identity's rate.
    pub(crate) fn reserve(
        &self,
        Allowance { daily_budget, hourly_rate }: Allowance,
        chain_id: u64,
        identity: Address,
        wei: u128,
        now: u64,
    ) -> Result<Reservation, Denial> {
        let mut books = self.books.lock();
        let account = books.chains.entry(chain_id).or_default();
        if account.day < now / DAY {
            (account.day, account.spent) = (now / DAY, 0);
        }
        if account.spent.saturating_add(wei) > daily_budget {
            let (budget, cost) = (ether(daily_budget), ether(wei));
            return Err(Denial::Exhausted {
                reason: format!("what is left of the daily budget of {budget} does not cover {cost}"),
                retry_after: Duration::from_secs(DAY - now % DAY),
            });
        }
        let now = now.saturating_mul(1000);
        account.rested_at.retain(|_, rested_at| *rested_at > now);
        let interval = HOUR_IN_MILLISECONDS / u64::from(hourly_rate.get());
        let rested_at = account.rested_at.get(&identity).unwrap_or(&now).saturating_add(interval);
        if rested_at - now > HOUR_IN_MILLISECONDS {
            return Err(Denial::Exhausted {
                reason: format!("this identity has reached the rate limit of {hourly_rate} an hour"),
                retry_after: Duration::from_millis(rested_at - now - HOUR_IN_MILLISECONDS - 1),
            });
        }
        account.rested_at.insert(identity, rested_at);
        account.spent = account.spent.saturating_add(wei);
        Ok(Reservation { chain_id, day: account.day, wei })
    }

    /// Stores a transaction, and with it the reservation, before any node sees it. If that fails, it is not sent.
    pub(crate) fn record(&self, chain_id: u64, identity: Address, attempt: Attempt) -> Result<(), Error> {
        if self.store.is_none() {
            return Ok(());
        }
        let mut books = self.books.lock();
        books.chains.entry(chain_id).or_default().attempts.insert(identity, attempt);
        self.save(&books).map_err(|reason| Error::NotSent(format!("the ledger cannot be stored: {reason}")))
    }

    /// The identity's last transaction, unless it is known to be out of every pool.
    pub(crate) fn attempt(&self, chain_id: u64, identity: Address) -> Option<Attempt> {
        self.books.lock().chains.get(&chain_id)?.attempts.get(&identity).copied()
    }

    /// Of the unconfirmed transactions with one nonce, only one can be mined, so only the dearest counts.
    pub(crate) fn hold(&self, reservation: Reservation, account_nonce: u64) {
        self.amend(reservation.chain_id, |account| {
            let mut rivals = Vec::from_iter(account.held.remove(&account_nonce).into_iter().chain([reservation]));
            rivals.sort_by_key(|rival| (rival.day, rival.wei));
            account.held.extend(rivals.pop().map(|dearest| (account_nonce, dearest)));
            rivals.iter().for_each(|rival| account.settle(rival, 0));
        });
    }

    /// What was held for this nonce was replaced; what was held for earlier ones has been spent.
    pub(crate) fn note_mined(&self, chain_id: u64, account_nonce: u64) {
        self.amend(chain_id, |account| {
            if let Some(replaced) = account.held.remove(&account_nonce) {
                account.settle(&replaced, 0);
            }
            account.held.retain(|&nonce, _| nonce > account_nonce);
            account.attempts.retain(|_, attempt| attempt.nonce > account_nonce);
        });
    }

    pub(crate) fn settle(&self, reservation: Reservation, cost: u128) {
        self.amend(reservation.chain_id, |account| account.settle(&reservation, cost));
    }

    /// For changes that are safe to lose: a reservation that stays only makes the budget last less long.
    fn amend(&self, chain_id: u64, change: impl FnOnce(&mut Account)) {
        let mut books = self.books.lock();
        change(books.chains.entry(chain_id).or_default());
        if let Err(reason) = self.save(&books) {
            tracing::warn!("the ledger cannot be stored: {reason}");
        }
    }

    fn save(&self, books: &Books) -> Result<(), String> {
        let Some(store) = &self.store else { return Ok(()) };
        store.save(&serde_json::to_string(books).map_err(|error| error.to_string())?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ALLOWANCE: Allowance = Allowance { daily_budget: 100, hourly_rate: NonZeroU32::new(60).unwrap() };

    fn wait(outcome: Result<Reservation, Denial>) -> Duration {
        let Err(Denial::Exhausted { retry_after, .. }) = outcome else { panic!("{outcome:?}") };
        retry_after
    }

    #[test]
    fn an_identity_gets_its_rate_at_once_and_then_evenly() {
        let ledger = Ledger::default();
        let reserve = |identity, now| ledger.reserve(ALLOWANCE, 1, identity, 0, now);
        assert!((0..60).all(|_| reserve(Address::ZERO, DAY).is_ok()));
        assert_eq!(wait(reserve(Address::ZERO, DAY + 1)).as_secs(), 58);
        assert!(reserve(Address::repeat_byte(1), DAY).is_ok());
        assert!(reserve(Address::ZERO, DAY + 60).is_ok() && reserve(Address::ZERO, DAY + 60).is_err());
    }

    #[test]
    fn retries_of_a_failing_send_hold_one_share_until_it_is_replaced() {
        let ledger = Ledger::default();
        let reserve = |wei| ledger.reserve(ALLOWANCE, 1, Address::ZERO, wei, DAY);
        (0..10).for_each(|_| ledger.hold(reserve(40).unwrap(), 7));
        assert!(reserve(61).is_err());
        ledger.note_mined(1, 7);
        assert!(reserve(100).is_ok());
    }

    #[test]
    fn the_budget_counts_what_is_under_way_and_starts_afresh_each_day() {
        let ledger = Ledger::default();
        let reserve = |wei, now| ledger.reserve(ALLOWANCE, 1, Address::ZERO, wei, now);
        let first = reserve(60, DAY).unwrap();
        assert_eq!(wait(reserve(60, 2 * DAY - 7)), Duration::from_secs(7));
        ledger.settle(first, 40);
        let overnight = reserve(60, DAY).unwrap();
        assert!(reserve(1, DAY).is_err() && reserve(50, 2 * DAY).is_ok());
        ledger.settle(overnight, 50);
        assert!(reserve(1, 2 * DAY).is_err());
    }
}
