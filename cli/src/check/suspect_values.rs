//! Values that the module accepts for compatibility, and that are almost always a template's mistake.
//!
//! The schema says where they stand, so a new field needs no change here. The module could not warn of all
//! of them: `kubectl apply` and Kustomize drop a null before the module sees it.

use std::sync::LazyLock;

use claimgate_core::config::{Path, Step, settings};
use serde_json::Value;

use crate::{report::Report, source::Plugin};

static SCHEMA: LazyLock<Value> = LazyLock::new(settings::schema);

/// These fields are only descriptive, so a null in one of them changes no decision.
const DESCRIPTIONS: [&str; 5] = ["$schema", "name", "description", "resource_name", "resource_documentation"];

#[derive(Clone, Copy, PartialEq)]
enum Suspect {
    Null,
    ListForObject,
}

#[derive(Default)]
struct Visitor {
    path: Vec<Step>,
    /// For each field and kind of suspect value, this holds the first path and the count. A list of keys can repeat
    /// one mistake thousands of times, and gets one warning.
    found: Vec<(Suspect, Vec<Step>, usize)>,
}

pub fn examine(plugin: &Plugin<'_>) -> Vec<Report> {
    let mut visitor = Visitor::default();
    visitor.visit(
        &serde_json::from_str(plugin.json().trim_start_matches('\u{FEFF}')).unwrap_or_default(),
        vec![&SCHEMA],
    );
    let report = |(suspect, path, count): (Suspect, Vec<Step>, usize)| {
        let (problem, remedy) = match suspect {
            Suspect::Null => (
                "this field has no value (null), so claimgate treats it as not set, and it restricts \
                 nothing",
                "give the field a value, or remove the field",
            ),
            Suspect::ListForObject => (
                "this value is a list instead of an object, so claimgate reads its items as the object's \
                 fields, by position",
                "write an object with named fields, or remove the value",
            ),
        };
        let others = if count > 1 { format!(" (and in {} more items)", count - 1) } else { String::new() };
        plugin.locate_report(Report::warning(format!("{problem}{others}"), remedy), &Path(path))
    };
    visitor.found.into_iter().map(report).collect()
}

impl Visitor {
    fn visit(&mut self, value: &Value, schemas: Vec<&Value>) {
        let forms: Vec<_> = schemas.into_iter().flat_map(alternatives).collect();
        let part = |pointer: &str| Vec::from_iter(forms.iter().filter_map(|form| form.pointer(pointer)));
        let is_description =
            matches!(self.path.last(), Some(Step::Field(name)) if DESCRIPTIONS.contains(&name.as_str()));
        match value {
            // The schema leaves the inside of a JWKS open.
            _ if forms.is_empty() => {}
            Value::Null if !is_description => self.note(Suspect::Null),
            Value::Array(_) if part("/items").is_empty() => self.note(Suspect::ListForObject),
            Value::Array(items) => {
                for (index, item) in items.iter().enumerate() {
                    self.enter(index.into(), item, part("/items"));
                }
            }
            Value::Object(fields) => {
                for (name, field) in fields {
                    self.enter(name.as_str().into(), field, part(&format!("/properties/{name}")));
                }
            }
            _ => {}
        }
    }

    fn enter(&mut self, step: Step, value: &Value, schemas: Vec<&Value>) {
        if value.is_null() || value.is_array() || value.is_object() {
            self.path.push(step);
            self.visit(value, schemas);
            self.path.pop();
        }
    }

    fn note(&mut self, suspect: Suspect) {
        let is_same_field = |path: &[Step]| {
            let is_alike =
                |(a, b): (&Step, &Step)| a == b || matches!((a, b), (Step::Index(_), Step::Index(_)));
            path.len() == self.path.len() && path.iter().zip(&self.path).all(is_alike)
        };
        match self.found.iter_mut().find(|(known, path, _)| *known == suspect && is_same_field(path)) {
            Some((.., count)) => *count += 1,
            None => self.found.push((suspect, self.path.clone(), 1)),
        }
    }
}

fn alternatives(schema: &Value) -> Vec<&Value> {
    let reference = schema.get("$ref").and_then(|it| SCHEMA.pointer(it.as_str()?.strip_prefix('#')?));
    let listed = ["anyOf", "oneOf", "allOf"].iter().filter_map(|key| schema.get(key)?.as_array()).flatten();
    listed.chain(reference).flat_map(alternatives).chain([schema]).collect()
}
