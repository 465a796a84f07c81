//! Which credentials a route takes.

use std::rc::Rc;

use super::{AuthnConfig, credential::CredentialKind, location::CredentialLocation};
use crate::{
    base::text::{quote, quote_all},
    identity::{Identity, IdentityHeaders, Method},
    settings::{Accept, DpopMode, Error, Route, Within, each},
    verdict::{Context, Reason, Refusal},
};

pub struct Acceptance {
    pub takes_tokens: bool,
    pub takes_keys: bool,
    pub takes_sessions: bool,
    pub dpop: DpopMode,
    pub(super) token_from: Rc<[CredentialLocation]>,
    /// These are positions in the configuration's `issuers`. An empty list accepts all.
    issuers: Vec<usize>,
    /// The route's label.
    route: String,
}

impl Acceptance {
    pub fn compile(
        route: &Route,
        label: &str,
        authn: &AuthnConfig,
        identity_headers: &IdentityHeaders,
    ) -> Result<Self, Error> {
        let accepts = |kind| route.accept.is_empty() || route.accept.contains(&kind);
        let issuers = &authn.issuers;
        let mut acceptance = Self {
            takes_tokens: !issuers.is_empty() && (accepts(Accept::Jwt) || accepts(Accept::Dpop)),
            takes_keys: authn.api_keys.is_some() && accepts(Accept::ApiKey),
            takes_sessions: false,
            dpop: match route.dpop {
                Some(DpopMode::Off | DpopMode::Allowed) if accepts(Accept::Dpop) && !accepts(Accept::Jwt) => {
                    Err(Error::new("`accept` takes only bound tokens", "remove this, or add jwt to `accept`"))
                        .at("dpop")?
                }
                _ if accepts(Accept::Dpop) && !accepts(Accept::Jwt) => DpopMode::Required,
                mode => mode.unwrap_or(authn.dpop.mode),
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
                own if own.is_empty() => Rc::clone(&authn.token_from),
                own => own.into(),
            },
            route: label.to_owned(),
        };
        // A session is bound to no key, so a route that requires DPoP takes one only if `accept` lists it.
        let wants_sessions = route.accept.contains(&Accept::Session)
            || (route.accept.is_empty() && route.dpop != Some(DpopMode::Required));
        acceptance.takes_sessions = wants_sessions
            && authn.login.as_ref().is_some_and(|login| acceptance.takes_issuer(login.issuer.index));
        let takes_any = acceptance.takes_tokens || acceptance.takes_keys || acceptance.takes_sessions;
        if !route.accept.is_empty() && !takes_any {
            let error = Error::new(
                "none of these kinds is configured",
                "add `issuers`, `api_keys` or `login`, or change this list",
            );
            return Err(error).at("accept");
        }
        Ok(acceptance)
    }

    pub fn takes_issuer(&self, index: usize) -> bool {
        self.issuers.is_empty() || self.issuers.contains(&index)
    }

    /// Checks an identity that is already authenticated. An MCP tool's rule is known only at that point.
    pub fn takes(&self, authn: &AuthnConfig, identity: &Identity) -> bool {
        let authority = identity.issuer.as_deref().and_then(|iss| authn.issuers.get(iss));
        let takes_token =
            self.takes_tokens && authority.is_some_and(|own| self.takes_issuer(own.issuer.index));
        match identity.method {
            Method::Jwt => takes_token && self.dpop != DpopMode::Required,
            Method::Dpop => takes_token,
            Method::ApiKey => self.takes_keys,
            Method::Session => self.takes_sessions,
        }
    }

    pub fn reads_header(&self, name: &str) -> bool {
        self.token_from.iter().any(|location| location.stands_in(name))
    }

    pub fn names_issuers(&self) -> bool {
        !self.issuers.is_empty()
    }

    /// Whether every credential that this takes is sure to be taken by `other`.
    pub fn is_as_strict_as(&self, other: &Self) -> bool {
        let implies = |own: bool, others: bool| !own || others;
        (other.issuers.is_empty() || other.issuers == self.issuers)
            && (!self.takes_tokens || self.token_from.iter().all(|own| other.token_from.contains(own)))
            && implies(self.takes_tokens, other.takes_tokens)
            && implies(self.takes_keys, other.takes_keys)
            && implies(self.takes_sessions, other.takes_sessions)
            && (self.dpop == other.dpop || other.dpop == DpopMode::Allowed)
    }

    pub(super) fn check_kind(&self, cx: &Context<'_>, kind: CredentialKind) -> Result<(), Refusal> {
        let (is_taken, actual) = match kind {
            CredentialKind::ApiKey => (self.takes_keys, "an API key, or a token that is not a JWT"),
            CredentialKind::Bearer | CredentialKind::Dpop => (self.takes_tokens, "a token"),
            CredentialKind::Session => (self.takes_sessions, "a session"),
        };
        cx.check("credential", is_taken, Reason::CredentialNotAccepted, &|| {
            let kinds = [
                (self.takes_tokens, "a JWT"),
                (self.takes_keys, "an API key"),
                (self.takes_sessions, "a session"),
            ];
            let expected: Vec<_> =
                kinds.into_iter().filter_map(|(taken, kind)| taken.then_some(kind)).collect();
            (expected.join(" or "), actual.into())
        })
    }

    pub(super) fn check_issuer(&self, cx: &Context<'_>, index: usize, iss: &str) -> Result<(), Refusal> {
        if self.issuers.is_empty() {
            return Ok(());
        }
        cx.check("route's issuers", self.takes_issuer(index), Reason::IssuerNotAccepted, &|| {
            (format!("one that {} lists", quote(&self.route)), quote(iss))
        })
    }
}
