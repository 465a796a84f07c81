//! A per-worker cache of verified credentials, bounded by bytes.

use lru::LruCache;

pub type Key = [u8; 32];

pub struct Cache<V> {
    entries: LruCache<Key, (V, usize), foldhash::fast::RandomState>,
    used: usize,
    budget: usize,
}

impl<V> Cache<V> {
    pub fn new(budget: usize) -> Self {
        Self { entries: LruCache::unbounded_with_hasher(Default::default()), used: 0, budget }
    }

    pub fn get(&mut self, key: &Key) -> Option<&V> {
        self.entries.get(key).map(|(value, _)| value)
    }

    /// Drops the least recently used entries until `bytes` fit.
    pub fn put(&mut self, key: Key, value: V, bytes: usize) {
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
        cache.put([3; 32], 3, 10);
        assert_eq!(cache.get(&[1; 32]), Some(&1));
        cache.put([4; 32], 4, 10);
        let held = [1, 2, 3, 4].map(|n| cache.get(&[n; 32]).is_some());
        assert_eq!(held, [true, false, true, true]);
        cache.put([5; 32], 5, 31);
        assert_eq!(cache.get(&[5; 32]), None);
    }
}
