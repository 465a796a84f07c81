//! Writes the JSON that every new credential needs: the envelope and the audit event. Their shapes are fixed,
//! and this takes a fraction of the code that a derived serializer runs through.

use crate::base::{
    scan::ByteClass,
    text::{Text, to_json},
};

/// Room for a usual envelope or audit event, so that the buffer need not grow.
pub const CAPACITY: usize = 384;

/// The members of an object. Names are ours, and need no escapes.
pub struct Writer(String);

impl Writer {
    pub fn json(members: impl FnOnce(&mut Self)) -> String {
        let mut writer = Self(String::with_capacity(CAPACITY));
        writer.braces(members);
        writer.0
    }

    pub fn object(&mut self, name: &'static str, members: impl FnOnce(&mut Self)) {
        self.name(name);
        self.braces(members);
    }

    /// `None` leaves the member out.
    pub fn text(&mut self, name: &'static str, value: Option<&str>) {
        if let Some(value) = value {
            self.member(name, value);
        }
    }

    fn member(&mut self, name: &'static str, value: &str) {
        self.name(name);
        self.string(value);
    }

    pub fn list(&mut self, name: &'static str, items: &[Text]) {
        self.name(name);
        self.0.push('[');
        for (place, item) in items.iter().enumerate() {
            if place > 0 {
                self.0.push(',');
            }
            self.string(item);
        }
        self.0.push(']');
    }

    /// A value that is JSON already.
    pub fn raw(&mut self, name: &'static str, json: &str) {
        self.name(name);
        self.0.push_str(json);
    }

    fn braces(&mut self, members: impl FnOnce(&mut Self)) {
        self.0.push('{');
        members(self);
        self.0.push('}');
    }

    fn name(&mut self, name: &'static str) {
        if !self.0.ends_with('{') {
            self.0.push(',');
        }
        self.0.push('"');
        self.0.push_str(name);
        self.0.push_str("\":");
    }

    fn string(&mut self, value: &str) {
        if !ByteClass::UNESCAPED.has_all(value.as_bytes()) {
            return self.0.push_str(&to_json(&value));
        }
        self.0.push('"');
        self.0.push_str(value);
        self.0.push('"');
    }
}
