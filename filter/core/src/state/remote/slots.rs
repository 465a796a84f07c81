//! Assigns each document a numbered slot in shared data.
//!
//! Keys in shared data cannot be deleted, so a key that is named after a URL would stay when the URL changes.
//! Keys are named after slots instead, and a slot that no configuration holds is given to the next new source.

use super::{content::DocumentKind, source::Source};
use crate::{
    base::time::{Millis, SECOND},
    state::record,
    verdict::Context,
};

const DIRECTORY_KEY: &str = "claimgate/3/slots";
/// During an update, the old configuration can release a slot a moment before the new one holds it.
const HANDOVER: Millis = SECOND;

/// The fields are the kind, the source's id, the number of holders, and the time of the last release.
type Entry = [u64; 4];

#[derive(Clone, Copy)]
pub struct Slot {
    pub number: usize,
    /// No configuration held the slot for a while, so nobody was refreshing its document.
    pub was_unused: bool,
}

/// Holds a slot for each source, until [`release`]. Returns `None` if shared data cannot be written.
pub fn acquire(cx: &Context<'_>, sources: &[Source]) -> Option<Vec<Slot>> {
    let mut slots = Vec::new();
    let is_stored = record::update(cx.host, DIRECTORY_KEY, &mut |numbers| {
        let mut entries = numbers.as_chunks().0.to_vec();
        // Existing slots are held first, so that a new source does not take one that a later source has.
        slots = vec![None; sources.len()];
        for (slot, source) in slots.iter_mut().zip(sources) {
            *slot = hold(cx, &mut entries, source);
        }
        for (slot, source) in slots.iter_mut().zip(sources).filter(|(slot, _)| slot.is_none()) {
            *slot = hold(cx, &mut entries, source).or_else(|| Some(assign(&mut entries, source)));
        }
        *numbers = entries.into_flattened();
    });
    is_stored.then(|| slots.into_iter().flatten().collect())
}

pub fn release(cx: &Context<'_>, slots: &[usize]) {
    record::update(cx.host, DIRECTORY_KEY, &mut |numbers| {
        let entries: &mut [Entry] = numbers.as_chunks_mut().0;
        for slot in slots {
            if let Some([_, _, holders, released_at]) = entries.get_mut(*slot) {
                (*holders, *released_at) = (holders.saturating_sub(1), cx.now);
            }
        }
    });
}

pub fn has_several_holders(cx: &Context<'_>, slot: usize) -> bool {
    let numbers = record::read(cx.host, DIRECTORY_KEY);
    numbers.as_chunks().0.get(slot).is_some_and(|&[_, _, holders, _]: &Entry| holders > 1)
}

/// Adds a holder to the slot that the source already has.
fn hold(cx: &Context<'_>, entries: &mut [Entry], source: &Source) -> Option<Slot> {
    let wanted = (source.kind as u64, source.id());
    let (number, [_, _, holders, released_at]) =
        entries.iter_mut().enumerate().find(|(_, [kind, id, ..])| (*kind, *id) == wanted)?;
    let was_unused = *holders == 0 && released_at.abs_diff(cx.now) > HANDOVER;
    *holders = holders.saturating_add(1);
    Some(Slot { number, was_unused })
}

fn assign(entries: &mut Vec<Entry>, source: &Source) -> Slot {
    let number = reusable(entries, source.kind).unwrap_or(entries.len());
    let entry = [source.kind as u64, source.id(), 1, 0];
    match entries.get_mut(number) {
        Some(reused) => *reused = entry,
        None => entries.push(entry),
    }
    Slot { number, was_unused: false }
}

/// Finds the first free slot of this kind, apart from those that were released last. Their copies are kept
/// because a rollback, or a request to a replaced configuration, may need them during an outage.
fn reusable(entries: &[Entry], kind: DocumentKind) -> Option<usize> {
    let kept = if kind.is_list() { 1 } else { 8 };
    let free = || {
        let all = entries.iter().enumerate();
        all.filter(|(_, [own_kind, _, holders, _])| *own_kind == kind as u64 && *holders == 0)
            .map(|(number, [.., released_at])| (*released_at, number))
    };
    free().find(|slot| free().filter(|other| other > slot).count() >= kept).map(|(_, number)| number)
}
