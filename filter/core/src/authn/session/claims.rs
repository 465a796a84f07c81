//! Verifies a session's tokens when they arrive, and builds an identity from their claims.

use std::{cell::Cell, rc::Rc};

use super::{
    context::LoginContext,
    login::Login,
    record::{Session, Token},
};
use crate::{
    authn::{
        jwt::{self, Expected, SignedToken},
        token::{self, malformed},
    },
    base::{
        claim_path::ClaimPath,
        json::{Json, Object},
        text::{quote, quote_all, quote_or_none},
        time::{Millis, earliest, format_instant, from_numeric_date},
    },
    identity::{PreparedIdentity, SessionTokens},
    verdict::{ErrorClass, Reason, Refusal, StageResult},
};

/// These claims describe the sign-in itself, so they stay true for the whole session.
const SIGN_IN_CLAIMS: [&str; 6] = ["sub", "sid", "acr", "amr", "auth_time", "nonce"];

/// A decrypted session, and the identity that it stands for.
pub struct OpenedSession {
    pub(super) session: Session,
    pub prepared: Rc<PreparedIdentity>,
    /// The audiences of the access token, if that is a JWT of the issuer.
    pub(super) audiences: Vec<String>,
    pub(super) auth_time: Option<Millis>,
    /// When the provider last said that the session is valid, as far as this worker knows.
    pub(super) confirmed_at: Cell<Millis>,
    /// When this worker may call the userinfo endpoint again, after a failure.
    pub(super) userinfo_retry_at: Cell<Millis>,
}

impl OpenedSession {
    /// When the user has to sign in again, at the latest.
    pub fn ends_at(&self, login: &Login) -> Millis {
        let session = &self.session;
        let oldest = session.started.saturating_add(login.max_age);
        if session.refresh_token.is_empty() { oldest.min(session.expires) } else { oldest }
    }
}

/// Where an ID token came from.
#[derive(Clone, Copy)]
pub enum GrantType<'a> {
    Code { nonce: &'a str },
    Refresh,
}

/// Validates the session's ID token as OpenID Connect Core says in sections 3.1.3.7 and 12.2.
pub fn verify_id_token(
    context: &LoginContext<'_>,
    session: &mut Session,
    grant: GrantType<'_>,
) -> StageResult<()> {
    let &LoginContext { cx, login, .. } = context;
    let client = login.client.id.as_str();
    let first = Object::parse(session.sign_in.as_bytes()).ok();
    let subject = |claims: &Object<'_>| claims.get("sub").and_then(Json::scalar).map(String::from);
    let sign_in =
        verify(context, &session.id_token.text(), Expected::IdToken, |SignedToken { claims, .. }| {
            let check = |name, passed, expected: &str, actual: String| {
                cx.check(name, passed, Reason::LoginInvalid, &|| (expected.to_owned(), actual.clone()))
            };
            let audiences =
                ClaimPath::from("aud").values(claims).map_err(|error| malformed("payload", &error))?;
            check("aud", audiences.iter().any(|own| own == client), &quote(client), quote_all(&audiences))?;
            let party = claims.string("azp");
            let is_ours = party.as_ref().is_none_or(|party| party == client);
            check("azp", is_ours, &quote(client), quote_or_none(party.as_deref()))?;
            // Zitadel names a project beside the client. With several audiences, azp has to say whose token
            // it is.
            check(
                "azp",
                audiences.len() == 1 || party.is_some(),
                "an azp claim if the token has several audiences",
                "none".into(),
            )?;
            let instant = |name| claims.get(name).and_then(Json::number).map(from_numeric_date);
            let (skew, shown) =
                (login.issuer.clock_skew, |at: Option<_>| at.map_or("none".into(), format_instant));
            let (expires, starts) =
                (instant("exp"), instant("iat").map(|iat| iat.max(instant("nbf").unwrap_or(0))));
            check(
                "exp",
                expires.is_some_and(|at| session.renewed < at + skew),
                "a time in the future",
                shown(expires),
            )?;
            check("iat", starts.is_some_and(|at| at <= cx.now + skew), "a time in the past", shown(starts))?;
            let sub = subject(claims).filter(|sub| !sub.is_empty());
            check("sub", sub.is_some(), "a subject", quote_or_none(sub.as_deref()))?;
            let check_nonce = |is_same| {
                check(
                    "nonce",
                    is_same,
                    "the nonce of this login",
                    if is_same { "a matching nonce" } else { "a different nonce, or none" }.into(),
                )
            };
            match grant {
                GrantType::Code { nonce } => {
                    check_nonce(claims.string("nonce").is_some_and(|own| own == nonce))?;
                }
                GrantType::Refresh => {
                    let is_same = first.as_ref().and_then(subject) == sub;
                    check("sub", is_same, "the subject that signed in", quote_or_none(sub.as_deref()))?;
                    // A refreshed token need not repeat the nonce, and an earlier release did not store it.
                    let repeated = claims.string("nonce").filter(|nonce| !nonce.is_empty());
                    if let Some((own, kept)) =
                        repeated.zip(first.as_ref().and_then(|first| first.string("nonce")))
                    {
                        check_nonce(own == kept)?;
                    }
                }
            }
            Ok(to_json_object(claims.members().filter(|(name, _)| SIGN_IN_CLAIMS.contains(name))))
        })
        .map_err(|not_ready| {
            not_ready.edit(|refusal| {
                if refusal.reason.class() != ErrorClass::Unavailable {
                    (refusal.reason, refusal.detail) =
                        (Reason::LoginInvalid, format!("the ID token: {}", refusal.detail));
                }
            })
        })?;
    if matches!(grant, GrantType::Code { .. }) {
        session.sign_in = sign_in;
    }
    Ok(())
}

/// Records whether the access token is a valid JWT for this API. If it is not, it may still be valid for
/// another API, so the session goes on and only ignores its claims. An unknown `kid` does not make the request wait
/// for new keys, because some providers sign their own API's tokens with a key that they never publish.
pub fn verify_access_token(context: &LoginContext<'_>, session: &mut Session) -> StageResult<()> {
    let verdict = verify(context, &session.access_token.text(), Expected::AccessToken, |signed| {
        signed.read(context.cx, context.identity_headers)?.check_issued_for_us(context.cx)
    });
    session.has_verified_access = verdict.is_ok();
    match verdict {
        Err(not_ready) if not_ready.refusal().reason.class() == ErrorClass::Unavailable => Err(not_ready),
        _ => Ok(()),
    }
}

fn verify<T>(
    context: &LoginContext<'_>,
    token: &str,
    expected: Expected,
    then: impl FnOnce(SignedToken<'_>) -> Result<T, Refusal>,
) -> StageResult<T> {
    let &LoginContext { cx, documents, issuers, login, verifiers, .. } = context;
    jwt::verify(cx, documents, issuers, verifiers, token.as_bytes(), expected, |signed| {
        cx.check("iss", Rc::ptr_eq(&signed.authority, &login.authority), Reason::UnknownIssuer, &|| {
            (quote(&login.authority.realm), quote(signed.iss))
        })?;
        Ok(then(signed)?)
    })
}

pub fn to_json_object<'a>(members: impl Iterator<Item = (&'a str, Json<'a>)>) -> String {
    token::join(members.map(|(name, value)| (name, value.raw().into())))
}

/// Builds the session's identity. That is not stored in the cookie, so that a change of the configuration
/// applies to existing sessions too.
pub fn open(context: &LoginContext<'_>, session: Session) -> Result<OpenedSession, Refusal> {
    let &LoginContext { cx, identity_headers, login, .. } = context;
    let bad_payload = |error| malformed("payload", &error);
    let access = if session.has_verified_access { session.access_token.payload() } else { b"{}" };
    let userinfo = if login.uses_userinfo && !session.userinfo.is_empty() { &session.userinfo } else { "{}" };
    let parse = |json| Object::parse(json).map_err(bad_payload);
    let (sign_in, id) = (parse(session.sign_in.as_bytes())?, parse(session.id_token.payload())?);
    let (userinfo, access) = (parse(userinfo.as_bytes())?, parse(access)?);
    // Some providers move `auth_time` to each refresh, which would meet a route's `max_age` for ever.
    let (has_auth_time, latest) = (auth_time(&sign_in).is_some(), session.started + login.issuer.clock_skew);
    let counts = |&(name, value): &(&str, Json<'_>)| {
        name != "auth_time" || (!has_auth_time && instant_of(value).is_some_and(|at| at <= latest))
    };
    let later = [&id, &userinfo, &access].into_iter().flat_map(Object::members);
    let text = to_json_object(sign_in.members().chain(later.filter(counts)));
    let claims = Object::parse(text.as_bytes()).map_err(bad_payload)?;

    let iss = id.string("iss").unwrap_or_default();
    let mut identity = token::identity_of_user(cx, &login.authority, &iss, &claims)?;
    // `revoked.issued_before` is compared with the sign-in, so that a refresh cannot escape it.
    identity.issued_at = Some(session.started);
    identity.client.get_or_insert_with(|| login.client.id.as_str().into());
    // Some providers name the user differently in each token. Either name revokes the session.
    let signed_in = sign_in.get("sub").and_then(Json::scalar).filter(|sub| *sub != identity.subject);
    identity.signed_in_subject = signed_in.map(|sub| claims.keep(&sub));
    if identity.scopes.is_empty() && !login.issuer.mapping.states_scopes(&access) {
        identity.scopes = login.granted_scopes(&session);
    }
    let last_use = session.expires.min(session.started.saturating_add(login.max_age));
    identity.expires_at = earliest(Some(last_use), login.issuer.accept_until);
    let headers =
        identity_headers.prepare(&mut identity, &claims, &login.issuer.claim_headers).map_err(bad_payload)?;
    let bearer = |token: &Token| format!("Bearer {}", token.text()).into();
    let tokens = SessionTokens {
        access: bearer(&session.access_token),
        id: context.sends_id_tokens.then(|| bearer(&session.id_token)),
    };
    let audiences = ClaimPath::from("aud").values(&access).map_err(bad_payload)?;
    Ok(OpenedSession {
        prepared: PreparedIdentity::with_tokens(identity, headers, Some(tokens)),
        audiences,
        auth_time: auth_time(&claims),
        confirmed_at: Cell::new(session.renewed),
        userinfo_retry_at: Cell::default(),
        session,
    })
}

fn auth_time(claims: &Object<'_>) -> Option<Millis> {
    claims.get("auth_time").and_then(instant_of)
}

/// Some providers write the number as text.
fn instant_of(seconds: Json<'_>) -> Option<Millis> {
    seconds.scalar()?.parse().ok().map(from_numeric_date)
}
