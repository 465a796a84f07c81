//! The kind of credential that is a signed JWT: its form, its issuer and its signature.

use std::rc::Rc;

use super::token::{
    Authority, CacheValidity, Header, Issuer, Issuers, VerifiedClaims, VerifiedToken, malformed, preset,
    wrong_form,
};
use crate::{
    base::{
        json::{self, Object},
        limits,
        text::{printable, quote_all, quote_or_none},
    },
    identity::IdentityHeaders,
    jose::{Jws, JwsError, Key, KeySet, Verifiers, is_media_type},
    settings::Algorithm,
    state::remote::Documents,
    verdict::{Caller, Context, NotReady, Reason, Refusal, StageResult},
};

const ID_TOKEN_TYPES: [&str; 5] = ["jwt", "jose", "id+jwt", "id-token+jwt", "id_token+jwt"];

/// A token whose signature is valid.
pub struct SignedToken<'a> {
    pub authority: Rc<Authority>,
    pub iss: &'a str,
    pub kid: Option<&'a Rc<str>>,
    pub claims: &'a Object<'a>,
    pub keys_version: u64,
}

impl SignedToken<'_> {
    pub fn read(
        &self,
        cx: &Context<'_>,
        identity_headers: &IdentityHeaders,
    ) -> Result<Rc<VerifiedToken>, Refusal> {
        let validity = CacheValidity { keys_version: Some(self.keys_version), reused: None };
        VerifiedToken::read(
            cx,
            identity_headers,
            VerifiedClaims {
                authority: &self.authority,
                iss: self.iss,
                kid: self.kid,
                claims: self.claims,
                reconcile: None,
                validity,
            },
        )
    }
}

/// The type of token that the caller expects.
#[derive(Clone, Copy)]
pub enum Expected {
    AccessToken,
    IdToken,
}

/// Hands the token to `then` if its issuer signed it.
pub fn verify<T>(
    cx: &Context<'_>,
    documents: &Documents,
    issuers: &Issuers,
    verifiers: Verifiers,
    token: &[u8],
    expected: Expected,
    then: impl FnOnce(SignedToken<'_>) -> StageResult<T>,
) -> StageResult<T> {
    let jws = Jws::decode(token).map_err(|error| {
        let reason =
            if error == JwsError::Encrypted { Reason::EncryptedToken } else { Reason::MalformedToken };
        Refusal::new(reason, format!("the token {error}"))
    })?;
    let header = issuers.headers.read(jws.header()).map_err(|error| malformed("header", &error))?;
    let payload = json::share(jws.payload()).map_err(|error| malformed("payload", &error))?;
    let claims = Object::sharing(&payload).map_err(|error| malformed("payload", &error))?;
    let kid = header.kid.as_deref();
    let unverified =
        || Caller { method: Some("jwt"), kid: kid.map(|kid| printable(kid, 200)), ..Caller::default() };

    let iss = claims.get("iss").ok_or_else(|| Refusal::missing_claim("iss").by(unverified()))?;
    let iss = iss.string().ok_or_else(|| wrong_form("iss", "a string").by(unverified()))?;
    let signed = || {
        let authority = issuers.find(cx, &iss)?;
        let algorithm = check_header(cx, &authority.issuer, &header)?;
        check_type(cx, &authority.issuer, &header, expected)?;
        let (keys, version) = authority.keys(cx, documents)?;
        let candidates = Candidates::find(cx, &authority, keys, kid, algorithm)?;
        let valid = candidates.any(|key| verifiers.verify(cx.host, &key.public, algorithm, &jws));
        cx.check("signature", valid, Reason::BadSignature, &|| {
            (
                "a signature made with the issuer's key".into(),
                if valid { "a valid signature" } else { "an invalid signature" }.into(),
            )
        })
        // Where no kid tied the token to a key, a bad signature is the only sign of a rotation.
        .map_err(|refusal| {
            let named = kid.is_some() && candidates.any(|key| key.kid.is_some());
            NotReady::until_refetched(authority.document().filter(|_| !named), refusal)
        })?;
        Ok((authority, version))
    };
    let (authority, keys_version) = signed().map_err(|not_ready: NotReady| not_ready.by(unverified()))?;
    then(SignedToken { authority, iss: &iss, kid: header.kid.as_ref(), claims: &claims, keys_version })
}

fn check_header(cx: &Context<'_>, issuer: &Issuer, header: &Header) -> Result<Algorithm, Refusal> {
    // This check comes before the keys are needed, so that a retired provider can be shut down.
    issuer.check_not_retired(cx)?;
    let algorithm = header.algorithm.filter(|known| issuer.algorithms.contains(known));
    let algorithm = cx.require("alg", algorithm, Reason::AlgorithmNotAllowed, &|| {
        (
            format!("one of {}", Algorithm::names(&issuer.algorithms).join(", ")),
            quote_or_none(header.alg.as_deref()),
        )
    })?;
    if let Some(crit) = &header.crit {
        return Err(Refusal::new(
            Reason::UnsupportedHeader,
            format!("the token's header has crit {crit}, which is not supported"),
        ));
    }
    preset::check_header(issuer.preset, header)?;
    Ok(algorithm)
}

fn check_type(cx: &Context<'_>, issuer: &Issuer, header: &Header, expected: Expected) -> Result<(), Refusal> {
    let typ = header.typ.as_deref();
    let is = |expected: &str| typ.is_some_and(|typ| is_media_type(typ, expected));
    let (passed, kind) = match expected {
        Expected::IdToken => {
            (typ.is_none() || ID_TOKEN_TYPES.into_iter().any(is), Some("an ID token type, or none"))
        }
        Expected::AccessToken if issuer.types.is_empty() => {
            (!header.has_other_purpose, Some("an access token type, or none"))
        }
        Expected::AccessToken => (issuer.types.iter().any(|expected| is(expected)), None),
    };
    cx.check("header typ", passed, Reason::WrongTokenType, &|| {
        (kind.map_or_else(|| quote_all(&issuer.types), String::from), quote_or_none(typ))
    })
}

/// The keys to try. Most tokens name one.
struct Candidates<'a> {
    first: &'a Key,
    more: Vec<&'a Key>,
}

impl<'a> Candidates<'a> {
    fn find(
        cx: &Context<'_>,
        authority: &Authority,
        set: &'a KeySet,
        kid: Option<&str>,
        algorithm: Algorithm,
    ) -> StageResult<Self> {
        let serving = || set.keys.iter().filter(|key| key.serves(algorithm) && authority.may_sign(key));
        let mut found: Option<Self> = None;
        for key in serving().filter(|key| key.answers_to(kid)) {
            match &mut found {
                Some(found) => found.add(key),
                None => found = Some(Self { first: key, more: Vec::new() }),
            }
        }
        let found = cx
            .require("kid", found, Reason::UnknownKey, &|| {
                let known = quote_all(serving().filter_map(|key| key.kid.as_deref()));
                (format!("a key for {} (known key IDs: {known})", algorithm.name()), quote_or_none(kid))
            })
            .map_err(|refusal| NotReady::until_refetched(authority.document(), refusal))?;
        let count = 1 + found.more.len();
        if count > limits::KEYS_TRIED {
            let detail = format!("{count} keys match the token, over the limit of {}", limits::KEYS_TRIED);
            return Err(Refusal::new(Reason::TooManyKeys, detail).into());
        }
        Ok(found)
    }

    /// Skips duplicates, because some providers list one key many times.
    fn add(&mut self, key: &'a Key) {
        if !self.any(|known| known.kid.is_some() == key.kid.is_some() && known.public.is_same(&key.public)) {
            self.more.push(key);
        }
    }

    fn any(&self, test: impl Fn(&Key) -> bool) -> bool {
        test(self.first) || self.more.iter().any(|key| test(key))
    }
}
