//! The form of generated keys, and of the hashes that are stored in their place.

use std::{fmt, str::FromStr};

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

const LIVE: &str = "sk_live_";
const TEST: &str = "sk_test_";
const ID_BYTES: usize = 8;
const SECRET_BYTES: usize = 32;

const PLAIN: &str = "sha256";
const SALTED: &str = "hmac-sha256";
const PEPPERED: &str = "hmac-sha256+pepper";

type Salt = [u8; 16];

/// `sk_live_` or `sk_test_`, the lookup id, `_` and the secret.
pub fn generate(test: bool, id: [u8; ID_BYTES], secret: [u8; SECRET_BYTES]) -> String {
    format!("{}{}_{}", if test { TEST } else { LIVE }, hex::encode(id), hex::encode(secret))
}

/// The form `id:secret` is checked too, so that an id in front cannot disguise a test key.
pub fn is_test_key(key: &str) -> bool {
    key.starts_with(TEST) || key.split_once(':').is_some_and(|(_, secret)| secret.starts_with(TEST))
}

/// Whether it starts as our generated keys do, also after an id.
pub fn is_generated(key: &str) -> bool {
    let secret = key.split_once(':').map_or(key, |(_, secret)| secret);
    secret.starts_with(LIVE) || secret.starts_with(TEST)
}

/// The record that a key names: by the id in a generated key, or by what precedes the colon of `id:secret`.
pub fn lookup_id(key: &str) -> Option<&str> {
    let generated = || {
        let (id, secret) = key.strip_prefix(LIVE).or_else(|| key.strip_prefix(TEST))?.split_once('_')?;
        (id.len() == 2 * ID_BYTES && secret.len() == 2 * SECRET_BYTES).then_some(id)
    };
    key.split_once(':').map(|(id, _)| id).or_else(generated)
}

pub fn sha256(key: &[u8]) -> [u8; 32] {
    Sha256::digest(key).into()
}

/// A secret that is mixed into hashes and stored apart from them. Has no `Debug`.
pub struct Pepper(String);

impl Pepper {
    pub fn new(secret: String) -> Self {
        Self(secret)
    }
}

/// A key without an id is looked up by this short hash. It is too short to confirm a guess of the key.
pub fn lookup_tag(key: &str, pepper: Option<&Pepper>) -> [u8; 4] {
    let [a, b, c, d, ..] = Hash::new(key, Some(*b"claimgate lookup"), pepper).digest;
    [a, b, c, d]
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hash {
    pub(crate) salt: Option<Salt>,
    pub(crate) peppered: bool,
    pub(crate) digest: [u8; 32],
}

impl Hash {
    /// HMAC-SHA256 keyed by the salt and the pepper, or SHA-256 with neither. A salted record is found by
    /// the id in its key or by its [`lookup_tag`], and any other by its digest.
    pub fn new(key: &str, salt: Option<Salt>, pepper: Option<&Pepper>) -> Self {
        let mac_key =
            [salt.as_ref().map_or(&[][..], |salt| salt), pepper.map_or(&[], |pepper| pepper.0.as_bytes())]
                .concat();
        let digest = match Hmac::<Sha256>::new_from_slice(&mac_key) {
            Ok(mac) if !mac_key.is_empty() => mac.chain_update(key).finalize().into_bytes().into(),
            _ => sha256(key.as_bytes()),
        };
        Self { salt, peppered: pepper.is_some(), digest }
    }

    pub fn is_peppered(&self) -> bool {
        self.peppered
    }

    pub fn is_salted(&self) -> bool {
        self.salt.is_some()
    }

    pub fn matches(&self, key: &str, pepper: Option<&Pepper>) -> bool {
        let presented = Self::new(key, self.salt, pepper.filter(|_| self.peppered));
        presented.digest.ct_eq(&self.digest).into()
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digest = hex::encode(self.digest);
        match (self.salt.map(hex::encode), self.peppered) {
            (None, false) => write!(f, "{PLAIN}:{digest}"),
            (None, true) => write!(f, "{PEPPERED}:{digest}"),
            (Some(salt), false) => write!(f, "{SALTED}:{salt}:{digest}"),
            (Some(salt), true) => write!(f, "{PEPPERED}:{salt}:{digest}"),
        }
    }
}

/// This error does not repeat the text, which could be a key that was pasted in the wrong place.
#[derive(Debug, thiserror::Error)]
#[error(
    "this is not a key's hash; write `sha256:` and 64 hex digits, or let `claimgate key import` make the record"
)]
pub struct NotAHash;

impl FromStr for Hash {
    type Err = NotAHash;

    fn from_str(text: &str) -> Result<Self, NotAHash> {
        fn bytes<const N: usize>(digits: &str) -> Result<[u8; N], NotAHash> {
            let mut bytes = [0; N];
            hex::decode_to_slice(digits, &mut bytes).map_err(|_| NotAHash)?;
            Ok(bytes)
        }
        let (scheme, salt, digest) = match text.split(':').collect::<Vec<_>>()[..] {
            [scheme @ (PLAIN | PEPPERED), digest] => (scheme, None, digest),
            [scheme @ (SALTED | PEPPERED), salt, digest] => (scheme, Some(bytes(salt)?), digest),
            _ => return Err(NotAHash),
        };
        Ok(Self { salt, peppered: scheme == PEPPERED, digest: bytes(digest)? })
    }
}
