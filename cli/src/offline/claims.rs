//! Fills in the standard claims of a simulated token, so that a test case lists only the claims that it is about.

use claimgate_core::{
    config::settings::{Issuer, Preset, SubjectFormat},
    survey::{TokenTerms, token_terms},
    time::{HOUR, Millis, SECOND, parse_duration},
};
use serde_json::{Map, Value, json};

use super::{MatchedRule, Simulator, TokenSpec};
use crate::report::Report;

const ANY_UUID: &str = "00000000-0000-4000-8000-000000000000";
const TIMES: [&str; 4] = ["exp", "nbf", "iat", "auth_time"];

impl Simulator {
    pub(super) fn token(
        &self,
        token: &TokenSpec,
        rule: Option<&MatchedRule>,
        now: Millis,
    ) -> Result<String, Report> {
        let (header, claims) = self.complete(token, rule, now)?;
        self.issuer.sign(header, claims.into())
    }

    /// Returns the header and all the claims of the token.
    pub(super) fn complete(
        &self,
        token: &TokenSpec,
        rule: Option<&MatchedRule>,
        now: Millis,
    ) -> Result<(Value, Map<String, Value>), Report> {
        let given = &token.claims;
        let chosen = self.choose_issuer(token.issuer.as_ref(), rule)?;
        let iss =
            given.get("iss").and_then(Value::as_str).map_or_else(|| default_iss(chosen, given), Into::into);
        let terms = token_terms(&self.matcher.config, &iss);
        let issuer =
            terms.as_ref().and_then(|it| self.matcher.settings.issuers.get(it.issuer)).unwrap_or(chosen);

        let mut claims = default_claims(issuer, terms.as_ref(), rule, given);
        let times = [("iat", now), ("exp", now + HOUR)].map(|(name, at)| (name.into(), (at / SECOND).into()));
        claims.extend(times.into_iter().chain([("iss".into(), iss.into())]));
        if token.is_bound {
            claims.insert("cnf".into(), json!({"jkt": self.client.thumbprint()}));
        }
        for (name, value) in given {
            let relative = value.as_str().filter(|_| TIMES.contains(&name.as_str()));
            claims.insert(name.clone(), relative.map_or(Ok(value.clone()), |text| instant(name, text, now))?);
        }
        claims.retain(|_, value| !value.is_null());
        let typ = terms.and_then(|terms| terms.typ).unwrap_or("JWT".into());
        Ok((json!({"typ": typ}), claims))
    }

    /// Returns the issuer with this name, or without a name the first issuer that the route accepts.
    pub(super) fn choose_issuer(
        &self,
        name: Option<&String>,
        rule: Option<&MatchedRule>,
    ) -> Result<&Issuer, Report> {
        let all = &self.matcher.settings.issuers;
        let Some(name) = name else {
            let index = rule.and_then(|rule| rule.demands.issuers.first()).copied().unwrap_or_default();
            let none = || {
                Report::error(
                    "the configuration has no issuers, so a token cannot be simulated",
                    "add an issuer to `issuers`",
                )
            };
            return all.get(index).ok_or_else(none);
        };
        all.iter().find(|own| own.name.as_ref() == Some(name) || own.issuer.contains(name)).ok_or_else(|| {
            let remedy = "use the `name` of a configured issuer. To test an untrusted issuer, set `iss` in \
                `claims`";
            Report::error(format!("no issuer is named {name:?}"), remedy)
        })
    }
}

fn default_iss(issuer: &Issuer, given: &Map<String, Value>) -> String {
    let stated = given.get("tid").and_then(Value::as_str);
    let tenant = stated.or(issuer.tenants.first().map(String::as_str)).unwrap_or(ANY_UUID);
    issuer.issuer.first().map(|spelling| spelling.replace("{tenant}", tenant)).unwrap_or_default()
}

fn default_claims(
    issuer: &Issuer,
    terms: Option<&TokenTerms>,
    rule: Option<&MatchedRule>,
    given: &Map<String, Value>,
) -> Map<String, Value> {
    let sub = if issuer.subject_format == SubjectFormat::Uuid { ANY_UUID } else { "test-user" };
    let mut claims = vec![("sub", sub)];
    let of_resource = rule.and_then(|rule| rule.demands.audiences.first());
    // Cognito's access tokens have a `client_id` and no `aud`. Adding an `aud` would hide a wrong client.
    let is_by_client =
        issuer.preset == Preset::Cognito && of_resource.is_none() && given.contains_key("client_id");
    let audience = of_resource.or(issuer.audiences.first()).filter(|_| !is_by_client);
    claims.extend(audience.map(|audience| ("aud", audience.as_str())));
    if let Some(terms) = terms {
        claims.extend(terms.claims.iter().map(|(name, value)| (*name, value.as_str())));
        let is_given = |path: &String| {
            given.contains_key(path) || path.split('.').next().is_some_and(|top| given.contains_key(top))
        };
        if !terms.client_claims.iter().any(is_given) {
            let client = terms.client_claims.first().zip(issuer.clients.first());
            claims.extend(client.map(|(path, client)| (path.as_str(), client.as_str())));
        }
    }
    claims.into_iter().map(|(name, value)| (name.to_owned(), value.into())).collect()
}

/// Turns a relative time such as `-10m` or `+1h` into seconds since 1970.
fn instant(name: &str, text: &str, now: Millis) -> Result<Value, Report> {
    let at = match text.split_at_checked(1) {
        Some(("-", span)) => parse_duration(span).map(|span| now.saturating_sub(span)),
        Some(("+", span)) => parse_duration(span).map(|span| now.saturating_add(span)),
        _ => None,
    };
    let remedy = "use a Unix timestamp in seconds, or a relative time like -10m or +1h";
    at.map(|at| (at / SECOND).into())
        .ok_or_else(|| Report::error(format!("`{name}` is not a valid time"), remedy))
}
