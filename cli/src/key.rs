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
    help,
    output::{Output, print_message},
    source::Source,
    system,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Generate an API key, store its hash, and print the key once
    #[command(after_help = help::KEY_NEW)]
    New {
        #[command(flatten)]
        record: NewRecord,
        /// Generate a test key, which starts with sk_test_ instead of sk_live_
        #[arg(long)]
        test: bool,
        /// Use this id, and generate a key of the form ID:secret
        #[arg(long)]
        id: Option<String>,
    },
    /// Read an existing API key from standard input, and store its hash
    #[command(after_help = help::KEY_IMPORT)]
    Import {
        #[command(flatten)]
        record: NewRecord,
        /// The id of the new record. For a key of the form id:secret, use the id in the key
        #[arg(long)]
        id: Option<String>,
        /// Salt the hash even if the key contains no id. The record then gets a short lookup tag
        #[arg(long)]
        salted: bool,
    },
    /// Replace an API key with a new key that has the same permissions. The old key works until the overlap ends
    #[command(after_help = help::KEY_ROTATE)]
    Rotate(rotate::Arguments),
    /// Mark an API key as revoked, and keep its record in the file
    #[command(after_help = help::KEY_REVOKE)]
    Revoke {
        /// The key file, claimgate configuration or WasmPlugin that contains the key
        file: PathBuf,
        /// The id of the key, as `claimgate key list` shows it
        id: String,
    },
    /// List the API keys in a file, with their status
    #[command(after_help = help::KEY_LIST)]
    List {
        /// The key file, claimgate configuration or WasmPlugin that contains the keys
        file: PathBuf,
    },
}

#[derive(clap::Args)]
pub struct NewRecord {
    /// The file to edit: a key file, a claimgate configuration or a WasmPlugin. If the file does not exist, a key
    /// file is created
    file: PathBuf,
    /// The owner of the key. The application receives this value as the subject
    #[arg(long)]
    owner: String,
    /// A role of the key. Can be repeated
    #[arg(long = "role", value_name = "ROLE")]
    roles: Vec<String>,
    /// A group of the key. Can be repeated
    #[arg(long = "group", value_name = "GROUP")]
    groups: Vec<String>,
    /// A scope of the key. Can be repeated
    #[arg(long = "scope", value_name = "SCOPE")]
    scopes: Vec<String>,
    /// The tenant of the key
    #[arg(long)]
    tenant: Option<String>,
    /// A description to store in the record
    #[arg(long)]
    description: Option<String>,
    /// When the key expires: a duration like 90d, or a date like 2027-01-08 [default: never]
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
            "pass exactly one key on standard input",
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
            "warning: this key's secret is shorter than {SAFE_BYTES} bytes, so an attacker may be able to \
             guess it or to recover it from its hash. Replace the key with `claimgate key rotate`, and use \
             a pepper until then"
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
