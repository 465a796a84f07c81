//! Warnings about the settings of issuers.

use super::{Item, LOWER, over_a_day, routes::examine_test};
use crate::{
    base::{
        outbound::Url,
        text::{is_uuid, quote},
        time::{MINUTE, Millis},
    },
    settings::{Issuer, Preset, Resource},
};

/// Claims that nearly every token has, so that their presence says nothing.
const COMMON_CLAIMS: [&str; 13] = [
    "sub",
    "iss",
    "aud",
    "azp",
    "client_id",
    "email",
    "groups",
    "cognito:groups",
    "roles",
    "role",
    "scope",
    "scp",
    "permissions",
];

pub fn examine(item: &mut Item<'_>, issuer: &Issuer, now: Millis) {
    item.no_wildcards("issuer", &*issuer.issuer, "list each spelling, or write {tenant} and list `tenants`");
    item.no_wildcards(
        "audiences",
        &*issuer.audiences,
        "list each audience; for tokens without one, name their `clients`",
    );
    item.no_wildcards("clients", &*issuer.clients, "list each client");
    if issuer.introspection.as_ref().is_some_and(|asked| asked.ttl.0 > 60 * MINUTE) {
        item.warn(
            "introspection.ttl",
            "a token that is revoked at its issuer serves for over an hour",
            LOWER,
        );
    }
    item.no_wildcards("typ", &*issuer.typ, "list each type, or leave `typ` out");
    if issuer.issuer.iter().any(|spelling| spelling.contains("/.well-known/")) {
        item.warn(
            "issuer",
            "this is the address of a document, so no token will match",
            "write the tokens' `iss`",
        );
    }
    of_provider(item, issuer);
    if issuer.accept_until.is_some_and(|until| until.0 <= now) {
        let remedy =
            "remove the issuer as a whole: without `accept_until`, its tokens would be admitted again";
        item.warn("accept_until", "this issuer is retired, and all its tokens are refused", remedy);
    }
    if issuer.clock_skew.0 > 5 * MINUTE {
        item.warn(
            "clock_skew",
            "expired tokens are admitted for over 5 minutes",
            "correct the clocks, and lower this",
        );
    }
    if let Some(field) = over_a_day(&issuer.key_cache) {
        item.warn(&format!("key_cache.{field}"), "a withdrawn key can serve for over a day", LOWER);
    }
    of_claims(item, issuer);
}

fn of_provider(item: &mut Item<'_>, issuer: &Issuer) {
    let spelling = issuer.issuer.first().map_or("", String::as_str);
    let is_keycloak = issuer.preset == Preset::Keycloak || spelling.contains("/realms/");
    if is_keycloak && issuer.audiences.iter().any(|audience| audience == "account") {
        let problem = "the audience `account` admits the tokens of every client of the realm";
        item.warn("audiences", problem, "add an audience mapper for this API, and list that audience");
    }
    if issuer.preset == Preset::Auth0 && !issuer.issuer.iter().any(|spelling| spelling.ends_with('/')) {
        item.warn("issuer", "Auth0's issuer ends in a slash, so no token will match", "add the slash");
    }
    if issuer.preset == Preset::Okta && !spelling.contains("/oauth2/") {
        let problem = "this is Okta's org server, whose access tokens only Okta can verify";
        item.warn("issuer", problem, "use a custom authorization server, like /oauth2/default");
    }
    let finds_own_keys = issuer.jwks_uri.is_none() && issuer.jwks.is_none() && issuer.public_keys.is_empty();
    if finds_own_keys && spelling.contains(".b2clogin.com/") && !spelling.contains("/tfp/") {
        let problem = "B2C publishes its keys under a user flow, which this issuer does not name";
        item.warn("issuer", problem, "give the `jwks_uri` from the user flow's metadata");
    }
    let hosts = ["https://login.microsoftonline.", "https://sts.windows.net/"];
    if issuer.preset == Preset::Entra || hosts.iter().any(|host| spelling.starts_with(host)) {
        let is_id = |text: &str| is_uuid(text) && !text.contains(char::is_uppercase);
        let remedy = "write the directory (tenant) id from the Entra admin center";
        if let Some(tenant) = issuer.tenants.iter().find(|tenant| !is_id(tenant)) {
            let problem =
                format!("Entra ID's `tid` is a GUID in lower case, so {} matches no token", quote(tenant));
            item.warn("tenants", problem, remedy);
        } else if issuer.tenants.is_empty() && !issuer.any_tenant && !spelling.split('/').any(is_id) {
            let problem =
                "Entra ID's `iss` and `tid` name the tenant by a GUID in lower case, so no token will match";
            item.warn("issuer", problem, remedy);
        }
    }
}

/// Clients ask for a token with the resource's own URL, which the provider then puts into `aud`.
pub fn examine_audiences(item: &mut Item<'_>, resource: &Resource, issuers: &[Issuer]) {
    let of_issuers = issuers.iter().flat_map(|issuer| issuer.audiences.iter());
    let accepted: Vec<_> =
        resource.audiences.iter().chain(of_issuers.filter(|_| resource.audiences.is_empty())).collect();
    let url = &resource.resource;
    let has_path = Url::parse(url).is_ok_and(|url| url.path() != "/");
    let similar = accepted.iter().find(|own| own.trim_end_matches('/') == url.trim_end_matches('/'));
    if let Some(similar) = similar.filter(|_| has_path && !accepted.contains(&url)) {
        let problem = format!(
            "the audience {} differs from this URL in a final slash, so a token for this resource is rejected",
            quote(similar)
        );
        item.warn("resource", problem, "write both alike, or list both spellings under `audiences`");
    }
}

fn of_claims(item: &mut Item<'_>, issuer: &Issuer) {
    let mut required = issuer.required_claims.iter().map(ToString::to_string);
    if let Some(flag) = required.find(|name| name.ends_with("_verified")) {
        let problem = format!("a required claim need only be present, so {} may be false", quote(&flag));
        item.warn("required_claims", problem, "put a condition on it under a route's `claims`");
    }
    for mapping in &issuer.role_mappings {
        let claim = mapping.claim.to_string();
        let is_common = COMMON_CLAIMS.contains(&claim.rsplit('.').next().unwrap_or_default());
        if is_common && mapping.value.is_empty() && mapping.pattern.is_empty() {
            let problem = format!("every token with any {} at all gets these roles", quote(&claim));
            item.warn("role_mappings", problem, "add the `value` that earns them");
        }
        examine_test(item, "role_mappings", &mapping.value, &mapping.pattern);
    }
}
