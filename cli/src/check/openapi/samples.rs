//! Makes sample requests for each operation, and asks the engine which rule applies to each.

use std::collections::HashSet;

use claimgate_core::Reason;

use super::document::Operation;
use crate::{
    driver::RequestHead,
    offline::{MatchedRule, RouteMatcher},
};

/// This value replaces a path variable. No route is likely to name it.
const ANY_VALUE: &str = "any-value-0";

pub struct SampleRequest<'a> {
    pub operation: &'a Operation,
    pub host: &'a str,
    /// The operation's path, after the server's base path. Its variables are not yet replaced.
    pub path: String,
    pub rule: Result<MatchedRule, Reason>,
}

/// Returns one sample for each operation and server. A route that names one value of a variable, like /users/me for
/// /users/{id}, adds one more sample, unless another operation has exactly that path.
pub fn of<'a>(operations: &'a [Operation], matcher: &RouteMatcher) -> Vec<SampleRequest<'a>> {
    let targets = || {
        operations.iter().flat_map(|operation| {
            operation
                .servers
                .iter()
                .map(move |it| (operation, &*it.host, format!("{}{}", it.base, operation.path)))
        })
    };
    let mut taken: HashSet<_> =
        targets().map(|(it, host, path)| (&it.method, host, with_sample_values(&path))).collect();
    let mut samples = Vec::new();
    for (operation, host, path) in targets() {
        let sample = |path: String| {
            let head = RequestHead {
                method: operation.method.clone(),
                scheme: "https".into(),
                authority: host.into(),
                target: with_sample_values(&path),
                headers: Vec::new(),
            };
            SampleRequest { operation, host, rule: matcher.find_rule(&head), path }
        };
        samples.push(sample(path.clone()));
        for (index, route) in matcher.settings.routes.iter().enumerate() {
            let narrower = route.path.as_ref().or(route.prefix.as_ref()).and_then(|own| narrow(&path, own));
            let is_its = |sample: &SampleRequest<'_>| {
                sample.rule.as_ref().is_ok_and(|it| it.route_indexes.contains(&index))
            };
            let found = narrower.map(sample).filter(is_its);
            samples.extend(
                found.filter(|it| taken.insert((&operation.method, host, with_sample_values(&it.path)))),
            );
        }
    }
    samples
}

fn with_sample_values(template: &str) -> String {
    let mut pieces = template.split('{');
    let start = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(start, |path, piece| path + ANY_VALUE + piece.split_once('}').map_or(piece, |(_, rest)| rest))
}

/// Returns the operation's path with the route's segments in place of its variables, if that gives another path.
/// The engine later decides whether the route matches it.
fn narrow(operation: &str, route: &str) -> Option<String> {
    let is_literal = |segment: &str| !segment.is_empty() && !segment.contains(['{', '%']);
    let clash = |(a, b): (&str, &str)| is_literal(a) && is_literal(b) && !a.eq_ignore_ascii_case(b);
    // Paths that differ in a literal segment cannot match. Most pairs do, so a large description is checked
    // quickly.
    if operation.split('/').zip(route.split('/')).any(clash) {
        return None;
    }
    let mut own = route.split('/');
    let segments = operation.split('/').map(|segment| {
        let is_variable = segment.starts_with('{') && segment.find('}') == Some(segment.len() - 1);
        own.next()
            .filter(|own| is_variable && !own.is_empty() && with_sample_values(own) != ANY_VALUE)
            .unwrap_or(segment)
    });
    Some(segments.collect::<Vec<_>>().join("/")).filter(|narrower| narrower != operation)
}
