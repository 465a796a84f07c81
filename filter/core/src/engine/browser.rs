//! What differs for a browser: the doors of `login`, and refusals that a sign-in can put right.

use super::{Config, Decision, Engine, waiting::RequestState};
use crate::{
    authn::{
        Authenticator,
        session::{ActiveSession, Login, LoginContext, LoginEndpoint, LoginRequirements, Redirect, Sessions},
    },
    authz::route::Rule,
    base::{
        json::Writer,
        request::Request,
        time::{SECOND, format_instant},
    },
    reply::Reply,
    state::remote::Documents,
    verdict::{Context, Counter, ErrorClass, ErrorInfo, Reason, Refusal},
};

/// The answer to a request for one of the doors. `None` for any other request.
pub(super) fn serve(
    cx: &Context<'_>,
    request: &Request<'_>,
    config: &Config,
    documents: &Documents,
    authenticator: &mut Authenticator,
    request_state: &RequestState,
) -> Option<Result<Reply, Refusal>> {
    let (authn, identity_headers, completed) =
        (&config.authn, &config.identity_headers, &request_state.completed);
    let login = authn.login.as_ref()?;
    let endpoint = login.endpoint(request.path)?;
    let verifiers = authenticator.verifiers;
    let context =
        LoginContext { cx, request, documents, identity_headers, authn, login, verifiers, completed };
    Some(answer(&mut authenticator.sessions, &context, endpoint))
}

impl Engine {
    /// Sends what [`serve`] gave, or holds the request until the provider has answered.
    pub(super) fn deliver(
        &mut self,
        cx: &Context<'_>,
        request: &Request<'_>,
        served: Result<Reply, Refusal>,
        request_state: RequestState,
    ) -> Decision {
        match served {
            Ok(reply) => {
                cx.host.count(Counter::Answered);
                Decision::Answer(self.config.style.cors.make_readable(request, reply))
            }
            Err(refusal) => self
                .hold(cx, refusal, request_state)
                .unwrap_or_else(|refusal| self.conclude(cx, request).refuse(refusal, None)),
        }
    }
}

fn answer(
    sessions: &mut Sessions,
    context: &LoginContext<'_>,
    endpoint: LoginEndpoint,
) -> Result<Reply, Refusal> {
    let methods =
        if matches!(endpoint, LoginEndpoint::Login | LoginEndpoint::Logout) { "GET, POST" } else { "GET" };
    if !methods.split(", ").any(|method| method.as_bytes() == context.request.method) {
        return Ok(Reply::empty(405).with("allow", methods));
    }
    // A browser loads a link ahead of a click that may never come. It drops an error, and asks again.
    if endpoint == LoginEndpoint::Logout && context.request.header("sec-purpose").is_some() {
        return Ok(Reply::empty(403).with("cache-control", "no-store"));
    }
    context.authn.check_tls(context.cx, context.request)?;
    let to_reply =
        |Redirect { location, cookies }| Reply::redirect(context.request, location).with_cookies(cookies);
    Ok(match endpoint {
        LoginEndpoint::Login => to_reply(context.enter()?),
        LoginEndpoint::Callback => to_reply(sessions.callback(context)?),
        LoginEndpoint::Logout => {
            context.sign_out()?.map_or_else(|| Reply::signed_out(context.login), to_reply)
        }
        LoginEndpoint::Session => describe(context.login, sessions.unrevoked(context)?),
    })
}

/// What a page's script may know. It holds no token.
fn describe(login: &Login, ActiveSession { opened, cookies }: ActiveSession) -> Reply {
    let body = Writer::json(|json| {
        opened.prepared.identity.write_envelope(json);
        json.text("expires_at", Some(&format_instant(opened.ends(login) / SECOND * SECOND)));
    });
    Reply::json(200, body)
        .with("cache-control", "no-store")
        .with("x-content-type-options", "nosniff")
        .with_cookies(cookies)
}

/// Sends a navigation to the provider, if that can put its refusal right.
pub(super) fn divert(
    sessions: &mut Sessions,
    context: &LoginContext<'_>,
    rule: &Rule,
    mut refusal: Refusal,
) -> Refusal {
    // What the route needs is asked for at once, so that one visit to the provider is enough.
    let requirements = || {
        let scopes = if let ErrorInfo::Scopes(scopes) = &refusal.info {
            scopes.clone()
        } else {
            rule.scopes.sufficient(&[])
        };
        let of_rule = rule.step_up.as_ref().map(|step_up| step_up.info());
        match [&refusal.info]
            .into_iter()
            .chain(&of_rule)
            .find(|info| matches!(info, ErrorInfo::SignIn { .. }))
        {
            Some(ErrorInfo::SignIn { acr, max_age }) => {
                LoginRequirements { scopes, acr: acr.clone(), max_age: *max_age }
            }
            _ => LoginRequirements { scopes, ..LoginRequirements::default() },
        }
    };
    let redirect = match (refusal.reason, &refusal.info) {
        (Reason::InsufficientScope | Reason::StepUpRequired, info) => {
            sessions.step_up(context, requirements(), info)
        }
        (Reason::SessionRevoked | Reason::IssuedBeforeCutoff | Reason::TokenRevoked, _) => {
            context.sign_in(requirements()).map(Some)
        }
        (reason, _) if reason.class() == ErrorClass::Missing => context.sign_in(requirements()).map(Some),
        _ => Ok(None),
    };
    match redirect {
        Ok(Some(Redirect { location, cookies })) => {
            refusal.info = ErrorInfo::Redirect(location);
            refusal.with_cookies(cookies)
        }
        Ok(None) => refusal,
        Err(other) => other,
    }
}
