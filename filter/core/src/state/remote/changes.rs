//! A shared list of the slots whose state changed last, so that a worker reads only those again.

use crate::{state::record, verdict::Context};

/// The record holds the number of all changes so far, and then the slots of the latest ones.
const KEY: &str = "claimgate/3/changes";
const MOST_LISTED: usize = 512;

pub fn announce(cx: &Context<'_>, slot: usize) {
    record::update(cx.host, KEY, &mut |numbers| {
        match numbers.first_mut() {
            Some(count) => *count = count.wrapping_add(1),
            None => numbers.push(1),
        }
        if numbers.len() > MOST_LISTED {
            numbers.remove(1);
        }
        numbers.push(slot as u64);
    });
}

/// One worker's position in the list.
#[derive(Default)]
pub struct ChangeReader {
    seen: Option<u64>,
}

impl ChangeReader {
    /// Returns the slots that changed since the last call, or `None` if any slot may have changed.
    pub fn read(&mut self, cx: &Context<'_>) -> Option<Vec<u64>> {
        let numbers = record::read(cx.host, KEY);
        let (count, slots) = numbers.split_first().unwrap_or((&0, &[]));
        let missed = usize::try_from(count.checked_sub(self.seen.replace(*count)?)?).ok()?;
        slots.get(slots.len().checked_sub(missed)?..).map(<[u64]>::to_vec)
    }
}
