//! The account nonces that a payer's transactions hold.
//!
//! No counter is kept, since one failed send would leave it ahead of the chain for good. Each transaction starts from
//! the node's count, and a nonce that was given up on is used again before any new one.

use std::collections::BTreeMap;

use alloy_primitives::{Address, B256};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::node::Fees;

/// Outbidding compounds while sends keep failing, so it stops at this multiple of the going fee.
const MAX_OVERBID: u128 = 3;

#[derive(Default)]
pub(crate) struct Nonces(Mutex<BTreeMap<u64, Use>>);

#[derive(Clone, Copy)]
enum Use {
    Awaited,
    /// Nobody waits for the transaction, which may be lost or stuck at these fees. With the hash of its calldata.
    Abandoned(Fees, B256),
}

/// A transaction that a node may have.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Attempt {
    pub(crate) payer: Address,
    pub(crate) nonce: u64,
    pub(crate) fees: Fees,
}

/// A nonce in use. Dropping it abandons the transaction.
pub(crate) struct Lease<'a> {
    nonces: &'a Nonces,
    pub(crate) nonce: u64,
    pub(crate) fees: Fees,
    afterwards: Option<Use>,
}

impl Nonces {
    /// `mined` and `pending` are the node's counts of the account's transactions; `call` is the hash of the calldata.
    pub(crate) fn lease(&self, mined: u64, pending: u64, going: Fees, call: B256) -> Lease<'_> {
        let mut uses = self.0.lock();
        uses.retain(|nonce, used| *nonce >= mined || matches!(used, Use::Awaited));
        let free = (pending.max(mined)..u64::MAX).find(|nonce| !uses.contains_key(nonce)).unwrap_or(u64::MAX);
        let abandoned = uses.range(..free).filter_map(|(&nonce, used)| match *used {
            Use::Abandoned(fees, earlier) => Some((nonce, fees, earlier)),
            Use::Awaited => None,
        });
        // A retry replaces its own attempt, or both would be paid for; but behind a gap it would never be mined.
        let chosen = abandoned.min_by_key(|&(nonce, _, earlier)| (earlier != call || nonce > pending, nonce));
        let (nonce, fees) = chosen.map_or((free, going), |(nonce, fees, _)| (nonce, outbid(fees, going)));
        uses.insert(nonce, Use::Awaited);
        Lease { nonces: self, nonce, fees, afterwards: Some(Use::Abandoned(fees, call)) }
    }

    /// The nonce of `earlier`, at fees that replace it. `None` while another transaction waits with that nonce.
    pub(crate) fn lease_again(&self, earlier: Attempt, going: Fees, call: B256) -> Option<Lease<'_>> {
        if matches!(self.0.lock().insert(earlier.nonce, Use::Awaited), Some(Use::Awaited)) {
            return None;
        }
        let fees = outbid(earlier.fees, going);
        Some(Lease { nonces: self, nonce: earlier.nonce, fees, afterwards: Some(Use::Abandoned(fees, call)) })
    }
}

/// Nodes replace a transaction for a tenth more of both fees.
fn outbid(old: Fees, going: Fees) -> Fees {
    let raise = |old: u128, going: u128| (old + old / 8 + 1).clamp(going, going * MAX_OVERBID + 1);
    let max = raise(old.max, going.max);
    Fees { max, tip: raise(old.tip, going.tip).min(max) }
}

impl Lease<'_> {
    /// For when the transaction is known to be in no pool: mined, or refused.
    pub(crate) fn release(mut self) {
        self.afterwards = None;
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        let mut uses = self.nonces.0.lock();
        match self.afterwards {
            Some(used) => uses.insert(self.nonce, used),
            None => uses.remove(&self.nonce),
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GOING: Fees = Fees { max: 800, tip: 80 };
    const CALL: B256 = B256::ZERO;

    #[test]
    fn a_lagging_count_never_gives_one_nonce_twice_and_a_refused_one_is_free_again() {
        let nonces = Nonces::default();
        let [first, second, third] = [(); 3].map(|()| nonces.lease(5, 5, GOING, CALL));
        assert_eq!([first.nonce, second.nonce, third.nonce], [5, 6, 7]);
        second.release();
        assert_eq!(nonces.lease(5, 6, GOING, CALL).nonce, 6);
    }

    #[test]
    fn a_retry_takes_its_own_nonce_unless_one_before_it_was_lost() {
        let (nonces, other) = (Nonces::default(), B256::repeat_byte(1));
        drop([other, CALL].map(|call| nonces.lease(5, 5, GOING, call)));
        assert_eq!(nonces.lease(5, 7, GOING, CALL).nonce, 6);
        assert_eq!(nonces.lease(5, 5, GOING, CALL).nonce, 5);
    }

    #[test]
    fn an_abandoned_transaction_is_outbid_within_a_limit_until_it_is_mined() {
        let nonces = Nonces::default();
        drop(nonces.lease(5, 5, GOING, CALL));
        let offers = Vec::from_iter((0..20).map(|_| nonces.lease(5, 6, GOING, CALL)).map(|it| (it.nonce, it.fees.max)));
        assert_eq!((offers[0], offers[19]), ((5, 901), (5, 2401)));
        let next = nonces.lease(6, 6, GOING, CALL);
        assert_eq!((next.nonce, next.fees.max), (6, 800));
    }
}
