//! Parses a JWT's header. All tokens that one key signs have the same header, so parsed headers are cached.

use std::{array, cell::RefCell, hash::BuildHasher, rc::Rc};

use foldhash::fast::RandomState;

use super::purpose;
use crate::{
    base::{
        json::{self, Json, Object},
        secret::is_same,
        text::quote,
    },
    settings::Algorithm,
};

const SLOTS: usize = 64;
/// A longer header is read each time, so that the slots stay small.
const KEPT_BYTES: usize = 512;

/// `jku`, `x5u`, `x5c` and `jwk` are never read: keys come from the configuration alone.
///
/// This holds no verdict, so it can be shared. Whether an issuer accepts it is decided for each token.
pub struct Header {
    bytes: Box<[u8]>,
    pub alg: Option<String>,
    pub algorithm: Option<Algorithm>,
    pub kid: Option<Rc<str>>,
    pub typ: Option<String>,
    /// The `typ` is known to mark something other than an access token.
    pub has_other_purpose: bool,
    /// The `crit` member, already quoted for a message.
    pub crit: Option<String>,
    pub has_nonce: bool,
}

impl Header {
    fn parse(bytes: &[u8]) -> Result<Self, json::Error> {
        let members = Object::parse(bytes)?;
        let [alg, typ] = ["alg", "typ"].map(|name| members.string(name).map(String::from));
        Ok(Self {
            bytes: bytes.into(),
            algorithm: alg.as_deref().and_then(Algorithm::from_name),
            kid: members.get("kid").and_then(Json::scalar).map(Rc::from),
            has_other_purpose: typ.as_deref().is_some_and(purpose::is_other_type),
            crit: members.get("crit").map(|crit| quote(crit.raw())),
            has_nonce: members.get("nonce").is_some(),
            alg,
            typ,
        })
    }
}

/// A direct-mapped cache: a header's hash chooses its slot, and it replaces what is there.
///
/// It saves 0.6% of Envoy's CPU for a new RS256 token (`make bench ONLY=rs256 ROUNDS=15 AGAINST=` a build
/// without it).
pub struct HeaderCache {
    slots: [RefCell<Option<Rc<Header>>>; SLOTS],
    hasher: RandomState,
}

impl Default for HeaderCache {
    fn default() -> Self {
        Self { slots: array::from_fn(|_| RefCell::default()), hasher: RandomState::default() }
    }
}

impl HeaderCache {
    pub fn read(&self, bytes: &[u8]) -> Result<Rc<Header>, json::Error> {
        let slot = self.slots.get(self.hasher.hash_one(bytes) as usize % SLOTS);
        let known = slot.and_then(|slot| slot.borrow().clone());
        if let Some(known) = known.filter(|known| is_same(&known.bytes, bytes)) {
            return Ok(known);
        }
        let header = Rc::new(Header::parse(bytes)?);
        if let Some(slot) = slot.filter(|_| bytes.len() <= KEPT_BYTES) {
            slot.replace(Some(Rc::clone(&header)));
        }
        Ok(header)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_is_never_taken_for_another_in_its_slot() {
        let headers = HeaderCache::default();
        for kid in (0..4 * SLOTS).chain(0..4 * SLOTS).map(|n| format!("{n:04}")) {
            let bytes = format!(r#"{{"alg":"RS256","kid":"{kid}"}}"#);
            let [first, second] = [(); 2].map(|()| headers.read(bytes.as_bytes()).unwrap());
            assert!(Rc::ptr_eq(&first, &second));
            assert_eq!(first.kid.as_deref(), Some(kid.as_str()));
        }
    }

    #[test]
    fn a_long_header_is_read_and_not_kept() {
        let headers = HeaderCache::default();
        for (length, holders) in [(KEPT_BYTES, 2), (KEPT_BYTES + 1, 1)] {
            let header = headers.read(format!("{:length$}", r#"{"typ":"dpop+jwt"}"#).as_bytes()).unwrap();
            assert!(header.has_other_purpose);
            assert_eq!(Rc::strong_count(&header), holders);
        }
    }
}
