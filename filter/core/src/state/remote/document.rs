//! One worker's copy of a remote document, and its link to shared data.

use std::convert::Infallible;

use sha2::{Digest, Sha256};

use super::{Content, EPOCH_KEY, Source, state::State};
use crate::{
    base::{
        host::Guard,
        pieces::Pieces,
        text::to_json,
        time::{Millis, format_instant, seconds_until},
    },
    verdict::{Context, Refusal},
};

const ATTEMPTS: usize = 100;

/// A body that is fit to be published.
pub struct Body<'a> {
    bytes: &'a [u8],
    pub digest: [u8; 32],
    /// `None` where it is the body that this worker already has.
    pub content: Option<Box<dyn Content>>,
}

pub struct Document {
    pub source: Source,
    pub state: State,
    content: Option<([u8; 32], Box<dyn Content>)>,
    /// Counts the changes of `content`.
    pub version: u64,
    /// False for an optional document that no request has asked for yet. It is not fetched.
    pub is_needed: bool,
}

impl Document {
    pub fn new(source: Source) -> Self {
        Self { is_needed: !source.is_optional, source, state: State::default(), content: None, version: 0 }
    }

    fn page_key(&self, number: usize) -> String {
        format!("{}/body{}", self.source.key, if number == 0 { String::new() } else { format!("/{number}") })
    }

    fn holds(&self, digest: &[u8; 32]) -> bool {
        self.content.as_ref().is_some_and(|(held, _)| held == digest)
    }

    fn keep(&mut self, digest: [u8; 32], content: Box<dyn Content>) {
        self.content = Some((digest, content));
        self.version += 1;
    }

    pub fn usable(&self, now: Millis) -> Option<&dyn Content> {
        let is_fresh = now < self.state.copy.as_ref()?.usable_until(self.source.timing);
        self.content.as_ref().filter(|_| is_fresh).map(|(_, content)| &**content)
    }

    pub fn unavailable(&self, cx: &Context<'_>) -> Refusal {
        let Self { source, state, .. } = self;
        let refusal = cx.fail(source.kind.name(), source.kind.reason(), &|| {
            let copy = match &state.copy {
                Some(copy) => {
                    format!("one from {}, which is past max_stale", format_instant(copy.fetched_at))
                }
                None => "none so far".into(),
            };
            let cause = state.error.as_ref().map(|error| format!(", because {error}")).unwrap_or_default();
            (format!("a current copy from {source}"), copy + &cause)
        });
        refusal.retry_after(seconds_until(state.retry_at, cx.now))
    }

    pub fn sync(&mut self, cx: &Context<'_>) {
        self.change(cx, |_| false);
    }

    /// Reads the shared state, and writes it back if `edit` returns true. Returns whether it was written.
    pub fn change(&mut self, cx: &Context<'_>, edit: impl Fn(&mut State) -> bool) -> bool {
        let mut written = false;
        for _ in 0..ATTEMPTS {
            let stored = cx.host.get(&self.source.key);
            self.state = stored.as_ref().map(|stored| State::decode(&stored.value)).unwrap_or_default();
            self.state.rebase(cx, self.source.timing);
            let mut edited = self.state.clone();
            if !edit(&mut edited) {
                break;
            }
            written =
                cx.host.set(&self.source.key, to_json(&edited).as_bytes(), Guard::unchanged(stored.as_ref()));
            if written {
                self.state = edited;
                cx.host.set(EPOCH_KEY, b"1", Guard::Always);
                break;
            }
        }
        self.load_body(cx);
        written
    }

    /// Brings the content in line with the state. An unreadable body leaves none, never an older one.
    fn load_body(&mut self, cx: &Context<'_>) {
        if self.state.copy.as_ref().is_none_or(|copy| self.holds(&copy.digest)) {
            return;
        }
        // Freed first, so that a large list is not in memory twice.
        self.content = None;
        // Each page starts with its body's digest. Where that changes, another worker is publishing the next.
        let mut first = None;
        let mut pages = (0..).map_while(|number| {
            let mut page = cx.host.get(&self.page_key(number))?.value;
            let digest = *page.first_chunk()?;
            page.drain(..size_of_val(&digest));
            (*first.get_or_insert(digest) == digest).then_some(page)
        });
        if let Some((content, digest)) = (self.source.open)(&mut pages).zip(first) {
            self.keep(digest, content);
        }
    }

    pub fn examine<'a>(&mut self, body: Pieces<'a>) -> Result<Body<'a>, String> {
        let mut hasher = Sha256::new();
        let Ok(()) = body.try_for_each(|piece| {
            hasher.update(piece);
            Ok::<_, Infallible>(())
        });
        let digest = hasher.finalize().into();
        // Freed first here too. If this body is of no use, recording the failure loads the last good one again.
        if self.source.kind.is_list() && !self.holds(&digest) {
            self.content = None;
        }
        let content = (!self.holds(&digest)).then(|| (self.source.parse)(body)).transpose()?;
        Ok(Body { bytes: body.first, digest, content })
    }

    /// Comes before the state that announces the body.
    pub fn publish(&mut self, cx: &Context<'_>, body: Body<'_>) {
        let Some(content) = body.content else { return };
        for (number, page) in content.pages().unwrap_or_else(|| vec![body.bytes]).into_iter().enumerate() {
            cx.host.set(&self.page_key(number), &[&body.digest, page].concat(), Guard::Always);
        }
        self.keep(body.digest, content);
    }
}
