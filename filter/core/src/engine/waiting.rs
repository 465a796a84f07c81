//! Requests that wait for others' work: with a deadline, and no more of them than the limit.

use std::rc::Rc;

use super::{Decision, Engine, Question, asking::Continuation, till::Till};
use crate::{
    authz::mcp::Message,
    base::{request::Request, single_flight::SharedCall, time::Millis, wait_queue::WaitSlot},
    reply::Reply,
    state::remote::{Fetch, FetchTicket},
    verdict::{Awaited, Context, Counter, DocumentId, ErrorClass, Host, Reason, Refusal},
};

/// Dropping it gives the seat back.
pub struct Wait {
    pub(super) purpose: Purpose,
    pub(super) tickets: Vec<FetchTicket>,
    pub(super) span: Span,
    pub(super) slot: WaitSlot,
}

#[derive(Clone, Copy)]
pub(super) struct Span {
    /// A clock that is behind this has stepped back, and the deadline means nothing.
    pub since: Millis,
    pub deadline: Millis,
}

pub(super) enum Purpose {
    /// The request goes through the pipeline again, once the fetches and this call are over.
    Retry(RequestState, Option<Rc<SharedCall>>),
    /// A refresh is under way.
    Refresh,
    /// A refresh is over, and the other workers are given until the deadline to see it.
    Report(Reply),
}

/// What a request brings along from its earlier passes.
#[derive(Default)]
pub(super) struct RequestState {
    /// When it first had to wait.
    pub since: Option<Millis>,
    /// These documents have had their last chance.
    pub settled: Vec<DocumentId>,
    /// The calls that it waited for.
    pub completed: Vec<Rc<SharedCall>>,
    pub till: Till,
    /// What its body says. Its headers have then gone on already.
    pub messages: Option<Rc<[Message]>>,
}

impl Wait {
    /// When it is ready at the latest.
    pub(super) fn deadline(&self) -> Millis {
        self.span.deadline
    }
}

impl Engine {
    pub fn is_ready(&self, wait: &Wait, now: Millis) -> bool {
        let is_over = || match &wait.purpose {
            Purpose::Retry(_, Some(shared_call)) => shared_call.answer().is_some(),
            Purpose::Report(_) => false,
            Purpose::Retry(_, None) if wait.tickets.is_empty() => false,
            _ => wait.tickets.iter().all(|ticket| self.documents.is_served(*ticket)),
        };
        !(wait.span.since..wait.span.deadline).contains(&now) || is_over()
    }

    /// Like [`Engine::tick`], but only for the documents that this request waits for.
    pub fn fetches_for(&mut self, host: &dyn Host, wait: &Wait) -> Vec<Fetch> {
        let cx = Context::new(host);
        wait.tickets
            .iter()
            .filter_map(|ticket| self.documents.start(&cx, &self.config.network, ticket.document))
            .collect()
    }

    pub fn resume(&mut self, host: &dyn Host, request: &Request<'_>, wait: Wait) -> Decision {
        let cx = Context::new(host);
        let Wait { purpose, tickets, slot, .. } = wait;
        match purpose {
            Purpose::Retry(mut request_state, shared_call) => {
                drop(slot);
                let last_chances =
                    tickets.iter().filter(|ticket| ticket.is_final && self.documents.is_served(**ticket));
                request_state.settled.extend(last_chances.map(|ticket| ticket.document));
                request_state.completed.extend(
                    shared_call
                        .filter(|shared_call| shared_call.answer().is_some() && shared_call.is_shared()),
                );
                self.run(&cx, request, request_state)
            }
            Purpose::Refresh => self.report(&cx, &tickets, slot),
            Purpose::Report(reply) => {
                host.count(Counter::Answered);
                Decision::Answer(self.config.style.cors.make_readable(request, reply))
            }
        }
    }

    pub(super) fn slot(&self) -> Result<WaitSlot, Refusal> {
        self.wait_queue.take().ok_or_else(|| {
            let limit = self.wait_queue.limit;
            let detail = format!("this worker already holds {limit} requests, the limit in `limits.waiters`");
            Refusal::new(Reason::TooManyWaiters, detail)
        })
    }

    /// Holds the request if a fetch or a call could change the refusal. Otherwise the refusal stands.
    pub(super) fn hold(
        &mut self,
        cx: &Context<'_>,
        mut refusal: Refusal,
        mut request_state: RequestState,
    ) -> Result<Decision, Refusal> {
        let Some(awaited) = refusal.awaits.take() else { return Err(refusal) };
        let is_new = request_state.since.is_none();
        let since =
            *request_state.since.insert(request_state.since.map_or(cx.now, |since| since.min(cx.now)));
        let mut next_look = Millis::MAX;
        let (longest, document, shared_call) = match awaited {
            Awaited::Call(call, leader) => {
                return Ok(Decision::Ask(
                    *call,
                    Question(Continuation::Shared {
                        leader,
                        request_state,
                        on_answer: refusal.on_answer.take(),
                    }),
                ));
            }
            Awaited::Document(id) => (self.documents.max_wait(id), Some(id), None),
            Awaited::SharedCall(shared_call, longest) => (longest, None, Some(shared_call)),
            Awaited::Store { every, longest } => {
                next_look = cx.now + every;
                (longest, None, None)
            }
        };
        let span = Span { since: cx.now, deadline: since + longest };
        if cx.now >= span.deadline || document.is_some_and(|id| request_state.settled.contains(&id)) {
            return Err(refusal);
        }
        let span = Span { deadline: span.deadline.min(next_look), ..span };
        let tickets = match document.map(|id| self.documents.request(cx, id)) {
            Some(None) => return Err(refusal),
            ticket => ticket.flatten().into_iter().collect(),
        };
        let slot = match self.slot() {
            Ok(slot) => slot,
            Err(crowded) if refusal.reason.class() == ErrorClass::Unavailable => return Err(crowded),
            // The keys that we have do not know this credential, and that answer is as good as ever.
            Err(crowded) => {
                refusal.detail =
                    format!("{}; it could not wait for a refetch, as {}", refusal.detail, crowded.detail);
                return Err(refusal);
            }
        };
        if is_new {
            cx.host.count(Counter::RequestsHeld);
        }
        Ok(Decision::Wait(Wait { purpose: Purpose::Retry(request_state, shared_call), tickets, span, slot }))
    }
}
