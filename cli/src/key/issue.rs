//! The steps that `key new`, `key import` and `key rotate` share: make a key, add its record, and show it.

use claimgate_core::{
    api_key::{self, Hash},
    time::{Millis, format_duration, format_instant, parse_duration, parse_instant},
};
use serde_json::{Value, json};

use super::{
    file::{KeyFile, Record},
    pepper::PepperSource,
};
use crate::{
    failure::{Exit, Failure},
    output::{self, Output, print_message},
    system,
};

/// Parses an instant, or a duration that counts from now.
pub fn parse_instant_or_duration(text: &str) -> Result<Millis, &'static str> {
    let from_now = || parse_duration(text).map(|duration| system::now() + duration);
    parse_instant(text).or_else(from_now).ok_or("write a duration like 90d, or a date like 2027-01-08")
}

pub fn expiry(expires: Option<Millis>) -> Result<Value, Failure> {
    if expires.is_some_and(|expires| expires <= system::now()) {
        return Err(Failure::new(
            Exit::Usage,
            "the new key would already be expired",
            "set --expires to a time in the future",
        ));
    }
    Ok(json!(expires.map(format_instant)))
}

pub fn generate(test: bool, id: Option<&str>) -> Result<String, Failure> {
    let secret = api_key::generate(test, system::random()?, system::random()?);
    let key = id.map_or_else(|| secret.clone(), |id| format!("{id}:{secret}"));
    match api_key::unusable(&key) {
        Some(why) => Err(Failure::new(
            Exit::Usage,
            format!("this id cannot be used in a key: {why}"),
            "choose another id",
        )),
        None => Ok(key),
    }
}

/// Says how the proxy will find a new record from its key.
#[derive(Clone, Copy)]
pub struct RecordLookup<'a> {
    pub id: Option<&'a str>,
    pub salted: bool,
    /// The salt is used only if the record can be found by an id or a tag, and so without its digest.
    pub salt: [u8; 16],
}

pub fn add(
    file: &mut KeyFile,
    key: &str,
    RecordLookup { id, salted, salt }: RecordLookup<'_>,
    fields: Record,
    pepper: &PepperSource,
) -> Result<Record, Failure> {
    let pepper = pepper.read(file)?;
    if let Some(known) = file.find_key(key, pepper.as_ref()) {
        return Err(Failure::new(
            Exit::Invalid,
            format!("this key is already in the file, with the id {known}"),
            "use the existing record",
        ));
    }
    // The text before a colon counts as an id only if the user gave that id, because it may be part of the secret.
    let own_id = api_key::lookup_id(key).filter(|own| !key.contains(':') || id == Some(own));
    let id = match id.or(own_id) {
        Some(id) => id.to_owned(),
        None => format!("{:016x}", u64::from_be_bytes(system::random()?)),
    };
    let names_its_record = own_id == Some(&id);
    let salt = (names_its_record || salted).then_some(salt);
    let tag = (salted && !names_its_record).then(|| api_key::lookup_tag(key, pepper.as_ref()));

    let mut record = Record::from_iter([("id".to_owned(), json!(id))]);
    record.extend(fields);
    record.insert("created_at".into(), json!(format_instant(system::now())));
    record.insert("hash".into(), json!(Hash::new(key, salt, pepper.as_ref()).to_string()));
    record.insert("lookup".into(), json!(tag.map(|tag| format!("{:08x}", u32::from_be_bytes(tag)))));
    record.retain(|_, value| !value.is_null() && *value != json!([]));
    file.append(&record)?;
    let life = file.records().last().and_then(|added| added.lifetime(system::now()));
    if let Some(most) = file.max_lifetime().filter(|most| life.is_none_or(|life| life > *most)) {
        return Err(Failure::new(
            Exit::Invalid,
            "the key's lifetime would be longer than `api_keys.max_lifetime`, so the filter would reject \
             the key",
            format!("set --expires to at most {}", format_duration(most)),
        ));
    }
    Ok(record)
}

/// The file is written first, so a key is never shown that is not on record.
pub fn save_and_print(
    file: KeyFile,
    record: &Record,
    key: Option<&str>,
    output: Output,
) -> Result<(), Failure> {
    let name = file.save()?;
    let id = record.get("id").and_then(Value::as_str).unwrap_or_default();
    let Some(key) = key else {
        return output.result(
            &json!({"id": id, "record": record}),
            &format!("imported the key as {id} into {name}\n"),
        );
    };
    let shown = if output.json {
        format!("{:#}\n", json!({"id": id, "key": key, "record": record}))
    } else {
        format!("{key}\n")
    };
    output::print_all(&shown).map_err(|error| {
        Failure::new(
            Exit::Unavailable,
            format!("the key {id} was saved, but could not be printed: {error}"),
            "revoke this key, and create a new one",
        )
    })?;
    print_message(&format!(
        "Added {id} to {name}. Only its hash is stored, so the key cannot be shown again."
    ));
    print_message(&match record.get("expires_at").and_then(Value::as_str) {
        Some(expiry) => format!("The new key {id} expires at {expiry}."),
        None => format!("The new key {id} does not expire."),
    });
    Ok(())
}
