//! An issuer's set of signing keys.

use super::{
    PublicKey,
    jwk::{KeyError, is_given, lenient_base64},
    pem,
};
use crate::{
    base::{
        json::{self, Json, Object},
        limits,
        text::quote_or_none,
    },
    settings::Algorithm,
};

#[derive(Debug, thiserror::Error)]
pub enum JwksError {
    #[error("the JWKS {0}")]
    Json(#[from] json::Error),
    #[error("the JWKS has no `keys` list, and is no map of PEM certificates")]
    NoList,
    #[error("the JWKS has {0} keys, over the limit of {limit}", limit = limits::JWKS_KEYS)]
    TooMany(usize),
    #[error("the JWKS has no usable signing key{}", .0.first().map(|why| format!(": {why}")).unwrap_or_default())]
    NoUsableKey(Vec<String>),
}

pub struct Key {
    pub kid: Option<String>,
    algorithm: Option<Algorithm>,
    /// Entra ID's restriction of a key to one issuer.
    pub issuer: Option<String>,
    pub public: PublicKey,
}

pub struct KeySet {
    pub keys: Vec<Key>,
    /// For each key that was skipped, this has the reason.
    pub skipped: Vec<String>,
}

impl KeySet {
    /// A key that cannot be used is skipped. A set with no usable key is an error.
    pub fn parse(bytes: &[u8]) -> Result<Self, JwksError> {
        let set = Object::parse(json::without_bom(bytes))?;
        let Some(entries) = set.get("keys").and_then(Json::items) else {
            return Self::of_certificates(&set);
        };
        Self::gather(entries.collect(), |entry| {
            let jwk = entry.object().ok();
            let kid = jwk.as_ref().and_then(|jwk| jwk.string("kid")).map(String::from);
            (kid, jwk.as_ref().ok_or(KeyError::Member("JSON")).and_then(Key::parse))
        })
    }

    /// Reads Google's other form, which is an object with a certificate for each `kid`.
    fn of_certificates(set: &Object<'_>) -> Result<Self, JwksError> {
        let pems = set
            .members()
            .map(|(kid, pem)| Some((kid, pem.string().filter(|pem| pem.contains("-----BEGIN"))?)));
        let pems: Vec<_> =
            pems.collect::<Option<Vec<_>>>().filter(|pems| !pems.is_empty()).ok_or(JwksError::NoList)?;
        Self::gather(pems, |(kid, text)| {
            let first =
                pem::public_keys(&text).and_then(|keys| keys.into_iter().next().ok_or(KeyError::Invalid));
            (Some(kid.to_owned()), first.and_then(|public| Key::new(Some(kid.to_owned()), public)))
        })
    }

    /// Reads keys that the operator gave as PEM. They have no `kid`, so each is tried.
    pub fn of_pem(text: &str) -> Result<Vec<Key>, KeyError> {
        pem::public_keys(text)?.into_iter().map(|public| Key::new(None, public)).collect()
    }

    /// `read` gives an entry's `kid` and its key.
    fn gather<T>(
        entries: Vec<T>,
        read: impl Fn(T) -> (Option<String>, Result<Key, KeyError>),
    ) -> Result<Self, JwksError> {
        if entries.len() > limits::JWKS_KEYS {
            return Err(JwksError::TooMany(entries.len()));
        }
        let (mut keys, mut skipped) = (Vec::new(), Vec::new());
        for (index, (kid, key)) in entries.into_iter().map(read).enumerate() {
            match key {
                Ok(key) => keys.push(key),
                Err(why) => skipped.push(format!(
                    "key {index} (kid {}) is skipped, as {why}",
                    quote_or_none(kid.as_deref())
                )),
            }
        }
        if keys.is_empty() { Err(JwksError::NoUsableKey(skipped)) } else { Ok(Self { keys, skipped }) }
    }
}

impl Key {
    fn new(kid: Option<String>, public: PublicKey) -> Result<Self, KeyError> {
        public.portable().ok_or(KeyError::Invalid)?;
        Ok(Self { kid, algorithm: None, issuer: None, public })
    }

    fn parse(jwk: &Object<'_>) -> Result<Self, KeyError> {
        if !is_for_signatures(jwk) {
            return Err(KeyError::NotForSignatures);
        }
        let text =
            |name| jwk.get(name).filter(|value| is_given(*value)).and_then(Json::scalar).map(String::from);
        let certificate = || lenient_base64(&jwk.get("x5c")?.items()?.next()?.string()?);
        let public = match (text("n").or_else(|| text("x")), certificate()) {
            (None, Some(certificate)) => pem::of_certificate(&certificate)?,
            _ => PublicKey::from_jwk(jwk)?,
        };
        let algorithm = text("alg").map(|name| {
            Algorithm::from_name(&name)
                .filter(|algorithm| public.fits(*algorithm))
                .ok_or(KeyError::Unsupported("alg", name))
        });
        let key = Self::new(text("kid"), public)?;
        Ok(Self { algorithm: algorithm.transpose()?, issuer: text("issuer"), ..key })
    }

    /// Where either side has no `kid`, the key is a candidate.
    pub fn answers_to(&self, kid: Option<&str>) -> bool {
        self.kid.as_deref().zip(kid).is_none_or(|(own, kid)| own == kid)
    }

    pub fn serves(&self, algorithm: Algorithm) -> bool {
        self.algorithm.map_or_else(|| self.public.fits(algorithm), |stated| stated == algorithm)
    }
}

/// Providers have many words for signing. Only a key that names another purpose, and not this one, is left out.
fn is_for_signatures(jwk: &Object<'_>) -> bool {
    let words = |name| -> Vec<String> {
        let Some(value) = jwk.get(name) else { return Vec::new() };
        let items = value.items().map_or_else(|| vec![value], Vec::from_iter);
        items
            .into_iter()
            .filter_map(Json::string)
            .filter(|word| !word.is_empty())
            .map(|word| word.to_lowercase())
            .collect()
    };
    let is_other_use =
        |word: &String| word.starts_with("enc") || (word.ends_with("-svid") && word != "jwt-svid");
    let operations = words("key_ops");
    !words("use").iter().any(is_other_use)
        && (operations.is_empty()
            || operations.iter().any(|word| word.starts_with("sig") || word == "verify"))
}
