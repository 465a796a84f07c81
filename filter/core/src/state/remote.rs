//! The one mechanism for remote documents: signing keys, API-key sets and revocation lists.
//!
//! Shared data holds each document's last good body and a small [`State`]. Whichever worker finds a fetch
//! due takes a lease on it, and every worker takes its own copy when the body changes.

mod content;
pub mod discovery;
mod document;
mod fetch;
mod registry;
mod source;
mod state;

use std::any::Any;

pub use self::{
    content::{Content, DocumentKind, Pages},
    fetch::Fetch,
    registry::Registry,
    source::{Location, Source, Timing},
};
use self::{document::Document, state::State};
use crate::{
    base::time::{Millis, SECOND},
    verdict::{Context, DocumentId, FetchTicket, NotReady, Refusal, StageResult},
};

/// Rewritten with every change of any state, so that one read tells a worker whether there is news.
const EPOCH_KEY: &str = "claimgate/1/epoch";
/// No request is decided on news older than this.
pub(crate) const SYNC_INTERVAL: Millis = 10;
/// A request without a usable copy waits for a retry that is at most this far off.
const RETRY_WORTH_WAITING: Millis = SECOND;

pub(crate) struct Documents {
    documents: Vec<Document>,
    epoch: Option<u32>,
    synced_at: Option<Millis>,
}

impl Documents {
    pub fn new(sources: &[Source]) -> Self {
        Self { documents: sources.iter().cloned().map(Document::new).collect(), epoch: None, synced_at: None }
    }

    pub fn ids(&self) -> impl Iterator<Item = DocumentId> + use<> {
        (0..self.documents.len()).map(DocumentId)
    }

    pub fn sync_if_old(&mut self, cx: &Context<'_>) {
        if !self.documents.is_empty() && self.synced_at.is_none_or(|at| at.abs_diff(cx.now) >= SYNC_INTERVAL)
        {
            self.sync(cx);
        }
    }

    pub fn sync(&mut self, cx: &Context<'_>) {
        let epoch = cx.host.get(EPOCH_KEY).map(|stored| stored.version);
        let clock_stepped_back = self.synced_at.is_some_and(|at| cx.now < at);
        if epoch != self.epoch || clock_stepped_back {
            self.documents.iter_mut().for_each(|document| document.sync(cx));
        }
        (self.epoch, self.synced_at) = (epoch, Some(cx.now));
    }

    /// The content if it may still be used, and a number above zero that changes when it does.
    pub fn get<T: Content>(&self, cx: &Context<'_>, id: DocumentId) -> StageResult<(&T, u64)> {
        self.usable(cx, id).ok_or_else(|| match self.documents.get(id.0) {
            Some(document) => NotReady::until_refetched(Some(id), document.unavailable(cx)),
            None => Refusal::new(T::kind().reason(), "the document is not configured").into(),
        })
    }

    /// The same, for a caller that can do without the document.
    pub fn usable<T: Content>(&self, cx: &Context<'_>, id: DocumentId) -> Option<(&T, u64)> {
        let document = self.documents.get(id.0)?;
        let content: &dyn Any = document.usable(cx.now)?;
        Some((content.downcast_ref()?, document.version))
    }

    /// Arranges for a newer copy, if the cooldown and the back-off allow one soon.
    pub fn request(&mut self, cx: &Context<'_>, id: DocumentId) -> Option<FetchTicket> {
        let document = self.documents.get_mut(id.0)?;
        document.is_needed = true;
        let ticket = |attempt, is_final| Some(FetchTicket { document: id, attempt, is_final });
        let seen = (document.version, document.usable(cx.now).is_some());
        document.sync(cx);
        let (state, timing) = (&document.state, document.source.timing);
        let has_copy = document.usable(cx.now).is_some();
        if (document.version, has_copy) != seen {
            return ticket(state.finished, false);
        }
        if state.is_in_flight() {
            // Its answer may be older than the key that the request looks for.
            return ticket(state.started, !has_copy);
        }
        let next = state.started + 1;
        if !has_copy {
            return ticket(next, true).filter(|_| state.due_at(timing) <= cx.now + RETRY_WORTH_WAITING);
        }
        document.change(cx, |state| state.ask_for_refetch(cx.now, timing));
        let state = &document.state;
        ticket(next, true).filter(|_| state.wanted || state.started >= next)
    }

    /// Arranges for a new copy whatever the cooldown and the back-off say.
    pub fn demand(&mut self, cx: &Context<'_>, id: DocumentId) -> Option<FetchTicket> {
        let document = self.documents.get_mut(id.0)?;
        document.is_needed |= document.state.copy.is_some();
        if !document.is_needed {
            return None;
        }
        document.change(cx, |state: &mut State| {
            state.wanted = true;
            true
        });
        Some(FetchTicket { document: id, attempt: document.state.started + 1, is_final: true })
    }

    pub fn is_served(&self, ticket: FetchTicket) -> bool {
        self.documents.get(ticket.document.0).is_none_or(|document| document.state.finished >= ticket.attempt)
    }

    /// How long a request may wait for this document: discovery, the fetch itself, and some slack.
    pub fn max_wait(&self, id: DocumentId) -> Millis {
        self.documents.get(id.0).map_or(0, |document| 2 * document.source.timing.timeout + SECOND)
    }

    pub fn longest_wait(&self) -> Millis {
        self.ids().map(|id| self.max_wait(id)).max().unwrap_or(0)
    }

    /// The document's source, and why the fetch that the ticket waited for failed, if it did.
    pub fn outcome(&self, ticket: FetchTicket) -> Option<(&Source, Option<&str>)> {
        let Document { source, state, .. } = self.documents.get(ticket.document.0)?;
        let error = if self.is_served(ticket) {
            state.error.as_deref()
        } else {
            Some("the fetch did not end in time")
        };
        Some((source, error))
    }

    pub fn next_due(&self) -> Option<Millis> {
        self.documents
            .iter()
            .filter(|document| document.is_needed)
            .map(|document| document.state.due_at(document.source.timing))
            .min()
    }
}
