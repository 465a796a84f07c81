//! Limits how much a whole proxy logs about failing fetches, and counts the lines that are left out.

use super::content::DocumentKind;
use crate::{
    base::time::{Millis, SECOND},
    state::record,
    verdict::{Context, Level},
};

const WINDOW: Millis = 10 * SECOND;
const LINES_IN_WINDOW: u64 = 20;

#[derive(Default)]
pub struct OutageLog {
    /// The kinds of which this worker left a line out, and whose count may not be logged yet.
    unreported: Vec<DocumentKind>,
}

impl OutageLog {
    /// Each kind has its own limit, so that many failing tenants cannot hide a failing revocation list.
    pub fn write(&mut self, cx: &Context<'_>, kind: DocumentKind, level: Level, line: &str) {
        if count_lines(cx, kind, 1) <= LINES_IN_WINDOW {
            cx.host.log(level, line);
        } else if !self.unreported.contains(&kind) {
            self.unreported.push(kind);
        }
    }

    /// Logs the count of a window that has ended, even if no further line comes.
    pub fn flush(&mut self, cx: &Context<'_>) {
        self.unreported.retain(|kind| count_lines(cx, *kind, 0) > LINES_IN_WINDOW);
    }
}

/// Adds lines to the current window, and returns its total. The worker that ends a window logs its count.
fn count_lines(cx: &Context<'_>, kind: DocumentKind, added: u64) -> u64 {
    let (mut total, mut left_out) = (0, 0);
    record::update(cx.host, &format!("claimgate/3/outage-log/{}", kind.name()), &mut |numbers| {
        let [mut ends, mut lines] = numbers.first_chunk().copied().unwrap_or_default();
        left_out = 0;
        if !cx.is_ahead(ends, WINDOW) {
            left_out = lines.saturating_sub(LINES_IN_WINDOW);
            (ends, lines) = (cx.now + WINDOW, 0);
        }
        total = lines.saturating_add(added);
        *numbers = vec![ends, total];
    });
    if left_out > 0 {
        let kind = kind.name();
        cx.host.log(Level::Warn, &format!("left out {left_out} more lines about failed fetches of {kind}"));
    }
    total
}
