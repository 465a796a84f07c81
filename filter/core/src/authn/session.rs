//! The kind of credential that is our own sealed cookie, and the sign-in that leads to one.

mod begin;
mod call_kind;
mod callback;
mod claims;
mod dialect;
mod jar;
mod login;
mod logout;
mod provider;
mod record;
mod refresh;
mod refresh_store;
mod scopes;
mod seal;

use std::rc::Rc;

pub use self::{
    begin::{PushedRequest, sign_in_can_help},
    jar::{has_session, is_ours},
    login::{Login, LoginEndpoint},
    record::LoginRequirements,
};
use self::{jar::SealedCookies, login::Site, record::Session};
use super::{
    Authenticated, cross_site,
    revocation::Revocations,
    token::{Issuers, audience},
};
use crate::{
    base::{
        cache::Cache,
        request::Request,
        text::quote_all,
        time::{Millis, format_instant},
    },
    identity::{IdentityHeaders, PreparedIdentity},
    jose::Verifiers,
    settings::Origins,
    state::remote::Documents,
    verdict::{Context, Reason, Refusal, StageResult, WaitHistory},
};

/// One request of a browser, with all that any step needs.
#[derive(Clone, Copy)]
pub struct LoginContext<'a> {
    pub cx: &'a Context<'a>,
    pub request: &'a Request<'a>,
    pub documents: &'a Documents,
    pub identity_headers: &'a IdentityHeaders,
    pub issuers: &'a Issuers,
    pub revocations: &'a Revocations,
    pub cors_origins: &'a Origins,
    pub forward_token: bool,
    pub login: &'a Login,
    pub verifiers: Verifiers,
    pub history: &'a WaitHistory,
}

/// Where a browser is sent next.
pub struct Redirect {
    pub location: String,
    /// Values of `Set-Cookie`.
    pub cookies: Vec<String>,
}

/// A session, and the identity that it stands for.
pub struct OpenedSession {
    session: Session,
    pub prepared: Rc<PreparedIdentity>,
    /// Those of the access token, if that is the issuer's JWT.
    audiences: Vec<String>,
    auth_time: Option<Millis>,
}

struct CachedSession {
    /// The cookies' values, in order.
    parts: Vec<Box<[u8]>>,
    opened: Rc<OpenedSession>,
    has_old_secret: bool,
}

/// What one worker keeps: the sessions that it has opened.
pub struct Sessions(Cache<CachedSession>);

impl Sessions {
    pub fn new(cache_bytes: usize) -> Self {
        Self(Cache::new(cache_bytes))
    }

    /// `audiences` are those that the request's resource demands.
    pub(super) fn authenticate(
        &mut self,
        context: &LoginContext<'_>,
        audiences: Option<&[String]>,
        set_cookies: &mut Vec<String>,
    ) -> StageResult<Authenticated> {
        let opened = self.current(context, set_cookies)?;
        if let Some(accepted) = audiences {
            let fits = audience::includes_any(&opened.audiences, accepted);
            let values = || (format!("one of {}", quote_all(accepted)), quote_all(&opened.audiences));
            context
                .cx
                .check("aud", fits, Reason::WrongAudience, &values)
                .map_err(|refusal| refusal.by(opened.prepared.identity.caller()))?;
        }
        let expires_at = Some(opened.ends(context.login).min(opened.session.expires));
        Ok(Authenticated { prepared: Rc::clone(&opened.prepared), expires_at, proof: None })
    }

    /// The request's session, if it is valid and not revoked.
    pub fn unrevoked(
        &mut self,
        context: &LoginContext<'_>,
        set_cookies: &mut Vec<String>,
    ) -> StageResult<Rc<OpenedSession>> {
        let opened = self.current(context, set_cookies)?;
        context.revocations.check(context.cx, context.documents, &opened.prepared.identity)?;
        Ok(opened)
    }

    /// The request's session, refreshed if that is due. If it has changed, its cookies go into `set_cookies`.
    fn current(
        &mut self,
        context: &LoginContext<'_>,
        set_cookies: &mut Vec<String>,
    ) -> StageResult<Rc<OpenedSession>> {
        let &LoginContext { cx, login, .. } = context;
        context.check_site()?;
        let (opened, has_old_secret) = self.open(context)?;
        let in_force = || {
            login.issuer.check_not_retired(cx)?;
            let ends = opened.ends(login);
            cx.check("session's end", cx.now < ends, Reason::SessionEnded, &|| {
                (format!("after {}", format_instant(cx.now)), format_instant(ends))
            })?;
            refresh::refresh_if_due(context, &opened.session)
        };
        let newer = in_force().map_err(|not_ready| not_ready.by(opened.prepared.identity.caller()))?;
        let is_rewritten = newer.is_some() || has_old_secret;
        let opened = newer.map_or(opened, Rc::new);
        if is_rewritten {
            *set_cookies = jar::keep_session(context, &opened.session)?;
        }
        Ok(opened)
    }

    /// The first of the request's sessions that is ours, and whether a secret other than the first sealed it.
    fn open(&mut self, context: &LoginContext<'_>) -> Result<(Rc<OpenedSession>, bool), Refusal> {
        let candidates = jar::sessions(context.request, context.site());
        for sealed in &candidates {
            if let Some(known) = self.0.get(&sealed.key()).filter(|known| sealed.is(&known.parts)) {
                return Ok((Rc::clone(&known.opened), known.has_old_secret));
            }
            if let Some(found) = self.unseal(context, sealed) {
                return found;
            }
        }
        Err(context.cx.fail("session cookie", Reason::SessionInvalid, &|| {
            let actual = if candidates.is_empty() { "no whole one" } else { "one that no secret opens" };
            ("one that this `login` sealed".into(), actual.into())
        }))
    }

    fn unseal(
        &mut self,
        context: &LoginContext<'_>,
        sealed: &SealedCookies<'_>,
    ) -> Option<Result<(Rc<OpenedSession>, bool), Refusal>> {
        let (mut session, secret) = context.login.sealer.open::<Session>(seal::SESSION, &sealed.bytes()?)?;
        context.cx.pass("session cookie", &|| {
            let Session { started, generation, .. } = session;
            let actual = format!(
                "sealed by cookie_secret_env[{secret}], signed in at {}, refreshed {generation} times",
                format_instant(started)
            );
            ("one that this `login` sealed".into(), actual)
        });
        let is_settled = context.upgrade_scopes(&mut session);
        Some(claims::open(context, session).map(|opened| {
            let parts: Vec<Box<[u8]>> = sealed.parts.iter().map(|part| (*part).into()).collect();
            // The record is a little smaller than its text.
            let bytes =
                2 * parts.iter().map(|part| part.len()).sum::<usize>() + opened.prepared.bytes() + 512;
            let (opened, has_old_secret) = (Rc::new(opened), secret > 0);
            if is_settled {
                self.0.put(
                    sealed.key(),
                    CachedSession { parts, opened: Rc::clone(&opened), has_old_secret },
                    bytes,
                );
            }
            (opened, has_old_secret)
        }))
    }
}

impl OpenedSession {
    /// When the user has to sign in again, at the latest.
    pub fn ends(&self, login: &Login) -> Millis {
        let session = &self.session;
        let oldest = session.started.saturating_add(login.max_age);
        if session.refresh_token.is_empty() { oldest.min(session.expires) } else { oldest }
    }
}

impl LoginContext<'_> {
    fn site(&self) -> &Site {
        self.login.site(self.request)
    }

    /// Refuses another site's unsafe method or upgrade.
    fn check_site(&self) -> Result<(), Refusal> {
        cross_site::check(self.cx, self.request, self.cors_origins, Some(&self.site().origin))
    }

    fn random<const N: usize>(&self) -> Result<[u8; N], Refusal> {
        let mut bytes = [0; N];
        let is_filled = self.cx.host.fill_random(&mut bytes);
        is_filled.then_some(bytes).ok_or_else(|| provider::unavailable("the host gives no random bytes"))
    }
}
