//! The requests that stand for an operation, each with the rule that the engine finds for it.

use std::collections::HashSet;

use claimgate_core::Reason;

use super::document::Operation;
use crate::{
    driver::Draft,
    offline::{Guard, Survey},
};

/// A variable's value that no route is likely to spell out.
const ANY_VALUE: &str = "any-value-0";

pub struct Probe<'a> {
    pub operation: &'a Operation,
    pub host: &'a str,
    /// With the server's base path, and its variables still in it.
    pub path: String,
    pub guard: Result<Guard, Reason>,
}

/// One for each operation and server. A route that spells out a value of a variable, like /users/me for
/// /users/{id}, gets one more, unless another operation is for that very path.
pub fn of<'a>(operations: &'a [Operation], survey: &Survey) -> Vec<Probe<'a>> {
    let places = || {
        operations.iter().flat_map(|operation| {
            operation
                .servers
                .iter()
                .map(move |it| (operation, &*it.host, format!("{}{}", it.base, operation.path)))
        })
    };
    let mut taken: HashSet<_> = places().map(|(it, host, path)| (&it.method, host, filled(&path))).collect();
    let mut probes = Vec::new();
    for (operation, host, path) in places() {
        let probe = |path: String| {
            let draft = Draft {
                method: operation.method.clone(),
                scheme: "https".into(),
                authority: host.into(),
                target: filled(&path),
                headers: Vec::new(),
            };
            Probe { operation, host, guard: survey.guard(&draft), path }
        };
        probes.push(probe(path.clone()));
        for (place, route) in survey.settings.routes.iter().enumerate() {
            let narrower = route.path.as_ref().or(route.prefix.as_ref()).and_then(|own| narrow(&path, own));
            let is_its = |probe: &Probe<'_>| probe.guard.as_ref().is_ok_and(|it| it.places.contains(&place));
            let found = narrower.map(probe).filter(is_its);
            probes.extend(found.filter(|it| taken.insert((&operation.method, host, filled(&it.path)))));
        }
    }
    probes
}

fn filled(template: &str) -> String {
    let mut pieces = template.split('{');
    let start = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(start, |path, piece| path + ANY_VALUE + piece.split_once('}').map_or(piece, |(_, rest)| rest))
}

/// The operation's path with what the route has in the place of its variables, if that is another path.
/// Whether the route matches it is for the engine to say.
fn narrow(operation: &str, route: &str) -> Option<String> {
    let is_literal = |segment: &str| !segment.is_empty() && !segment.contains(['{', '%']);
    let clash = |(a, b): (&str, &str)| is_literal(a) && is_literal(b) && !a.eq_ignore_ascii_case(b);
    // Most pairs end here, which keeps a large description quick.
    if operation.split('/').zip(route.split('/')).any(clash) {
        return None;
    }
    let mut own = route.split('/');
    let segments = operation.split('/').map(|segment| {
        let is_variable = segment.starts_with('{') && segment.find('}') == Some(segment.len() - 1);
        own.next().filter(|own| is_variable && !own.is_empty() && filled(own) != ANY_VALUE).unwrap_or(segment)
    });
    Some(segments.collect::<Vec<_>>().join("/")).filter(|narrower| narrower != operation)
}
