//! Notices bursts of failed authentication from one address, and throttles them on request.

use crate::{
    base::{
        address::{Address, subscriber},
        request::Request,
        time::{Millis, format_duration, seconds_until},
    },
    settings::{self, Error, Within},
    state::table::{CountResult, Table},
    verdict::{Context, Counter, Level, Reason, Refusal},
};

pub struct FailedAuth {
    threshold: u32,
    per: Millis,
    throttle: bool,
    trust_forwarded_for: bool,
}

impl FailedAuth {
    pub fn compile(settings: &settings::FailedAuth, trust_forwarded_for: bool) -> Result<Self, Error> {
        Ok(Self {
            threshold: settings.threshold.positive().at("threshold")?,
            per: settings.per.positive().at("per")?,
            throttle: settings.throttle,
            trust_forwarded_for,
        })
    }

    /// This runs before the credential is checked, so that a throttled address learns nothing from its guesses.
    pub fn admit(&self, cx: &Context<'_>, request: &Request<'_>, table: &Table) -> Result<(), Refusal> {
        if !self.throttle {
            return Ok(());
        }
        let Some(Address::Trusted(ip)) = Address::of(cx.host, request, self.trust_forwarded_for) else {
            return Ok(());
        };
        let source = subscriber(ip);
        match table.update(cx, &[source.as_bytes()], |shard| shard.window(cx, self.per))? {
            Some(entry) if entry.value >= self.threshold => {
                let refusal = Refusal::new(Reason::SourceThrottled, self.describe(&source));
                Err(refusal.retry_after(seconds_until(entry.expires, cx.now)))
            }
            _ => Ok(()),
        }
    }

    /// Counts a failure. Returns true for the one that reaches the threshold.
    pub fn record(&self, cx: &Context<'_>, request: &Request<'_>, table: &Table) -> bool {
        // A claimed address is counted under another name, so that it cannot get its real owner throttled.
        let source = match Address::of(cx.host, request, self.trust_forwarded_for) {
            Some(Address::Trusted(ip)) => subscriber(ip),
            Some(Address::Claimed(ip)) => {
                format!("{} (from an untrusted X-Forwarded-For header, so not throttled)", subscriber(ip))
            }
            None => return false,
        };
        let tally = table.count(cx, &[source.as_bytes()], self.threshold, self.per);
        let burst = matches!(tally, Ok(CountResult::Counted(entry)) if entry.value == self.threshold);
        if burst {
            cx.host.count(Counter::FailureBursts);
            cx.host.log(Level::Warn, &format!("failed_auth_burst: {}", self.describe(&source)));
        }
        burst
    }

    fn describe(&self, source: &str) -> String {
        format!(
            "{} failed authentications from {source} within {}",
            self.threshold,
            format_duration(self.per)
        )
    }
}
