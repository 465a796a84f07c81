//! Leaves most key records out of a search, since each error would otherwise load all of them again.

use std::collections::{HashMap, HashSet};

use claimgate_core::config::Step;
use serde_json::{Value, json};

use super::document::Document;
use crate::key::load_records;

pub fn drop_valid(document: &mut Document, most_errors: usize) {
    let lists: [&[Step]; 2] = [&["keys".into()], &["api_keys".into(), "keys".into()]];
    for list in lists {
        if let Some(kept) =
            document.get(list).and_then(Value::as_array).map(|records| suspects(records, most_errors))
        {
            document.retain(list, |index| kept.contains(&index));
        }
    }
}

/// Returns the indexes of the records that are involved in an error. It stops at one error more than a search
/// reports, so that the search can tell that it is incomplete.
fn suspects(records: &[Value], most_errors: usize) -> HashSet<usize> {
    let (mut kept, mut first_with, mut first_peppered, mut wrong) = (HashSet::new(), HashMap::new(), None, 0);
    for (index, record) in records.iter().enumerate() {
        let loaded = load_records(json!({"keys": [record]}).to_string().as_bytes()).ok();
        let hash = loaded.as_ref().and_then(|records| Some(records.first()?.hash));
        // Two records must not share an id or an unsalted hash. One map holds both, because only a hash contains a
        // colon.
        let id = record.get("id").and_then(Value::as_str).map(String::from);
        let unique = id.into_iter().chain(hash.filter(|hash| !hash.is_salted()).map(|hash| hash.to_string()));
        let firsts = unique.map(|value| *first_with.entry(value).or_insert(index));
        let clashes: Vec<_> = firsts.filter(|first| *first != index).collect();
        if hash.is_none() || !clashes.is_empty() {
            kept.extend(clashes.into_iter().chain([index]));
            wrong += 1;
        }
        if wrong > most_errors {
            break;
        }
        // One record is enough to show that `pepper_env` is missing.
        first_peppered = first_peppered.or(hash.filter(|hash| hash.is_peppered()).map(|_| index));
    }
    kept.extend(first_peppered);
    kept
}
