//! Signs a user out: clears the cookies, revokes the refresh token, and ends the provider's session.

use super::{
    call_kind::CallKind,
    context::{LoginContext, Redirect},
    jar,
    login::LoginEndpoint,
    protocol::REVOCATION,
    provider,
    record::Session,
    refresh, seal,
};
use crate::{
    authn::cross_site,
    base::{cache::Key, outbound::Answer},
    settings::sha256,
    verdict::{Awaited, Counter, Host, Level, NotReady, OutboundCall, StageResult},
};

const END_SESSION: &str = "end_session_endpoint";

impl LoginContext<'_> {
    /// Serves `/logout`. Returns `None` if there is no session, as when the provider sends the browser back
    /// here.
    pub fn sign_out(&self) -> StageResult<Option<Redirect>> {
        self.check_cross_site()?;
        let cookies = jar::clear_session_cookies(self, 0);
        if cookies.is_empty() {
            return Ok(None);
        }
        // A GET signs the user out too, so even a link from another site is denied.
        cross_site::check_any_method(self.cx, self.request, self.cors_origins, Some(&self.site().origin))?;
        let open = |sealed: &jar::SealedCookies<'_>| {
            self.login.sealer.open::<Session>(seal::SESSION, &sealed.bytes()?)
        };
        let return_url = self.login.url(&self.site().origin, LoginEndpoint::Logout);
        let redirect = match jar::session_candidates(self.request, self.site()).iter().find_map(open) {
            Some((session, _)) => self.end_session(&session, return_url),
            None => Ok(return_url),
        };
        match redirect {
            Ok(location) => Ok(Some(Redirect { location, cookies })),
            // The cookies are cleared even if the provider is down.
            Err(not_ready) => Err(not_ready.edit(|refusal| {
                refusal.headers.extend(cookies.into_iter().map(|cookie| ("set-cookie", cookie)))
            })),
        }
    }

    fn end_session(&self, session: &Session, return_url: String) -> StageResult<String> {
        let token = refresh::end_session(self, session);
        let metadata = self.metadata()?;
        if !token.is_empty() && metadata.text(REVOCATION).is_some() {
            self.revoke(&token)?;
        }
        self.cx.host.count(Counter::Logouts);
        if metadata.text(END_SESSION).is_none() {
            return Ok(return_url);
        }
        let id_token = session.id_token.text();
        self.page_url(
            END_SESSION,
            &self.login.dialect.logout_query(&self.login.client.id, &return_url, &id_token),
        )
    }

    /// Revokes the refresh token. The user is signed out whether or not that succeeds in time.
    fn revoke(&self, token: &str) -> StageResult<()> {
        let key = sha256(token.as_bytes());
        if self.history.call(&key).is_some() {
            return Ok(());
        }
        let not_ready = match self.revocation_call(key, token) {
            Ok(call) => provider::wait_for(call, self.usual_wait()),
            Err(not_ready) => not_ready,
        };
        match &not_ready {
            NotReady::Pending(_) if !self.history.has_given_up => return Err(not_ready.optional()),
            // The call goes on without this request, and logs its own failure.
            NotReady::Pending(pending) if matches!(pending.awaited, Awaited::SharedCall { .. }) => {}
            _ => warn_not_revoked(self.cx.host, &not_ready.refusal().detail),
        }
        Ok(())
    }

    fn revocation_call(&self, key: Key, token: &str) -> StageResult<OutboundCall> {
        let parameters = [("token", token), ("token_type_hint", "refresh_token")];
        let call = self.build_call(CallKind::Revocation, &parameters)?;
        let leader = self.join(CallKind::Revocation, key, self.usual_wait())?;
        Ok(OutboundCall::shared(call, leader).on_answer(log_failed_revocation))
    }
}

fn log_failed_revocation(host: &dyn Host, answer: &Answer) {
    match answer {
        Ok(response) if (200..300).contains(&response.status) => {}
        Ok(response) => warn_not_revoked(host, &response.as_error().to_string()),
        Err(error) => warn_not_revoked(host, &error.to_string()),
    }
}

fn warn_not_revoked(host: &dyn Host, why: &str) {
    host.log(Level::Warn, &format!("a refresh token could not be revoked at logout: {why}"));
}
