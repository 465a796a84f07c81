//! A token among a WebSocket's subprotocols, the only header of an upgrade that a page's script can set.

use std::borrow::Cow;

use super::credential::resembles_jwt;
use crate::base::{request::Request, text::from_base64url};

pub const HEADER: &str = "sec-websocket-protocol";
/// Clients write one of these words as the entry before the token, or join it to the token with a dot.
const MARKERS: [&[u8]; 3] = [b"bearer", b"access_token", b"authorization"];
const KUBERNETES: &[u8] = b"base64url.bearer.authorization.k8s.io.";

enum Entry<'a> {
    Protocol,
    Marker,
    Token(Cow<'a, [u8]>),
}

fn entries<'a>(request: &Request<'a>) -> impl Iterator<Item = (&'a [u8], Entry<'a>)> + use<'a> {
    let texts = request.all(HEADER).flat_map(|line| line.split(|&byte| byte == b',')).map(<[u8]>::trim_ascii);
    texts.filter(|text| !text.is_empty()).scan(false, |is_announced, text| {
        let after = |marker: &[u8]| {
            text.split_at_checked(marker.len())
                .filter(|(start, _)| start.eq_ignore_ascii_case(marker))
                .map(|(_, rest)| rest)
        };
        let entry = match MARKERS.into_iter().find_map(after) {
            _ if *is_announced || resembles_jwt(text) => Entry::Token(text.into()),
            Some([]) => Entry::Marker,
            Some([b'.', token @ ..]) => Entry::Token(token.into()),
            _ => after(KUBERNETES).map_or(Entry::Protocol, |token| {
                Entry::Token(from_base64url(token).unwrap_or_default().into())
            }),
        };
        *is_announced = matches!(entry, Entry::Marker);
        Some((text, entry))
    })
}

pub fn tokens<'a>(request: &Request<'a>) -> Vec<Cow<'a, [u8]>> {
    let entries = entries(request).filter(|_| request.is_upgrade());
    entries
        .filter_map(|(_, entry)| if let Entry::Token(token) = entry { Some(token) } else { None })
        .collect()
}

/// The header without its token.
pub struct Cleaned {
    pub protocols: Vec<u8>,
    /// If no subprotocol is left for the application, we select this one. A browser fails the connection unless the
    /// response names one that it offered.
    pub selected: Option<String>,
}

/// Returns `None` if the header holds no token.
pub fn clean(request: &Request<'_>) -> Option<Cleaned> {
    let (kept, removed): (Vec<_>, Vec<_>) =
        entries(request).partition(|(_, entry)| matches!(entry, Entry::Protocol));
    let (first, _) =
        removed.first().filter(|_| removed.iter().any(|(_, entry)| matches!(entry, Entry::Token(_))))?;
    let selected = str::from_utf8(first)
        .ok()
        .filter(|text| kept.is_empty() && text.bytes().all(|b| b.is_ascii_graphic()));
    let protocols = kept.into_iter().map(|(text, _)| text).collect::<Vec<_>>().join(&b", "[..]);
    Some(Cleaned { protocols, selected: selected.map(String::from) })
}
