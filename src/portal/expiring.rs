//! Short-lived state in memory, which a restart may lose: the page then shows a new code.

use std::{
    hash::Hash,
    num::NonZeroUsize,
    time::{Duration, Instant},
};

use lru::LruCache;
use parking_lot::Mutex;

/// For each kind of visitor. Beyond it, the oldest entry goes.
const MAX_ENTRIES: NonZeroUsize = NonZeroUsize::new(10_000).unwrap();

/// Strangers have a pool of their own, so that they cannot push out what members are doing.
#[derive(Clone, Copy)]
pub(super) enum Visitor {
    Stranger,
    Member,
}

type Pool<Key, Value> = LruCache<Key, (Instant, Value)>;

pub(super) struct Expiring<Key, Value> {
    lifetime: Duration,
    pools: Mutex<[Pool<Key, Value>; 2]>,
}

impl<Key: Hash + Eq, Value: Clone> Expiring<Key, Value> {
    pub(super) fn new(lifetime: Duration) -> Self {
        Self { lifetime, pools: Mutex::new([LruCache::new(MAX_ENTRIES), LruCache::new(MAX_ENTRIES)]) }
    }

    pub(super) fn insert(&self, visitor: Visitor, key: Key, value: Value) {
        self.pools.lock()[visitor as usize].put(key, (Instant::now(), value));
    }

    /// False if the key was there already.
    pub(super) fn insert_new(&self, visitor: Visitor, key: Key, value: Value) -> bool {
        self.pools.lock()[visitor as usize].put(key, (Instant::now(), value)).is_none()
    }

    pub(super) fn get(&self, key: &Key) -> Option<Value> {
        let found = self.pools.lock().iter().find_map(|pool| pool.peek(key).cloned());
        self.if_alive(found?)
    }

    /// Of several callers, one gets it.
    pub(super) fn take(&self, key: &Key) -> Option<Value> {
        let found = self.pools.lock().iter_mut().find_map(|pool| pool.pop(key));
        self.if_alive(found?)
    }

    fn if_alive(&self, (since, value): (Instant, Value)) -> Option<Value> {
        (since.elapsed() < self.lifetime).then_some(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strangers_push_out_only_each_other_and_entries_expire() {
        let entries = Expiring::new(Duration::from_secs(3600));
        entries.insert(Visitor::Member, 0, ());
        (1..=MAX_ENTRIES.get() + 1).for_each(|key| entries.insert(Visitor::Stranger, key, ()));
        assert_eq!([0, 1, 2].map(|key| entries.get(&key).is_some()), [true, false, true]);

        let fleeting = Expiring::new(Duration::ZERO);
        fleeting.insert(Visitor::Member, 0, ());
        assert_eq!((fleeting.get(&0), fleeting.take(&0)), (None, None));
    }
}
