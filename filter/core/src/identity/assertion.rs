//! An identity as the claims of an assertion, and back. Proxies of different releases exchange these claims, so a
//! claim must keep its name and its meaning.

use std::rc::Rc;

use super::{Identity, Method, header_value::write_field};
use crate::{
    base::{
        claim_path::ClaimPath,
        json::{Json, Object, ObjectWriter},
        text::{Text, quote_or_none},
        time::{SECOND, from_numeric_date},
    },
    settings::Field,
    verdict::{Reason, Refusal},
};

/// A later proxy needs these claims for `step_up`, and to trust `email`.
const ALWAYS_COPIED: [&str; 4] = ["acr", "amr", "auth_time", "email_verified"];

/// These names have a meaning in an assertion, so a claim of the original credential is never copied under one.
const RESERVED: [&str; 29] = [
    "iss",
    "aud",
    "sub",
    "iat",
    "exp",
    "nbf",
    "jti",
    "cnf",
    "events",
    "email",
    "roles",
    "groups",
    "scope",
    "scopes",
    "tenant",
    "client_id",
    "act",
    "patient",
    "fhirUser",
    "sid",
    "session_state",
    "groups_overage",
    "hasgroups",
    "_claim_names",
    "auth_method",
    "auth_issuer",
    "auth_credential",
    "header_values",
    "typ",
];

/// The members of the claim `header_values`, each with the identity header whose encoded value it holds.
///
/// A proxy without claimgate can copy a claim to a header, but cannot encode it. Groups are left out, because a
/// second copy of a long list would make the assertion too large.
pub const HEADER_VALUES: [(Field, &str); 8] = [
    (Field::Method, "method"),
    (Field::Subject, "subject"),
    (Field::Issuer, "issuer"),
    (Field::Client, "client"),
    (Field::Email, "email"),
    (Field::Tenant, "tenant"),
    (Field::Roles, "roles"),
    (Field::Scopes, "scopes"),
];

/// The claims that describe the assertion itself. The times are in seconds.
pub struct Registered<'a> {
    pub iss: &'a str,
    pub aud: &'a str,
    pub iat: u64,
    pub exp: u64,
}

/// Returns the members for [`Identity::copied_claims`]: the top-level claims in which these paths start.
pub(super) fn copy_claims<'p>(
    claims: &Object<'_>,
    paths: impl Iterator<Item = &'p ClaimPath>,
) -> ObjectWriter {
    let always = ALWAYS_COPIED.into_iter().filter_map(|name| Some((name, claims.get(name)?)));
    let (mut names, mut members) = (Vec::new(), ObjectWriter::default());
    for (name, value) in always.chain(paths.filter_map(|path| path.top_level(claims))) {
        if !RESERVED.contains(&name) && !names.contains(&name) {
            names.push(name);
            members.raw(name, value.raw());
        }
    }
    members
}

impl Identity {
    pub fn assertion_claims(&self, Registered { iss, aud, iat, exp }: Registered<'_>) -> String {
        let mut claims = self.copied_claims.clone().unwrap_or_default();
        // A space separates the names in `scope`, so a name with a space would become two other scopes there.
        let plain: Vec<_> =
            self.scopes.iter().map(Text::as_str).filter(|scope| !scope.contains(' ')).collect();
        claims.optional_strings(&[
            ("iss", Some(iss)),
            ("aud", Some(aud)),
            ("sub", Some(&self.subject)),
            ("auth_method", Some(self.method.name())),
            ("auth_issuer", self.issuer.as_deref()),
            ("client_id", self.client.as_deref()),
            ("email", self.email.as_deref()),
            ("tenant", self.tenant.as_deref()),
            ("scope", Some(&*plain.join(" ")).filter(|scope| !scope.is_empty())),
            ("patient", self.patient.as_deref()),
            ("fhirUser", self.fhir_user.as_deref()),
            ("sid", self.session_id.as_deref()),
        ]);
        claims.raw("iat", &iat.to_string());
        claims.raw("exp", &exp.to_string());
        let lists = [
            ("roles", &self.roles, !self.roles_unstated),
            ("groups", &self.groups, true),
            ("scopes", &self.scopes, plain.len() < self.scopes.len()),
        ];
        lists
            .into_iter()
            .filter(|(.., is_sent)| *is_sent)
            .for_each(|(name, list, _)| claims.list(name, list));
        if self.groups_left_out {
            claims.raw("groups_overage", "true");
        }
        if let Some(actor) = &self.actor {
            claims.object("act", |act| act.string("sub", actor));
        }
        claims.object("auth_credential", |credential| self.describe_credential(credential));
        claims.object("header_values", |values| self.write_header_values(values));
        claims.finish()
    }

    fn write_header_values(&self, values: &mut ObjectWriter) {
        for (field, name) in HEADER_VALUES {
            let mut value = String::new();
            write_field(&mut value, field, self, "");
            if !value.is_empty() {
                values.string(name, &value);
            }
        }
    }

    /// Names the original credential in every way in which a later proxy's `revoked` could list it.
    fn describe_credential(&self, credential: &mut ObjectWriter) {
        credential.optional_strings(&[
            ("jti", self.token_id.as_deref()),
            ("key_id", self.key_id.as_deref()),
            ("sub", self.unmapped_subject.as_deref()),
            ("login_sub", self.signed_in_subject.as_deref()),
        ]);
        if let Some(issued_at) = self.issued_at {
            credential.raw("iat", &(issued_at / SECOND).to_string());
        }
    }

    /// Turns the identity of an assertion, which was read like any token, into the identity that it asserts.
    pub fn restore_asserted(&mut self, claims: &Object<'_>) -> Result<(), Refusal> {
        let name = claims.string("auth_method");
        let method = Method::ALL.into_iter().find(|method| Some(method.name()) == name.as_deref());
        self.method = method.ok_or_else(|| {
            let detail = format!(
                "the token is not an assertion: its auth_method is {}",
                quote_or_none(name.as_deref())
            );
            Refusal::new(Reason::WrongTokenType, detail)
        })?;
        let issuer = claims.string("auth_issuer").map(Rc::from);
        self.realm =
            issuer.clone().or_else(|| (self.method == Method::Mtls).then(|| self.method.name().into()));
        self.asserted_by = std::mem::replace(&mut self.issuer, issuer);
        self.groups_left_out = claims.get("groups_overage").is_some();

        let credential = claims.get("auth_credential").and_then(|credential| credential.object().ok());
        let member = |name| credential.as_ref()?.get(name);
        [self.token_id, self.key_id, self.unmapped_subject, self.signed_in_subject] =
            ["jti", "key_id", "sub", "login_sub"].map(|name| Some(claims.keep(&member(name)?.string()?)));
        self.issued_at = member("iat").and_then(Json::number).map(from_numeric_date);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::is_reserved_key_claim;

    #[test]
    fn an_api_key_can_have_no_claim_that_has_a_meaning_in_an_assertion() {
        for name in RESERVED.into_iter().chain(ALWAYS_COPIED) {
            assert!(is_reserved_key_claim(name), "{name}");
        }
    }
}
