//! Which of the identities being served the audit takes next.

use std::{
    cmp::Reverse,
    time::{Duration, Instant},
};

use alloy_primitives::Address;
use lru::LruCache;

const MAX_IDENTITIES: usize = 10_000;
/// An identity is audited for this long after its last request, so that the next one finds it mended.
const WATCH_TIME: Duration = Duration::from_secs(300);

pub(super) struct Served(LruCache<Address, Demand>);

struct Demand {
    /// Both since its last audit.
    requests: u64,
    rounds_waited: u64,
    last_request: Instant,
}

impl Served {
    pub(super) fn new() -> Self {
        Self(LruCache::unbounded())
    }

    pub(super) fn note(&mut self, identity: Address) {
        let now = Instant::now();
        let demand = self.0.get_or_insert_mut(identity, || Demand { requests: 0, rounds_waited: 0, last_request: now });
        demand.requests += 1;
        demand.last_request = now;
        if self.0.len() > MAX_IDENTITIES {
            self.0.pop_lru();
        }
    }

    /// The busiest go first, and waiting raises the others until each has had its turn.
    pub(super) fn take_turns(&mut self, count: usize) -> Vec<Address> {
        while self.0.peek_lru().is_some_and(|(_, demand)| demand.last_request.elapsed() > WATCH_TIME) {
            self.0.pop_lru();
        }
        let mut waiting = Vec::from_iter(self.0.iter_mut());
        waiting.iter_mut().for_each(|(_, demand)| demand.rounds_waited += 1);
        waiting.sort_by_key(|(_, demand)| Reverse((demand.requests + 1).saturating_mul(demand.rounds_waited)));
        let take = |(identity, demand): (&Address, &mut Demand)| {
            (demand.requests, demand.rounds_waited) = (0, 0);
            *identity
        };
        waiting.into_iter().take(count).map(take).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_busiest_goes_first_and_nobody_starves() {
        let [busy, quiet] = [1, 2].map(Address::repeat_byte);
        let mut served = Served::new();
        served.note(quiet);
        let turns = Vec::from_iter((0..4).flat_map(|_| {
            (0..4).for_each(|_| served.note(busy));
            served.take_turns(1)
        }));
        assert_eq!(turns, [busy, busy, quiet, busy]);
    }
}
