//! Counters that all proxies share, in Envoy's rate-limit service.

mod lease;
mod wire;

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
};

pub use self::wire::{Quota, UNITS, Unit};
use self::{lease::QuotaLease, wire::QuotaRequest};
use super::table::{HashKey, Table};
use crate::{
    base::{
        outbound::{Answer, Call, Endpoint},
        single_flight::{Leader, SharedCall},
        time::{Millis, SECOND},
    },
    settings::{self, Error, Network, OnError, Within, sha256},
    verdict::{Awaited, Context, Counter, Host, Level, OnAnswer, Reason, Refusal},
};

const ANSWER_BYTES: usize = 16 * 1024;
/// After so many failures in a row, a worker makes no call for a while, so that requests stop waiting.
const FAILURES: u32 = 3;
const PAUSE: Millis = SECOND;
const LOG_INTERVAL: Millis = 10 * SECOND;

/// The `fleet` section, compiled.
#[derive(Clone)]
pub struct Service {
    pub endpoint: Endpoint,
    pub domain: String,
    timeout: Millis,
    on_error: OnError,
}

impl Service {
    pub fn compile(settings: &settings::Fleet, network: &Network) -> Result<Self, Error> {
        let mut endpoint = network.in_cluster_endpoint(&settings.url).at("url")?;
        if std::mem::replace(&mut endpoint.url.target, wire::PATH.into()) != "/" {
            return Err(Error::new(
                "a gRPC address has no path",
                "write it like http://ratelimit.ratelimit.svc:8081",
            ))
            .at("url");
        }
        let domain = settings.domain.clone().unwrap_or_else(|| "claimgate".into());
        if domain.is_empty()
            || !domain.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
        {
            return Err(Error::new("this is not a plain name", "use letters, digits and dashes"))
                .at("domain");
        }
        Ok(Self {
            endpoint,
            domain,
            timeout: settings.timeout.as_timeout().at("timeout")?,
            on_error: settings.on_error,
        })
    }
}

/// One worker's side of the service.
pub struct Fleet {
    service: Service,
    leases: Table<{ lease::WORDS }>,
    failures: Cell<u32>,
    last_failure: RefCell<(Millis, String)>,
    logged: Cell<Millis>,
    /// Calls that no request waits for.
    outbox: RefCell<Vec<(Call, OnAnswer)>>,
}

/// One thing that one request spends.
#[derive(Clone, Copy)]
pub struct ChargeContext<'a> {
    pub cx: &'a Context<'a>,
    pub completed: &'a [Rc<SharedCall>],
    /// Its place among all that the request spends.
    pub step: usize,
    /// How long the request has waited so far.
    pub waited: Millis,
}

/// A counter's answer to one hit.
pub struct Count {
    pub is_granted: bool,
    pub remaining: u32,
    pub ends: Millis,
}

/// What the answer to a request's own call is read with.
struct Sent {
    step: usize,
    order: QuotaRequest,
    at: Millis,
}

enum NextStep {
    Settled(Count),
    Wait,
    /// Under the lease, or for this request alone.
    Ask(Option<QuotaRequest>),
}

impl Fleet {
    pub fn new(service: Service, entries: u32, plugin: &str, key: HashKey) -> Rc<Self> {
        Rc::new(Self {
            leases: Table::new(plugin, &format!("reserves/{}", service.domain), entries, key),
            service,
            failures: Cell::new(0),
            last_failure: RefCell::default(),
            logged: Cell::new(0),
            outbox: RefCell::default(),
        })
    }

    pub fn take_calls(&self) -> Vec<(Call, OnAnswer)> {
        self.outbox.take()
    }

    /// Takes one hit of a rate limit. `None` leaves the decision to this proxy's own table.
    pub fn hit(
        self: &Rc<Self>,
        charge: ChargeContext<'_>,
        quota: Quota,
        name: &[&[u8]],
    ) -> Result<Option<Count>, Refusal> {
        if let Some(answered) = self.answered(charge) {
            return answered;
        }
        let (cx, lease) = (charge.cx, self.service.timeout + SECOND);
        let is_paused = self.is_paused(cx);
        // With blocks of one there is nothing to share, and a request that has waited enough goes by itself.
        let goes_alone = is_paused || lease::most_held(quota) == 1 || charge.waited > self.service.timeout;
        let (next, early) = self.leases.update(cx, name, |shard| {
            let mut own = QuotaLease::of(shard, |instant| cx.is_ahead(instant, quota.unit.length + lease));
            let count = |own: &QuotaLease, is_granted| {
                NextStep::Settled(Count {
                    is_granted,
                    remaining: own.remaining.saturating_add(own.held),
                    ends: own.ends,
                })
            };
            if own.held > 0 {
                own.held -= 1;
                let early = (own.runs_low() && !is_paused).then(|| own.next_request(quota, cx.now));
                own.leased_until = early.map_or(own.leased_until, |_| cx.now + lease);
                own.store(shard);
                (count(&own, true), early)
            } else if own.is_exhausted() {
                (count(&own, false), None)
            } else if goes_alone {
                (NextStep::Ask(None), None)
            } else if own.leased_until > 0 {
                (NextStep::Wait, None)
            } else {
                own.leased_until = cx.now + lease;
                (NextStep::Ask(own.store(shard).then(|| own.next_request(quota, cx.now))), None)
            }
        })?;
        if let Some(order) = early {
            let pending = (self.call(cx, order, name), self.on_answer(cx.now, order, name, 0, true));
            self.outbox.borrow_mut().push(pending);
        }
        match next {
            NextStep::Settled(count) => Ok(Some(count)),
            NextStep::Wait => {
                Err(Refusal::new(Reason::FleetUnavailable, "another request's call did not end in time")
                    .unless(Awaited::Store { every: 1, longest: lease }))
            }
            NextStep::Ask(_) if is_paused => self.failed(cx, &self.last_failure.borrow().1),
            NextStep::Ask(leased) => {
                let order = leased.unwrap_or(QuotaRequest { quota, pieces: 1, each: 1 });
                let mut refusal = self.ask(charge, order, name);
                refusal.on_answer = Some(self.on_answer(cx.now, order, name, 1, leased.is_some()));
                Err(refusal)
            }
        }
    }

    /// Whether this is the first time that any proxy sees the name in this window. `None` if the service cannot say.
    pub fn is_first(
        self: &Rc<Self>,
        charge: ChargeContext<'_>,
        unit: Unit,
        name: &[&[u8]],
    ) -> Result<Option<bool>, Refusal> {
        let count = match self.answered(charge) {
            Some(answered) => answered,
            None if self.is_paused(charge.cx) => self.failed(charge.cx, &self.last_failure.borrow().1),
            None => {
                let (fleet, order) = (
                    Rc::clone(self),
                    QuotaRequest { quota: Quota { unit, requests: 1 }, pieces: 1, each: 1 },
                );
                Err(self
                    .ask(charge, order, name)
                    .on_answer(move |host, answer| fleet.note(host, order.read(answer).err())))
            }
        };
        Ok(count?.map(|count| count.is_granted))
    }

    fn ask(&self, charge: ChargeContext<'_>, order: QuotaRequest, name: &[&[u8]]) -> Refusal {
        let leader = Leader::alone().noting(Sent { step: charge.step, order, at: charge.cx.now });
        let call = Box::new(self.call(charge.cx, order, name));
        Refusal::new(Reason::FleetUnavailable, "the call was not made").unless(Awaited::Call(call, leader))
    }

    /// The service gets a digest, and so learns no subject and no address.
    fn call(&self, cx: &Context<'_>, order: QuotaRequest, name: &[&[u8]]) -> Call {
        cx.host.count(Counter::FleetCalls);
        let parts = name
            .iter()
            .flat_map(|part| (part.len() as u32).to_be_bytes().into_iter().chain(part.iter().copied()));
        let counter = hex::encode(sha256(&parts.collect::<Vec<_>>()).first_chunk::<16>().unwrap_or(&[0; 16]));
        Call {
            endpoint: self.service.endpoint.clone(),
            authorization: None,
            body: None,
            frame: Some(order.frame(&self.service.domain, counter)),
            content_type: Call::GRPC,
            timeout: self.service.timeout,
            most_bytes: ANSWER_BYTES,
        }
    }

    fn answered(&self, charge: ChargeContext<'_>) -> Option<Result<Option<Count>, Refusal>> {
        let (sent, answer) = charge.completed.iter().find_map(|shared_call| {
            shared_call.note::<Sent>().filter(|sent| sent.step == charge.step).zip(shared_call.answer())
        })?;
        Some(match sent.order.read(answer) {
            Ok(grant) => Ok(Some(Count {
                is_granted: grant.hits > 0,
                remaining: grant.remaining.saturating_add(grant.hits.saturating_sub(1)),
                ends: lease::window_end(sent.order.quota, &grant, sent.at, charge.cx.now),
            })),
            Err(why) => self.failed(charge.cx, &why),
        })
    }

    /// Puts the hits that a call brought where all workers find them.
    fn on_answer(
        self: &Rc<Self>,
        sent: Millis,
        order: QuotaRequest,
        name: &[&[u8]],
        used: u32,
        has_lease: bool,
    ) -> OnAnswer {
        let (fleet, name): (_, Vec<Vec<u8>>) =
            (Rc::clone(self), name.iter().map(|part| part.to_vec()).collect());
        Box::new(move |host: &dyn Host, answer: &Answer| {
            let (cx, grant) = (&Context::new(host), order.read(answer));
            let furthest = order.quota.unit.length + fleet.service.timeout + SECOND;
            let name: Vec<_> = name.iter().map(Vec::as_slice).collect();
            // If this write is lost, hits are wasted and the lease runs out. None is used twice.
            let _ = fleet.leases.update(cx, &name, |shard| {
                let mut own = QuotaLease::of(shard, |instant| cx.is_ahead(instant, furthest));
                own.leased_until = if has_lease { 0 } else { own.leased_until };
                let ends = grant
                    .as_ref()
                    .ok()
                    .map(|grant| (grant, lease::window_end(order.quota, grant, sent, cx.now)));
                if let Some((grant, ends)) = ends.filter(|(_, ends)| cx.now < *ends) {
                    own.add(grant, used, ends, cx.now);
                }
                own.store(shard)
            });
            fleet.note(host, grant.err());
        })
    }

    fn note(&self, host: &dyn Host, failure: Option<String>) {
        let Some(why) = failure else { return self.failures.set(0) };
        let now = host.now();
        if now.abs_diff(self.logged.get()) >= LOG_INTERVAL {
            self.logged.set(now);
            host.log(Level::Warn, &format!("the fleet's rate-limit service failed: {why}"));
        }
        self.failures.set(self.failures.get().saturating_add(1));
        self.last_failure.replace((now, why));
    }

    fn is_paused(&self, cx: &Context<'_>) -> bool {
        self.failures.get() >= FAILURES && cx.now.abs_diff(self.last_failure.borrow().0) < PAUSE
    }

    fn failed(&self, cx: &Context<'_>, why: &str) -> Result<Option<Count>, Refusal> {
        cx.host.count(Counter::FleetErrors);
        match self.service.on_error {
            OnError::Local => Ok(None),
            OnError::Refuse => {
                Err(Refusal::new(Reason::FleetUnavailable, format!("the rate-limit service failed: {why}")))
            }
        }
    }
}
