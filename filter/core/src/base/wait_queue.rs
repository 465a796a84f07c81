//! A limit on how many of something there are at once.

use std::{cell::Cell, rc::Rc};

pub struct WaitQueue {
    taken: Rc<Cell<u32>>,
    pub limit: u32,
}

/// Dropping it gives the seat back.
pub struct WaitSlot(Rc<Cell<u32>>);

impl WaitQueue {
    pub fn new(limit: u32) -> Self {
        Self { taken: Rc::default(), limit }
    }

    pub fn take(&self) -> Option<WaitSlot> {
        (self.taken.get() < self.limit).then(|| {
            self.taken.update(|taken| taken + 1);
            WaitSlot(Rc::clone(&self.taken))
        })
    }
}

impl Drop for WaitSlot {
    fn drop(&mut self) {
        self.0.update(|taken| taken - 1);
    }
}
