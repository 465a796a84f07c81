//! Puts a sample of each reason into Envoy's own log, for operators who have not set up the access log.

use crate::{
    base::time::{Millis, SECOND},
    verdict::{Context, Level, Reason},
};

const LOG_INTERVAL: Millis = 10 * SECOND;

pub struct RefusalLog {
    quiet_until: [Millis; Reason::ALL.len()],
}

impl Default for RefusalLog {
    fn default() -> Self {
        Self { quiet_until: [0; Reason::ALL.len()] }
    }
}

impl RefusalLog {
    pub fn sample(&mut self, cx: &Context<'_>, reason: Reason, audit_event: &str) {
        let Some(quiet_until) = self.quiet_until.get_mut(reason as usize) else { return };
        if reason != Reason::MissingCredential && !cx.is_ahead(*quiet_until, LOG_INTERVAL) {
            *quiet_until = cx.now + LOG_INTERVAL;
            cx.host.log(Level::Info, audit_event);
        }
    }
}
