//! Reads what an issuer answered about a token.

use std::rc::Rc;

use super::{Introspector, claims::ClaimSources};
use crate::{
    authn::{
        Attempt,
        jwt::SignedToken,
        token::{CacheValidity, Issuers, VerifiedClaims, VerifiedToken, wrong_form},
    },
    base::{
        json::{self, Json, Object},
        outbound::{Answer, successful_body},
        text::{quote, quote_or_none},
        time::from_numeric_date,
    },
    verdict::{Context, Reason, Refusal},
};

/// The members in which providers say what kind of token it is.
const TYPE_MEMBERS: [&str; 4] = ["token_type", "token_use", "token_usage", "typ"];

pub fn read(
    attempt: &Attempt<'_>,
    issuers: &Issuers,
    introspector: &Introspector,
    signed: Option<&SignedToken<'_>>,
    answer: Option<&Answer>,
) -> Result<Rc<VerifiedToken>, Refusal> {
    let cx = attempt.cx;
    let unavailable = |what: String| {
        cx.fail("introspection", Reason::IntrospectionUnavailable, &|| {
            (format!("a response from {}", quote(&introspector.name)), what.clone())
        })
    };
    let body = successful_body(answer).map_err(unavailable)?;
    let unreadable = |error| unavailable(format!("a response that {error}"));
    let answer = Object::parse(json::without_bom(body)).map_err(unreadable)?;
    let active = answer.get("active").map(Json::raw).filter(|active| ["true", "false"].contains(active));
    let active =
        active.ok_or_else(|| unavailable("a response whose `active` is neither true nor false".into()))?;
    cx.check("active", active == "true", Reason::TokenInactive, &|| ("true".into(), active.into()))?;

    let sources = ClaimSources { answer: &answer, signed: signed.map(|signed| signed.claims) };
    let merged = sources.merge();
    let claims = Object::parse(merged.as_bytes()).map_err(unreadable)?;

    // `iss` may be left out of an answer. One that is there must name the issuer that was asked.
    let stated =
        claims.get("iss").map(|iss| iss.string().ok_or_else(|| wrong_form("iss", "a string"))).transpose()?;
    let iss = stated.as_deref().unwrap_or(&introspector.name);
    let authority = issuers.get(iss).filter(|authority| {
        authority.issuer.index == introspector.issuer.index
            && signed.is_none_or(|signed| signed.authority.realm == authority.realm)
    });
    let authority = cx.require("iss", authority, Reason::UnknownIssuer, &|| {
        (quote(&introspector.name), quote_or_none(stated.as_deref()))
    })?;
    check_type(cx, &answer, signed.is_none() && introspector.issuer.audiences.is_empty())?;
    if signed.is_none() {
        check_opaque(introspector, &claims)?;
    }

    let expires = claims.get("exp").and_then(Json::number).map(from_numeric_date);
    let until = (cx.now + introspector.ttl).min(expires.unwrap_or(u64::MAX));
    let validity =
        CacheValidity { keys_version: signed.map(|signed| signed.keys_version), reused: Some(cx.now..until) };
    let kid = signed.and_then(|signed| signed.kid);
    let verified = VerifiedToken::read(
        cx,
        attempt.identity_headers,
        VerifiedClaims {
            authority: &authority,
            iss,
            kid,
            claims: &claims,
            reconcile: Some(&|identity| sources.reconcile(&authority.issuer, identity)),
            validity,
        },
    )?;
    let says_dpop = answer.string("token_type").is_some_and(|kind| kind.eq_ignore_ascii_case("dpop"));
    if says_dpop && verified.binding.key_thumbprint.is_none() {
        return Err(Refusal::new(
            Reason::UnsupportedConfirmation,
            "the token is bound, but the introspection response has no matching cnf",
        ));
    }
    Ok(verified)
}

/// Some providers describe a refresh token as they do an access token, but for one member.
fn check_opaque(introspector: &Introspector, claims: &Object<'_>) -> Result<(), Refusal> {
    let has = |name| claims.get(name).is_some_and(|value| value.raw() != "\"\"");
    let detail = if has("at_hash") || has("c_hash") {
        "the introspection response has at_hash or c_hash, so the token is a refresh token or an ID token"
    } else if introspector.has_only_jwt_access_tokens && !(has("aud") && has("token_type")) {
        "the token is opaque and the introspection response lacks aud or token_type, which at this provider \
         means a refresh token"
    } else {
        return Ok(());
    };
    Err(Refusal::new(Reason::WrongTokenType, detail))
}

/// Refresh tokens and ID tokens are active too. If no audience tells them apart, the answer must state a type.
fn check_type(cx: &Context<'_>, claims: &Object<'_>, must_say: bool) -> Result<(), Refusal> {
    let kinds: Vec<_> = TYPE_MEMBERS
        .into_iter()
        .filter_map(|name| claims.string(name))
        .map(|kind| kind.to_lowercase())
        .collect();
    let is_other = |kind: &&String| {
        ["refresh", "offline", "id_token", "code"].iter().any(|word| kind.contains(word))
            || ["id", "n_a"].contains(&kind.as_str())
    };
    let other = kinds.iter().find(is_other);
    cx.check(
        "token_type",
        other.is_none() && !(must_say && kinds.is_empty()),
        Reason::WrongTokenType,
        &|| ("an access token type".into(), quote_or_none(other.or(kinds.first()).map(String::as_str))),
    )
}
