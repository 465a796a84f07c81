//! Signs a user out: here, of the refresh token, and at the provider.

use super::{
    LoginContext, LoginEndpoint, Redirect, jar, provider::REVOCATION, record::Session, refresh, seal,
};
use crate::{
    authn::cross_site,
    settings::sha256,
    verdict::{Counter, Level, NotReady, StageResult},
};

const END_SESSION: &str = "end_session_endpoint";

impl LoginContext<'_> {
    /// `/logout`. `None` if there is no session, which is also how the provider sends the browser back.
    pub fn sign_out(&self) -> StageResult<Option<Redirect>> {
        self.check_site()?;
        let cookies = jar::clear_parts(self, 0);
        if cookies.is_empty() {
            return Ok(None);
        }
        // Here even a link changes something.
        cross_site::check_any_method(self.cx, self.request, self.cors_origins, Some(&self.site().origin))?;
        let open = |sealed: &jar::SealedCookies<'_>| {
            self.login.sealer.open::<Session>(seal::SESSION, &sealed.bytes()?)
        };
        let back = self.login.url(&self.site().origin, LoginEndpoint::Logout);
        let redirect = match jar::sessions(self.request, self.site()).iter().find_map(open) {
            Some((session, _)) => self.end(&session, back),
            None => Ok(back),
        };
        match redirect {
            Ok(location) => Ok(Some(Redirect { location, cookies })),
            // The browser is signed out here even while the provider is away.
            Err(not_ready) => Err(not_ready.edit(|refusal| {
                refusal.headers.extend(cookies.into_iter().map(|cookie| ("set-cookie", cookie)))
            })),
        }
    }

    fn end(&self, session: &Session, back: String) -> StageResult<String> {
        let token = refresh::end(self, session);
        let metadata = self.metadata()?;
        if !token.is_empty() && metadata.text(REVOCATION).is_some() {
            let parameters = [("token", token.as_str()), ("token_type_hint", "refresh_token")];
            let failure = match self.ask(sha256(token.as_bytes()), REVOCATION, &parameters) {
                Ok(Ok(response)) if (200..300).contains(&response.status) => None,
                Ok(Ok(response)) => Some(response.as_error().to_string()),
                Ok(Err(error)) => Some(error.to_string()),
                Err(pending @ NotReady::Pending(_)) if !self.history.has_given_up => {
                    return Err(pending.optional());
                }
                Err(not_ready) => Some(not_ready.refusal().detail.clone()),
            };
            if let Some(why) = failure {
                self.cx
                    .host
                    .log(Level::Warn, &format!("a refresh token could not be revoked at logout: {why}"));
            }
        }
        self.cx.host.count(Counter::Logouts);
        if metadata.text(END_SESSION).is_none() {
            return Ok(back);
        }
        let id_token = session.id_token.text();
        self.page(END_SESSION, &self.login.dialect.logout_query(&self.login.client.id, &back, &id_token))
    }
}
