//! JSON read in place. An object is split into its members once, and a member is decoded only when it is
//! used. Numbers keep their digits, and a name that occurs twice is an error.

mod object;
mod scanner;
mod writer;

use std::{borrow::Cow, iter};

use self::scanner::Scanner;
pub use self::{
    object::{Object, share},
    writer::ObjectWriter,
};
use crate::base::{limits, text::quote};

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("is not a JSON object")]
    NotAnObject,
    #[error("has the member {} twice", quote(.0))]
    Duplicate(String),
    #[error("is nested past the limit of {} levels", limits::JSON_DEPTH)]
    TooDeep,
}

/// One well-formed JSON value.
#[derive(Clone, Copy)]
pub struct Json<'a> {
    text: &'a str,
    has_escapes: bool,
}

impl<'a> Json<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let mut scanner = Scanner::new(str::from_utf8(bytes).map_err(|_| diagnose(bytes))?);
        scanner.value().filter(|_| scanner.has_ended()).ok_or_else(|| diagnose(bytes))
    }

    pub fn raw(self) -> &'a str {
        self.text
    }

    pub fn is_null(self) -> bool {
        self.text.starts_with('n')
    }

    pub fn string(self) -> Option<Cow<'a, str>> {
        let inner = self.text.strip_prefix('"')?.strip_suffix('"')?;
        if self.has_escapes {
            serde_json::from_str(self.text).ok().map(Cow::Owned)
        } else {
            Some(inner.into())
        }
    }

    pub fn number(self) -> Option<f64> {
        // Most numbers in a token are whole seconds, and those need none of the float parser's code.
        let append =
            |number: i64, byte: u8| byte.is_ascii_digit().then(|| 10 * number + i64::from(byte - b'0'));
        let whole = (self.text.len() <= 15).then(|| self.text.bytes().try_fold(0, append)).flatten();
        whole.map(|whole| whole as f64).or_else(|| self.text.parse().ok())
    }

    /// A string's content, or a number or boolean as it was written.
    pub fn scalar(self) -> Option<Cow<'a, str>> {
        match self.text.as_bytes().first()? {
            b'"' => self.string(),
            b'{' | b'[' | b'n' => None,
            _ => Some(self.text.into()),
        }
    }

    pub fn is_object(self) -> bool {
        self.text.starts_with('{')
    }

    pub fn object(self) -> Result<Object<'a>, Error> {
        Object::split(self.text)
    }

    pub fn items(self) -> Option<impl Iterator<Item = Json<'a>>> {
        let mut scanner = Scanner::new(self.text.strip_prefix('[')?);
        Some(iter::from_fn(move || {
            scanner.consume(b',');
            scanner.value()
        }))
    }
}

/// Finds out why the scanner rejected a text.
fn diagnose(bytes: &[u8]) -> Error {
    let (mut depth, mut in_string, mut escaped) = (0usize, false, false);
    for &byte in bytes {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => in_string = !in_string,
            _ if in_string => {}
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > limits::JSON_DEPTH {
            return Error::TooDeep;
        }
    }
    Error::NotAnObject
}

/// Files and servers on Windows often put a byte-order mark before UTF-8.
pub fn without_bom(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes)
}

#[cfg(test)]
mod tests;
