//! How many shards a table has, and how many entries each may hold.
//!
//! The first configuration that uses a table fixes its number of shards for the life of the process. Another size
//! changes only the capacity of each shard. So an entry never moves, and configurations with different sizes
//! update it with the same compare-and-swap.

use crate::{
    base::host::Guard,
    state::record,
    verdict::{Host, Level},
};

const SHARD_ENTRIES: u64 = 64;
/// Each update copies a whole shard, so shards grow no further than this.
const MOST_SHARD_ENTRIES: u64 = 64 * SHARD_ENTRIES;
/// This key exists if no earlier release was the first to load in this process.
const NEW_PROCESS_KEY: &str = "claimgate/3/new-process";
/// The search for an earlier release's table covers sizes up to 2^20 entries.
const MOST_SHARDS_SEARCHED: u64 = 1 << 14;

pub struct Layout {
    prefix: String,
    shards: u64,
    pub shard_capacity: usize,
}

pub fn note_new_process(host: &dyn Host) {
    host.set(NEW_PROCESS_KEY, b"1", Guard::Always);
}

impl Layout {
    pub fn fixed(name: &str, entries: u32) -> Self {
        Self::new(name, shards_for(entries.into()), SHARD_ENTRIES)
    }

    fn new(name: &str, shards: u64, shard_capacity: u64) -> Self {
        Self {
            prefix: format!("claimgate/1/{name}/{shards}/"),
            shards,
            shard_capacity: shard_capacity as usize,
        }
    }

    /// Returns the layout that all configurations use, or `None` if shared data cannot be written.
    /// `has_live_entry` tells whether the shard with a given key holds an entry that has not expired.
    pub fn agree(
        host: &dyn Host,
        name: &str,
        entries: u32,
        has_live_entry: &dyn Fn(&str) -> bool,
    ) -> Option<Self> {
        let own_shards = shards_for(entries.into());
        let mut shards = own_shards;
        let is_stored = record::update(host, &format!("claimgate/3/shards-of-{name}"), &mut |numbers| {
            shards = match numbers.first() {
                Some(agreed) => (*agreed).max(1),
                None if host.get(NEW_PROCESS_KEY).is_some() => own_shards,
                None => find_released(name, own_shards, has_live_entry).unwrap_or(own_shards),
            };
            *numbers = vec![shards];
        });
        let capacity = (own_shards * SHARD_ENTRIES).div_ceil(shards);
        if capacity > MOST_SHARD_ENTRIES {
            let most = shards * MOST_SHARD_ENTRIES;
            host.log(
                Level::Warn,
                &format!("the table {name} is limited to {most} entries until the proxy restarts"),
            );
        }
        is_stored.then(|| Self::new(name, shards, capacity.clamp(SHARD_ENTRIES, MOST_SHARD_ENTRIES)))
    }

    pub fn shard_key(&self, hash: u64) -> String {
        format!("{}{}", self.prefix, hash % self.shards)
    }
}

fn shards_for(entries: u64) -> u64 {
    entries.div_ceil(SHARD_ENTRIES).max(1)
}

/// Finds the number of shards of the table that an earlier release is using.
///
/// Those releases do not record it, and the keys of shared data cannot be listed. So this tries every shard of the
/// configured size and of each round size, and the first shards of the other sizes. It runs once in a process.
fn find_released(name: &str, own_shards: u64, has_live_entry: &dyn Fn(&str) -> bool) -> Option<u64> {
    let is_in_use = |shards: u64, tried: u64| {
        let layout = Layout::new(name, shards, SHARD_ENTRIES);
        (0..tried.min(shards)).any(|shard| has_live_entry(&layout.shard_key(shard)))
    };
    if is_in_use(own_shards, own_shards) {
        return Some(own_shards);
    }
    (1..=MOST_SHARDS_SEARCHED).find(|&shards| is_in_use(shards, if is_round(shards) { shards } else { 2 }))
}

/// Whether a power of two, or one digit followed by zeros, gives this number of shards.
fn is_round(shards: u64) -> bool {
    let entries = shards * SHARD_ENTRIES;
    shards.is_power_of_two() || entries % 10_u64.pow(entries.ilog10()) < SHARD_ENTRIES
}
