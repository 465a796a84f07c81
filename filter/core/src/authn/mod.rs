//! Turns a request's credential into an identity that is proven and not revoked.
//!
//! Each kind of credential is one folder. This file is the only one that tells them apart.

mod acceptance;
pub mod api_key;
mod client;
mod config;
pub mod credential;
mod cross_site;
pub mod dpop;
mod failed_auth;
mod introspection;
mod jwt;
mod location;
mod presented;
mod removal;
mod revocation;
pub mod session;
mod tls;
mod token;
mod websocket;

use std::rc::Rc;

pub use self::{
    acceptance::Acceptance,
    config::AuthnConfig,
    presented::Presented,
    removal::{Removal, query_without_token},
};
use self::{
    credential::{Credential, CredentialKind},
    jwt::{Expected, SignedToken},
    session::{LoginContext, Sessions},
    token::{Tokens, VerifiedToken},
};
use crate::{
    base::{limits, request::Request, single_flight::SharedCall},
    identity::{IdentityHeaders, PreparedIdentity},
    jose::Verifiers,
    settings::Limits,
    state::{
        remote::Documents,
        table::{HashKey, Table},
    },
    verdict::{Context, Reason, Refusal},
};

/// Enough for every address that can fail within a window, short of a flood from a botnet.
const FAILURE_ENTRIES: u32 = 1 << 16;

/// One credential of one request, with all that any kind needs to judge it.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub cx: &'a Context<'a>,
    pub request: &'a Request<'a>,
    pub documents: &'a Documents,
    pub identity_headers: &'a IdentityHeaders,
    pub credential: Credential<'a>,
    pub acceptance: &'a Acceptance,
    /// Those that the request's resource demands in place of the issuer's.
    pub audiences: Option<&'a [String]>,
    /// The calls that the request has waited for.
    pub completed: &'a [Rc<SharedCall>],
}

/// What every kind of credential yields.
pub struct Authenticated {
    pub prepared: Rc<PreparedIdentity>,
    pub proof: Option<Box<dpop::VerifiedProof>>,
    /// Values of `Set-Cookie` for the response.
    pub cookies: Vec<String>,
}

/// What one worker keeps between requests.
pub struct Authenticator {
    pub verifiers: Verifiers,
    pub failures: Table,
    pub sessions: Sessions,
    tokens: Tokens,
    introspection: introspection::Authenticator,
    keys: api_key::Authenticator,
    pub proofs: Table,
}

impl Authenticator {
    pub fn new(limits: &Limits, plugin: &str, key: HashKey, verifiers: Verifiers) -> Self {
        Self {
            verifiers,
            failures: Table::new(plugin, "failures", FAILURE_ENTRIES, key),
            sessions: Sessions::new(limits.cache_bytes.0 as usize),
            tokens: Tokens::new(limits.cache_bytes.0 as usize),
            introspection: introspection::Authenticator::new(
                limits.cache_bytes.0 as usize,
                limits.introspections.0 as usize,
            ),
            keys: api_key::Authenticator::new(limits.cache_bytes.0 as usize, key),
            proofs: Table::new(plugin, "proofs", limits.dpop_replay_entries.0, key),
        }
    }

    /// This may run more than once for a request, so it leaves a proof for the caller to spend.
    pub fn authenticate(
        &mut self,
        authn: &AuthnConfig,
        attempt: &Attempt<'_>,
    ) -> Result<Authenticated, Refusal> {
        let &Attempt { cx, documents, .. } = attempt;
        if let Some(login) =
            authn.login.as_ref().filter(|_| attempt.credential.kind == CredentialKind::Session)
        {
            let &Attempt { request, identity_headers, completed, audiences, .. } = attempt;
            let context = LoginContext {
                cx,
                request,
                documents,
                identity_headers,
                authn,
                login,
                verifiers: self.verifiers,
                completed,
            };
            return self.sessions.authenticate(&context, audiences);
        }
        authn.check_cross_site(attempt)?;
        let authenticated = self.prove(authn, attempt)?;
        let identity = &authenticated.prepared.identity;
        authn.revocations.check(cx, documents, identity).map_err(|refusal| refusal.by(identity.caller()))?;
        Ok(authenticated)
    }

    fn prove(&mut self, authn: &AuthnConfig, attempt: &Attempt<'_>) -> Result<Authenticated, Refusal> {
        let &Attempt { cx, credential, acceptance, .. } = attempt;
        let cached = (credential.kind != CredentialKind::ApiKey).then(|| self.tokens.get(attempt)).flatten();
        let kind = match cached {
            None if credential.kind != CredentialKind::ApiKey && authn.is_own_key(attempt)? => {
                CredentialKind::ApiKey
            }
            _ => credential.kind,
        };
        acceptance.check_kind(cx, kind)?;
        let token = match (cached, &authn.api_keys) {
            (Some(token), _) => token,
            (None, Some(keys)) if kind == CredentialKind::ApiKey => {
                return self.keys.authenticate(keys, attempt);
            }
            (None, _) => self.verify_token(authn, attempt)?,
        };
        token.admit(attempt, &authn.dpop, self.verifiers)
    }

    /// Not inlined, so that the code for a cached token stays close together.
    fn verify_token(
        &mut self,
        authn: &AuthnConfig,
        attempt: &Attempt<'_>,
    ) -> Result<Rc<VerifiedToken>, Refusal> {
        let secret = attempt.credential.secret;
        attempt.cx.check("size", secret.len() <= limits::TOKEN_BYTES, Reason::TokenTooLarge, &|| {
            (format!("at most {} bytes", limits::TOKEN_BYTES), secret.len().to_string())
        })?;
        let &Attempt { cx, documents, identity_headers, .. } = attempt;
        let AuthnConfig { issuers, introspectors, .. } = authn;
        let mut introspect = |introspector, signed: Option<&SignedToken<'_>>| {
            self.introspection.verify(
                attempt,
                issuers,
                introspector,
                Credential::well_formed(secret)?,
                signed,
            )
        };
        let verified = match introspectors.of_opaque(secret) {
            Some(introspector) => introspect(introspector, None)?,
            None => {
                jwt::verify(cx, documents, issuers, self.verifiers, secret, Expected::AccessToken, |signed| {
                    match introspectors.of_jwts(&signed.authority.issuer) {
                        Some(introspector) => introspect(introspector, Some(&signed)),
                        None => signed.read(cx, identity_headers),
                    }
                })
                // What decodes as a JWT is well-formed, so only a refused token needs the look.
                .map_err(|refusal| Credential::well_formed(secret).err().unwrap_or(refusal))?
            }
        };
        self.tokens.put(secret, &verified);
        Ok(verified)
    }
}
