//! Builds JSON objects from parts.

use serde_json::Value;

/// Adds the fields of `more` to an object.
pub fn with(mut object: Value, more: Value) -> Value {
    if let (Value::Object(fields), Value::Object(more)) = (&mut object, more) {
        fields.extend(more);
    }
    object
}
