//! The ways in which servers and proxies take one path apart.
//!
//! We cannot know which of them stand behind us, or in what order they work. So every rewrite is applied to
//! every result until nothing new turns up. Anybody can send a path, so that work has limits.

mod rewrites;

pub use self::rewrites::{decode, has_escape};
use crate::base::{
    limits,
    scan::{contains, contains_either, split},
    secret::is_same,
};

pub enum Readings {
    /// These are all readings but the path as it stands. Most paths have none.
    Listed(Vec<Vec<u8>>),
    /// There are more than [`limits::PATH_READINGS`].
    TooMany,
    /// Listing them would rewrite more than [`limits::PATH_REWRITTEN_BYTES`]. [`fixed_start`] still holds.
    TooLong,
}

impl Readings {
    /// The path must start with a slash.
    pub fn of(path: &[u8]) -> Self {
        Self::counting(path, &mut 0)
    }

    /// Adds the length of each text that it rewrites to `rewritten_bytes`.
    fn counting(path: &[u8], rewritten_bytes: &mut usize) -> Self {
        if is_plain(path) {
            return Self::Listed(Vec::new());
        }
        let mut readings = vec![path.to_vec()];
        let mut done = 0;
        while done < readings.len() {
            for rewrite in &rewrites::ALL {
                let Some(reading) = readings.get(done).filter(|reading| (rewrite.applies)(reading)) else {
                    continue;
                };
                if *rewritten_bytes + reading.len() > limits::PATH_REWRITTEN_BYTES {
                    return Self::TooLong;
                }
                *rewritten_bytes += reading.len();
                let new = (rewrite.apply)(reading);
                // In WebAssembly `==` compares one byte at a time, and `is_same` compares sixteen.
                if !readings.iter().any(|known| known.len() == new.len() && is_same(known, &new)) {
                    readings.push(new);
                }
            }
            if readings.len() > limits::PATH_READINGS {
                return Self::TooMany;
            }
            done += 1;
        }
        readings.remove(0);
        Self::Listed(readings)
    }

    pub fn is_unambiguous(&self) -> bool {
        matches!(self, Self::Listed(others) if others.is_empty())
    }
}

/// Whether the path has nothing that any rewrite looks for.
fn is_plain(path: &[u8]) -> bool {
    memchr::memchr3(b'%', b'\\', b';', path).is_none()
        && memchr::memchr2(b'#', 0, path).is_none()
        && !contains_either(path, b"//", b"/.")
}

/// The segments with which every reading of the path starts, found without listing the readings.
///
/// Only a `..` lets a later part of a path change an earlier one. Without one, the segments before the first
/// unusual character stay as they are.
pub fn fixed_start(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    let is_fixed = |segment: &&[u8]| !matches!(segment, [] | [b'.']) && is_plain(segment);
    let path = if may_have_two_dots(path) { &[] } else { path };
    split(path, b'/').skip(1).take_while(is_fixed)
}

/// A dot is written `.`, `%2e`, `%252e` and so on. This looks for the end of one and the start of the next.
fn may_have_two_dots(path: &[u8]) -> bool {
    contains(path, b"..")
        || contains_either(path, b"2e.", b"2E.")
        || contains_either(path, b".%2e", b".%2E")
        || contains(path, b".%25")
        || contains_either(path, b"2e%2e", b"2E%2E")
        || contains_either(path, b"2e%25", b"2E%25")
}

pub fn is_unreserved(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~')
}

/// The normal form of RFC 3986, section 6.2.2, for comparing a path with a proof's.
pub fn normalize_path(path: &[u8]) -> Vec<u8> {
    let mut path = rewrites::resolve_dots(&decode(path, is_unreserved));
    let mut digits = 0;
    for byte in &mut path {
        if digits > 0 {
            byte.make_ascii_uppercase();
        }
        digits = if *byte == b'%' { 2 } else { 0.max(digits - 1) };
    }
    path
}

#[cfg(test)]
mod tests;
