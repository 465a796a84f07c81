//! The kind of credential that only its issuer can read (RFC 7662).

mod answer;
mod claims;
mod introspectors;

use std::rc::Rc;

pub use self::{
    claims::Sources,
    introspectors::{Introspector, Introspectors},
};
use super::{
    Attempt,
    jwt::SignedToken,
    token::{Issuers, VerifiedToken},
};
use crate::{
    base::{
        cache::Cache,
        single_flight::{Joined, SharedCall},
        time::{Millis, SECOND},
    },
    settings::sha256,
    verdict::{Awaited, Counter, Reason, Refusal},
};

/// How long a refused token is not asked about again.
const REFUSAL_LIFE: Millis = 5 * SECOND;
const REFUSAL_BYTES: usize = 1 << 20;

/// What one worker keeps. Good answers are kept with all other tokens.
pub struct Authenticator {
    /// Apart from those, so that junk cannot push them out. Each has the instant at which it came.
    refused: Cache<(Rc<SharedCall>, Millis)>,
    most_calls: usize,
}

impl Authenticator {
    pub fn new(cache_bytes: usize, most_calls: usize) -> Self {
        Self { refused: Cache::new(cache_bytes.min(REFUSAL_BYTES)), most_calls }
    }

    /// `signed` is what the token says of itself, if it is a JWT.
    pub fn verify(
        &mut self,
        attempt: &Attempt<'_>,
        issuers: &Issuers,
        introspector: &Introspector,
        token: &str,
        signed: Option<&SignedToken<'_>>,
    ) -> Result<Rc<VerifiedToken>, Refusal> {
        let cx = attempt.cx;
        introspector.issuer.check_not_retired(cx)?;
        attempt.acceptance.check_issuer(cx, introspector.issuer.index, &introspector.name)?;
        let key = sha256(token.as_bytes());
        let read = |shared_call: &SharedCall| {
            answer::read(attempt, issuers, introspector, signed, shared_call.answer())
        };
        if let Some(shared_call) = SharedCall::among(attempt.completed, &key) {
            return read(shared_call).inspect_err(|refusal| {
                let body = shared_call
                    .answer()
                    .and_then(|answer| answer.as_ref().ok())
                    .map_or(0, |response| response.body.len());
                if refusal.reason != Reason::IntrospectionUnavailable {
                    self.refused.put(
                        key,
                        (Rc::clone(shared_call), cx.now),
                        size_of::<SharedCall>() + body + 128,
                    );
                }
            });
        }
        let life = REFUSAL_LIFE.min(introspector.ttl);
        if let Some((shared_call, _)) =
            self.refused.get(&key).filter(|(_, came)| (*came..came + life).contains(&cx.now))
        {
            return read(shared_call);
        }

        let unavailable = |detail: &str| Refusal::new(Reason::IntrospectionUnavailable, detail);
        let max_wait = introspector.client.timeout + SECOND;
        Err(match introspector.single_flight.join(key, self.most_calls) {
            Joined::Follower(shared_call) => {
                unavailable("the call did not end in time").unless(Awaited::SharedCall(shared_call, max_wait))
            }
            Joined::Queued(shared_call) => {
                let detail = format!(
                    "this worker has {} calls in flight, the limit in `limits.introspections`",
                    self.most_calls
                );
                unavailable(&detail).unless(Awaited::SharedCall(shared_call, max_wait))
            }
            Joined::Leader(leader) => {
                let call = introspector.call(attempt, token)?;
                cx.host.count(Counter::Introspections);
                unavailable("the call was not made").unless(Awaited::Call(Box::new(call), leader))
            }
        })
    }
}
