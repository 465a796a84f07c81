//! Prints how one case went.

use claimgate_core::host::Check;
use serde_json::{Value, json};

use super::{cases::Case, expectation::status};
use crate::{driver::Verdict, offline::Played};

pub struct Outcome<'a> {
    case: &'a Case,
    pub played: Played,
    pub misses: Vec<String>,
}

impl<'a> Outcome<'a> {
    pub fn new(case: &'a Case, played: Played) -> Self {
        Self { case, misses: case.expectation.misses(&played), played }
    }

    /// A preflight or a request for metadata can match a route, and is never held to it.
    pub fn reached(&self, place: usize) -> bool {
        let Played { guard, checks, .. } = &self.played;
        guard.as_ref().is_some_and(|guard| guard.places.contains(&place))
            && checks.iter().any(|check| check.name == "route")
    }

    pub fn to_json(&self) -> Value {
        let Played { verdict, guard, checks, .. } = &self.played;
        json!({
            "name": self.case.name,
            "line": self.case.line,
            "passed": self.misses.is_empty(),
            "misses": self.misses,
            "verdict": verdict.name(),
            "status": status(verdict),
            "reason": verdict.rejection().map(|rejection| rejection.reason.name()),
            "detail": verdict.rejection().map(|rejection| &rejection.detail),
            "route": guard.as_ref().map(|guard| &guard.label),
            "checks": if self.misses.is_empty() { &[] } else { &checks[..] },
        })
    }

    pub fn to_text(&self, file: &str) -> String {
        let Case { name, line, .. } = self.case;
        if self.misses.is_empty() {
            return format!("ok    {name}");
        }
        let Played { verdict, guard, checks, unanswered, .. } = &self.played;
        let mut lines = vec![format!("MISS  {name} ({file}:{line})")];
        lines.extend(self.misses.iter().cloned());
        let show = |check: &Check| {
            format!("passed {}: expected {}; got {}", check.name, check.expected, check.actual)
        };
        match verdict {
            _ if !unanswered.is_empty() => {}
            Verdict::Refused(rejection, _) => {
                lines.extend(guard.as_ref().map(|guard| format!("route: {}", guard.label)));
                lines.push(format!("decided by {}", rejection.detail));
            }
            // No one check admits a request. What is missing among them is the cause.
            _ => lines.extend(checks.iter().map(show)),
        }
        lines.join("\n      ")
    }
}
