//! Checks a key file as `api_keys.url` would serve it.

use claimgate_core::{
    api_key::{KeyFile, KeySet},
    config::{
        self, Settings,
        settings::{ApiKeys, KeyRecord},
    },
};

use super::Findings;
use crate::{
    key,
    recovery::{self, LoadError},
    report::Report,
    source::{File, Node},
    system,
};

/// Checks the file if it is a key file, and returns whether it is. In a ConfigMap, a list of `keys` without hashes
/// is something else, such as a JWKS.
pub fn examine(file: &File, findings: &mut Findings) -> bool {
    let Some(document) = key::key_document(&file.documents) else { return false };
    if file.entry.is_some() && !document.list("keys").iter().any(|record| record.get("hash").is_some()) {
        return false;
    }
    let (source, value) = (&file.source, document.to_json());
    let json = value.to_string();
    let is_served_as_it_is = !source.was_utf16 && source.json_error().is_none();
    if !is_served_as_it_is {
        let problem = "this key file is not JSON in UTF-8, so the filter rejects it when it fetches it \
            from `api_keys.url`";
        let report = Report::warning(problem, "convert the file to JSON in UTF-8 before you serve it");
        findings.warnings.push(report.at(source, document.span.clone()));
    }
    let bytes = if is_served_as_it_is { source.bytes } else { json.len() };
    findings.errors.extend(key::over_the_limit(&source.name, bytes).map(|mut report| {
        if key::over_the_limit(&source.name, json.len()).is_none() {
            report.remedy =
                "remove the whitespace from the file, for example with `jq -c`. The next edit with \
                 `claimgate key` also removes it"
                    .into();
        }
        report
    }));
    match key::load_records(json.as_bytes()) {
        Ok(records) => findings.warnings.extend(expiring_keys(file, document, records)),
        Err(first) => {
            let found = recovery::search(value, |json| {
                KeySet::new(&KeyFile::parse(json).map_err(LoadError::Parsing)?.keys)
                    .map_err(LoadError::Compiling)
            });
            let report = |error: config::Error| {
                Report::error(error.problem, error.remedy).in_field(source, document, &error.path)
            };
            let errors = [first].into_iter().chain(found.errors).map(report);
            findings.add_errors(errors.collect(), found.is_complete);
        }
    }
    true
}

/// A key file gets the warnings that its records would get under `api_keys`.
fn expiring_keys(file: &File, document: &Node, keys: Vec<KeyRecord>) -> Vec<Report> {
    let settings = Settings { api_keys: Some(ApiKeys { keys, ..ApiKeys::default() }), ..Settings::default() };
    let to_report = |warning: config::Warning| {
        let path = config::Path(warning.path.0.into_iter().skip(1).collect());
        Report::warning(warning.problem, warning.remedy).in_field(&file.source, document, &path)
    };
    config::warnings(&settings, system::now()).into_iter().map(to_report).collect()
}
