//! The value of a path's `{name}`.

use crate::base::{
    readings::{self, Readings},
    request::Request,
    scan::split,
    secret::is_same,
};

pub struct Variable {
    /// The position of its segment in the path, from 0.
    pub(super) position: usize,
    pub(super) ending: String,
}

impl Variable {
    /// Returns `None` if any server could take the value for another: through an escape, a parameter, a custom
    /// verb, a final dot, or dot segments elsewhere in the path.
    pub fn value<'a>(&self, request: &Request<'a>) -> Option<&'a str> {
        let own = self.segment(request.path)?;
        let value = own.strip_suffix(self.ending.as_bytes())?;
        let is_plain = value.iter().all(|&byte| readings::is_unreserved(byte) || matches!(byte, b'@' | b'|'));
        if !is_plain || value.is_empty() || value.ends_with(b".") {
            return None;
        }
        let is_in_every_reading = match request.readings() {
            Readings::Listed(others) => {
                others.iter().all(|other| self.segment(other).is_some_and(|segment| is_same(segment, own)))
            }
            Readings::TooMany => false,
            Readings::TooLong => readings::fixed_start(request.path).nth(self.position).is_some(),
        };
        str::from_utf8(value).ok().filter(|_| is_in_every_reading)
    }

    fn segment<'a>(&self, path: &'a [u8]) -> Option<&'a [u8]> {
        split(path, b'/').nth(self.position + 1)
    }
}
