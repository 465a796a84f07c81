//! The checks that a token's claims need only once, whether they were signed or came from introspection.

use std::{borrow::Cow, collections::BTreeMap, rc::Rc};

use super::{Authority, CacheValidity, Issuer, VerifiedToken, preset, purpose};
use crate::{
    authn::binding::Binding,
    base::{
        claim_path::ClaimPath,
        json::{self, Json, Object, ObjectWriter},
        text::{Text, is_uuid, quote, quote_all, quote_or_none},
        time::{Millis, earliest, from_numeric_date},
    },
    identity::{Identity, IdentityHeaders, Method, PreparedIdentity},
    settings::{Preset, SubjectFormat},
    verdict::{Context, Reason, Refusal},
};

/// Claims that are known to come from the issuer, through a signature or an introspection answer.
pub struct VerifiedClaims<'a> {
    pub authority: &'a Rc<Authority>,
    pub iss: &'a str,
    pub kid: Option<&'a Rc<str>>,
    pub claims: &'a Object<'a>,
    /// Introspection merges two sets of claims, and corrects the mapped identity with this.
    pub reconcile: Option<Reconcile<'a>>,
    pub validity: CacheValidity,
}

type Reconcile<'a> = &'a dyn Fn(&mut Identity) -> Result<(), Refusal>;

impl VerifiedToken {
    pub fn read(
        cx: &Context<'_>,
        identity_headers: &IdentityHeaders,
        verified: VerifiedClaims<'_>,
    ) -> Result<Rc<Self>, Refusal> {
        let VerifiedClaims { authority, iss, kid, claims, reconcile, validity } = verified;
        let mut identity = Identity { kid: kid.cloned(), ..Identity::default() };
        map(authority, iss, claims, &mut identity)?;
        if let Some(reconcile) = reconcile {
            reconcile(&mut identity)?;
        }
        let registered = RegisteredClaims::read(cx, authority, claims, &mut identity);
        let RegisteredClaims { starts, expires, audiences, binding } =
            registered.map_err(|refusal| refusal.by(identity.caller()))?;
        // An introspected token needs no `exp`, because the issuer is asked again when the cached answer ends.
        if expires.is_none() && validity.reused.is_none() {
            return Err(Refusal::missing_claim("exp").by(identity.caller()));
        }
        if binding.key_thumbprint.is_some() {
            identity.method = Method::Dpop;
        }
        identity.expires_at = earliest(expires, authority.issuer.accept_until);
        if authority.issuer.preset == Preset::Claimgate {
            identity.restore_asserted(claims)?;
        }
        let headers = identity_headers.prepare(&mut identity, claims, &authority.issuer.claim_headers);
        let prepared =
            PreparedIdentity::new(identity, headers.map_err(|error| malformed("payload", &error))?);
        let authority = Rc::clone(authority);
        Ok(Rc::new(Self { authority, validity, starts, expires, audiences, binding, prepared }))
    }
}

fn map(
    authority: &Authority,
    iss: &str,
    claims: &Object<'_>,
    identity: &mut Identity,
) -> Result<(), Refusal> {
    authority.issuer.mapping.fill(identity, claims).map_err(|error| malformed("payload", &error))?;
    identity.realm = Some(Rc::clone(&authority.realm));
    identity.issuer = Some(if *authority.realm == *iss { Rc::clone(&authority.realm) } else { iss.into() });
    if let Some(tenant) = &authority.tenant {
        identity.tenant = Some(tenant.into());
    }
    Ok(())
}

/// Builds the identity of a user who signed in. The issuer's rules for claims and subjects apply, and its rules for
/// access tokens do not.
pub fn identity_of_user(
    cx: &Context<'_>,
    authority: &Authority,
    iss: &str,
    claims: &Object<'_>,
) -> Result<Identity, Refusal> {
    let mut identity = Identity { method: Method::Session, ..Identity::default() };
    map(authority, iss, claims, &mut identity)?;
    check_required(cx, &authority.issuer, claims, &identity)
        .and_then(|()| resolve_subject(cx, &authority.issuer, claims, &mut identity))
        .map_err(|refusal| refusal.by(identity.caller()))?;
    Ok(identity)
}

/// When, where and by whom a token may be used.
struct RegisteredClaims {
    starts: Option<Millis>,
    expires: Option<Millis>,
    audiences: Vec<Text>,
    binding: Binding,
}

impl RegisteredClaims {
    fn read(
        cx: &Context<'_>,
        authority: &Authority,
        claims: &Object<'_>,
        identity: &mut Identity,
    ) -> Result<Self, Refusal> {
        let issuer = &authority.issuer;
        authority.check_preset_claims(cx, claims)?;
        if purpose::is_event(claims) {
            return Err(Refusal::new(
                Reason::WrongTokenType,
                "the token has `events`, so it is a security event token",
            ));
        }
        let expires = instant(claims, "exp")?;
        identity.issued_at = instant(claims, "iat")?;
        let starts = instant(claims, "nbf")?.max(identity.issued_at);
        let audiences = match claims.get(preset::audience_claim(issuer.preset, claims)) {
            None => Some(Vec::new()),
            Some(aud) => match aud.items() {
                Some(items) => items.map(|item| item.string().map(|one| claims.keep(&one))).collect(),
                None => aud.string().map(|one| vec![claims.keep(&one)]),
            },
        };
        let audiences = audiences.ok_or_else(|| wrong_form("aud", "a string or a list of strings"))?;
        check_client(cx, issuer, claims, identity)?;
        check_required(cx, issuer, claims, identity)?;
        resolve_subject(cx, issuer, claims, identity)?;
        Ok(Self { starts, expires, audiences, binding: Binding::read(claims)? })
    }
}

fn instant(claims: &Object<'_>, name: &str) -> Result<Option<Millis>, Refusal> {
    let Some(value) = claims.get(name) else { return Ok(None) };
    let seconds = value.number().ok_or_else(|| wrong_form(name, "a number"))?;
    Ok(Some(from_numeric_date(seconds)))
}

fn check_client(
    cx: &Context<'_>,
    issuer: &Issuer,
    claims: &Object<'_>,
    identity: &Identity,
) -> Result<(), Refusal> {
    if issuer.clients.is_empty() {
        return Ok(());
    }
    // Without an audience, nothing else tells the client's ID token from its access token.
    if issuer.audiences.is_empty() && ["at_hash", "c_hash"].into_iter().any(|name| claims.get(name).is_some())
    {
        return Err(Refusal::new(
            Reason::WrongTokenType,
            "the token has at_hash or c_hash, so it is an ID token",
        ));
    }
    let is_listed =
        identity.client.as_ref().is_some_and(|client| issuer.clients.iter().any(|own| own == client));
    cx.check("client", is_listed, Reason::WrongClient, &|| {
        (format!("one of {}", quote_all(&issuer.clients)), quote_or_none(identity.client.as_deref()))
    })
}

fn check_required(
    cx: &Context<'_>,
    issuer: &Issuer,
    claims: &Object<'_>,
    identity: &Identity,
) -> Result<(), Refusal> {
    // If the operator lists other claims for the subject, one of them can stand in for a required `sub`.
    let has_fallback = issuer.mapping.falls_back && !identity.subject.is_empty();
    let is_unfit = |sub: Json<'_>| {
        !sub.is_null() && sub.scalar().is_none_or(|sub| sub.is_empty() && identity.subject.is_empty())
    };
    if claims.get("sub").is_some_and(is_unfit) {
        return Err(Refusal::new(Reason::InvalidSubject, "sub is empty, or is a list or an object"));
    }
    issuer.required_claims.iter().try_for_each(|path| check_present(cx, claims, path, has_fallback))
}

fn check_present(
    cx: &Context<'_>,
    claims: &Object<'_>,
    path: &ClaimPath,
    has_fallback: bool,
) -> Result<(), Refusal> {
    let mut present = false;
    path.visit(claims, &mut |value| present |= value.raw() != "\"\"")
        .map_err(|error| malformed("payload", &error))?;
    let has_substitute = || path.to_string() == "sub" && (has_fallback || claims.string("sub").is_some());
    if !present && !has_substitute() {
        return Err(Refusal::missing_claim(&path.to_string()));
    }
    cx.pass("required claim", &|| (quote(&path.to_string()), "present".into()));
    Ok(())
}

fn resolve_subject(
    cx: &Context<'_>,
    issuer: &Issuer,
    claims: &Object<'_>,
    identity: &mut Identity,
) -> Result<(), Refusal> {
    let sub = claims.get("sub").and_then(Json::scalar);
    if identity.subject.is_empty() {
        // A token without any user takes its client as the subject. A token that has a user, but no claim that
        // names the user, is refused. Otherwise that user would act as the client.
        let name = || issuer.mapping.subject.first().map_or_else(|| "sub".to_owned(), ToString::to_string);
        if let Some(sign) = purpose::evidence_of_user(claims, identity).filter(|_| sub.is_none()) {
            let mut refusal = Refusal::missing_claim(&name());
            refusal.detail += &format!(
                ", and the client cannot be the subject, because {} shows that the token is for a user",
                quote(sign)
            );
            return Err(refusal);
        }
        identity.subject = identity
            .client
            .clone()
            .filter(|_| sub.is_none())
            .ok_or_else(|| Refusal::missing_claim(&name()))?;
    }
    identity.unmapped_subject =
        sub.filter(|sub| **sub != *identity.subject && !sub.is_empty()).map(|sub| claims.keep(&sub));
    let needs_uuid = issuer.subject_format == SubjectFormat::Uuid;
    cx.check("subject", !needs_uuid || is_uuid(&identity.subject), Reason::InvalidSubject, &|| {
        (if needs_uuid { "a UUID" } else { "any string" }.into(), quote(&identity.subject))
    })
}

/// A JSON object of these members, whose values are JSON text. Of two with one name, the later one stays.
pub fn join<'a>(members: impl Iterator<Item = (&'a str, Cow<'a, str>)>) -> String {
    let mut distinct = BTreeMap::new();
    distinct.extend(members);
    let mut object = ObjectWriter::default();
    distinct.iter().for_each(|(name, value)| object.raw(name, value));
    object.finish()
}

pub fn malformed(part: &str, error: &json::Error) -> Refusal {
    let reason = if *error == json::Error::TooDeep { Reason::TokenTooDeep } else { Reason::MalformedToken };
    Refusal::new(reason, format!("the token's {part} {error}"))
}

pub fn wrong_form(claim: &str, form: &str) -> Refusal {
    Refusal::new(Reason::InvalidClaim, format!("{claim} is not {form}"))
}
