//! The single changes that servers and proxies make to a path. Each takes time in proportion to its length.

use crate::base::{
    scan::{contains, contains_either},
    text::before,
};

pub struct Rewrite {
    /// Returns false only if `apply` would change nothing. It is many times quicker than `apply`.
    pub applies: fn(&[u8]) -> bool,
    pub apply: fn(&[u8]) -> Vec<u8>,
}

pub const ALL: [Rewrite; 9] = [
    Rewrite {
        applies: |path| has_escape(path, *b"2f") || has_escape(path, *b"5c"),
        apply: |path| decode(path, |byte| byte == b'/' || byte == b'\\'),
    },
    Rewrite { applies: |path| has_escape(path, *b"2e"), apply: |path| decode(path, |byte| byte == b'.') },
    Rewrite { applies: |path| has_escape(path, *b"3b"), apply: |path| decode(path, |byte| byte == b';') },
    Rewrite { applies: |path| has_escape(path, *b"25"), apply: |path| decode(path, |byte| byte == b'%') },
    Rewrite { applies: |path| memchr::memchr(b'\\', path).is_some(), apply: turn_backslashes },
    Rewrite { applies: |path| memchr::memchr(b';', path).is_some(), apply: drop_parameters },
    Rewrite { applies: |path| contains(path, b"//"), apply: merge_slashes },
    Rewrite { applies: may_have_dot_segment, apply: resolve_dots },
    Rewrite {
        applies: |path| memchr::memchr2(0, b'#', path).is_some() || has_escape(path, *b"00"),
        apply: |path| before(before(&decode(path, |byte| byte == 0), 0), b'#').to_vec(),
    },
];

/// Whether the text has a percent sign with these two digits. Give a letter in lower case: it matches both.
pub fn has_escape(text: &[u8], [high, low]: [u8; 2]) -> bool {
    contains_either(text, &[b'%', high, low], &[b'%', high, low.to_ascii_uppercase()])
}

/// Decodes the escapes of the chosen bytes, once.
pub fn decode(path: &[u8], is_chosen: fn(u8) -> bool) -> Vec<u8> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let mut out = Vec::with_capacity(path.len());
    let mut rest = path;
    while let [first, tail @ ..] = rest {
        let escape = match rest {
            [b'%', high, low, after @ ..] => {
                digit(high).zip(digit(low)).map(|(high, low)| ((high * 16 + low) as u8, after))
            }
            _ => None,
        };
        let (byte, after) = escape.filter(|(byte, _)| is_chosen(*byte)).unwrap_or((*first, tail));
        out.push(byte);
        rest = after;
    }
    out
}

fn turn_backslashes(path: &[u8]) -> Vec<u8> {
    path.iter().map(|&byte| if byte == b'\\' { b'/' } else { byte }).collect()
}

/// Servlet containers ignore what follows a semicolon in a segment.
fn drop_parameters(path: &[u8]) -> Vec<u8> {
    let (mut path, mut in_parameters) = (path.to_vec(), false);
    path.retain(|&byte| {
        in_parameters = byte == b';' || (in_parameters && byte != b'/');
        !in_parameters
    });
    path
}

fn merge_slashes(path: &[u8]) -> Vec<u8> {
    let mut path = path.to_vec();
    path.dedup_by(|a, b| *a == b'/' && *b == b'/');
    path
}

fn may_have_dot_segment(path: &[u8]) -> bool {
    path.ends_with(b"/.") || contains_either(path, b"/./", b"/..")
}

/// Removes dot segments as RFC 3986, section 5.2.4, does. Anything before the first slash is dropped.
pub fn resolve_dots(path: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(path.len());
    for &byte in path.iter().skip_while(|&&byte| byte != b'/') {
        if byte == b'/' {
            pop_dot_segment(&mut out);
        }
        out.push(byte);
    }
    if pop_dot_segment(&mut out) {
        out.push(b'/');
    }
    out
}

/// Removes a final `/.`, or a final `/..` and the segment before it. Returns false if there is neither.
fn pop_dot_segment(path: &mut Vec<u8>) -> bool {
    let length = match path.as_slice() {
        [rest @ .., b'/', b'.'] => rest.len(),
        [rest @ .., b'/', b'.', b'.'] => rest.iter().rposition(|&byte| byte == b'/').unwrap_or(0),
        _ => return false,
    };
    path.truncate(length);
    true
}
