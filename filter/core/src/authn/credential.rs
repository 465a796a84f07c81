//! The one credential of a request.

use crate::{
    base::scan::ByteClass,
    verdict::{Reason, Refusal},
};

/// Has no `Debug`, so that it cannot reach a log by accident.
#[derive(Clone, Copy)]
pub struct Credential<'a> {
    pub kind: CredentialKind,
    pub secret: &'a [u8],
    /// A browser sends it by itself, whichever page makes the request.
    pub is_ambient: bool,
    /// It is an opaque token or an API key, and only the records can tell which.
    pub may_be_key: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CredentialKind {
    Bearer,
    Dpop,
    ApiKey,
    /// Its secret is in cookies of its own, and is empty here.
    Session,
}

impl Credential<'_> {
    /// A credential is one run of visible ASCII.
    pub fn well_formed(secret: &[u8]) -> Result<&str, Refusal> {
        let visible = ByteClass::VISIBLE.has_all(secret);
        str::from_utf8(secret).ok().filter(|text| visible && !text.is_empty()).ok_or_else(|| {
            Refusal::new(
                Reason::MalformedCredential,
                "the credential is empty, or holds a space or a byte outside ASCII",
            )
        })
    }
}

/// A JWT starts with the base64url of `{` and a quote or white space, and has dots.
pub fn resembles_jwt(secret: &[u8]) -> bool {
    matches!(secret, [b'e', b'y' | b'w', ..]) && memchr::memchr(b'.', secret).is_some()
}

/// As opposed to an opaque token, or an encrypted one with its five parts.
pub fn is_signed_jwt(secret: &[u8]) -> bool {
    resembles_jwt(secret) && memchr::memchr_iter(b'.', secret).count() == 2
}
