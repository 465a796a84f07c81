//! Runs the real engine without a network or secrets. A caller is given as claims or as a key's id, and gets a
//! throw-away credential.

mod claims;
mod credential;
mod keys;
mod route_matcher;
mod scenario;
mod sign_in;
mod signer;
mod simulator;

use claimgate_core::{
    Engine, Reason, Request,
    host::{Check, Clock},
    outbound::{Answer, Call, CallError, Response, Url},
};
use serde_json::{Value, json};

use self::sign_in::SignIn;
pub use self::{
    route_matcher::{MatchedRule, RouteMatcher},
    scenario::{Caller, Scenario, TokenSpec},
    simulator::{FetchedLists, Simulator},
};
use crate::{
    driver::{TracingHost, Verdict, decide},
    failure::Failure,
    system,
};

/// Every simulated request comes from this address, which RFC 5737 reserves for examples.
const SOURCE_ADDRESS: &str = "192.0.2.1";

/// The result of running one scenario.
pub struct Simulation {
    pub verdict: Verdict,
    pub rule: Option<MatchedRule>,
    pub checks: Vec<Check>,
    /// Describes each answer that the simulation made up.
    pub assumed: Vec<String>,
    /// The calls for which the simulation had no answer. If there is one, the verdict says nothing about the
    /// policy.
    pub unanswered: Vec<String>,
}

impl Simulator {
    /// Runs a scenario in a new engine, so that no scenario depends on those before it.
    pub fn run(&self, scenario: &Scenario, mut host: TracingHost) -> Result<Simulation, Failure> {
        host.source_address = Some(SOURCE_ADDRESS.into());
        let rule = self.matcher.find_rule(&scenario.head).ok();
        let config = route_matcher::compile(&self.matcher.settings)?;
        let mut engine = Engine::new(config, "offline", system::random()?, &host);
        let mut network =
            MockNetwork { simulator: self, scenario, assumed: Vec::new(), unanswered: Vec::new() };
        let mut cookies = None;
        if let Caller::Session(user) = &scenario.caller {
            network
                .assumed
                .push("the session comes from a simulated login whose tokens have the given claims".into());
            match self.sign_in(user, &scenario.head, rule.as_ref(), host.now())? {
                SignIn::Cookies(value) => cookies = Some(("cookie".to_owned(), value)),
                SignIn::Refused(verdict) => {
                    let MockNetwork { mut assumed, unanswered, .. } = network;
                    assumed.push("if the simulated login fails, its error response is the result".into());
                    return Ok(Simulation {
                        verdict: *verdict,
                        rule,
                        checks: Vec::new(),
                        assumed,
                        unanswered,
                    });
                }
            }
        }
        let mut sent = 0;
        let mut send = |nonce: Option<&str>| {
            sent += 1;
            let mut head = self.head_with_credential(scenario, rule.as_ref(), host.now(), (sent, nonce))?;
            head.headers.extend(cookies.clone());
            let headers = head.to_headers();
            let request = Request::new(&headers);
            Ok::<_, Failure>(decide(&mut engine, &host, &request, &scenario.body, &mut |call| {
                network.answer(call)
            }))
        };
        let mut verdict = send(None)?;
        // A client that is told to use a nonce sends its proof again, and the first attempt does not count.
        let nonce = demanded_nonce(&verdict);
        let remaining = if nonce.is_some() { scenario.repeat } else { scenario.repeat.saturating_sub(1) };
        for _ in 0..remaining {
            verdict = send(nonce.as_deref())?;
        }
        let MockNetwork { assumed, unanswered, .. } = network;
        // The log is dropped, because it would describe fetches that never took place.
        let (checks, _) = host.into_trace();
        Ok(Simulation { verdict, rule, checks, assumed, unanswered })
    }
}

fn demanded_nonce(verdict: &Verdict) -> Option<String> {
    let Verdict::Refused(rejection, reply) = verdict else { return None };
    let header = reply.headers.iter().find(|(name, _)| *name == "dpop-nonce");
    header.filter(|_| rejection.reason == Reason::DpopNonceRequired).map(|(_, nonce)| nonce.clone())
}

/// Answers the engine's calls without using the network.
struct MockNetwork<'a> {
    simulator: &'a Simulator,
    scenario: &'a Scenario,
    assumed: Vec<String>,
    unanswered: Vec<String>,
}

impl MockNetwork<'_> {
    fn answer(&mut self, call: &Call) -> Answer {
        let (settings, lists, url) =
            (&self.simulator.matcher.settings, &self.simulator.lists, &call.endpoint.url);
        let is = |known: Option<&String>| {
            known.is_some_and(|known| Url::parse(known).is_ok_and(|own| own == *url))
        };
        let (what, answer) = if is(settings.opa.as_ref().map(|opa| &opa.url)) {
            let verb = |allows| if allows { "allows" } else { "denies" };
            let said = |allows| (json!({"result": allows}), format!("OPA {} the request", verb(allows)));
            ("OPA's decision (`opa`)".into(), self.scenario.opa_allows.map(said))
        } else if is(settings.revoked.url.as_ref()) {
            let said = |list: Value| {
                let is_empty = list == json!({"token_ids": []});
                (
                    list,
                    format!(
                        "{url} {}",
                        if is_empty { "revokes nothing" } else { "returns the list in `fetched.revoked`" }
                    ),
                )
            };
            ("the revocation list (`fetched.revoked`)".into(), lists.revoked.clone().map(said))
        } else if is(settings.api_keys.as_ref().and_then(|keys| keys.url.as_ref())) {
            let said = |file| (file, format!("{url} returns the keys in `fetched.api_keys`"));
            ("the API key list (`fetched.api_keys`)".into(), lists.api_keys.clone().map(said))
        } else {
            (format!("a response from {url}"), None)
        };
        let note = |notes: &mut Vec<String>, text| {
            if !notes.contains(&text) {
                notes.push(text);
            }
        };
        let Some((body, assumption)) = answer else {
            note(&mut self.unanswered, what);
            return Err(CallError::Other("this command makes no network calls".into()));
        };
        note(&mut self.assumed, assumption);
        Ok(Response { status: 200, cache_control: String::new(), body: body.to_string().into_bytes() })
    }
}
