//! Reads and writes our cookies: those of a session, and one for each sign-in that is in progress.
//!
//! A session's cookies are named `claimgate.TAG.0`, `.1` and so on. Each value is `VERSION.COUNT.MARK.PIECE`,
//! where the mark is the same in all parts of one session. Joined, the pieces are that session, encrypted and
//! in base64url.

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
const TRANSACTION_PREFIX: &str = "login.";
/// With its name and its header, a part stays within the 4096 bytes that browsers keep.
const PIECE_BYTES: usize = 4000;
const HEADER_BYTES: usize = "1.1.abcdef.".len();
/// At most this many cookies of one name are tried, because each costs a decryption.
const MAX_CANDIDATES: usize = 8;

/// A user has this long to sign in at the provider.
pub const TRANSACTION_LIFETIME: Millis = 15 * MINUTE;
/// If a browser's unfinished sign-ins exceed this number or this size, the oldest are dropped.
const MAX_TRANSACTIONS: usize = 24;
const MAX_TRANSACTION_BYTES: usize = 16 * 1024;

/// Returns our cookies for this site, with the common prefix removed from their names.
fn site_cookies<'a>(request: &Request<'a>, site: &Site) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
    let prefix = site.cookie_prefix.as_bytes();
    cookies::all(request).filter_map(move |(name, value)| Some((name.strip_prefix(prefix)?, value)))
}

pub fn has_session(request: &Request<'_>, login: &Login) -> bool {
    site_cookies(request, login.site(request)).any(|(name, _)| name == b"0")
}

/// The cookies of one session, before they are decrypted.
pub struct SealedCookies<'a> {
    pub parts: Vec<&'a [u8]>,
}

impl SealedCookies<'_> {
    /// The key for the cache. The text starts with a random nonce, so its start is as unique as a hash would
    /// be.
    pub fn key(&self) -> Key {
        let piece = self.parts.first().and_then(|part| part.get(HEADER_BYTES..));
        piece.and_then(|piece| piece.first_chunk().copied()).unwrap_or_default()
    }

    pub fn equals(&self, known: &[Box<[u8]>]) -> bool {
        self.parts.len() == known.len()
            && self.parts.iter().zip(known).all(|(own, known)| is_same(own, known))
    }

    pub fn bytes(&self) -> Option<Vec<u8>> {
        let pieces: Option<Vec<_>> = self.parts.iter().map(|part| part.get(HEADER_BYTES..)).collect();
        from_base64url(pieces?.concat())
    }
}

/// Returns each complete set of parts. There can be several, because a browser can hold cookies of one name
/// under different paths or domains.
pub fn session_candidates<'a>(request: &Request<'a>, site: &Site) -> Vec<SealedCookies<'a>> {
    let all: Vec<_> = site_cookies(request, site).collect();
    let mut found = Vec::new();
    let firsts = all.iter().filter_map(|&(name, value)| match (name, value.get(..HEADER_BYTES)?) {
        (b"0", header @ &[VERSION, b'.', count @ b'1'..=b'9', b'.', .., b'.']) => {
            Some((value, header, count))
        }
        _ => None,
    });
    for (first, header, count) in firsts.take(MAX_CANDIDATES) {
        let copies = |index: u8| {
            all.iter()
                .filter(move |(name, value)| *name == [index] && value.starts_with(header))
                .map(|(_, value)| *value)
        };
        let gather = |pick: &dyn Fn(u8) -> Option<&'a [u8]>| -> Option<Vec<_>> {
            [Some(first)].into_iter().chain((b'1'..count).map(pick)).collect()
        };
        found.extend(gather(&|index| copies(index).next()).map(|parts| SealedCookies { parts }));
        if (b'1'..count).any(|index| copies(index).nth(1).is_some()) {
            found.extend(gather(&|index| copies(index).next_back()).map(|parts| SealedCookies { parts }));
        }
    }
    found
}

/// `SameSite` is `Lax`, because the cookies must be sent with a link from another site, such as the callback.
fn set_cookie(site: &Site, name: &str, value: &str, lifetime: Millis) -> String {
    let (secure, seconds) = (if site.is_secure { "; Secure" } else { "" }, lifetime.div_ceil(SECOND));
    format!("{}{name}={value}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Lax{secure}", site.cookie_prefix)
}

/// Returns the `Set-Cookie` values that store the session, and that clear the extra parts of a larger one.
pub fn session_cookies(context: &LoginContext<'_>, session: &Session) -> Result<Vec<String>, Refusal> {
    let text = base64url(context.login.sealer.seal(seal::SESSION, context.random()?, session));
    if text.len() > limits::SESSION_BYTES {
        let detail = format!("the session would need {} bytes of cookies", text.len());
        return Err(Refusal::new(Reason::SessionTooLarge, detail));
    }
    let pieces = text.as_bytes().chunks(PIECE_BYTES).map(String::from_utf8_lossy);
    let count = pieces.len();
    let header = format!("{}.{count}.{}.", char::from(VERSION), text.get(..6).unwrap_or_default());
    let lifetime = session.started.saturating_add(context.login.max_age).saturating_sub(context.cx.now);
    let part = |(index, piece): (usize, _)| {
        set_cookie(context.site(), &index.to_string(), &format!("{header}{piece}"), lifetime)
    };
    Ok(pieces.enumerate().map(part).chain(clear_session_cookies(context, count)).collect())
}

/// Returns the `Set-Cookie` values that clear the session's parts, starting at the index `from`.
pub fn clear_session_cookies(context: &LoginContext<'_>, from: usize) -> Vec<String> {
    let is_held =
        |name: &String| site_cookies(context.request, context.site()).any(|(own, _)| own == name.as_bytes());
    let names = (from..=9).map(|index| index.to_string()).filter(is_held);
    names.map(|name| set_cookie(context.site(), &name, "", 0)).collect()
}

/// Each sign-in has a cookie of its own, so that tabs do not overwrite each other's.
pub fn transaction_cookies(
    context: &LoginContext<'_>,
    transaction: &Transaction,
) -> Result<Vec<String>, Refusal> {
    let sealed = context.login.sealer.seal(seal::TRANSACTION, context.random()?, transaction);
    let value = format!("{}.{}", char::from(VERSION), base64url(sealed));
    let mut cookies = vec![set_cookie(
        context.site(),
        &format!("{TRANSACTION_PREFIX}{}", transaction.state),
        &value,
        TRANSACTION_LIFETIME,
    )];
    // Browsers send the oldest first.
    let pending: Vec<_> = transactions(context).collect();
    let mut bytes = value.len();
    for (newer, (state, value)) in pending.into_iter().rev().enumerate().take(4 * MAX_TRANSACTIONS) {
        bytes += value.len();
        if newer + 1 >= MAX_TRANSACTIONS || bytes > MAX_TRANSACTION_BYTES {
            cookies.push(clear_transaction_cookie(context, state));
        }
    }
    Ok(cookies)
}

pub fn clear_transaction_cookie(context: &LoginContext<'_>, state: &str) -> String {
    set_cookie(context.site(), &format!("{TRANSACTION_PREFIX}{state}"), "", 0)
}

/// Returns the `state` and the cookie of each unfinished sign-in. It skips names that we could not have
/// chosen, because a name may be copied into a response header.
fn transactions<'a>(context: &LoginContext<'a>) -> impl Iterator<Item = (&'a str, &'a [u8])> {
    site_cookies(context.request, context.login.site(context.request)).filter_map(|(name, value)| {
        let state = str::from_utf8(name).ok()?.strip_prefix(TRANSACTION_PREFIX)?;
        (state.len() <= 32 && from_base64url(state).is_some()).then_some((state, value))
    })
}

pub fn has_transactions(context: &LoginContext<'_>) -> bool {
    transactions(context).next().is_some()
}

pub fn find_transaction(context: &LoginContext<'_>, state: &str) -> Option<Transaction> {
    let open = |(_, value): (_, &[u8])| {
        let sealed = from_base64url(value.strip_prefix(&[VERSION, b'.'])?)?;
        let (transaction, _) = context.login.sealer.open::<Transaction>(seal::TRANSACTION, &sealed)?;
        (transaction.state == state).then_some(transaction)
    };
    transactions(context).filter(|(own, _)| *own == state).take(MAX_CANDIDATES).find_map(open)
}
