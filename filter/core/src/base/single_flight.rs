//! Calls that several requests of one worker wait for together.

use std::{
    any::Any,
    cell::{OnceCell, RefCell},
    rc::Rc,
};

use foldhash::HashMap;

use super::{
    cache::Key,
    outbound::{Answer, CallError},
};

/// One call, known by a digest of what it asks.
pub struct SharedCall {
    pub key: Key,
    answer: OnceCell<Answer>,
    note: OnceCell<Box<dyn Any>>,
}

impl SharedCall {
    pub fn among<'a>(completed: &'a [Rc<Self>], key: &Key) -> Option<&'a Rc<Self>> {
        completed.iter().rfind(|shared_call| shared_call.key == *key)
    }

    pub fn answer(&self) -> Option<&Answer> {
        self.answer.get()
    }

    /// Whether the answer is for any request that waited. One with a note is for the request that asked.
    pub fn is_shared(&self) -> bool {
        self.note.get().is_none()
    }

    pub fn note<T: Any>(&self) -> Option<&T> {
        self.note.get()?.downcast_ref()
    }
}

/// The calls that are out.
#[derive(Clone, Default)]
pub struct SingleFlight(Rc<RefCell<HashMap<Key, Rc<SharedCall>>>>);

/// The duty to end a flight. Dropping it ends the flight with an error, so that nobody waits for ever.
pub struct Leader {
    shared_call: Rc<SharedCall>,
    single_flight: SingleFlight,
}

pub enum Joined {
    /// The same call is out already.
    Follower(Rc<SharedCall>),
    /// There are too many calls out. This one's end makes room.
    Queued(Rc<SharedCall>),
    Leader(Leader),
}

impl SingleFlight {
    pub fn join(&self, key: Key, most: usize) -> Joined {
        let mut open = self.0.borrow_mut();
        if let Some(same) = open.get(&key) {
            return Joined::Follower(Rc::clone(same));
        }
        // The key spreads the queue over the flights, so that one landing does not wake all of it.
        let place = usize::from(u16::from_le_bytes([key[0], key[1]])) % open.len().max(1);
        if let Some(other) = open.values().nth(place).filter(|_| open.len() >= most) {
            return Joined::Queued(Rc::clone(other));
        }
        let shared_call = Rc::new(SharedCall { key, answer: OnceCell::new(), note: OnceCell::new() });
        open.insert(key, Rc::clone(&shared_call));
        Joined::Leader(Leader { shared_call, single_flight: self.clone() })
    }
}

impl Leader {
    /// For a call that no other request can join. Its note tells it from others.
    pub fn alone() -> Self {
        let shared_call =
            Rc::new(SharedCall { key: Key::default(), answer: OnceCell::new(), note: OnceCell::new() });
        Self { shared_call, single_flight: SingleFlight::default() }
    }

    /// Keeps what the answer cannot be used without, and what a second pass could not work out again.
    pub fn noting(self, note: impl Any) -> Self {
        self.shared_call.note.get_or_init(|| Box::new(note));
        self
    }

    pub fn complete(self, answer: Answer) -> Rc<SharedCall> {
        self.shared_call.answer.get_or_init(|| answer);
        Rc::clone(&self.shared_call)
    }
}

impl Drop for Leader {
    fn drop(&mut self) {
        self.shared_call.answer.get_or_init(|| Err(CallError::Reset));
        self.single_flight.0.borrow_mut().remove(&self.shared_call.key);
    }
}
