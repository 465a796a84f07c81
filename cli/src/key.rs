//! `claimgate key`: creates, imports, rotates, revokes and lists API keys.

mod file;
mod issue;
mod list;
mod pepper;
mod rotate;
mod text_edit;

use std::{
    io::IsTerminal,
    path::{Path, PathBuf},
};

use claimgate_core::{
    api_key,
    time::{Millis, format_instant},
};
use serde_json::json;

pub use self::file::{key_document, load_records, over_the_limit};
use self::{
    file::{KeyFile, Record},
    issue::{RecordLookup, add, expiry, generate, parse_instant_or_duration, save_and_print},
    pepper::PepperSource,
};
use crate::{
    failure::{Exit, Failure},
    output::{Output, print_message},
    source::Source,
    system,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Generate a key, store its hash, and print the key once
    New {
        #[command(flatten)]
        record: NewRecord,
        /// Generate an sk_test_ key
        #[arg(long)]
        test: bool,
        /// Make the key in the form ID:secret, with this id
        #[arg(long)]
        id: Option<String>,
    },
    /// Store the hash of an existing key, read from standard input
    Import {
        #[command(flatten)]
        record: NewRecord,
        /// The record's id. For a key of the form id:secret, give that id
        #[arg(long)]
        id: Option<String>,
        /// Salt the hash of a key that names no id, and store a short tag to find the record by
        #[arg(long)]
        salted: bool,
    },
    /// Generate a key with the same rights as another, which expires after an overlap
    Rotate(rotate::Arguments),
    /// Mark a key as revoked. Its record stays
    Revoke { file: PathBuf, id: String },
    /// List the records and their status
    List { file: PathBuf },
}

#[derive(clap::Args)]
pub struct NewRecord {
    /// A key file, which is created if need be, or a configuration or WasmPlugin whose api_keys.keys is edited
    file: PathBuf,
    /// The subject of requests with this key
    #[arg(long)]
    owner: String,
    /// May be repeated
    #[arg(long = "role", value_name = "ROLE")]
    roles: Vec<String>,
    /// May be repeated
    #[arg(long = "group", value_name = "GROUP")]
    groups: Vec<String>,
    /// May be repeated
    #[arg(long = "scope", value_name = "SCOPE")]
    scopes: Vec<String>,
    #[arg(long)]
    tenant: Option<String>,
    /// A note for people
    #[arg(long)]
    description: Option<String>,
    /// A duration like 90d, or a date
    #[arg(long, value_name = "WHEN", value_parser = parse_instant_or_duration)]
    expires: Option<Millis>,
    #[command(flatten)]
    pepper: PepperSource,
}

pub fn run(command: &Command, output: Output) -> Result<(), Failure> {
    match command {
        Command::New { record, test, id } => {
            let mut file = KeyFile::open_or_create(&record.file)?;
            let key = generate(*test, id.as_deref())?;
            let added = add(
                &mut file,
                &key,
                RecordLookup { id: id.as_deref(), salted: false, salt: system::random()? },
                record.fields(*test)?,
                &record.pepper,
            )?;
            save_and_print(file, &added, Some(&key), output)
        }
        Command::Import { record, id, salted } => {
            let key = read_key()?;
            let mut file = KeyFile::open_or_create(&record.file)?;
            let added = add(
                &mut file,
                &key,
                RecordLookup { id: id.as_deref(), salted: *salted, salt: system::random()? },
                record.fields(api_key::is_test_key(&key))?,
                &record.pepper,
            )?;
            warn_if_short(&key, id.as_deref());
            save_and_print(file, &added, None, output)
        }
        Command::Rotate(arguments) => rotate::run(arguments, output),
        Command::Revoke { file, id } => revoke(KeyFile::open(file)?, id, output),
        Command::List { file } => list::print(KeyFile::read(file)?.records(), output),
    }
}

impl NewRecord {
    fn fields(&self, test: bool) -> Result<Record, Failure> {
        let fields = [
            ("owner", json!(self.owner)),
            ("roles", json!(self.roles)),
            ("groups", json!(self.groups)),
            ("scopes", json!(self.scopes)),
            ("tenant", json!(self.tenant)),
            ("description", json!(self.description)),
            ("test", json!(test.then_some(true))),
            ("expires_at", expiry(self.expires)?),
        ];
        Ok(fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect())
    }
}

fn read_key() -> Result<String, Failure> {
    if std::io::stdin().is_terminal() {
        print_message("Paste the key, then press Enter and Ctrl-D.");
    }
    let key = Source::read(Path::new("-"))?.text.trim().to_owned();
    match api_key::unusable(&key) {
        Some(why) => Err(Failure::new(
            Exit::Invalid,
            format!("this key cannot be used: {why}"),
            "give exactly one key on standard input",
        )),
        None => Ok(key),
    }
}

/// Warns if the key's secret is short. The id in a key of the form `id:secret` is public, so it does not count.
fn warn_if_short(key: &str, id: Option<&str>) {
    const SAFE_BYTES: usize = 32;
    let secret = id.and_then(|id| key.strip_prefix(id)?.strip_prefix(':')).unwrap_or(key);
    if secret.len() < SAFE_BYTES {
        print_message(&format!(
            "warning: this key's secret is shorter than {SAFE_BYTES} bytes, so it may be guessed, from its hash too; \
             replace it with `claimgate key rotate`, and until then use a pepper"
        ));
    }
}

fn revoke(mut file: KeyFile, id: &str, output: Output) -> Result<(), Failure> {
    let (index, record, _) = file.find(id)?;
    let at = format_instant(record.revoked_at.map_or(Millis::MAX, |earlier| earlier.0).min(system::now()));
    file.set(index, "revoked_at", &at)?;
    let name = file.save()?;
    output.result(&json!({"id": id, "revoked_at": at}), &format!("revoked {id} in {name}\n"))
}
