//! Settings that are valid, and probably not what the operator wants.

use std::fmt;

use super::{
    Config, Path, Step,
    settings::{Auth, DpopMode, Issuer, Mode, Preset, Settings},
};
use crate::{
    text::quote,
    time::{HOUR, MINUTE, Millis, format_instant},
};

const EXPIRY_NOTICE: Millis = 14 * 24 * HOUR;

#[derive(Debug)]
pub struct Warning {
    pub path: Path,
    pub problem: String,
    pub remedy: &'static str,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}; {}", self.path, self.problem, self.remedy)
    }
}

#[derive(Default)]
struct Warnings(Vec<Warning>);

impl Warnings {
    /// `path` is dotted, with `#` in the place of `index`.
    fn add(&mut self, path: &str, index: usize, problem: impl Into<String>, remedy: &'static str) {
        let steps = path.split('.').map(|step| if step == "#" { Step::Index(index) } else { step.into() });
        self.0.push(Warning { path: Path(steps.collect()), problem: problem.into(), remedy });
    }
}

/// Apart from [`warnings`], which the module logs at load, because this compares every pair of routes.
pub fn unreachable_routes(config: &Config) -> Vec<Warning> {
    let mut found = Warnings::default();
    for (index, earlier) in config.routes.unreachable() {
        let problem = format!("this route is unreachable: routes[{earlier}] takes all its requests");
        found.add("routes.#", index, problem, "move the narrower route up");
    }
    found.0
}

pub fn warnings(settings: &Settings, now: Millis) -> Vec<Warning> {
    let mut found = Warnings::default();
    general(&mut found, settings);
    for (index, issuer) in settings.issuers.iter().enumerate() {
        of_issuer(&mut found, index, issuer, now);
    }
    for (index, route) in settings.routes.iter().enumerate() {
        let covers_all = route.path.is_none() && route.prefix.as_deref().is_none_or(|prefix| prefix == "/");
        if route.auth == Auth::Public && covers_all && route.hosts.is_empty() {
            let problem = "every path that no earlier route guards is public";
            found.add("routes.#.auth", index, problem, "list the public paths, so that a new one is guarded");
        }
    }
    let keys = settings.api_keys.iter().flat_map(|keys| &keys.keys).enumerate();
    for (index, key) in keys.filter(|(_, key)| key.revoked_at.is_none()) {
        if let Some(expiry) = key.expires_at.filter(|expiry| expiry.0 < now + EXPIRY_NOTICE) {
            let verb = if expiry.0 <= now { "expired" } else { "expires" };
            let problem = format!("the key {} {verb} at {}", quote(&key.id), format_instant(expiry.0));
            found.add("api_keys.keys.#.expires_at", index, problem, "rotate it, or remove the record");
        }
    }
    found.0
}

fn general(found: &mut Warnings, settings: &Settings) {
    if settings.mode != Mode::Enforce {
        found.add("mode", 0, "no request is refused in this mode", "use `enforce` to guard the service");
    }
    if settings.allow_http {
        let problem = "whoever is on the network can replace keys that are fetched over http";
        found.add("allow_http", 0, problem, "keep this only where the mesh encrypts the connection");
    }
    let demands_dpop = |mode| mode == DpopMode::Required;
    let uses_dpop = demands_dpop(settings.dpop.mode)
        || settings.routes.iter().any(|route| route.dpop.is_some_and(demands_dpop));
    if uses_dpop && settings.dpop.origins.is_empty() {
        let problem = "without `origins`, a proof is compared with the Host header, which the client chooses";
        found.add("dpop", 0, problem, "list the public origins in `dpop.origins`");
    }
}

fn of_issuer(found: &mut Warnings, index: usize, issuer: &Issuer, now: Millis) {
    let mut warn =
        |field: &str, problem: &str, remedy| found.add(&format!("issuers.#.{field}"), index, problem, remedy);
    let spelling = issuer.issuer.first().map_or("", String::as_str);
    let is_keycloak = issuer.preset == Preset::Keycloak || spelling.contains("/realms/");
    if is_keycloak && issuer.audiences.iter().any(|audience| audience == "account") {
        let problem = "the audience `account` admits the tokens of every client of the realm";
        warn("audiences", problem, "add an audience mapper for this API, and list that audience");
    }
    if issuer.preset == Preset::Auth0 && !issuer.issuer.iter().any(|spelling| spelling.ends_with('/')) {
        warn("issuer", "Auth0's issuer ends in a slash, so no token will match", "add the slash");
    }
    if issuer.preset == Preset::Okta && !spelling.contains("/oauth2/") {
        let problem = "this is Okta's org server, whose access tokens only Okta can verify";
        warn("issuer", problem, "use a custom authorization server, like /oauth2/default");
    }
    if issuer.accept_until.is_some_and(|until| until.0 <= now) {
        warn("accept_until", "this issuer is retired, and all its tokens are refused", "remove it");
    }
    if issuer.clock_skew.0 > 5 * MINUTE {
        warn(
            "clock_skew",
            "expired tokens are admitted for over 5 minutes",
            "correct the clocks, and lower this",
        );
    }
    if issuer.key_cache.max_stale.0 > 24 * HOUR {
        warn("key_cache.max_stale", "a withdrawn key can serve for over a day of outage", "lower this");
    }
}
