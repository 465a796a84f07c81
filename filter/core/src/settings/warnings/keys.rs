//! API keys that no longer work, or soon will not. Each problem gets one warning, however many keys have it.

use super::{EXPIRY_NOTICE, Warnings};
use crate::{
    base::{
        text::quote,
        time::{Millis, format_instant},
    },
    settings::{ApiKeys, KeyRecord, Replacements},
};

/// How many ids a summary gives.
const MOST_NAMED: usize = 5;

pub fn examine(found: &mut Warnings, settings: &ApiKeys, now: Millis) {
    let replacements = Replacements::among(&settings.keys);
    let (mut too_long, mut expired, mut expiring) = (Vec::new(), Vec::new(), Vec::new());
    for (index, key) in settings.keys.iter().enumerate().filter(|(_, key)| key.revoked_at.is_none()) {
        if settings.max_lifetime.is_some_and(|most| key.lifetime(now).is_none_or(|life| life > most.0)) {
            too_long.push((index, key));
        }
        // A rotated key is meant to expire. If its replacement has a problem, that record gets the warning.
        let is_replaced = || replacements.of(key).is_some_and(|next| next.revoked_at.is_none());
        if expiry(key) < now + EXPIRY_NOTICE && !is_replaced() {
            if expiry(key) <= now { &mut expired } else { &mut expiring }.push((index, key));
        }
    }

    if let Some(&(index, key)) = too_long.first() {
        let problem = format!(
            "the key {} has a longer lifetime than `max_lifetime`, so it is rejected",
            quote(&key.id)
        );
        let (problem, remedy) = match others(&too_long, index) {
            None => (problem, "rotate it with --expires"),
            Some(others) => (format!("{problem}, along with {others}"), "rotate them with --expires"),
        };
        found.add("api_keys.keys.#", index, problem, remedy);
    }
    let kinds = [(expired, "expired", "also expired"), (expiring, "expires", "will expire within 14 days")];
    for (keys, verb, of_others) in kinds {
        let Some(&(index, key)) = keys.iter().min_by_key(|(_, key)| expiry(key)) else { continue };
        let problem = format!("the key {} {verb} at {}", quote(&key.id), format_instant(expiry(key)));
        let (problem, remedy) = match others(&keys, index) {
            None => (problem, "rotate it, or remove the record"),
            Some(others) => (
                format!("{problem}, and {others} {of_others}"),
                "rotate them, or remove their records. `claimgate key list` shows every expiry",
            ),
        };
        found.add("api_keys.keys.#.expires_at", index, problem, remedy);
    }
}

fn expiry(key: &KeyRecord) -> Millis {
    key.expires_at.map_or(Millis::MAX, |instant| instant.0)
}

/// Counts the keys other than the one at `shown`, and names the first few.
fn others(keys: &[(usize, &KeyRecord)], shown: usize) -> Option<String> {
    let count = keys.len().checked_sub(1).filter(|count| *count > 0)?;
    let ids =
        keys.iter().filter(|(index, _)| *index != shown).take(MOST_NAMED).map(|(_, key)| quote(&key.id));
    let more = if count > MOST_NAMED { ", ..." } else { "" };
    Some(format!("{count} more ({}{more})", Vec::from_iter(ids).join(", ")))
}
