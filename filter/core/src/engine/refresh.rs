//! The endpoint of `cache_refresh`.

use std::rc::Rc;

use serde::Serialize;

use super::{
    Decision, Engine, Wait,
    waiting::{Purpose, Span},
};
use crate::{
    base::{
        request::Request,
        text::{quote, to_json},
        wait_queue::WaitSlot,
    },
    identity::PreparedIdentity,
    reply::Reply,
    state::remote::{FetchTicket, SYNC_INTERVAL},
    verdict::{Context, Level},
};

impl Engine {
    pub(super) fn refresh(
        &mut self,
        cx: &Context<'_>,
        request: &Request<'_>,
        caller: Option<Rc<PreparedIdentity>>,
    ) -> Decision {
        let slot = match self.slot() {
            Ok(slot) => slot,
            Err(crowded) => return self.conclude(cx, request).refuse(crowded, caller),
        };
        let subject = caller.as_ref().map_or("", |caller| &caller.identity.subject);
        cx.host.log(
            Level::Info,
            &format!("cache_refresh: {} asked for all remote documents to be fetched", quote(subject)),
        );
        let tickets: Vec<_> = self.documents.ids().filter_map(|id| self.documents.demand(cx, id)).collect();
        // Twice as long as usual: a fetch that was already in flight has to end first.
        let deadline = cx.now + 2 * self.documents.longest_wait();
        Decision::Wait(Wait {
            purpose: Purpose::Refresh,
            tickets,
            span: Span { since: cx.now, deadline },
            slot,
        })
    }

    pub(super) fn report(&self, cx: &Context<'_>, tickets: &[FetchTicket], slot: WaitSlot) -> Decision {
        #[derive(Serialize)]
        struct Report<'a> {
            refreshed: bool,
            documents: Vec<Outcome<'a>>,
        }

        #[derive(Serialize)]
        struct Outcome<'a> {
            kind: &'static str,
            source: String,
            refreshed: bool,
            #[serde(skip_serializing_if = "Option::is_none")]
            error: Option<&'a str>,
        }

        let outcomes = tickets.iter().filter_map(|ticket| self.documents.outcome(*ticket));
        let documents: Vec<_> = outcomes
            .map(|(source, error)| Outcome {
                kind: source.kind.name(),
                source: source.to_string(),
                refreshed: error.is_none(),
                error,
            })
            .collect();
        let refreshed = documents.iter().all(|document| document.refreshed);
        let reply = Reply::json(if refreshed { 200 } else { 502 }, to_json(&Report { refreshed, documents }))
            .with("cache-control", "no-store");
        let span = Span { since: cx.now, deadline: cx.now + SYNC_INTERVAL + 1 };
        Decision::Wait(Wait { purpose: Purpose::Report(reply), tickets: Vec::new(), span, slot })
    }
}
