//! Where the workers of a proxy agree on who refreshes a session, and leave each other the result.
//!
//! It is a fixed number of slots in shared data, each a short list that is replaced by compare-and-swap. A
//! session's id is random and never leaves its seal, so a client cannot choose its slot.

use prost::Message;

use crate::{
    base::{
        cache::Key,
        host::{Guard, Store},
        time::{Millis, SECOND},
    },
    settings::sha256,
};

const SLOTS: u16 = 1024;
/// Past either, a slot drops its oldest entries.
const SLOT_ENTRIES: usize = 16;
const SLOT_BYTES: usize = 16 * 1024;
/// No entry is dropped before this. Requests with the cookie from before it may still be on their way.
const KEPT: Millis = 30 * SECOND;
const ATTEMPTS: usize = 200;

#[derive(Clone, Message)]
#[prost(skip_debug)]
pub struct Entry {
    #[prost(bytes = "vec", tag = 1)]
    name: Vec<u8>,
    #[prost(uint64, tag = 2)]
    written: Millis,
    /// The newest session, sealed, and its generation. Empty until a refresh has succeeded.
    #[prost(bytes = "vec", tag = 3)]
    pub newest: Vec<u8>,
    #[prost(uint32, tag = 4)]
    pub generation: u32,
    /// The browser is known to have had this generation, so an older cookie is a copy.
    #[prost(uint32, tag = 5)]
    pub delivered: u32,
    /// A call is out until then.
    #[prost(uint64, tag = 6)]
    pub leased_until: Millis,
    /// Why the last call failed, and when the next may go.
    #[prost(string, tag = 7)]
    pub failure: String,
    #[prost(uint64, tag = 8)]
    pub retry_at: Millis,
    /// Why the session is over, if it is.
    #[prost(string, tag = 9)]
    pub ended: String,
}

#[derive(Message)]
#[prost(skip_debug)]
struct Slot {
    /// The oldest first.
    #[prost(message, repeated, tag = 1)]
    entries: Vec<Entry>,
}

/// One session's place.
#[derive(Clone)]
pub struct RefreshStore {
    pub name: Key,
    key: String,
}

impl RefreshStore {
    pub fn of(tag: &str, session_id: &[u8]) -> Self {
        let name = sha256(&[tag.as_bytes(), session_id].concat());
        Self {
            key: format!("claimgate/1/refreshes/{}", u16::from_le_bytes([name[0], name[1]]) % SLOTS),
            name,
        }
    }

    pub fn read(&self, store: &dyn Store) -> Entry {
        self.take(&mut self.slot(store).0).unwrap_or_default()
    }

    /// Writes the entry if `change` returns true for it as it is now. Returns whether it was written.
    pub fn update(&self, store: &dyn Store, now: Millis, change: &dyn Fn(&mut Entry) -> bool) -> bool {
        for _ in 0..ATTEMPTS {
            let (mut slot, guard) = self.slot(store);
            let known = self.take(&mut slot);
            let is_crowded =
                |slot: &Slot| slot.entries.len() >= SLOT_ENTRIES || slot.encoded_len() > SLOT_BYTES;
            let is_old = |entry: &Entry| entry.written.abs_diff(now) >= KEPT && entry.leased_until <= now;
            while is_crowded(&slot)
                && let Some(oldest) = slot.entries.iter().position(is_old)
            {
                slot.entries.remove(oldest);
            }
            // The result of a call that is out always finds room.
            let has_room = known.is_some() || !is_crowded(&slot);
            let mut entry = known.unwrap_or_default();
            if !has_room || !change(&mut entry) {
                return false;
            }
            slot.entries.push(Entry { name: self.name.into(), written: now, ..entry });
            if store.set(&self.key, &slot.encode_to_vec(), guard) {
                return true;
            }
        }
        false
    }

    fn slot(&self, store: &dyn Store) -> (Slot, Guard) {
        let stored = store.get(&self.key);
        let slot = stored.as_ref().and_then(|stored| Slot::decode(&stored.value[..]).ok());
        (slot.unwrap_or_default(), Guard::unchanged(stored.as_ref()))
    }

    fn take(&self, slot: &mut Slot) -> Option<Entry> {
        let place = slot.entries.iter().position(|entry| entry.name == self.name)?;
        Some(slot.entries.remove(place))
    }
}
