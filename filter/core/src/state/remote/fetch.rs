//! One fetch from its lease to its outcome, as a chain of HTTP calls.

use std::hash::BuildHasher;

use super::{
    DocumentKind, Documents, Location, discovery,
    document::Document,
    state::{CachedCopy, State},
};
use crate::{
    base::{
        outbound::{Answer, Call, CallError, Endpoint, Response},
        pieces::{Pieces, ReadFrom},
        time::{HOUR, Millis, SECOND, format_duration},
    },
    settings::Network,
    verdict::{Context, Counter, DocumentId, Level},
};

/// How long a discovered `jwks_uri` is trusted while fetching it works.
const DISCOVERY_LIFETIME: Millis = HOUR;

/// An HTTP call to make. Its result goes to [`crate::Engine::fetched`].
pub struct Fetch {
    pub call: Call,
    document: DocumentId,
    attempt: u64,
    step: Step,
}

enum Step {
    OpenId,
    /// With what went wrong at the OpenID address.
    Rfc8414(String),
    Body,
}

impl Documents {
    /// Takes the lease on the document if its fetch is due.
    pub fn start(&mut self, cx: &Context<'_>, network: &Network, id: DocumentId) -> Option<Fetch> {
        let document = self.documents.get_mut(id.0).filter(|document| document.is_needed)?;
        let timing = document.source.timing;
        let take = |state: &mut State| {
            let is_due = state.due_at(timing) <= cx.now;
            if is_due {
                (state.started, state.wanted) = (state.started + 1, false);
                state.lease_until = cx.now + timing.timeout + SECOND;
            }
            is_due
        };
        if document.state.due_at(timing) > cx.now || !document.change(cx, take) {
            return None;
        }
        let Document { source, state, .. } = document;
        let (step, endpoint) = match &source.location {
            Location::Url(endpoint) => (Step::Body, endpoint.clone()),
            Location::Discovered { documents: [open_id, _], .. } => {
                let is_recent =
                    state.discovered.as_ref().is_some_and(|(_, at)| at.abs_diff(cx.now) < DISCOVERY_LIFETIME);
                match known_endpoint(state, network).filter(|_| is_recent && state.failures == 0) {
                    Some(endpoint) => (Step::Body, endpoint),
                    None => (Step::OpenId, open_id.clone()),
                }
            }
        };
        Some(Fetch { call: source.call(endpoint), document: id, attempt: state.started, step })
    }

    /// Takes a call's result, and returns the next call of the same fetch, if there is one.
    pub fn advance(
        &mut self,
        cx: &Context<'_>,
        network: &Network,
        fetch: Fetch,
        result: Answer,
        from: ReadFrom<'_>,
    ) -> Option<Fetch> {
        let document = self.documents.get_mut(fetch.document.0)?;
        let lease_until = cx.now + document.source.timing.timeout + SECOND;
        if !fetch.edit(cx, document, |state| state.lease_until = lease_until) {
            return None;
        }
        let result = result.and_then(Response::ok);
        let next = match (&fetch.step, &document.source.location.clone()) {
            (Step::OpenId | Step::Rfc8414(_), Location::Discovered { documents: [_, rfc_8414], issuers }) => {
                // A server that did not answer will not answer at its other address either.
                let answered = matches!(result, Ok(_) | Err(CallError::Status(..502, _)));
                let found = result.map_err(|error| error.to_string()).and_then(|response| {
                    if document.source.kind == DocumentKind::Metadata {
                        discovery::metadata(&response.body, issuers).map_err(|error| error.to_string())?;
                        return fetch.store(cx, document, &response, from).map(|()| None);
                    }
                    discovery::jwks_endpoint(&response.body, issuers, network)
                        .map(Some)
                        .map_err(|error| error.to_string())
                });
                match (found.map_err(|error| fetch.describe(&error)), &fetch.step) {
                    (Ok(None), _) => Ok(None),
                    (Ok(Some(endpoint)), _) => {
                        let url = format!("{}{}", endpoint.url.origin(), endpoint.url.target);
                        fetch.edit(cx, document, |state| state.discovered = Some((url.clone(), cx.now)));
                        Ok(Some((Step::Body, endpoint)))
                    }
                    (Err(error), Step::OpenId) if answered => {
                        Ok(Some((Step::Rfc8414(error), rfc_8414.clone())))
                    }
                    (Err(error), _) => fall_back(cx, &document.state, network, error)
                        .map(|endpoint| Some((Step::Body, endpoint))),
                }
            }
            _ => {
                let stored = result
                    .map_err(|error| cause(&error, document.source.kind))
                    .and_then(|response| fetch.store(cx, document, &response, from));
                stored.map(|()| None).map_err(|error| fetch.describe(&error))
            }
        };
        match next {
            Ok(next) => {
                next.map(|(step, endpoint)| Fetch { call: document.source.call(endpoint), step, ..fetch })
            }
            Err(error) => {
                fetch.fail(cx, document, &error);
                None
            }
        }
    }

    /// Gives up a lease, so that the next configuration need not wait for it to run out.
    pub fn abandon(&mut self, cx: &Context<'_>, fetch: &Fetch) {
        if let Some(document) = self.documents.get_mut(fetch.document.0) {
            fetch.edit(cx, document, |state| state.lease_until = 0);
        }
    }
}

impl Fetch {
    /// Edits the state unless another worker has taken the fetch over.
    fn edit(&self, cx: &Context<'_>, document: &mut Document, edit: impl Fn(&mut State)) -> bool {
        document.change(cx, |state| {
            edit(state);
            state.started == self.attempt
        })
    }

    fn describe(&self, error: &str) -> String {
        let this = format!("GET {}: {error}", self.call.endpoint.url);
        if let Step::Rfc8414(earlier) = &self.step { format!("{earlier}; {this}") } else { this }
    }

    fn store(
        &self,
        cx: &Context<'_>,
        document: &mut Document,
        response: &Response,
        from: ReadFrom<'_>,
    ) -> Result<(), String> {
        let body = document.examine(Pieces { first: &response.body, from })?;
        let url = &self.call.endpoint.url;
        for skipped in body.content.iter().flat_map(|content| content.skipped()) {
            cx.host.count(Counter::KeysSkipped);
            cx.host.log(Level::Info, &format!("{url}: {skipped}"));
        }
        if body.content.is_some() || document.state.failures > 0 {
            cx.host.log(Level::Info, &format!("loaded {} from {url}", document.source.kind.name()));
        }
        let copy = CachedCopy {
            digest: body.digest,
            fetched_at: cx.now,
            max_age: max_age(&response.cache_control, document.source.kind),
        };
        document.publish(cx, body);
        self.edit(cx, document, |state| state.succeed(copy.clone()));
        cx.host.count(Counter::FetchSucceeded);
        Ok(())
    }

    fn fail(&self, cx: &Context<'_>, document: &mut Document, error: &str) {
        let timing = document.source.timing;
        let jitter = std::hash::RandomState::new().hash_one(cx.now);
        self.edit(cx, document, |state| state.fail(error.to_owned(), cx.now, timing, jitter));
        cx.host.count(Counter::FetchFailed);
        let effect = if document.usable(cx.now).is_some() {
            "the last good copy serves"
        } else {
            "requests that need it get 503"
        };
        let pause = format_duration(document.state.retry_at.saturating_sub(cx.now));
        let kind = document.source.kind.name();
        cx.host.log(Level::Warn, &format!("could not fetch {kind}; {effect}; next try in {pause}: {error}"));
    }
}

/// Envoy gives up on a response that overflows its buffer, and tells the module no more than after a reset.
fn cause(error: &CallError, kind: DocumentKind) -> String {
    match error {
        CallError::Reset if kind.is_list() => format!(
            "{}, or {error}; Envoy reports a response of more than 32 MiB as a reset",
            CallError::TooLarge(kind.most_bytes())
        ),
        _ => error.to_string(),
    }
}

fn known_endpoint(state: &State, network: &Network) -> Option<Endpoint> {
    network.endpoint(&state.discovered.as_ref()?.0).ok()
}

/// While discovery is down, the address that it gave last may still serve keys.
fn fall_back(cx: &Context<'_>, state: &State, network: &Network, error: String) -> Result<Endpoint, String> {
    let Some(endpoint) = known_endpoint(state, network) else { return Err(error) };
    cx.host.log(Level::Warn, &format!("discovery failed, so the last known jwks_uri is used: {error}"));
    Ok(endpoint)
}

/// The shortest life that `Cache-Control` gives.
///
/// Many providers forbid caching on every response, often with `max-age=0` beside it, which says nothing about
/// how often their keys change. A list's server is the operator's own, so there it is obeyed.
fn max_age(cache_control: &str, kind: DocumentKind) -> Option<Millis> {
    let life = |directive: &str| match directive.trim().to_ascii_lowercase().as_str() {
        "no-cache" | "no-store" => Some(0),
        other => other.strip_prefix("max-age=")?.trim_matches('"').parse::<Millis>().ok(),
    };
    let is_blanket = !kind.is_list()
        && cache_control
            .to_ascii_lowercase()
            .split(',')
            .any(|directive| ["no-cache", "no-store"].contains(&directive.trim()));
    let lives = cache_control.split(',').filter_map(life).filter(|seconds| *seconds > 0 || !is_blanket);
    lives.min().map(|seconds| seconds.saturating_mul(SECOND))
}
