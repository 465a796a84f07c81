//! Reads the fields of a map strictly. No error repeats a value, since one may be a real credential.

use std::{fmt::Display, ops::Range};

use serde_json::Value;

use crate::{
    report::Report,
    source::{Node, Source, Tree},
};

pub struct Fields<'a> {
    source: &'a Source,
    node: &'a Node,
    path: &'a str,
}

/// Points a report at a span. A path that ends in an index also hides the source line, which may hold a credential.
pub fn locate_report(mut report: Report, source: &Source, path: &str, span: Range<usize>) -> Report {
    report.path = path.into();
    report.at(source, span)
}

impl<'a> Fields<'a> {
    pub fn new(source: &'a Source, node: &'a Node, path: &'a str, known: &[&str]) -> Result<Self, Report> {
        let error = |problem, span: &Range<usize>| {
            let report = Report::error(problem, format!("the valid fields are {}", known.join(", ")));
            Err(locate_report(report, source, path, span.clone()))
        };
        if !matches!(node.tree, Tree::Map(_)) {
            return error("this value must be a map", &node.span);
        }
        match node.entries().iter().find(|(name, ..)| !known.contains(&name.as_str())) {
            Some((_, span, _)) => error("this field is unknown", span),
            None => Ok(Self { source, node, path }),
        }
    }

    pub fn get(&self, name: &str) -> Option<&'a Node> {
        self.node.child(&name.into()).map(|(node, _)| node)
    }

    pub fn error(&self, name: &str, problem: impl Display, remedy: impl Display) -> Report {
        locate_report(
            Report::error(problem, remedy),
            self.source,
            self.path,
            self.node.locate(&[name.into()]),
        )
    }

    /// Reads an optional field with `read`. `form` describes the valid values for the error.
    pub fn read<T>(
        &self,
        name: &str,
        form: &str,
        read: impl FnOnce(Value) -> Option<T>,
    ) -> Result<Option<T>, Report> {
        let wrong = || self.error(name, format!("`{name}` has an invalid value"), format!("use {form}"));
        self.get(name).map(|node| read(node.to_json()).ok_or_else(wrong)).transpose()
    }

    pub fn text(&self, name: &str) -> Result<Option<String>, Report> {
        self.read(name, "a string", text)
    }
}

/// Returns any scalar but null as text, because YAML turns some unquoted text into a number or a boolean.
pub fn text(value: Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    }
}

pub fn object(value: Value) -> Option<serde_json::Map<String, Value>> {
    if let Value::Object(members) = value { Some(members) } else { None }
}
