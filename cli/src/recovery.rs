//! Finds every error of a configuration or a key file, with a loader that stops at the first.
//!
//! The module needs only one error, and gathering more there would add to the code that every proxy compiles at
//! start. So the command repairs a copy after each error, and loads the copy again. An error that a repair may
//! have caused is repaired too, but is not reported.

mod document;
mod placeholder;
mod records;
mod repair_log;

use claimgate_core::config::{Error, Path, Step};
use serde_json::{Value, json};

pub use self::placeholder::is_placeholder;
use self::{
    document::Document,
    placeholder::{PLACEHOLDER, placeholders},
    repair_log::RepairLog,
};

const MOST_ERRORS: usize = 50;
/// An error takes one load, or a few if its field needs a placeholder.
const MOST_LOADS: usize = 10 * MOST_ERRORS;

pub enum LoadError {
    /// A value has the wrong form, whatever the rest of the file says.
    Parsing(Error),
    /// A value is wrong, perhaps only in view of other values.
    Compiling(Error),
}

pub struct SearchResult<T> {
    /// The errors, with their paths as they are in the file.
    pub errors: Vec<Error>,
    /// The result of loading the repaired copy, once no error was left.
    pub repaired: Option<T>,
    pub is_complete: bool,
}

pub fn search<T>(value: Value, load: impl Fn(&[u8]) -> Result<T, LoadError>) -> SearchResult<T> {
    let mut search =
        Search { document: Document::new(value), repair_log: RepairLog::default(), errors: Vec::new() };
    records::drop_valid(&mut search.document, MOST_ERRORS);
    let mut repaired = None;
    for _ in 0..MOST_LOADS {
        match load(search.document.to_json().as_bytes()) {
            Ok(loaded) => {
                repaired = Some(loaded);
                break;
            }
            Err(error) => {
                let is_repaired = search.recover(error);
                if !is_repaired || search.errors.len() > MOST_ERRORS {
                    break;
                }
            }
        }
    }
    search.errors.truncate(MOST_ERRORS);
    SearchResult { errors: search.errors, is_complete: repaired.is_some(), repaired }
}

struct Search {
    document: Document,
    repair_log: RepairLog,
    errors: Vec<Error>,
}

impl Search {
    /// Records the error unless a repair caused it, and repairs it. Returns false if there is no repair left to
    /// try.
    fn recover(&mut self, load_error: LoadError) -> bool {
        let is_parsing = matches!(load_error, LoadError::Parsing(_));
        let (LoadError::Parsing(error) | LoadError::Compiling(error)) = load_error;
        let mut path = self.document.resolve(&error.path.0);
        path.extend(quoted_after(&error.problem, "missing field ").map(Step::from));
        let original_path = self.document.original(&path);
        let value = self.document.get(&path);

        if !self.repair_log.explains(&error, &original_path, value, is_parsing) {
            let path = Path(self.repair_log.as_written(self.document.original(&error.path.0)));
            let remedy = self.repair_log.without_placeholders(&error.remedy);
            self.errors.push(Error { path, remedy, problem: error.problem.clone(), ..error });
        }
        // A missing `pepper_env` is added, because each peppered record would otherwise get the same error.
        let pepper = ["api_keys".into(), "pepper_env".into()];
        if error.remedy.contains("`api_keys.pepper_env`") && self.document.set(&pepper, json!(PLACEHOLDER)) {
            return true;
        }
        let is_new = !self.repair_log.has(&original_path);
        let nearest = quoted_after(&error.remedy, "the nearest valid one is ").filter(|_| is_new);
        if error.problem.starts_with("unknown field") {
            let new_name = nearest.filter(|name| self.document.rename(&path, name));
            self.repair_log.add_unknown(&original_path, new_name, self.document.get(&path));
            if new_name.is_some() {
                return true;
            }
        }
        self.repair(&path)
    }

    /// Repairs the value at `path`. The first attempt removes it, the next ones try each placeholder, and the last
    /// removes its parent.
    fn repair(&mut self, path: &[Step]) -> bool {
        let Some((last, parent)) = path.split_last() else {
            // The only error without a path is that the configuration accepts no credential, which `mode: off`
            // allows.
            return self.document.set(&["mode".into()], json!("off"));
        };
        let (serial, attempts) = self.repair_log.add(self.document.original(path), self.document.get(path));
        let is_changed = match attempts.checked_sub(1) {
            None => self.document.remove(path) || matches!(last, Step::Field(_)),
            Some(tried) => {
                let placeholder = placeholders(serial).into_iter().nth(tried);
                placeholder.is_some_and(|value| self.document.set(path, value))
            }
        };
        is_changed || (!parent.is_empty() && self.repair(parent))
    }
}

/// Returns the name in backticks that follows `start` at the start of a message.
fn quoted_after<'a>(message: &'a str, start: &str) -> Option<&'a str> {
    message.strip_prefix(start)?.strip_prefix('`')?.split('`').next()
}

#[cfg(test)]
mod tests;
