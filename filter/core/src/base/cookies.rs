//! The cookies of a request. They are read as bytes, because the application's own need not be UTF-8, and
//! have to reach it unchanged.

use super::{request::Request, scan::split, text::split_once};

fn pairs<'a>(request: &Request<'a>) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    let pieces = request.all("cookie").flat_map(|line| split(line, b';'));
    pieces.map(<[u8]>::trim_ascii).filter(|pair| !pair.is_empty())
}

fn name_and_value(pair: &[u8]) -> (&[u8], &[u8]) {
    let (name, value) = split_once(pair, b'=').unwrap_or((b"", pair));
    let value = value.trim_ascii();
    (name.trim_ascii(), value.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(value))
}

/// Returns each cookie's name, and its value without quotes.
pub fn all<'a>(request: &Request<'a>) -> impl Iterator<Item = (&'a [u8], &'a [u8])> + use<'a> {
    pairs(request).map(name_and_value)
}

/// The `Cookie` header without some cookies, or `None` if it has none of them.
pub fn without(request: &Request<'_>, is_removed: impl Fn(&[u8]) -> bool) -> Option<Vec<u8>> {
    let (removed, kept): (Vec<_>, Vec<_>) =
        pairs(request).partition(|pair| is_removed(name_and_value(pair).0));
    (!removed.is_empty()).then(|| kept.join(&b"; "[..]))
}
