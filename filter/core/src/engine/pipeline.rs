//! Runs a request through its stages, until it is forwarded, is answered, or has to wait.
//!
//! Each stage is a function in one of the modules below. It returns the next stage, or says that it is
//! pending or denied. Only this file acts on those two results.

mod authenticate;
mod authorize;
mod cache_refresh;
mod forward;
mod login;
mod mcp;
mod rate_limit;
mod recheck;
mod route;
mod upstream;

use std::cell::RefCell;

use super::{
    Engine,
    admission::{Admission, Rejection},
    config::Config,
    refusal_log::RefusalLog,
    stage::{RequestState, Stage, Suspended},
    wait::{WaitQueues, WaitState},
};
use crate::{
    authn::{Authenticator, Presented},
    authz::{RateCounters, route::Rules},
    base::request::Request,
    reply::Reply,
    state::remote::Documents,
    upstream::Exchanger,
    verdict::{Awaited, Context, Counter, Host, NotReady, OutboundCall, Pending, Refusal, WaitHistory},
};

#[must_use]
pub(crate) enum Outcome {
    /// The only outcome that lets a request continue.
    Forward(Admission),
    /// The filter sends this reply. It comes with a rejection if the request was denied.
    Reply(Reply, Option<Rejection>),
    Pending(Box<Suspended>),
}

/// What the host has of the request's body when it resumes the request.
#[derive(Clone, Copy)]
pub enum BodyInput<'a> {
    Incomplete,
    Whole(&'a [u8]),
    TooLarge,
}

/// One run of one request, with the parts of the engine that its stages use.
struct Pipeline<'a> {
    cx: &'a Context<'a>,
    config: &'a Config,
    documents: &'a mut Documents,
    authenticator: &'a mut Authenticator,
    exchanger: &'a mut Exchanger,
    counters: RateCounters<'a>,
    refusal_log: &'a mut RefusalLog,
    wait_queues: &'a WaitQueues,
    request: &'a Request<'a>,
    rules: Rules<'a>,
    presented: &'a Presented<'a>,
    body: BodyInput<'a>,
    state: RequestState,
}

impl Engine {
    pub(super) fn start_request(&mut self, host: &dyn Host, request: &Request<'_>) -> Outcome {
        let cx = Context::new(host);
        cx.restart_trace();
        self.documents.sync_if_old(&cx);
        let mut state = RequestState::default();
        let stage = route::route(&cx, &self.config, request, &mut state);
        self.run(cx, request, stage, state, BodyInput::Incomplete)
    }

    /// Goes on at the stage where the request stopped.
    pub(super) fn resume_request(
        &mut self,
        host: &dyn Host,
        request: &Request<'_>,
        suspended: Suspended,
        body: BodyInput<'_>,
    ) -> Outcome {
        let cx = Context::new(host);
        self.documents.sync_if_old(&cx);
        let Suspended { stage, mut state, wait, .. } = suspended;
        wait.finish(&self.documents, &mut state.history);
        self.run(cx, request, stage, state, body)
    }

    fn run(
        &mut self,
        cx: Context<'_>,
        request: &Request<'_>,
        stage: Stage,
        state: RequestState,
        body: BodyInput<'_>,
    ) -> Outcome {
        let Self {
            config, documents, authenticator, exchanger, rates, fleet, refusal_log, wait_queues, ..
        } = self;
        let trace_buffer = RefCell::default();
        let rules = config.routes.rules(state.route.unwrap_or_default());
        let pipeline = Pipeline {
            cx: &cx.with_trace_buffer(&trace_buffer),
            presented: &Presented::read(request, &config.authn, &rules.rule.acceptance),
            counters: RateCounters { table: rates, fleet: fleet.as_ref() },
            config,
            documents,
            authenticator,
            exchanger,
            refusal_log,
            wait_queues,
            request,
            rules,
            body,
            state,
        };
        pipeline.run(stage)
    }
}

impl Pipeline<'_> {
    fn run(mut self, mut stage: Stage) -> Outcome {
        loop {
            let result = match stage {
                Stage::LimitAddress(ref mut next) => self.limit_address(next),
                Stage::Authenticate => self.authenticate(),
                Stage::SpendProofInFleet { ref caller, ref proof, ref mut charge } => {
                    self.spend_proof_in_fleet(caller, proof, charge)
                }
                Stage::LimitCaller { ref caller, ref mut next } => self.limit_caller(caller, next),
                Stage::Authorize(ref caller) => self.authorize(caller),
                Stage::ReadBody { ref permit, ref check } => self.read_body(permit.as_ref(), &**check),
                Stage::AuthorizeAnonymousMcp => self.authorize_anonymous_mcp(),
                Stage::Reauthenticate => self.verify_and_authorize_again().map(Stage::AuthorizeMessages),
                Stage::AuthorizeMessages(ref permit) => self.authorize_messages(permit),
                Stage::LimitMessage { ref permit, ref rules, ref mut next } => {
                    self.limit_message(permit, rules, next)
                }
                Stage::AskPolicy { ref permit, number, ref mut call } => {
                    self.ask_policy(permit, number, call)
                }
                Stage::UpstreamCredential(ref permit) => self.upstream_credential(permit),
                Stage::Forward(permit) => return self.forward(permit),

                Stage::Recheck => self.recheck(),
                Stage::KeepOpen => return self.keep_open(),

                Stage::ServeLogin { endpoint, ref mut pushed } => self.serve_login(endpoint, pushed),
                Stage::RefreshDocuments(ref mut tickets) => self.refresh_documents(tickets),
                Stage::AwaitWorkers(ref reply) => self.await_workers(reply),
                Stage::Answer(reply) => return self.answer(reply),

                Stage::IdentifyInShadow(ref refusal) => self.identify_in_shadow(refusal),
                Stage::SignIn { ref refusal, ref mut pushed } => self.sign_in(refusal, pushed),
                Stage::Deny(refusal) => return self.deny(refusal),
            };
            stage = match result {
                Ok(next) => next,
                Err(NotReady::Denied(refusal)) => self.after_denial(stage, refusal),
                Err(NotReady::Pending(pending)) => {
                    let may_retry = pending.is_optional && !self.state.history.has_given_up;
                    match self.begin_wait(&stage, *pending) {
                        Ok((wait, call)) => return Outcome::Pending(self.suspend(stage, wait, call)),
                        Err(_) if may_retry => {
                            self.state.history.has_given_up = true;
                            self.cx.discard_trace();
                            continue;
                        }
                        Err(refusal) => self.after_denial(stage, refusal),
                    }
                }
            };
            self.cx.flush_trace();
            self.state.history = WaitHistory::default();
        }
    }

    /// The stage that follows when `stage` has denied the request.
    fn after_denial(&mut self, mut stage: Stage, refusal: Refusal) -> Stage {
        match stage {
            Stage::LimitAddress(ref mut next)
            | Stage::LimitCaller { ref mut next, .. }
            | Stage::LimitMessage { ref mut next, .. }
                if next.is_shadow =>
            {
                *next = next.following();
                self.state.shadowed_limit.get_or_insert(Box::new(refusal));
                stage
            }
            Stage::LimitAddress(_) => route::denied_before_authentication(self.state.mode, refusal),
            Stage::Authenticate | Stage::SpendProofInFleet { .. } => self.without_identity(refusal),
            Stage::Authorize(_) if self.rules.rule.is_public_for(&self.state.downstream) => {
                self.forward_anonymously()
            }
            // The reason stays the one that `enforce` mode would give.
            Stage::IdentifyInShadow(original) => Stage::Deny(original),
            Stage::ServeLogin { .. } | Stage::SignIn { .. } | Stage::Recheck => Stage::Deny(refusal),
            _ => self.sign_in_or_deny(refusal),
        }
    }

    /// Fails with the refusal for a request that cannot wait.
    fn begin_wait(
        &mut self,
        stage: &Stage,
        Pending { awaited, fallback, .. }: Pending,
    ) -> Result<(WaitState, Option<OutboundCall>), Refusal> {
        let waits_for_others = !matches!(awaited, Awaited::NewCall { .. } | Awaited::Body { .. })
            && !matches!(stage, Stage::RefreshDocuments(_) | Stage::AwaitWorkers(_) | Stage::Recheck);

        let begun =
            self.wait_queues.begin(self.cx, self.documents, &mut self.state.history, awaited, stage.queue());
        let begun = begun.map_err(|why| why.refusal(fallback))?;
        if waits_for_others && !self.state.is_counted_as_held {
            self.state.is_counted_as_held = true;
            self.cx.host.count(Counter::RequestsHeld);
        }
        Ok(begun)
    }

    fn suspend(mut self, stage: Stage, wait: WaitState, call: Option<OutboundCall>) -> Box<Suspended> {
        self.state.has_waited = true;
        Box::new(Suspended { stage, state: self.state, wait, call })
    }
}
