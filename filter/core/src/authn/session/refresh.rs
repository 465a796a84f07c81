//! Refreshes a session at four fifths of its token's life, once for all workers.
//!
//! A refresh token may work only once, so the result goes into the ledger as soon as it lands, whether or not
//! a request still waits for it. Every request that comes with an older cookie takes it from there.

use std::rc::Rc;

use prost::Message;

use super::{
    LoginContext, OpenedSession,
    claims::{self, GrantType},
    provider::{self, MOST_CALLS_WITH_REFRESHES, TOKEN, unavailable},
    record::Session,
    refresh_store::{Entry, RefreshStore},
    seal::{self, Nonce, Sealer},
};
use crate::{
    base::{
        limits,
        outbound::Answer,
        time::{Millis, SECOND, format_instant},
    },
    verdict::{
        Awaited, Counter, ErrorClass, Host, Level, NotReady, OutboundCall, Reason, Refusal, StageResult,
    },
};

/// Between the calls for one session while the provider fails.
const RETRY: Millis = 2 * SECOND;

/// A session with tokens that are not verified yet. That can take a wait for keys, so it takes a request.
#[derive(Message)]
#[prost(skip_debug)]
struct RefreshedSession {
    #[prost(message, required, tag = 1)]
    session: Session,
    #[prost(bool, tag = 2)]
    has_new_id_token: bool,
}

fn due_at(session: &Session) -> Millis {
    session.renewed + session.expires.saturating_sub(session.renewed) / 5 * 4
}

/// The session that takes the place of this one, if there is any.
pub fn newer(context: &LoginContext<'_>, presented: &Session) -> StageResult<Option<OpenedSession>> {
    if presented.refresh_token.is_empty() {
        return Ok(None);
    }
    let (cx, due) = (context.cx, due_at(presented));
    cx.pass("refresh", &|| {
        (format!("before {}", format_instant(presented.expires)), format!("from {}", format_instant(due)))
    });
    if cx.now < due { Ok(None) } else { renew(context, presented) }
}

fn renew(context: &LoginContext<'_>, presented: &Session) -> StageResult<Option<OpenedSession>> {
    let cx = context.cx;
    let refreshes = RefreshStore::of(&context.login.tag, &presented.id);
    let entry = refreshes.read(cx.host);
    let ended = |why: &str| NotReady::from(Refusal::new(Reason::SessionEnded, why));
    if !entry.ended.is_empty() {
        return Err(ended(&entry.ended));
    }
    if presented.generation < entry.delivered {
        return Err(ended("this is an old copy of a session that has been refreshed since"));
    }
    let newer = stored(context, &entry, presented).map(|refreshed| verified(context, refreshed)).transpose();
    let newer = newer.map_err(|not_ready| {
        not_ready.edit(|refusal| {
            if refusal.reason.class() != ErrorClass::Unavailable {
                refusal.reason = Reason::SessionEnded;
            }
        })
    })?;
    let newest = newer.as_ref().map_or(presented, |opened| &opened.session);
    let is_usable = cx.now < newest.expires;
    // One request makes one call. With a very short token, the next may be due as soon as it has landed.
    let has_waited = context.history.call(&refreshes.name).is_some() || context.history.has_given_up;
    if cx.now < due_at(newest) || (is_usable && has_waited) {
        return Ok(newer);
    }

    let lease = context.login.client.timeout + SECOND;
    let wait = || {
        NotReady::pending(
            Awaited::Poll { interval: 10, max_wait: lease + SECOND },
            unavailable("the refresh did not end in time"),
        )
    };
    let not_ready = if cx.is_ahead(entry.leased_until, lease) {
        // Each waiting request can bring the browser its new cookie. Behind a failing provider, none need wait.
        if is_usable && !entry.failure.is_empty() { return Ok(newer) } else { wait() }
    } else if cx.is_ahead(entry.retry_at, RETRY) {
        unavailable(&entry.failure).into()
    } else {
        let start = || {
            let token = newest.refresh_token.text();
            let scope = context.login.dialect.scope_with_refresh(&context.login.scopes_to_ask(&newest.asked));
            let mut parameters = vec![("grant_type", "refresh_token"), ("refresh_token", &token)];
            parameters.extend(scope.as_deref().map(|scope| ("scope", scope)));
            let call = context.call(TOKEN, &parameters)?;
            let (nonce, leader) =
                (context.random()?, context.join(refreshes.name, MOST_CALLS_WITH_REFRESHES)?);
            let is_as_read = |now: &Entry| now.encode_to_vec() == entry.encode_to_vec();
            let is_leased = refreshes.update(cx.host, cx.now, &|entry| {
                let is_free = is_as_read(entry);
                (entry.leased_until, entry.delivered) = (cx.now + lease, presented.generation);
                is_free
            });
            if !is_leased {
                let is_full = is_as_read(&refreshes.read(cx.host));
                return Err(if is_full {
                    unavailable("too many sessions were refreshed just now").into()
                } else {
                    wait()
                });
            }
            let recorder = RefreshRecorder {
                sealer: Rc::clone(&context.login.sealer),
                refreshes: refreshes.clone(),
                session: newest.clone(),
                nonce,
            };
            let call = OutboundCall::shared(call, leader);
            Ok(context.wait_for(call.on_answer(move |host, answer| recorder.record(host, answer))))
        };
        start().unwrap_or_else(|not_ready| not_ready)
    };
    let is_under_way = matches!(&not_ready, NotReady::Pending(pending)
        if matches!(pending.awaited, Awaited::NewCall { .. } | Awaited::Poll { .. }));
    match (is_usable, is_under_way) {
        (true, true) => Err(not_ready.optional()),
        (true, false) => Ok(newer),
        (false, _) => Err(not_ready),
    }
}

fn stored(context: &LoginContext<'_>, entry: &Entry, presented: &Session) -> Option<RefreshedSession> {
    let sealed = Some(&entry.newest).filter(|_| entry.generation > presented.generation)?;
    let (refreshed, _) = context.login.sealer.open::<RefreshedSession>(seal::RENEWAL, sealed)?;
    (refreshed.session.id == presented.id).then_some(refreshed)
}

fn verified(
    context: &LoginContext<'_>,
    RefreshedSession { mut session, has_new_id_token }: RefreshedSession,
) -> StageResult<OpenedSession> {
    // During an upgrade, the module of an earlier release may have made this refresh.
    context.upgrade_scopes(&mut session);
    if has_new_id_token {
        claims::verify_id_token(context, &mut session, GrantType::Refresh)?;
    }
    claims::verify_access_token(context, &mut session)?;
    Ok(claims::open(context, session)?)
}

/// Ends the session for every worker, as far as refreshes go. Returns its newest refresh token.
pub fn end(context: &LoginContext<'_>, presented: &Session) -> String {
    let (cx, refreshes) = (context.cx, RefreshStore::of(&context.login.tag, &presented.id));
    refreshes.update(cx.host, cx.now, &|entry| {
        entry.ended = "the user has signed out".into();
        true
    });
    let newer = stored(context, &refreshes.read(cx.host), presented);
    newer.as_ref().map_or(presented, |refreshed| &refreshed.session).refresh_token.text()
}

/// What it takes to record the answer to a refresh.
struct RefreshRecorder {
    sealer: Rc<Sealer>,
    refreshes: RefreshStore,
    session: Session,
    nonce: Nonce,
}

impl RefreshRecorder {
    fn record(self, host: &dyn Host, answer: &Answer) {
        let (Self { sealer, refreshes, mut session, nonce }, now) = (self, host.now());
        session.generation = session.generation.saturating_add(1);
        let generation = session.generation;
        let outcome = provider::take_tokens(&mut session, answer, now).map(|has_new_id_token| {
            sealer.seal(seal::RENEWAL, nonce, &RefreshedSession { session, has_new_id_token })
        });
        host.count(if outcome.is_ok() { Counter::Refreshes } else { Counter::RefreshesFailed });
        let is_written = refreshes.update(host, now, &|entry| {
            (entry.leased_until, entry.failure) = (0, String::new());
            match &outcome {
                Ok(sealed) if sealed.len() > limits::SESSION_BYTES / 4 * 3 => {
                    entry.ended = "the refreshed session is too large for its cookies".into();
                }
                Ok(sealed) => (entry.newest, entry.generation) = (sealed.clone(), generation),
                Err(failure) if failure.ends_session() => entry.ended = failure.describe(TOKEN),
                Err(failure) => (entry.failure, entry.retry_at) = (failure.describe(TOKEN), now + RETRY),
            }
            true
        });
        if !is_written {
            host.log(Level::Warn, "a refresh could not be recorded, so its user may have to sign in again");
        }
    }
}
