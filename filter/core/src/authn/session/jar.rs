//! Our cookies: their names, their attributes, and how a session is split over several.
//!
//! A session's cookies are named `claimgate.TAG.0`, `.1` and so on. Each value is `VERSION.COUNT.MARK.PIECE`,
//! where the mark ties together the parts of one sealing, and the pieces join to base64url.

use super::{
    context::LoginContext,
    login::Login,
    record::{Session, Transaction},
    seal,
    site::Site,
};
use crate::{
    base::{
        cache::Key,
        cookies, limits,
        request::Request,
        secret::is_same,
        text::{base64url, from_base64url},
        time::{MINUTE, Millis, SECOND},
    },
    verdict::{Reason, Refusal},
};

pub const VERSION: u8 = b'1';
const PENDING: &str = "login.";
/// With its name and its head, a part stays within the 4096 bytes that browsers keep.
const PIECE_BYTES: usize = 4000;
const HEAD_BYTES: usize = "1.1.abcdef.".len();
/// How many cookies of one name are tried.
const MOST_CANDIDATES: usize = 8;

/// How long a user has at the provider.
pub const TRANSACTION_LIFE: Millis = 15 * MINUTE;
/// Past either, the oldest open sign-ins of a browser are dropped.
const MOST_PENDING: usize = 24;
const PENDING_BYTES: usize = 16 * 1024;

/// The site's cookies, by the rest of their names.
fn own<'a>(request: &Request<'a>, site: &Site) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
    let prefix = site.cookie_prefix.as_bytes();
    cookies::all(request).filter_map(move |(name, value)| Some((name.strip_prefix(prefix)?, value)))
}

pub fn has_session(request: &Request<'_>, login: &Login) -> bool {
    own(request, login.site(request)).any(|(name, _)| name == b"0")
}

/// The cookies of one session, not yet opened.
pub struct SealedCookies<'a> {
    pub parts: Vec<&'a [u8]>,
}

impl SealedCookies<'_> {
    /// The nonce comes first, and tells sealings apart as well as a hash of the whole.
    pub fn key(&self) -> Key {
        let piece = self.parts.first().and_then(|part| part.get(HEAD_BYTES..));
        piece.and_then(|piece| piece.first_chunk().copied()).unwrap_or_default()
    }

    pub fn is(&self, known: &[Box<[u8]>]) -> bool {
        self.parts.len() == known.len()
            && self.parts.iter().zip(known).all(|(own, known)| is_same(own, known))
    }

    pub fn bytes(&self) -> Option<Vec<u8>> {
        let pieces: Option<Vec<_>> = self.parts.iter().map(|part| part.get(HEAD_BYTES..)).collect();
        from_base64url(pieces?.concat())
    }
}

/// Each whole set of parts. A browser can hold several cookies of one name, under different paths or domains.
pub fn sessions<'a>(request: &Request<'a>, site: &Site) -> Vec<SealedCookies<'a>> {
    let all: Vec<_> = own(request, site).collect();
    let mut found = Vec::new();
    let firsts = all.iter().filter_map(|&(name, value)| match (name, value.get(..HEAD_BYTES)?) {
        (b"0", head @ &[VERSION, b'.', count @ b'1'..=b'9', b'.', .., b'.']) => Some((value, head, count)),
        _ => None,
    });
    for (first, head, count) in firsts.take(MOST_CANDIDATES) {
        let copies = |place: u8| {
            all.iter()
                .filter(move |(name, value)| *name == [place] && value.starts_with(head))
                .map(|(_, value)| *value)
        };
        let gather = |pick: &dyn Fn(u8) -> Option<&'a [u8]>| -> Option<Vec<_>> {
            [Some(first)].into_iter().chain((b'1'..count).map(pick)).collect()
        };
        found.extend(gather(&|place| copies(place).next()).map(|parts| SealedCookies { parts }));
        if (b'1'..count).any(|place| copies(place).nth(1).is_some()) {
            found.extend(gather(&|place| copies(place).next_back()).map(|parts| SealedCookies { parts }));
        }
    }
    found
}

/// Lax, because a link from another site has to find the user signed in, and the callback is such a link.
fn set(site: &Site, name: &str, value: &str, life: Millis) -> String {
    let (secure, seconds) = (if site.is_secure { "; Secure" } else { "" }, life.div_ceil(SECOND));
    format!("{}{name}={value}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Lax{secure}", site.cookie_prefix)
}

/// Sets the session's parts, and clears those of a larger one before it.
pub fn keep_session(context: &LoginContext<'_>, session: &Session) -> Result<Vec<String>, Refusal> {
    let text = base64url(context.login.sealer.seal(seal::SESSION, context.random()?, session));
    if text.len() > limits::SESSION_BYTES {
        let detail = format!("the session would take {} bytes of cookies", text.len());
        return Err(Refusal::new(Reason::SessionTooLarge, detail));
    }
    let pieces = text.as_bytes().chunks(PIECE_BYTES).map(String::from_utf8_lossy);
    let count = pieces.len();
    let head = format!("{}.{count}.{}.", char::from(VERSION), text.get(..6).unwrap_or_default());
    let life = session.started.saturating_add(context.login.max_age).saturating_sub(context.cx.now);
    let part =
        |(place, piece): (usize, _)| set(context.site(), &place.to_string(), &format!("{head}{piece}"), life);
    Ok(pieces.enumerate().map(part).chain(clear_parts(context, count)).collect())
}

/// Clears the session's parts that the browser has, from this one on.
pub fn clear_parts(context: &LoginContext<'_>, from: usize) -> Vec<String> {
    let is_held = |name: &String| own(context.request, context.site()).any(|(own, _)| own == name.as_bytes());
    let names = (from..=9).map(|place| place.to_string()).filter(is_held);
    names.map(|name| set(context.site(), &name, "", 0)).collect()
}

/// Each sign-in has a cookie of its own, so that tabs do not overwrite each other's.
pub fn keep_transaction(
    context: &LoginContext<'_>,
    transaction: &Transaction,
) -> Result<Vec<String>, Refusal> {
    let sealed = context.login.sealer.seal(seal::TRANSACTION, context.random()?, transaction);
    let value = format!("{}.{}", char::from(VERSION), base64url(sealed));
    let mut cookies =
        vec![set(context.site(), &format!("{PENDING}{}", transaction.state), &value, TRANSACTION_LIFE)];
    // Browsers send the oldest first.
    let pending: Vec<_> = pending(context).collect();
    let mut bytes = value.len();
    for (newer, (state, value)) in pending.into_iter().rev().enumerate().take(4 * MOST_PENDING) {
        bytes += value.len();
        if newer + 1 >= MOST_PENDING || bytes > PENDING_BYTES {
            cookies.push(clear_transaction(context, state));
        }
    }
    Ok(cookies)
}

pub fn clear_transaction(context: &LoginContext<'_>, state: &str) -> String {
    set(context.site(), &format!("{PENDING}{state}"), "", 0)
}

/// The open sign-ins, by their `state`. A name that we could not have given is never repeated.
fn pending<'a>(context: &LoginContext<'a>) -> impl Iterator<Item = (&'a str, &'a [u8])> {
    own(context.request, context.login.site(context.request)).filter_map(|(name, value)| {
        let state = str::from_utf8(name).ok()?.strip_prefix(PENDING)?;
        (state.len() <= 32 && from_base64url(state).is_some()).then_some((state, value))
    })
}

pub fn has_transactions(context: &LoginContext<'_>) -> bool {
    pending(context).next().is_some()
}

pub fn transaction(context: &LoginContext<'_>, state: &str) -> Option<Transaction> {
    let open = |(_, value): (_, &[u8])| {
        let sealed = from_base64url(value.strip_prefix(&[VERSION, b'.'])?)?;
        let (transaction, _) = context.login.sealer.open::<Transaction>(seal::TRANSACTION, &sealed)?;
        (transaction.state == state).then_some(transaction)
    };
    pending(context).filter(|(own, _)| *own == state).take(MOST_CANDIDATES).find_map(open)
}
