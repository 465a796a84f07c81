//! Gives each key's record the hash of a throw-away key, and leaves the rest of it alone.

use std::collections::HashMap;

use claimgate_core::api_key::{Hash, generate};
use serde_json::Value;
use sha2::{Digest, Sha256};

pub struct TestKeys {
    seed: [u8; 32],
    by_id: HashMap<String, String>,
}

impl TestKeys {
    pub fn new(seed: [u8; 32]) -> Self {
        Self { seed, by_id: HashMap::new() }
    }

    /// Replaces the hash of each record in the `keys` field of `list`.
    pub fn replace(&mut self, list: &mut Value) {
        let records = list.get_mut("keys").and_then(Value::as_array_mut).into_iter().flatten();
        for record in records.filter_map(Value::as_object_mut) {
            let id = record.get("id").and_then(Value::as_str).unwrap_or_default().to_owned();
            let secret = Sha256::new().chain_update(self.seed).chain_update(&id).finalize().into();
            let key = generate(record.get("test") == Some(&Value::Bool(true)), [0; 8], secret);
            record.remove("lookup");
            record.insert("hash".into(), Hash::new(&key, None, None).to_string().into());
            self.by_id.entry(id).or_insert(key);
        }
    }

    pub fn get(&self, id: &str) -> Option<&str> {
        self.by_id.get(id).map(String::as_str)
    }
}
