//! The stages for browsers: the endpoints of `login`, and the redirect of a denied navigation.

use super::Pipeline;
use crate::{
    authn::{
        Attempt,
        credential::{Credential, CredentialKind},
        session::{
            Login, LoginContext, LoginEndpoint, LoginRequirements, OpenedSession, PushedRequest, Redirect,
            Sessions, sign_in_can_help,
        },
    },
    authz::route::Rule,
    base::time::{SECOND, format_instant},
    engine::stage::Stage,
    reply::Reply,
    settings::Mode,
    verdict::{ErrorInfo, Refusal, StageResult},
};

impl Pipeline<'_> {
    pub(super) fn serve_login(
        &mut self,
        endpoint: LoginEndpoint,
        pushed: &mut Option<Box<PushedRequest>>,
    ) -> StageResult<Stage> {
        let reply = self.login_reply(endpoint, pushed)?;
        Ok(Stage::Answer(reply.with_cors(&self.rules.rule.acceptance.cors, self.request)))
    }

    fn login_reply(
        &mut self,
        endpoint: LoginEndpoint,
        pushed: &mut Option<Box<PushedRequest>>,
    ) -> StageResult<Reply> {
        let &mut Self { cx, config, request, .. } = self;
        let takes_forms = matches!(endpoint, LoginEndpoint::Login | LoginEndpoint::Logout);
        let methods = if takes_forms { "GET, POST" } else { "GET" };
        if !methods.split(", ").any(|method| method.as_bytes() == request.method) {
            return Ok(Reply::empty(405).with("allow", methods));
        }
        // A browser may prefetch a link that the user never clicks. After an error, it asks again on a click.
        if endpoint == LoginEndpoint::Logout && request.header("sec-purpose").is_some() {
            return Ok(Reply::empty(403).with("cache-control", "no-store"));
        }
        config.authn.check_tls(cx, request)?;

        let (context, sessions, set_cookies) = self.login_parts()?;
        let to_reply =
            |Redirect { location, cookies }| Reply::redirect(request, location).with_cookies(cookies);
        Ok(match endpoint {
            LoginEndpoint::Login => to_reply(context.serve_login(pushed)?),
            LoginEndpoint::Callback => to_reply(sessions.callback(&context)?),
            LoginEndpoint::Logout => to_reply(context.sign_out()?),
            LoginEndpoint::SignedOut => {
                Reply::signed_out_page(context.login, request, sessions.signed_out(&context))
            }
            LoginEndpoint::Session => {
                let session = sessions.unrevoked(&context, set_cookies)?;
                describe(context.login, &session)
            }
        })
    }

    /// Sends a denied navigation to the identity provider, if a sign-in could get it allowed.
    pub(super) fn sign_in_or_deny(&self, refusal: Refusal) -> Stage {
        let can_sign_in =
            self.config.authn.logins.for_route(self.request, &self.rules.rule.acceptance).is_some()
                && self.state.mode == Mode::Enforce
                && self.request.is_navigation()
                && self.presented.kind().is_none_or(|kind| kind == CredentialKind::Session)
                && self.state.caller.as_ref().is_none_or(|caller| caller.identity.own_peer().is_none())
                && sign_in_can_help(refusal.reason);
        if can_sign_in { Stage::SignIn { refusal, pushed: None } } else { Stage::Deny(refusal) }
    }

    pub(super) fn sign_in(
        &mut self,
        refusal: &Refusal,
        pushed: &mut Option<Box<PushedRequest>>,
    ) -> StageResult<Stage> {
        let requirements = requirements(self.rules.rule, refusal);
        let to_info = if self.request.is_get_or_head() { ErrorInfo::Redirect } else { ErrorInfo::SignInLink };
        let (context, sessions, _) = self.login_parts()?;
        let redirect = sessions.sign_in(&context, refusal, requirements, pushed)?;
        Ok(Stage::Deny(match redirect {
            Some(Redirect { location, cookies }) => {
                refusal.clone().with_info(to_info(location)).with_cookies(cookies)
            }
            None => refusal.clone(),
        }))
    }

    /// Borrows what the code for sessions works with. The last part is the list of cookies for the response.
    fn login_parts(&mut self) -> Result<(LoginContext<'_>, &mut Sessions, &mut Vec<String>), Refusal> {
        let Self { cx, config, request, documents, authenticator, rules, state, .. } = self;
        let attempt = Attempt {
            cx,
            request,
            documents,
            identity_headers: &config.identity_headers,
            credential: Credential::SESSION,
            acceptance: &rules.rule.acceptance,
            audiences: None,
            history: &state.history,
            is_recheck: false,
        };
        let context = config.authn.login_context(&attempt, authenticator.verifiers)?;
        Ok((context, &mut authenticator.sessions, &mut state.response_headers.set_cookies))
    }
}

/// A sign-in asks for everything that the route requires, so that one visit to the provider is enough.
fn requirements(rule: &Rule, refusal: &Refusal) -> LoginRequirements {
    let scopes = match &refusal.info {
        ErrorInfo::Scopes(scopes) => scopes.clone(),
        _ => rule.scopes.sufficient(&[]),
    };
    let step_up = match &refusal.info {
        info @ ErrorInfo::SignIn { .. } => Some(info.clone()),
        _ => rule.step_up.as_ref().map(|step_up| step_up.info()),
    };
    match step_up {
        Some(ErrorInfo::SignIn { acr, max_age }) => LoginRequirements { scopes, acr, max_age },
        _ => LoginRequirements { scopes, ..LoginRequirements::default() },
    }
}

/// Tells a page's script what it may know about its session. The reply holds no token.
fn describe(login: &Login, session: &OpenedSession) -> Reply {
    let mut body = session.prepared.identity.envelope();
    body.string("expires_at", &format_instant(session.ends_at(login) / SECOND * SECOND));
    Reply::json(200, body.finish())
        .with("cache-control", "no-store")
        .with("x-content-type-options", "nosniff")
}
