//! One configuration on one thread: its engine, its fetches, and the requests that it holds.

use std::collections::BTreeMap;

use super::{Admission, Body, BodyVerdict, Decision, Engine, Proxy, Question, Wait};
use crate::{
    base::{
        outbound::{Answer, Call},
        request::{Header, Request},
        time::{Millis, SECOND},
    },
    state::remote::Fetch,
};

/// Envoy resumes requests re-entrantly, so one callback releases no more than this.
const RELEASE_BATCH: usize = 32;
/// Other threads' fetches show only in shared data, which is polled this often while requests wait.
const POLL: Millis = 5;
/// No context has this id.
const NO_REQUEST: u32 = 0;
const IDLE: Millis = SECOND;

/// Where a request stands, once the engine has seen its headers.
enum State {
    Waiting(Wait),
    /// Its question is with its call.
    Asking,
    /// Admitted, with more to do for its body or its response.
    Admitted(Admission),
    /// Answered by us. Nothing more of it may pass.
    Ended,
}

struct Tracked {
    headers: Vec<Header>,
    state: State,
    body: Option<Body>,
}

/// A call that is out, and what its answer is for.
enum PendingCall {
    Fetch(Box<Fetch>),
    Question { request: u32, most_bytes: usize, question: Question },
}

/// What became of a decision.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    Continues,
    /// It continues, and the worker keeps state for it.
    ContinuesTracked,
    Stopped,
}

pub struct Worker<P> {
    engine: Engine,
    proxy: P,
    /// By the token that the answer will come with.
    calls: BTreeMap<u32, PendingCall>,
    /// Calls to make from the next tick. The SDK drops the answer to a call whose dispatching request is gone.
    queued: Vec<(u32, Call, Question)>,
    /// By context id, which is the order of arrival. A request that is simply admitted is never in here.
    requests: BTreeMap<u32, Tracked>,
    /// Requests that go on at the next tick.
    deferred: Vec<u32>,
    tick_period: Millis,
}

impl<P: Proxy> Worker<P> {
    pub fn new(engine: Engine, proxy: P) -> Self {
        let mut worker = Self {
            engine,
            proxy,
            calls: BTreeMap::new(),
            queued: Vec::new(),
            requests: BTreeMap::new(),
            deferred: Vec::new(),
            tick_period: 0,
        };
        worker.tick_every(1);
        worker
    }

    #[cfg(test)]
    pub(crate) fn proxy(&self) -> &P {
        &self.proxy
    }

    pub fn on_request(&mut self, id: u32, headers: Vec<Header>, has_body: bool) -> Progress {
        let decision = self.engine.decide(&self.proxy, &Request::new(&headers));
        if self.finishes(&decision) {
            return Progress::Continues;
        }
        self.track(id, headers, (!has_body).then_some(Body { bytes: 0, is_complete: true }), decision)
    }

    /// Acts on the effective context, which must be that of request `id`.
    fn carry_out(
        &mut self,
        id: u32,
        headers: Vec<Header>,
        body: Option<Body>,
        decision: Decision,
    ) -> Progress {
        if self.finishes(&decision) { Progress::Continues } else { self.track(id, headers, body, decision) }
    }

    /// Makes an admission's edits. Returns true if the request needs nothing more of us, as most do.
    fn finishes(&mut self, decision: &Decision) -> bool {
        if self.engine.has_fleet() {
            self.queue_unattended_calls();
        }
        let Decision::Allow(admission) = decision else { return false };
        self.proxy.admit(admission);
        admission.response_headers.is_empty() && !admission.needs_body() && !admission.follows_body()
    }

    fn queue_unattended_calls(&mut self) {
        for (call, question) in self.engine.unattended_calls() {
            self.queued.push((NO_REQUEST, call, question));
            self.tick_every(1);
        }
    }

    /// The rest of [`Worker::carry_out`].
    fn track(&mut self, id: u32, headers: Vec<Header>, body: Option<Body>, decision: Decision) -> Progress {
        let state = match decision {
            Decision::Allow(admission) => State::Admitted(admission),
            Decision::Refuse(rejection, reply) => {
                self.proxy.reply(&reply, Some(&rejection));
                State::Ended
            }
            Decision::Answer(reply) => {
                self.proxy.reply(&reply, None);
                State::Ended
            }
            Decision::Wait(wait) => {
                // Setting the period restarts the timer, so a stream of waiters must not keep setting it.
                if self.tick_period > POLL.min(wait.deadline().saturating_sub(self.proxy.now())) {
                    self.tick_every(1);
                }
                State::Waiting(wait)
            }
            Decision::Ask(call, question) if question.outlives_request() => {
                self.queued.push((id, call, question));
                self.tick_every(1);
                State::Asking
            }
            Decision::Ask(call, question) => match self.proxy.dispatch(&call) {
                Ok(token) => {
                    self.calls.insert(
                        token,
                        PendingCall::Question { request: id, most_bytes: call.most_bytes, question },
                    );
                    State::Asking
                }
                Err(error) => {
                    let decision =
                        self.engine.answered(&self.proxy, &Request::new(&headers), question, Err(error));
                    return self.carry_out(id, headers, body, decision);
                }
            },
        };
        let is_admitted = matches!(state, State::Admitted(_));
        self.requests.insert(id, Tracked { headers, state, body });
        // Resuming would also release a body that came while the request was held.
        if is_admitted && body.is_none_or(|body| self.on_body(id, body)) {
            Progress::ContinuesTracked
        } else {
            Progress::Stopped
        }
    }

    /// Decides a held request from another context's callback. Its headers are edited before it resumes.
    fn release(
        &mut self,
        id: u32,
        decide: impl FnOnce(&mut Engine, &P, &Request<'_>, State) -> Option<Decision>,
    ) {
        let Some(Tracked { headers, state, body }) = self.requests.remove(&id) else { return };
        let is_there = self.proxy.enter(id);
        let Some(decision) = decide(&mut self.engine, &self.proxy, &Request::new(&headers), state) else {
            return;
        };
        if is_there && self.carry_out(id, headers, body, decision) != Progress::Stopped {
            self.proxy.resume();
        }
    }

    fn answer(&mut self, id: u32, question: Question, answer: Answer) {
        if question.outlives_request() {
            self.tick_every(1);
        }
        if self.requests.get(&id).is_some_and(|held| matches!(held.state, State::Asking)) {
            self.release(id, |engine, proxy, request, _| {
                Some(engine.answered(proxy, request, question, answer))
            });
        } else {
            self.engine.overheard(&self.proxy, question, answer);
        }
    }

    pub fn on_tick(&mut self) {
        for fetch in self.engine.tick(&self.proxy) {
            self.dispatch(fetch);
        }
        self.release_ready();
        for (request, call, question) in std::mem::take(&mut self.queued) {
            match self.proxy.dispatch(&call) {
                Ok(token) => {
                    drop(self.calls.insert(
                        token,
                        PendingCall::Question { request, most_bytes: call.most_bytes, question },
                    ))
                }
                Err(error) => self.answer(request, question, Err(error)),
            }
        }
        for id in std::mem::take(&mut self.deferred) {
            let is_admitted =
                self.requests.get(&id).is_some_and(|held| matches!(held.state, State::Admitted(_)));
            if is_admitted && self.proxy.enter(id) {
                self.proxy.resume();
            }
        }
    }

    /// `read` gives the answer to the call with this token, unless that is over so many bytes.
    pub fn on_response(&mut self, arrived: u32, read: impl FnOnce(usize) -> Answer) {
        match self.calls.remove(&arrived) {
            Some(PendingCall::Fetch(fetch)) => {
                let result = read(fetch.call.most_bytes);
                self.advance(*fetch, result);
                self.tick_every(1);
            }
            Some(PendingCall::Question { request, most_bytes, question }) => {
                self.answer(request, question, read(most_bytes))
            }
            None => {}
        }
    }

    /// Only the root dispatches fetches: the SDK drops a response whose context is gone.
    fn dispatch(&mut self, fetch: Fetch) {
        match self.proxy.dispatch(&fetch.call) {
            Ok(token) => drop(self.calls.insert(token, PendingCall::Fetch(Box::new(fetch)))),
            Err(error) => self.advance(fetch, Err(error)),
        }
    }

    fn advance(&mut self, fetch: Fetch, result: Answer) {
        let from = |offset| self.proxy.more_of_answer(offset);
        if let Some(next) = self.engine.fetched_in_pieces(&self.proxy, fetch, result, &from) {
            self.dispatch(next);
        }
    }

    fn release_ready(&mut self) {
        let now = self.proxy.now();
        let waits = self.requests.iter().filter_map(|(id, request)| match &request.state {
            State::Waiting(wait) => Some((*id, wait)),
            _ => None,
        });
        let first_deadline = waits.clone().map(|(_, wait)| wait.deadline()).min();
        let ready: Vec<_> = waits
            .filter(|(_, wait)| self.engine.is_ready(wait, now))
            .map(|(id, _)| id)
            .take(RELEASE_BATCH)
            .collect();
        let until_due = self.engine.next_fetch().map_or(IDLE, |due| due.saturating_sub(now));
        self.tick_every(match (ready.is_empty(), first_deadline) {
            (false, _) => 1,
            (true, Some(deadline)) => deadline.saturating_sub(now).clamp(1, POLL),
            (true, None) => until_due.clamp(1, IDLE),
        });
        for id in ready {
            self.release(id, |engine, proxy, request, state| match state {
                State::Waiting(wait) => Some(engine.resume(proxy, request, wait)),
                _ => None,
            });
        }
    }

    fn tick_every(&mut self, period: Millis) {
        if period != self.tick_period {
            self.tick_period = period;
            self.proxy.tick_every(period);
        }
    }

    pub fn abandon_fetches(&mut self) {
        for pending in std::mem::take(&mut self.calls).into_values() {
            if let PendingCall::Fetch(fetch) = pending {
                self.engine.abandon(&self.proxy, &fetch);
            }
        }
    }

    /// Whether the body may flow. While a request is undecided it must not, or
    /// `allow_on_headers_stop_iteration` would release the request with it.
    pub fn on_body(&mut self, id: u32, body: Body) -> bool {
        let Some(Tracked { headers, state, body: held }) = self.requests.get_mut(&id) else { return true };
        *held = Some(body);
        let State::Admitted(admission) = state else { return false };
        let read = || self.proxy.body(body.bytes);
        match self.engine.judge_body(&self.proxy, &Request::new(headers), admission, body, read) {
            BodyVerdict::Flows => true,
            BodyVerdict::Held => false,
            BodyVerdict::Overturned(decision) => {
                let headers = std::mem::take(headers);
                self.carry_out(id, headers, None, *decision) != Progress::Stopped
            }
        }
    }

    /// Whether the trailers may flow. While Envoy is still resuming a held request, continuing here would
    /// hand us the paused body a second time, and lose it. So a paused body goes on from the next tick.
    pub fn on_trailers(&mut self, id: u32, body_bytes: usize) -> bool {
        let is_paused =
            |held: &Tracked| matches!(&held.state, State::Admitted(admission) if admission.needs_body());
        let was_paused = self.requests.get(&id).is_some_and(is_paused);
        let may_flow = self.on_body(id, Body { bytes: body_bytes, is_complete: true });
        if may_flow && was_paused {
            self.deferred.push(id);
            self.tick_every(1);
        }
        may_flow && !was_paused
    }

    pub fn is_reserved(&self, name: &str) -> bool {
        self.engine.is_reserved(name)
    }

    pub fn on_response_headers(&mut self, id: u32) {
        match self.requests.get_mut(&id).map(|request| &mut request.state) {
            Some(State::Admitted(admission)) => self.proxy.finish_response(admission),
            // Envoy answered a held request itself, after a timeout for one. It must never be resumed.
            Some(state) => *state = State::Ended,
            None => {}
        }
    }

    pub fn forget(&mut self, id: u32) {
        if self.requests.remove(&id).is_some_and(|gone| matches!(gone.state, State::Asking)) {
            self.calls.retain(|_, pending| {
                !matches!(pending, PendingCall::Question { request, question, .. } if *request == id && !question.outlives_request())
            });
        }
    }
}
