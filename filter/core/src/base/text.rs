//! Quotes, encodes and splits text. Untrusted text is escaped, so it cannot forge a log line or a header.

use std::borrow::Cow;

use base64_simd::URL_SAFE_NO_PAD;

/// A string that can point into a shared one. A claim points into its token's payload, and so needs no copy.
pub type Text = arcstr::Substr;

const QUOTED_CHARS: usize = 200;
const QUOTED_ITEMS: usize = 20;

/// Prepares a value for a log line: it is shortened, put in single quotes, and its control characters are escaped.
pub fn quote(value: &str) -> String {
    format!("'{}'", printable(value, QUOTED_CHARS))
}

pub fn printable(value: &str, most_chars: usize) -> String {
    let mut out = String::new();
    for (count, c) in value.chars().enumerate() {
        if count == most_chars {
            out.push_str("...");
            break;
        } else if c.is_control() || matches!(c, '\u{2028}' | '\u{2029}') {
            out.extend(c.escape_default());
        } else {
            out.push(c);
        }
    }
    out
}

pub fn quote_bytes(value: &[u8]) -> String {
    quote(&String::from_utf8_lossy(value))
}

pub fn quote_or_none(value: Option<&str>) -> String {
    value.map_or_else(|| "none".to_owned(), quote)
}

pub fn quote_all<S: AsRef<str>>(values: impl IntoIterator<Item = S>) -> String {
    let mut values = values.into_iter();
    let mut shown: Vec<_> = values.by_ref().take(QUOTED_ITEMS).map(|value| quote(value.as_ref())).collect();
    match values.count() {
        0 if shown.is_empty() => return "none".to_owned(),
        0 => {}
        more => shown.push(format!("and {more} more")),
    }
    shown.join(", ")
}

/// Serializes a value of ours. These have only string keys, so this cannot fail.
pub fn to_json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

/// Encodes a value for a form or a query.
pub fn form_encode(value: &str) -> String {
    form_urlencoded::byte_serialize(value.as_bytes()).collect()
}

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode_to_string(bytes)
}

pub fn append_base64url(out: &mut String, bytes: &[u8]) {
    URL_SAFE_NO_PAD.encode_append(bytes, out);
}

/// Padding and stray bits are rejected, so that one byte string has one spelling.
pub fn from_base64url(text: impl AsRef<[u8]>) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    append_decoded(&mut bytes, text.as_ref()).then_some(bytes)
}

/// Returns false if [`from_base64url`] would not take the text.
pub fn append_decoded(out: &mut Vec<u8>, text: &[u8]) -> bool {
    URL_SAFE_NO_PAD.decode_append(text, out).is_ok()
}

pub fn percent_decode(bytes: &[u8]) -> Cow<'_, [u8]> {
    percent_encoding::percent_decode(bytes).into()
}

/// Whether this is an HTTP token, as header names and methods are.
pub fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&b))
}

/// Whether a byte may stand in a quoted parameter of `WWW-Authenticate` (RFC 6750, section 3).
pub fn fits_challenge(byte: u8) -> bool {
    (b' '..=b'~').contains(&byte) && byte != b'"' && byte != b'\\'
}

/// Whether these are characters of one OAuth scope (RFC 6749, section 3.3).
pub fn fits_scope(text: &str) -> bool {
    text.bytes().all(|byte| byte != b' ' && fits_challenge(byte))
}

pub fn is_uuid(text: &str) -> bool {
    text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && text.bytes().all(|b| b == b'-' || b.is_ascii_hexdigit())
}

pub fn holds(texts: &[Text], wanted: &str) -> bool {
    texts.iter().any(|text| text == wanted)
}

pub fn holds_any(texts: &[Text], wanted: &[String]) -> bool {
    wanted.iter().any(|one| holds(texts, one))
}

/// Splits at the first `separator`, which is left out.
pub fn split_once(bytes: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let (head, tail) = bytes.split_at_checked(memchr::memchr(separator, bytes)?)?;
    Some((head, tail.get(1..)?))
}

/// Returns the bytes before the first `separator`, or all of them if there is none.
pub fn before(bytes: &[u8], separator: u8) -> &[u8] {
    split_once(bytes, separator).map_or(bytes, |(head, _)| head)
}

#[cfg(test)]
mod tests {
    use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(2048))]

        #[test]
        fn base64url_is_as_strict_as_another_library(text in "[A-Za-z0-9_-]{0,70}[ \n+/=Aé]?[AQgwB_]{0,40}={0,2}") {
            let bytes = from_base64url(&text);
            prop_assert_eq!(&bytes, &URL_SAFE_NO_PAD.decode(&text).ok());
            prop_assert!(bytes.is_none_or(|bytes| base64url(bytes) == text));
        }
    }
}
