//! The compact form of a signed token (RFC 7515).

use crate::text::from_base64url;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum JwsError {
    #[error("has five parts: it is encrypted (JWE), and only signed tokens can be verified")]
    Encrypted,
    #[error("has {0} parts where a JWT has 3")]
    Parts(usize),
    #[error("has a {0} that is not unpadded base64url")]
    Encoding(&'static str),
}

/// Decoded, and not yet verified.
pub struct Jws<'a> {
    pub signed: &'a [u8],
    pub header: Vec<u8>,
    pub payload: Vec<u8>,
    pub signature: Vec<u8>,
}

impl<'a> Jws<'a> {
    pub fn decode(token: &'a str) -> Result<Self, JwsError> {
        let mut parts = token.split('.');
        let (Some(header), Some(payload), Some(signature), None) =
            (parts.next(), parts.next(), parts.next(), parts.next())
        else {
            return Err(match token.split('.').count() {
                5 => JwsError::Encrypted,
                count => JwsError::Parts(count),
            });
        };
        let decode = |part, name| from_base64url(part).ok_or(JwsError::Encoding(name));
        Ok(Self {
            signed: token.as_bytes().get(..header.len() + 1 + payload.len()).unwrap_or_default(),
            header: decode(header, "header")?,
            payload: decode(payload, "payload")?,
            signature: decode(signature, "signature")?,
        })
    }
}

/// Compares `typ` values, in which letter case and a leading `application/` do not count.
pub fn is_media_type(actual: &str, expected: &str) -> bool {
    fn subtype(name: &str) -> &str {
        name.split_once('/')
            .filter(|(kind, _)| kind.eq_ignore_ascii_case("application"))
            .map_or(name, |(_, rest)| rest)
    }
    subtype(actual).eq_ignore_ascii_case(subtype(expected))
}
