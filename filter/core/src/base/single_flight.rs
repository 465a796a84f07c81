//! Lets the requests of one worker share an outbound call, so that identical calls are made only once.

use std::{
    cell::{OnceCell, RefCell},
    rc::Rc,
};

use foldhash::HashMap;

use super::{
    cache::Key,
    outbound::{Answer, CallError},
};

/// The place where the answer to one call will appear.
pub struct SharedCall {
    /// A digest of what the call asks.
    pub key: Key,
    answer: OnceCell<Answer>,
}

impl SharedCall {
    fn new(key: Key) -> Rc<Self> {
        Rc::new(Self { key, answer: OnceCell::new() })
    }

    pub fn answer(&self) -> Option<&Answer> {
        self.answer.get()
    }
}

/// The calls that are in progress, by their keys.
#[derive(Clone, Default)]
pub struct SingleFlight(Rc<RefCell<HashMap<Key, Rc<SharedCall>>>>);

pub enum Joined {
    /// The caller has to make the call.
    Leader(Leader),
    /// The same call is already in progress.
    Follower(Rc<SharedCall>),
    /// Too many calls are in progress. There will be room when this other call ends.
    Queued(Rc<SharedCall>),
}

impl SingleFlight {
    pub fn join(&self, key: Key, max_calls: usize) -> Joined {
        let mut open = self.0.borrow_mut();
        if let Some(same) = open.get(&key) {
            return Joined::Follower(Rc::clone(same));
        }
        if open.len() >= max_calls {
            // The key spreads the queue over all calls, so that one answer does not wake every request.
            let index = usize::from(u16::from_le_bytes([key[0], key[1]])) % open.len().max(1);
            if let Some(other) = open.values().nth(index) {
                return Joined::Queued(Rc::clone(other));
            }
        }
        let call = SharedCall::new(key);
        open.insert(key, Rc::clone(&call));
        Joined::Leader(Leader { call, registry: Some(self.clone()) })
    }
}

/// Supplies the answer to a call. Dropping it supplies an error, so that no follower is left waiting.
pub struct Leader {
    call: Rc<SharedCall>,
    registry: Option<SingleFlight>,
}

impl Leader {
    /// Leads a call that no other request can join.
    pub fn alone() -> Self {
        Self { call: SharedCall::new(Key::default()), registry: None }
    }

    pub fn shared_call(&self) -> Rc<SharedCall> {
        Rc::clone(&self.call)
    }

    pub fn complete(self, answer: Answer) {
        self.call.answer.get_or_init(|| answer);
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        self.call.answer.get_or_init(|| Err(CallError::Reset));
        if let Some(registry) = &self.registry {
            registry.0.borrow_mut().remove(&self.call.key);
        }
    }
}
