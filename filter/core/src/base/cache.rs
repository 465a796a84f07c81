//! A per-worker cache of verified credentials, bounded by bytes.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use lru::LruCache;

pub type Key = [u8; 32];

/// A key as two numbers, which take less code to hash and compare than bytes do.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Halves(u128, u128);

impl Halves {
    fn of(key: &Key) -> Self {
        let half = |bytes: Option<&[u8; 16]>| bytes.copied().map_or(0, u128::from_le_bytes);
        Self(half(key.first_chunk()), half(key.last_chunk()))
    }
}

const RECENT_SLOTS: usize = 4096;

pub struct Cache<V> {
    entries: LruCache<Halves, (V, usize), RandomState>,
    /// Hashes of the keys that a full cache rejected. It is allocated only when the cache is full.
    recent: Vec<u32>,
    hasher: RandomState,
    used: usize,
    budget: usize,
    /// This is set once a key was rejected while over half of the budget was used. The cache then stays full.
    is_full: bool,
}

impl<V> Cache<V> {
    pub fn new(budget: usize) -> Self {
        let entries = LruCache::unbounded_with_hasher(RandomState::default());
        Self { entries, recent: Vec::new(), hasher: RandomState::default(), used: 0, budget, is_full: false }
    }

    pub fn get(&mut self, key: &Key) -> Option<&V> {
        self.entries.get(&Halves::of(key)).map(|(value, _)| value)
    }

    /// Drops the least recently used entries until `bytes` fit, but only for a key that comes a second time.
    /// A stream of credentials that are used once then neither pays for evictions nor pushes out busy ones.
    pub fn put(&mut self, key: Key, value: V, bytes: usize) {
        self.put_with(key, || (value, bytes));
    }

    /// Like [`Cache::put`], but `make` is not called for a key that a full cache rejects.
    pub fn put_with(&mut self, key: Key, make: impl FnOnce() -> (V, usize)) {
        let key = Halves::of(&key);
        if self.is_full && !self.came_before(key) {
            return;
        }
        let (value, bytes) = make();
        if self.is_full || self.used + bytes <= self.budget || self.came_before(key) {
            self.keep(key, value, bytes);
        } else {
            self.is_full = self.used > self.budget / 2;
        }
    }

    fn keep(&mut self, key: Halves, value: V, bytes: usize) {
        self.used += bytes;
        if let Some((_, replaced)) = self.entries.put(key, (value, bytes)) {
            self.used -= replaced;
        }
        while self.used > self.budget
            && let Some((_, (_, freed))) = self.entries.pop_lru()
        {
            self.used -= freed;
        }
    }

    fn came_before(&mut self, key: Halves) -> bool {
        self.recent.resize(RECENT_SLOTS, 0);
        let hash = self.hasher.hash_one(key);
        let mark = (hash >> 32) as u32;
        self.recent
            .get_mut(hash as usize % RECENT_SLOTS)
            .is_some_and(|slot| std::mem::replace(slot, mark) == mark)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_what_was_used_last_within_its_budget() {
        let mut cache = Cache::new(30);
        for n in 1..=3 {
            cache.put([n; 32], n, 10);
        }
        assert_eq!(cache.get(&[1; 32]), Some(&1));
        cache.put([4; 32], 4, 10);
        assert_eq!(cache.get(&[4; 32]), None);
        cache.put([4; 32], 4, 10);
        assert_eq!([1, 2, 3, 4].map(|n| cache.get(&[n; 32]).is_some()), [true, false, true, true]);
    }

    #[test]
    fn only_a_full_cache_turns_a_key_away_without_making_its_value() {
        let mut cache = Cache::new(30);
        let is_made = |cache: &mut Cache<()>, n, bytes| {
            let mut is_made = false;
            cache.put_with([n; 32], || (is_made = true, bytes));
            is_made
        };
        // An entry that is too large for a half-empty cache does not make it full.
        let made = [(1, 15), (2, 16), (3, 15), (4, 1), (5, 1), (5, 1)]
            .map(|(n, bytes)| is_made(&mut cache, n, bytes));
        assert_eq!(made, [true, true, true, true, false, true]);
        assert_eq!([1, 2, 3, 4, 5].map(|n| cache.get(&[n; 32]).is_some()), [false, false, true, false, true]);
    }

    #[test]
    fn a_replaced_entry_gives_its_bytes_back_and_an_oversized_one_is_not_kept() {
        let mut cache = Cache::new(30);
        for n in [1, 1, 1, 2, 3] {
            cache.put([n; 32], n, 10);
        }
        assert_eq!([1, 2, 3].map(|n| cache.get(&[n; 32]).is_some()), [true; 3]);
        cache.put([5; 32], 5, 31);
        cache.put([5; 32], 5, 31);
        assert_eq!(cache.get(&[5; 32]), None);
    }
}
