//! An identity's headers. Their values share one buffer, so a cached identity needs one allocation for them.

use std::{ops::Range, rc::Rc};

pub struct HeaderList {
    values: String,
    names: Vec<(Rc<str>, Range<usize>)>,
}

impl HeaderList {
    pub fn with_capacity(headers: usize, bytes: usize) -> Self {
        Self { values: String::with_capacity(bytes), names: Vec::with_capacity(headers) }
    }

    /// `write` appends the value. A header without one is left out.
    pub fn add(&mut self, name: &Rc<str>, write: impl FnOnce(&mut String)) {
        let start = self.values.len();
        write(&mut self.values);
        if self.values.len() > start {
            self.names.push((Rc::clone(name), start..self.values.len()));
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.names.iter().map(|(name, value)| (&**name, self.values.get(value.clone()).unwrap_or_default()))
    }

    pub fn bytes(&self) -> usize {
        self.values.capacity() + self.names.capacity() * size_of::<(Rc<str>, Range<usize>)>()
    }
}
