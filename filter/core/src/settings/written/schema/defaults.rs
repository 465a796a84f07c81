//! Puts the defaults that serde uses into the schema, so that no description has to repeat one.
//!
//! schemars includes a field's default only if the field's type can be serialized.

use schemars::Schema;
use serde::{Serialize, Serializer};
use serde_json::Value;

use crate::{
    base::{claim_path::ClaimPath, time::format_duration},
    settings::{Count, Duration, List},
};

/// Adds a field's default to its description, which is all that an editor shows on hover.
pub fn describe(schema: &mut Schema) {
    let Some(default) = schema.get("default") else { return };
    // An empty default only marks the field as omitted, and the description says what that means.
    match in_yaml(default).as_str() {
        "null" | "[]" | "{}" => drop(schema.remove("default")),
        text => {
            if let Some(Value::String(description)) = schema.get_mut("description") {
                description.push_str(&format!(" Default: `{text}`."));
            }
        }
    }
}

/// Writes a value in YAML's flow style. No default contains a string that needs quotes.
fn in_yaml(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(in_yaml)).join(", ")),
        Value::Object(fields) => {
            let fields = fields.iter().map(|(name, value)| format!("{name}: {}", in_yaml(value)));
            format!("{{{}}}", Vec::from_iter(fields).join(", "))
        }
        other => other.to_string(),
    }
}

impl Serialize for Duration {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        format_duration(self.0).serialize(serializer)
    }
}

impl Serialize for Count {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl<T: Serialize, const MAY_BE_EMPTY: bool> Serialize for List<T, MAY_BE_EMPTY> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl Serialize for ClaimPath {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Segments(segments) if segments.len() > 1 => segments.serialize(serializer),
            path => serializer.collect_str(path),
        }
    }
}
