//! `claimgate check`.

mod deployment;

use std::path::PathBuf;

use claimgate_core::config::{
    self, Settings,
    settings::{ApiKeys, KeyRecord},
};
use serde_json::json;

use crate::{
    failure::{Exit, Failure},
    key,
    output::{Output, tell},
    report::Report,
    source::{Node, Plugin, Source},
    system,
};

#[derive(clap::Args)]
pub struct Arguments {
    /// A bare configuration (YAML or JSON), a WasmPlugin, an Envoy configuration or a key file; - for standard input
    file: PathBuf,
    /// Exit with 1 if there are warnings
    #[arg(long)]
    strict: bool,
}

#[derive(Default)]
struct Findings {
    errors: Vec<Report>,
    warnings: Vec<Report>,
}

pub fn run(arguments: &Arguments, output: Output) -> Result<Exit, Failure> {
    let source = Source::read(&arguments.file)?;
    let mut findings = Findings::default();
    if let Err(report) = examine(&source, &mut findings) {
        findings.errors.push(report);
    }
    let Findings { errors, warnings } = findings;
    if !output.json {
        errors.iter().chain(&warnings).for_each(|report| tell(&report.render()));
    }
    let summary = match (errors.len(), warnings.len()) {
        (0, 0) => "valid".into(),
        (0, 1) => "valid, with 1 warning".into(),
        (0, count) => format!("valid, with {count} warnings"),
        _ => "not valid".to_owned(),
    };
    output.result(
        &json!({"valid": errors.is_empty(), "errors": errors, "warnings": warnings}),
        &format!("{}: {summary}\n", source.name),
    )?;
    Ok(match (errors.is_empty(), arguments.strict && !warnings.is_empty()) {
        (false, _) => Exit::Invalid,
        (true, true) => Exit::Negative,
        (true, false) => Exit::Success,
    })
}

fn examine(source: &Source, findings: &mut Findings) -> Result<(), Report> {
    let documents = source.parse()?;
    if let Some(records) = key::read_key_file(source, &documents) {
        findings.warnings.extend(expiring_keys(source, &documents, records?));
        return Ok(());
    }
    for plugin in Plugin::all(source, &documents)? {
        match plugin.load(false) {
            Err(report) => findings.errors.push(report),
            Ok(loaded) => {
                let warnings = loaded.warnings();
                findings
                    .warnings
                    .extend(warnings.map(|w| plugin.place(Report::warning(&w.problem, w.remedy), &w.path)));
                deployment::examine(source, &plugin, &loaded, findings);
            }
        }
    }
    findings.warnings.extend(deployment::custom_policies(source, &documents));
    Ok(())
}

/// A key file gets the warnings that its records would get under `api_keys`.
fn expiring_keys(source: &Source, documents: &[Node], keys: Vec<KeyRecord>) -> Vec<Report> {
    let settings = Settings { api_keys: Some(ApiKeys { keys, ..ApiKeys::default() }), ..Settings::default() };
    let place = |warning: config::Warning| {
        let path = config::Path(warning.path.0.into_iter().skip(1).collect());
        Some(Report::warning(warning.problem, warning.remedy).in_field(source, documents.first()?, &path))
    };
    config::warnings(&settings, system::now()).into_iter().filter_map(place).collect()
}
