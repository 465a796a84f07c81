//! Works out which of the configured credentials a route accepts.

use std::rc::Rc;

use super::AuthnConfig;
use crate::{
    authn::{Acceptance, location::CredentialLocation},
    base::text::{quote, quote_all},
    identity::{Identity, IdentityHeaders, Method},
    settings::{Accept, DpopMode, Error, Route, Within, each},
};

impl AuthnConfig {
    pub fn acceptance(
        &self,
        route: &Route,
        label: &str,
        identity_headers: &IdentityHeaders,
    ) -> Result<Acceptance, Error> {
        let accepts = |kind| route.accept.is_empty() || route.accept.contains(&kind);
        let issuers = &self.issuers;
        let mut acceptance = Acceptance {
            takes_tokens: !issuers.is_empty() && (accepts(Accept::Jwt) || accepts(Accept::Dpop)),
            takes_keys: self.api_keys.is_some() && accepts(Accept::ApiKey),
            takes_sessions: false,
            dpop: match route.dpop {
                Some(DpopMode::Off | DpopMode::Allowed) if accepts(Accept::Dpop) && !accepts(Accept::Jwt) => {
                    Err(Error::new(
                        "this value allows unbound tokens, but `accept` allows only DPoP-bound tokens",
                        "remove this field, or add jwt to `accept`",
                    ))
                    .at("dpop")?
                }
                _ if accepts(Accept::Dpop) && !accepts(Accept::Jwt) => DpopMode::Required,
                mode => mode.unwrap_or(self.dpop.mode),
            },
            issuers: each("issuers", &route.issuers, |name| {
                let unknown = || {
                    Error::new(
                        format!("no issuer is named {}", quote(name)),
                        format!("use one of {}", quote_all(issuers.names())),
                    )
                };
                issuers.index_of(name).ok_or_else(unknown)
            })?,
            token_from: match CredentialLocation::of_tokens(&route.token_from, identity_headers)? {
                own if own.is_empty() => Rc::clone(&self.token_from),
                own => own.into(),
            },
            route: label.to_owned(),
        };
        // A session is bound to no key, so a route that requires DPoP takes one only if `accept` lists it.
        let wants_sessions = route.accept.contains(&Accept::Session)
            || (route.accept.is_empty() && route.dpop != Some(DpopMode::Required));
        acceptance.takes_sessions = wants_sessions
            && self.login.as_ref().is_some_and(|login| acceptance.takes_issuer(login.issuer.index));
        let takes_any = acceptance.takes_tokens || acceptance.takes_keys || acceptance.takes_sessions;
        if !route.accept.is_empty() && !takes_any {
            let error = Error::new(
                "none of these credential types is configured",
                "add `issuers`, `api_keys` or `login`, or change this list",
            );
            return Err(error).at("accept");
        }
        Ok(acceptance)
    }

    /// Checks an identity that is already authenticated. An MCP tool's rule is known only at that point.
    pub fn accepts(&self, acceptance: &Acceptance, identity: &Identity) -> bool {
        let authority = identity.issuer.as_deref().and_then(|iss| self.issuers.get(iss));
        let takes_token =
            acceptance.takes_tokens && authority.is_some_and(|own| acceptance.takes_issuer(own.issuer.index));
        match identity.method {
            Method::Jwt => takes_token && acceptance.dpop != DpopMode::Required,
            Method::Dpop => takes_token,
            Method::ApiKey => acceptance.takes_keys,
            Method::Session => acceptance.takes_sessions,
        }
    }
}
