//! The compact form of a signed token (RFC 7515).

use crate::base::text::{append_decoded, split_once};

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum JwsError {
    #[error("has five parts: it is encrypted (JWE), and only signed tokens can be verified")]
    Encrypted,
    #[error("has {0} parts where a JWT has 3")]
    Parts(usize),
    #[error("has a {0} that is not unpadded base64url")]
    Encoding(&'static str),
}

/// A token that is decoded, and not yet verified.
pub struct Jws<'a> {
    pub signed: &'a [u8],
    /// This holds the decoded header, payload and signature, one after the other.
    parts: Vec<u8>,
    ends: [usize; 3],
}

impl<'a> Jws<'a> {
    pub fn decode(token: &'a [u8]) -> Result<Self, JwsError> {
        let (header, rest) = split_once(token, b'.').ok_or(JwsError::Parts(1))?;
        let (payload, signature) = split_once(rest, b'.').ok_or(JwsError::Parts(2))?;
        let mut parts = Vec::with_capacity(token.len());
        let mut decode = |part, name| {
            if append_decoded(&mut parts, part) { Ok(parts.len()) } else { Err(diagnose(signature, name)) }
        };
        let ends = [decode(header, "header")?, decode(payload, "payload")?, decode(signature, "signature")?];
        Ok(Self { signed: token.get(..header.len() + 1 + payload.len()).unwrap_or_default(), parts, ends })
    }

    pub fn header(&self) -> &[u8] {
        self.parts.get(..self.ends[0]).unwrap_or_default()
    }

    pub fn payload(&self) -> &[u8] {
        self.parts.get(self.ends[0]..self.ends[1]).unwrap_or_default()
    }

    pub fn signature(&self) -> &[u8] {
        self.parts.get(self.ends[1]..).unwrap_or_default()
    }
}

/// Finds out why a part could not be decoded. `rest` is all that follows the second dot.
fn diagnose(rest: &[u8], part: &'static str) -> JwsError {
    match rest.split(|&byte| byte == b'.').count() + 2 {
        3 => JwsError::Encoding(part),
        5 => JwsError::Encrypted,
        parts => JwsError::Parts(parts),
    }
}

/// Compares `typ` values, in which letter case and a leading `application/` do not count.
pub fn is_media_type(actual: &str, expected: &str) -> bool {
    subtype(actual).eq_ignore_ascii_case(subtype(expected))
}

pub fn subtype(name: &str) -> &str {
    name.split_once('/')
        .filter(|(kind, _)| kind.eq_ignore_ascii_case("application"))
        .map_or(name, |(_, rest)| rest)
}
