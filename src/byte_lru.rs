//! A least-recently-used cache that is bounded by bytes rather than by entries.

use std::{borrow::Borrow, hash::Hash};

use lru::LruCache;

/// The table's and the allocator's share of one entry.
const ENTRY_OVERHEAD: usize = 256;

pub(crate) struct Lru<K, V> {
    entries: LruCache<K, (V, usize)>,
    bytes: usize,
    max_bytes: usize,
}

impl<K: Hash + Eq, V> Lru<K, V> {
    pub(crate) fn new(max_bytes: usize) -> Self {
        Self { entries: LruCache::unbounded(), bytes: 0, max_bytes }
    }

    pub(crate) fn get<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.entries.get(key).map(|(value, _)| value)
    }

    /// A value larger than the whole cache only removes its predecessor.
    pub(crate) fn insert(&mut self, key: K, value: V, bytes: usize) {
        self.remove(&key);
        let bytes = bytes + ENTRY_OVERHEAD;
        if bytes > self.max_bytes {
            return;
        }
        self.entries.put(key, (value, bytes));
        self.bytes += bytes;
        while self.bytes > self.max_bytes {
            let Some((_, (_, freed))) = self.entries.pop_lru() else { break };
            self.bytes -= freed;
        }
    }

    pub(crate) fn clear(&mut self) {
        self.entries.clear();
        self.bytes = 0;
    }

    pub(crate) fn remove(&mut self, key: &K) {
        self.bytes -= self.entries.pop(key).map_or(0, |(_, bytes)| bytes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_recently_used_gives_way_and_a_giant_evicts_nobody() {
        let mut cache = Lru::new(3 * (ENTRY_OVERHEAD + 10));
        for key in 1..=3 {
            cache.insert(key, (), 10);
        }
        cache.get(&1);
        cache.insert(4, (), 10);
        cache.insert(3, (), 10_000);
        assert_eq!([1, 2, 3, 4].map(|key| cache.get(&key).is_some()), [true, false, false, true]);
    }
}
