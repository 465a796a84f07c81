//! The scopes that a sign-in asks for, and those that its session can be trusted to have.
//!
//! Without PAR, the authorization request passes through the browser, where the user can edit it. What we
//! asked for then says nothing about what the provider granted.

use super::{
    context::LoginContext,
    login::Login,
    protocol::PAR,
    record::{LoginRequirements, Session},
};
use crate::{
    authn::token::{audience, is_openid_scope},
    base::{claim_path::ClaimPath, json::Object, text::Text},
};

impl Login {
    /// The scopes of an authorization request.
    pub(super) fn requested_scopes(&self, requirements: &LoginRequirements) -> Vec<String> {
        let more = requirements.scopes.iter().map(|scope| self.issuer.scope_to_ask(scope));
        let more = more.filter(|scope| !self.scopes.contains(scope));
        let mut scopes: Vec<_> = self.scopes.iter().cloned().chain(more).collect();
        self.dialect.add_required_scope(&mut scopes, &self.client.id);
        scopes
    }

    /// The scopes of a session whose tokens name none themselves.
    pub(super) fn granted_scopes(&self, session: &Session) -> Vec<Text> {
        if session.was_pushed != Some(true) && !session.is_scope_stated {
            return Vec::new();
        }
        // Two APIs can have scopes of the same name. Only a scope that is a URI says which API it belongs to.
        let is_foreign = self.may_be_for_another_api(session);
        let counts = |scope: &&str| !is_foreign || is_openid_scope(scope) || scope.contains("://");
        let short = |scope: &str| scope.strip_prefix(&self.issuer.scope_prefix).unwrap_or(scope).into();
        session.scope.split_ascii_whitespace().filter(counts).map(short).collect()
    }

    /// Whether the request chose the API, and the user may have made it choose another.
    fn may_be_for_another_api(&self, session: &Session) -> bool {
        if session.was_pushed == Some(true) || session.has_verified_access {
            return false;
        }
        let named = self.parameters.iter().filter(|(name, _)| name == "audience" || name == "resource");
        let mut ours: Vec<_> = named.map(|(_, api)| api.clone()).collect();
        let serves_many_apis = self.dialect.request_always_chooses_api();
        if ours.is_empty() && !serves_many_apis {
            return false;
        }
        ours.extend(self.issuer.audiences.iter().chain([&self.client.id]).cloned());
        // The token came straight from the provider, so it can be read without checking its signature.
        let claims = Object::parse(session.access_token.payload()).ok();
        match claims.and_then(|claims| ClaimPath::from("aud").values(&claims).ok()) {
            Some(audiences) if !audiences.is_empty() => !audience::includes_any(&audiences, &ours),
            _ => serves_many_apis,
        }
    }
}

impl LoginContext<'_> {
    /// Works out where the scopes came from in a cookie of an earlier release, which did not record that.
    /// Returns false if the answer has to wait for the provider's metadata.
    pub(super) fn upgrade_scopes(&self, session: &mut Session) -> bool {
        if session.was_pushed.is_some() {
            return true;
        }
        // That release kept our own request where the provider stated nothing, so a list that lacks part of
        // the request, or has another order, is the provider's. An API's scopes in `login.scopes` are not
        // compared, because they may have changed since then.
        let Login { scopes, issuer, .. } = self.login;
        let of_login = scopes.iter().filter(|own| ["openid", "profile", "email"].contains(&own.as_str()));
        let of_route = session.requirements.scopes.iter().map(|scope| issuer.scope_to_ask(scope));
        let mut request = of_login.cloned().chain(of_route.filter(|scope| !scopes.contains(scope)));
        let mut kept = session.scope.split(' ');
        session.is_scope_stated |= !request.all(|scope| kept.any(|own| own == scope));
        // That release used PAR whenever the provider offered it.
        session.was_pushed = self.cached_metadata().map(|metadata| metadata.text(PAR).is_some());
        session.was_pushed.is_some()
    }
}
