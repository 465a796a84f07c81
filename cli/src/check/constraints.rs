//! Compares a tree with a table of the fields that Envoy, Istio or Kubernetes needs, and of their values.

use std::collections::BTreeSet;

use super::hosts::is_host;
use crate::source::{Node, Tree};

/// The operator chooses the field names inside these fields, so the constraints do not apply there.
const FREE_FORM: [&str; 7] = [
    "configuration",
    "pluginConfig",
    "json_format",
    "metadata",
    "key_values",
    "static_layer",
    "context_extensions",
];

#[derive(Clone, Copy)]
pub enum Constraint {
    Any,
    /// The value is exactly one of these names, which are separated by spaces.
    OneOf(&'static str),
    /// The value is one of these names of a protobuf enum. Envoy also accepts a name in another case, or its
    /// number.
    Enum(&'static str),
    /// The value is a list in which no two items have the same value in this field.
    Distinct(&'static str),
    /// The value is text or a number that passes the test. The second member describes such values for the remedy.
    Satisfies(fn(&str) -> bool, &'static str),
}

pub const PORT: Constraint =
    Constraint::Satisfies(|text| text.parse::<u16>().is_ok_and(|port| port > 0), "a port from 1 to 65535");
pub const HOST: Constraint =
    Constraint::Satisfies(is_host, "a host name, with at most 63 characters between dots");
pub const DURATION: Constraint = Constraint::Satisfies(
    |text| text.strip_suffix('s').is_some_and(|number| number.parse::<f64>().is_ok_and(|it| it >= 0.0)),
    "a number of seconds, like 0.25s",
);

/// A dotted path, and the constraint on the value there.
///
/// In the path, `*` is each item of a list and `**` is any depth. The last step may list alternatives with `|`. If
/// it ends in `!`, one of them must be there and not be empty, wherever the step before it exists.
pub type Field = (&'static str, Constraint);

/// Returns each node that violates a constraint, with the problem and its remedy.
pub fn violations<'a>(root: &'a Node, fields: &[Field]) -> Vec<(&'a Node, String, String)> {
    let mut everything = Vec::new();
    collect(root, &mut everything);
    let mut found = Vec::new();
    for (path, constraint) in fields {
        let (above, last) = path.rsplit_once('.').unwrap_or(("", path));
        let parents = above.split('.').fold(vec![root], |nodes, step| match step {
            "" => nodes,
            "**" => everything.clone(),
            _ => nodes.into_iter().flat_map(|node| children(node, step)).collect(),
        });
        let names = last.trim_end_matches('!');
        let label = if names == "*" { above.rsplit('.').next().unwrap_or_default() } else { names };
        let label = || format!("`{}`", label.replace('|', "` or `"));
        for parent in parents {
            let values: Vec<_> = names.split('|').flat_map(|name| children(parent, name)).collect();
            if last.ends_with('!') && values.iter().all(|value| is_blank(value)) {
                found.push((
                    parent,
                    format!("{} is missing or empty", label()),
                    "set the field to a value".into(),
                ));
                continue;
            }
            for value in values {
                let remedy = constraint.remedy(value);
                found.extend(
                    remedy.map(|remedy| (value, format!("{} has an invalid value", label()), remedy)),
                );
            }
        }
    }
    for item in everything.iter().flat_map(|node| node.items()).filter(|item| is_null(item)) {
        found.push((
            item,
            "a list contains an empty item (null)".into(),
            "give the item a value, or remove the item".into(),
        ));
    }
    found
}

fn collect<'a>(node: &'a Node, all: &mut Vec<&'a Node>) {
    all.push(node);
    let fields = node.entries().iter().filter(|(name, ..)| !FREE_FORM.contains(&name.as_str()));
    let inner = node.items().iter().chain(fields.map(|(.., value)| value));
    inner.filter(|child| !matches!(child.tree, Tree::Scalar(_))).for_each(|child| collect(child, all));
}

/// Returns the nodes that one step of a path leads to. Protobuf and Kubernetes treat a null field as absent.
fn children<'a>(node: &'a Node, step: &str) -> Vec<&'a Node> {
    if step == "*" {
        return node.items().iter().filter(|item| !is_null(item)).collect();
    }
    node.get(step).filter(|it| !is_null(it)).into_iter().collect()
}

fn is_null(node: &Node) -> bool {
    matches!(&node.tree, Tree::Scalar(value) if value.is_null())
}

fn is_blank(node: &Node) -> bool {
    node.as_text() == Some("") || matches!(&node.tree, Tree::List(items) if items.is_empty())
}

impl Constraint {
    /// Returns how to correct the value, or `None` if it meets the constraint.
    fn remedy(self, value: &Node) -> Option<String> {
        let text = value.scalar_text();
        let choose = |names: &str| format!("use one of these values: {}", names.replace(' ', ", "));
        match self {
            Self::Any => None,
            Self::OneOf(names) => {
                (!names.split(' ').any(|name| text.as_deref() == Some(name))).then(|| choose(names))
            }
            Self::Enum(names) => {
                let is_number = text.is_some_and(|text| text.parse::<u8>().is_ok());
                (!is_number && !names.split(' ').any(|name| value.is_one_of(&[name]))).then(|| choose(names))
            }
            Self::Distinct(field) => {
                let mut seen = BTreeSet::new();
                let mut values = value.items().iter().filter_map(|item| item.non_empty(field)?.scalar_text());
                let repeated = values.find(|value| !seen.insert(value.clone()))?;
                Some(format!("keep only one item whose `{field}` is {repeated:?}"))
            }
            Self::Satisfies(fits, expected) => {
                text.is_some_and(|text| !fits(&text)).then(|| format!("use {expected}"))
            }
        }
    }
}
