//! Limits how many requests wait at the same time.

use std::{cell::Cell, rc::Rc};

pub struct WaitQueue {
    length: Rc<Cell<u32>>,
    pub capacity: u32,
}

/// One request's place in a queue. Dropping it frees the place.
pub struct WaitSlot(Rc<Cell<u32>>);

impl WaitQueue {
    pub fn new(capacity: u32) -> Self {
        Self { length: Rc::default(), capacity }
    }

    pub fn len(&self) -> u32 {
        self.length.get()
    }

    /// Returns `None` if the queue is full.
    pub fn enter(&self) -> Option<WaitSlot> {
        if self.len() >= self.capacity {
            return None;
        }
        self.length.update(|length| length + 1);
        Some(WaitSlot(Rc::clone(&self.length)))
    }
}

impl Drop for WaitSlot {
    fn drop(&mut self) {
        self.0.update(|length| length - 1);
    }
}
