//! Writes a JSON object whose members are known only at run time.
//!
//! The identity envelope and the audit event use it too. Each saves about 1% of the CPU time of a request with a new
//! token, compared with serde.

use crate::base::{
    scan::ByteClass,
    text::{Text, to_json},
};

/// Holds an object that lacks only its closing brace. The caller must not add one name twice.
#[derive(Clone)]
pub struct ObjectWriter(String);

impl Default for ObjectWriter {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

impl ObjectWriter {
    pub fn with_capacity(bytes: usize) -> Self {
        let mut text = String::with_capacity(bytes);
        text.push('{');
        Self(text)
    }

    /// Adds a value that is JSON already.
    pub fn raw(&mut self, name: &str, json: &str) {
        self.name(name);
        self.0.push_str(json);
    }

    pub fn string(&mut self, name: &str, value: &str) {
        self.name(name);
        self.quoted(value);
    }

    /// Leaves out each member that has no value.
    pub fn optional_strings(&mut self, members: &[(&str, Option<&str>)]) {
        for &(name, value) in members {
            if let Some(value) = value {
                self.string(name, value);
            }
        }
    }

    pub fn list(&mut self, name: &str, items: &[Text]) {
        self.raw(name, "[");
        for (index, item) in items.iter().enumerate() {
            if index > 0 {
                self.0.push(',');
            }
            self.quoted(item);
        }
        self.0.push(']');
    }

    pub fn object(&mut self, name: &str, add_members: impl FnOnce(&mut Self)) {
        self.raw(name, "{");
        add_members(self);
        self.0.push('}');
    }

    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    pub fn finish(mut self) -> String {
        self.0.push('}');
        self.0
    }

    fn name(&mut self, name: &str) {
        // No value ends with an opening brace, so one at the end begins an object that is still empty.
        if !self.0.ends_with('{') {
            self.0.push(',');
        }
        self.quoted(name);
        self.0.push(':');
    }

    /// Most text needs no escapes, and [`ByteClass`] finds that out faster than serde_json does.
    fn quoted(&mut self, text: &str) {
        if ByteClass::UNESCAPED.has_all(text.as_bytes()) {
            self.0.push('"');
            self.0.push_str(text);
            self.0.push('"');
        } else {
            self.0.push_str(&to_json(&text));
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;
    use crate::testing::seeded;

    const TEXT: &str = "[a-z/é\\x7f]{0,40}[\\x00-\\x20\"\\\\]?[a-z]{0,20}[{}]?";

    #[test]
    fn an_object_can_be_empty_at_any_level() {
        let mut writer = ObjectWriter::default();
        assert_eq!(writer.clone().finish(), "{}");
        writer.object("a", |a| a.object("b", |b| b.optional_strings(&[("absent", None)])));
        writer.list("c", &[]);
        assert_eq!(writer.finish(), r#"{"a":{"b":{}},"c":[]}"#);
    }

    proptest! {
        #![proptest_config(seeded(2048))]

        #[test]
        fn any_text_is_written_as_serde_json_writes_it(name in TEXT, value in TEXT) {
            let mut writer = ObjectWriter::default();
            writer.object("a", |inner| inner.string(&name, &value));
            writer.optional_strings(&[("b", Some(&value)), ("c", None)]);
            writer.list("d", &[name.as_str().into(), value.as_str().into()]);
            writer.raw("e", "null");
            let expected = json!({"a": {&name: value}, "b": value, "d": [name, value], "e": Value::Null});
            prop_assert_eq!(writer.finish(), expected.to_string());
        }
    }
}
