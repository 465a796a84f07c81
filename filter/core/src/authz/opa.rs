//! Asks OPA's Data API about a request that passed everything else.

use std::{borrow::Cow, collections::BTreeMap};

use serde::Serialize;
use serde_json::value::RawValue;

use super::{Permit, fhir, mcp::Message, route::Rule};
use crate::{
    authn::{Acceptance, query_without_token},
    base::{
        json::{Json, Object},
        limits,
        outbound::{Answer, Call, Endpoint, successful_body},
        request::Request,
        text::{is_token, printable, quote, to_json},
        time::Millis,
    },
    identity::IdentityHeaders,
    settings::{self, Environment, Error, McpKind, Within, each},
    verdict::{Context, ErrorInfo, Reason, Refusal},
};

pub struct Opa {
    pub endpoint: Endpoint,
    authorization: Option<String>,
    timeout: Millis,
    headers: Vec<String>,
}

#[derive(Serialize)]
struct Line<'a> {
    method: Cow<'a, str>,
    host: Cow<'a, str>,
    path: Cow<'a, str>,
    query: Cow<'a, str>,
    headers: BTreeMap<&'a str, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fhir: Option<&'a fhir::FhirAccess>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mcp: Option<McpInput<'a>>,
}

#[derive(Serialize)]
struct McpInput<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    method: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tool: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    resource: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    prompt: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    arguments: Option<&'a RawValue>,
}

impl<'a> McpInput<'a> {
    fn new(message: &'a Message, with_arguments: bool) -> Self {
        let name =
            |kind| message.target.as_ref().filter(|target| target.kind == kind).map(|target| &*target.name);
        let arguments = message.arguments.as_deref().filter(|_| with_arguments);
        Self {
            method: message.method.as_deref(),
            tool: name(McpKind::Tool),
            resource: name(McpKind::Resource),
            prompt: name(McpKind::Prompt),
            arguments: arguments.and_then(|text| serde_json::from_str(text).ok()),
        }
    }
}

impl Opa {
    pub fn compile(
        settings: &settings::Opa,
        environment: Environment<'_>,
        identity_headers: &IdentityHeaders,
        holds_credential: &dyn Fn(&str) -> bool,
    ) -> Result<Self, Error> {
        let headers = each("headers", &settings.headers, |name| {
            let name = name.to_ascii_lowercase();
            let is_secret =
                ["authorization", "dpop", "x-api-key"].contains(&name.as_str()) || holds_credential(&name);
            if is_secret || !is_token(&name) || identity_headers.is_reserved(&name) {
                let problem = format!(
                    "{} is a credential header, an identity header, or not a valid header name",
                    quote(&name)
                );
                return Err(Error::new(
                    problem,
                    "remove it. OPA gets the identity in input.subject and input.context",
                ));
            }
            Ok(name)
        })?;
        Ok(Self {
            endpoint: environment.network.endpoint(&settings.url).at("url")?,
            authorization: environment.authorization(settings.authorization_env.as_deref())?,
            timeout: settings.timeout.as_timeout().at("timeout")?,
            headers,
        })
    }

    /// The call of this number, counted from 0. A request needs one call, or one for each distinct message
    /// of an MCP batch, so that a policy sees one message at a time.
    pub fn nth_call(
        &self,
        number: usize,
        request: &Request<'_>,
        rule: &Rule,
        permit: &Permit,
        peer: Option<&str>,
        messages: &[Message],
    ) -> Option<Call> {
        let with_arguments = rule.mcp().is_some_and(|mcp| mcp.gives_opa_arguments);
        let is_same = |a: &Message, b: &Message| {
            a.target == b.target && a.method == b.method && (!with_arguments || a.arguments == b.arguments)
        };
        let is_new = |(index, own): &(usize, &Message)| {
            !messages.iter().take(*index).any(|earlier| is_same(earlier, own))
        };
        let message = messages.iter().enumerate().filter(is_new).nth(number);
        let mcp = message.map(|(_, message)| McpInput::new(message, with_arguments));
        (number == 0 || mcp.is_some()).then(|| self.call(request, &rule.acceptance, permit, peer, mcp))
    }

    fn call(
        &self,
        request: &Request<'_>,
        acceptance: &Acceptance,
        permit: &Permit,
        peer: Option<&str>,
        mcp: Option<McpInput<'_>>,
    ) -> Call {
        let text = String::from_utf8_lossy;
        let (host, query) = (request.host(), query_without_token(request, acceptance));
        let joined = |name: &str| request.all(name).map(text).collect::<Vec<_>>().join(",");
        let sent = self.headers.iter().filter(|name| request.all(name).next().is_some());
        // Collecting into a BTreeMap would sort first, which adds 7 KB to the module.
        let mut headers = BTreeMap::new();
        headers.extend(sent.map(|name| (name.as_str(), joined(name))));
        let line = Line {
            method: text(request.method),
            host: text(&host),
            path: text(request.path),
            query: text(query.as_deref().unwrap_or(request.query)),
            headers,
            fhir: permit.fhir(),
            mcp,
        };
        let mut input = permit.prepared().identity.envelope_with_peer(peer);
        input.raw("request", &to_json(&line));
        Call {
            endpoint: self.endpoint.clone(),
            authorization: self.authorization.clone(),
            body: Some(format!(r#"{{"input":{}}}"#, input.finish())),
            frame: None,
            content_type: Call::JSON,
            timeout: self.timeout,
            most_bytes: limits::OPA_ANSWER_BYTES,
        }
    }
}

/// Only `true` and `{"allow": true}` allow the request. `answer` is `None` if none came in time.
pub fn verdict(cx: &Context<'_>, answer: Option<&Answer>) -> Result<(), Refusal> {
    let unavailable = |what: String| {
        cx.fail("OPA", Reason::OpaUnavailable, &|| ("a decision".into(), what.clone())).retry_after(1)
    };
    let body = successful_body(answer).map_err(unavailable)?;
    let answer = Object::parse(body).map_err(|error| unavailable(format!("a response that {error}")))?;
    let result = answer.get("result");
    let decision = result.and_then(|result| result.object().ok());
    let allow = decision.as_ref().map_or(result, |decision| decision.get("allow"));
    let reason =
        decision.and_then(|decision| decision.string("reason")).map(|reason| printable(&reason, 200));
    let outcome = cx.check("OPA", allow.map(Json::raw) == Some("true"), Reason::OpaDenied, &|| {
        let actual = allow.map_or_else(|| "undefined".into(), |allow| printable(allow.raw(), 200));
        (
            "true".into(),
            actual
                + &reason.as_ref().map(|reason| format!(", because {}", quote(reason))).unwrap_or_default(),
        )
    });
    outcome.map_err(|refusal| refusal.with_info(reason.map_or(ErrorInfo::Unstated, ErrorInfo::Message)))
}
