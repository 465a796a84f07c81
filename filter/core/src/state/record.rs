//! Small records in shared data, each of which is a list of numbers.

use crate::{base::host::Guard, verdict::Host};

/// A compare-and-swap fails only when another worker made progress, so this many failures in a row do not happen.
const ATTEMPTS: usize = 200;

/// A record that was never written is empty.
pub fn read(host: &dyn Host, key: &str) -> Vec<u64> {
    host.get(key).map(|stored| decode(&stored.value)).unwrap_or_default()
}

/// Edits a record atomically, which may run `edit` more than once. Returns false if the edit was not stored.
pub fn update(host: &dyn Host, key: &str, edit: &mut dyn FnMut(&mut Vec<u64>)) -> bool {
    for _ in 0..ATTEMPTS {
        let stored = host.get(key);
        let before = stored.as_ref().map_or(&[][..], |stored| &stored.value);
        let mut numbers = decode(before);
        edit(&mut numbers);
        let mut after = Vec::with_capacity(size_of_val(numbers.as_slice()));
        for number in numbers {
            after.extend_from_slice(&number.to_le_bytes());
        }
        if after == before || host.set(key, &after, Guard::unchanged(stored.as_ref())) {
            return true;
        }
    }
    false
}

fn decode(bytes: &[u8]) -> Vec<u64> {
    bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect()
}
