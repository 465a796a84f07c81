//! Tells an access token from the other things that an issuer's keys sign, and a client's from a user's.

use crate::{base::json::Object, identity::Identity, jose::subtype};

/// What stands before `+jwt` in the types that IANA or a specification gives another purpose.
const OTHER_TYPES: [&str; 40] = [
    "authorization-grant",
    "client-authentication",
    "client-instance",
    "dc",
    "dpop",
    "eat",
    "entity-statement",
    "explicit-registration-response",
    "id",
    "id-token",
    "id_token",
    "jwk-set",
    "kb",
    "key-attestation",
    "logout",
    "oauth-authz-req",
    "oauth-client-attestation",
    "oauth-client-attestation-pop",
    "oauth-id-jag",
    "openid4vci-proof",
    "openidvci-issuer-metadata",
    "provided-claims",
    "refresh",
    "resolve-response",
    "rt",
    "secevent",
    "software-statement",
    "statuslist",
    "token-introspection",
    "trust-mark",
    "trust-mark-delegation",
    "trust-mark-status-response",
    "txntoken",
    "userinfo",
    "vc",
    "verifier-attestation",
    "vp",
    "wimse-proof",
    "wit",
    "wpt",
];

/// Claims that only a person, or a person's session, has.
const USER_CLAIMS: [&str; 16] = [
    "sid",
    "session_state",
    "auth_time",
    "amr",
    "email",
    "preferred_username",
    "username",
    "user_name",
    "user_id",
    "uid",
    "upn",
    "unique_name",
    "name",
    "given_name",
    "family_name",
    "phone_number",
];

/// A type that no list knows is taken for a provider's own name for its access tokens.
pub fn is_other_type(typ: &str) -> bool {
    let typ = subtype(typ.split(';').next().unwrap_or_default().trim()).to_ascii_lowercase();
    typ.strip_suffix("+jwt").is_some_and(|name| OTHER_TYPES.contains(&name))
        || typ.ends_with("sd-jwt")
        || typ.starts_with("gnap-binding")
        || ["passport", "voucher-jws+json"].contains(&typ.as_str())
}

/// Logout tokens and other security events (RFC 8417) need not say so in their header.
pub fn is_event(claims: &Object<'_>) -> bool {
    let events = claims.get("events").and_then(|events| events.object().ok());
    events.is_some_and(|events| events.names().any(|name| name.starts_with("urn:") || name.contains("://")))
}

/// For a token without a subject, returns the name of a claim that shows that it belongs to a user.
pub fn evidence_of_user(claims: &Object<'_>, identity: &Identity) -> Option<&'static str> {
    // Keycloak gives a client's own tokens a user name, and once gave them an address, of this form.
    let own_name = format!("service-account-{}", identity.client.as_deref().unwrap_or_default());
    let is_own = |value: &str| value.trim_end_matches("@placeholder.org").eq_ignore_ascii_case(&own_name);
    let shows_user = |name: &&str| {
        let value = claims.get(name).filter(|value| !value.is_null());
        value.is_some_and(|value| value.string().is_none_or(|text| !text.is_empty() && !is_own(&text)))
    };
    let mapped = [("email", &identity.email), ("fhirUser", &identity.fhir_user)];
    let mapped = mapped.into_iter().find(|(_, value)| value.as_deref().is_some_and(|value| !is_own(value)));
    USER_CLAIMS.into_iter().find(shows_user).or(mapped.map(|(name, _)| name))
}
