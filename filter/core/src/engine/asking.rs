//! The one way in which a request waits on a call of its own.

use std::rc::Rc;

use super::{Decision, Engine, outcome::tools_of, pipeline::cookies_among, waiting::RequestState};
use crate::{
    authz::{Permit, opa},
    base::{
        outbound::{Answer, Call},
        request::Request,
        single_flight::Leader,
    },
    verdict::{Context, Host, OnAnswer},
};

/// Where a request stands while its call is out. The host hands it back with the answer, unopened.
pub struct Question(pub(super) Continuation);

/// What an answer leads to. Each stage that makes a call has a variant, which holds all that it needs.
pub(super) enum Continuation {
    /// Everything else has passed, and OPA has the last word.
    Policy { permit: Permit, response_headers: Vec<(&'static str, String)>, further: Vec<Call> },
    /// Other requests may wait for the same answer. Each then goes through the pipeline again.
    Shared { leader: Leader, request_state: RequestState, on_answer: Option<OnAnswer> },
}

impl Question {
    /// Whether the answer matters even if this request is gone by then. It then goes to [`Engine::overheard`].
    pub fn outlives_request(&self) -> bool {
        matches!(self.0, Continuation::Shared { .. })
    }
}

impl Engine {
    /// Goes on with a request that got [`Decision::Ask`]. It may have to wait or ask again.
    pub fn answered(
        &mut self,
        host: &dyn Host,
        request: &Request<'_>,
        question: Question,
        answer: Answer,
    ) -> Decision {
        let cx = Context::new(host);
        match question.0 {
            Continuation::Policy { permit, response_headers, mut further } => {
                match (opa::verdict(&cx, answer), further.pop()) {
                    (Ok(()), Some(call)) => Decision::Ask(
                        call,
                        Question(Continuation::Policy { permit, response_headers, further }),
                    ),
                    (Ok(()), None) => self.conclude(&cx, request).admit(Some(permit), response_headers),
                    (Err(mut refusal), _) => {
                        refusal.tool = tools_of(&permit);
                        let refusal = refusal.with_cookies(cookies_among(response_headers));
                        self.conclude(&cx, request).refuse(refusal, Some(Rc::clone(permit.prepared())))
                    }
                }
            }
            Continuation::Shared { leader, mut request_state, on_answer } => {
                on_answer.into_iter().for_each(|record| record(host, &answer));
                self.documents.sync_if_old(&cx);
                request_state.completed.push(leader.complete(answer));
                self.run(&cx, request, request_state)
            }
        }
    }

    /// The calls that the last decisions want made, though no request waits for them.
    pub fn unattended_calls(&self) -> impl Iterator<Item = (Call, Question)> + use<> {
        self.fleet.as_ref().map(|fleet| fleet.take_calls()).unwrap_or_default().into_iter().map(
            |(call, on_answer)| {
                (
                    call,
                    Question(Continuation::Shared {
                        leader: Leader::alone(),
                        request_state: RequestState::default(),
                        on_answer: Some(on_answer),
                    }),
                )
            },
        )
    }

    /// Takes the answer to a question whose request is gone.
    pub fn overheard(&mut self, host: &dyn Host, question: Question, answer: Answer) {
        if let Continuation::Shared { leader, on_answer, .. } = question.0 {
            on_answer.into_iter().for_each(|record| record(host, &answer));
            leader.complete(answer);
        }
    }
}
