//! What a case expects, and how a verdict falls short of it.

use claimgate_core::Reason;
use serde_json::Value;

use super::fields::{Fields, object, text};
use crate::{driver::Verdict, offline::Simulation, report::Report};

const FORMS: &str = "`admitted`, an HTTP status like 403, or a reason like insufficient_scope";

enum Expected {
    Admitted,
    Status(u16),
    Reason(Reason),
}

pub struct Expectation {
    verdict: Expected,
    route: Option<String>,
    /// The expected headers. A value of `None` means that the header must be absent.
    headers: Vec<(String, Option<String>)>,
}

impl Expectation {
    pub fn read(fields: &Fields<'_>) -> Result<Self, Report> {
        let verdict = fields.read("expect", FORMS, |value| match text(value)?.as_str() {
            "admitted" => Some(Expected::Admitted),
            word => {
                let status = word.parse().ok().filter(|status| (200..600).contains(status));
                let reason = Reason::ALL.iter().copied().find(|reason| reason.name() == word);
                status.map(Expected::Status).or(reason.map(Expected::Reason))
            }
        })?;
        let header = |(name, value): (String, Value)| {
            Some((name.to_ascii_lowercase(), if value.is_null() { None } else { Some(text(value)?) }))
        };
        let headers = fields.read(
            "expect_headers",
            "a map of header names and values, with null for a header that must be absent",
            |all| object(all)?.into_iter().map(header).collect(),
        )?;
        Ok(Self {
            verdict: verdict
                .ok_or_else(|| fields.error("expect", "the case needs `expect`", format!("use {FORMS}")))?,
            route: fields.text("expect_route")?,
            headers: headers.unwrap_or_default(),
        })
    }

    pub fn misses(&self, simulation: &Simulation) -> Vec<String> {
        let Simulation { verdict, unanswered, rule, .. } = simulation;
        if !unanswered.is_empty() {
            return unanswered.iter().map(|call| format!("undecided: the case needs {call}")).collect();
        }
        let (holds, expected) = match self.verdict {
            Expected::Admitted => (matches!(verdict, Verdict::Admitted(_)), "admitted".into()),
            Expected::Status(expected) => (status(verdict) == expected, expected.to_string()),
            Expected::Reason(reason) => {
                (verdict.rejection().is_some_and(|actual| actual.reason == reason), reason.name().into())
            }
        };
        let mut misses =
            Vec::from_iter((!holds).then(|| format!("expected {expected}, got {}", summary(verdict))));
        let label = rule.as_ref().map_or("none", |rule| &rule.label);
        if let Some(route) = self.route.as_ref().filter(|route| *route != label) {
            misses.push(format!("expected the route {route}, got {label}"));
        }
        for (name, expected) in &self.headers {
            let (expected, actual) = (expected.as_deref(), header(verdict, name));
            if actual != expected {
                let [expected, actual] =
                    [expected, actual].map(|it| it.map_or("absent".into(), |it| format!("{it:?}")));
                misses.push(format!("expected {name} to be {expected}, got {actual}"));
            }
        }
        misses
    }
}

/// An admitted request counts as 200, whatever the application would answer.
pub fn status(verdict: &Verdict) -> u16 {
    match verdict {
        Verdict::Admitted(_) => 200,
        Verdict::Refused(_, reply) | Verdict::Answered(reply) => reply.status,
    }
}

fn summary(verdict: &Verdict) -> String {
    match verdict {
        Verdict::Admitted(_) => "admitted".into(),
        Verdict::Refused(rejection, reply) => format!("{} {}", reply.status, rejection.reason.name()),
        Verdict::Answered(reply) => format!("{} from the filter itself", reply.status),
    }
}

/// Returns a header that the filter adds to the request or to the response.
fn header<'a>(verdict: &'a Verdict, name: &str) -> Option<&'a str> {
    let (forwarded, response) = match verdict {
        Verdict::Admitted(admission) => (Vec::from_iter(admission.headers()), &admission.response_headers),
        Verdict::Refused(_, reply) | Verdict::Answered(reply) => (Vec::new(), &reply.headers),
    };
    let mut all = forwarded.into_iter().chain(response.iter().map(|(name, value)| (*name, value.as_str())));
    all.find(|(own, _)| *own == name).map(|(_, value)| value)
}
