//! The values that a repair puts in the place of a required field.

use serde_json::{Value, json};

pub const PLACEHOLDER: &str = "claimgate_placeholder_";

pub fn is_placeholder(text: &str) -> bool {
    text.contains(PLACEHOLDER)
}

/// Returns a value of each kind that a required field can have. `serial` makes the values of different repairs
/// differ.
pub fn placeholders(serial: usize) -> [Value; 5] {
    let name = format!("{PLACEHOLDER}{serial}_");
    [
        json!(format!("https://{name}.invalid")),
        json!(name),
        json!("1s"),
        json!(1),
        json!(format!("sha256:{serial:064x}")),
    ]
}
