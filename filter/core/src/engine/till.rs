//! What a request has spent: its proof, and its hits of rate limits.

use crate::{authz::RateLimitStatus, verdict::Refusal};

/// Each pass of one request spends the same things in the same order, so a count says which are done.
#[derive(Clone, Copy, Default)]
pub(super) struct Till {
    done: usize,
    /// The place of this pass.
    next: usize,
    /// Of the limit that has the least left.
    pub tightest: Option<RateLimitStatus>,
}

impl Till {
    pub fn for_new_pass(self) -> Self {
        Self { next: 0, ..self }
    }

    /// Runs `spend` with its place, unless an earlier pass has got past it.
    pub fn once(
        &mut self,
        spend: impl FnOnce(usize) -> Result<Option<RateLimitStatus>, Refusal>,
    ) -> Result<(), Refusal> {
        if self.next == self.done {
            let status = spend(self.next)?;
            self.tightest = self.tightest.into_iter().chain(status).min_by_key(|status| status.remaining);
            self.done += 1;
        }
        self.next += 1;
        Ok(())
    }
}
