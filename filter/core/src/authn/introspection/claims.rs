//! Merges an introspection answer with the token's own claims, which only a JWT has.

use std::borrow::Cow;

use crate::{
    authn::token::{Issuer, join, malformed},
    base::json::{Json, Object},
    identity::Identity,
    verdict::Refusal,
};

/// Servers write an empty value in these where they have none.
const IDENTIFIERS: [&str; 7] = ["aud", "azp", "client_id", "iss", "jti", "sid", "sub"];

/// The two sets of claims that are merged for an introspected token.
#[derive(Clone, Copy)]
pub struct ClaimSources<'a> {
    pub answer: &'a Object<'a>,
    pub signed: Option<&'a Object<'a>>,
}

impl ClaimSources<'_> {
    /// A JSON object of the token's claims, with the answer's members in place of those of the same name.
    pub fn merge(self) -> String {
        let own = self.signed.into_iter().flat_map(Object::members);
        let own = own.map(|(name, value)| (name, value.raw().into()));
        let stated = self.answer.members().filter(|(name, value)| !self.is_left_out(name, *value));
        join(own.chain(stated.map(|(name, value)| {
            let rewritten = match name {
                "exp" | "iat" | "nbf" => seconds(value).map(|seconds| seconds.to_string()),
                "cnf" => self.bindings(value),
                _ => None,
            };
            (name, rewritten.map_or(value.raw().into(), Cow::Owned))
        })))
    }

    /// An answer can add a binding to a token, and cannot remove or replace one.
    fn bindings(self, stated: Json<'_>) -> Option<String> {
        let stated = stated.object().ok()?;
        let own = self.signed.and_then(|signed| signed.get("cnf")?.object().ok());
        let members = stated
            .members()
            .filter(|(_, value)| !value.is_null())
            .chain(own.iter().flat_map(Object::members));
        Some(join(members.map(|(name, value)| (name, value.raw().into()))))
    }

    fn is_left_out(self, name: &str, value: Json<'_>) -> bool {
        let own = self.signed.and_then(|signed| signed.get(name));
        let is_empty = value.raw() == "\"\"" || value.items().is_some_and(|mut items| items.next().is_none());
        // An answer cannot make a token last longer, or be newer, than the token itself says.
        let is_later =
            own.and_then(Json::number).zip(seconds(value)).is_some_and(|(own, stated)| own < stated);
        value.is_null()
            || (own.is_some() && is_empty && IDENTIFIERS.contains(&name))
            || (is_later && ["exp", "iat"].contains(&name))
    }

    /// Corrects the fields for which the token and the answer may use claims of different names.
    pub fn reconcile(self, issuer: &Issuer, identity: &mut Identity) -> Result<(), Refusal> {
        let mapped = |claims| {
            let mut identity = Identity::default();
            let filled = issuer.mapping.fill(&mut identity, claims);
            filled.map(|()| identity).map_err(|error| malformed("payload", &error))
        };
        if let Some(signed) = self.signed {
            // Whatever revokes the token without introspection still does.
            let own = mapped(signed)?;
            identity.client = own.client.or(identity.client.take());
            identity.token_id = own.token_id.or(identity.token_id.take());
            identity.session_id = own.session_id.or(identity.session_id.take());
            identity.signed_in_subject =
                Some(own.subject).filter(|own| !own.is_empty() && *own != identity.subject);
            // The issuer may have withdrawn a scope, which the token's `scp` must not bring back.
            if issuer.mapping.states_scopes(self.answer) {
                identity.scopes = mapped(self.answer)?.scopes;
            }
        } else if identity.client.is_none() {
            // RFC 7662 fixes this name, whatever the provider calls the client in its JWTs.
            let client = self.answer.get("client_id").and_then(Json::scalar);
            identity.client =
                client.filter(|client| !client.is_empty()).map(|client| self.answer.keep(&client));
        }
        Ok(())
    }
}

/// Reads a number, which some providers write as a string.
fn seconds(value: Json<'_>) -> Option<f64> {
    let digits = value.string().filter(|text| text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.'));
    digits.map_or_else(|| value.number(), |digits| digits.parse().ok()).filter(|seconds| seconds.is_finite())
}
