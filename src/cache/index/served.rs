//! The identities being served: as of which view each was last compared with the chain, and whose turn is next.

use std::{
    cmp::Reverse,
    time::{Duration, Instant},
};

use alloy_primitives::Address;
use lru::LruCache;

const MAX_IDENTITIES: usize = 10_000;
/// An identity is audited for this long after its last request, so that the next one needs no call.
const WATCH_TIME: Duration = Duration::from_secs(300);

pub(super) struct Served(LruCache<Address, Demand>);

struct Demand {
    /// Both since its last audit.
    requests: u64,
    rounds_waited: u64,
    last_request: Instant,
    /// The serial of the newest view as of which its stored events matched the contracts' state.
    compared_at: Option<u64>,
}

impl Served {
    pub(super) fn new() -> Self {
        Self(LruCache::unbounded())
    }

    /// Counts a request, and gives the serial of the view as of which the identity was last compared.
    pub(super) fn note_request(&mut self, identity: Address, now: Instant) -> Option<u64> {
        let new = || Demand { requests: 0, rounds_waited: 0, last_request: now, compared_at: None };
        let demand = self.0.get_or_insert_mut(identity, new);
        demand.requests += 1;
        demand.last_request = now;
        let compared_at = demand.compared_at;
        if self.0.len() > MAX_IDENTITIES {
            self.0.pop_lru();
        }
        compared_at
    }

    pub(super) fn note_compared(&mut self, identity: Address, serial: u64) {
        if let Some(demand) = self.0.peek_mut(&identity) {
            demand.compared_at = demand.compared_at.max(Some(serial));
            (demand.requests, demand.rounds_waited) = (0, 0);
        }
    }

    /// Those not yet compared as of view `serial`. The busiest go first, and waiting raises the others.
    pub(super) fn due(&mut self, serial: u64) -> Vec<Address> {
        while self.0.peek_lru().is_some_and(|(_, demand)| demand.last_request.elapsed() > WATCH_TIME) {
            self.0.pop_lru();
        }
        let mut due = Vec::from_iter(self.0.iter_mut().filter(|(_, demand)| demand.compared_at < Some(serial)));
        due.iter_mut().for_each(|(_, demand)| demand.rounds_waited += 1);
        due.sort_by_key(|(_, demand)| Reverse((demand.requests + 1).saturating_mul(demand.rounds_waited)));
        due.into_iter().map(|(identity, _)| *identity).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_busiest_goes_first_and_nobody_starves() {
        let [busy, quiet] = [1, 2].map(Address::repeat_byte);
        let mut served = Served::new();
        served.note_request(quiet, Instant::now());
        let turns = Vec::from_iter((0..4).map(|serial| {
            for _ in 0..4 {
                served.note_request(busy, Instant::now());
            }
            let first = served.due(serial)[0];
            served.note_compared(first, serial);
            first
        }));
        assert_eq!(turns, [busy, busy, quiet, busy]);
    }
}
