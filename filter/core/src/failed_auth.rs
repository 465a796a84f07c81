//! Notices bursts of failed authentication from one address, and throttles them on request.

use std::net::{IpAddr, SocketAddr};

use crate::{
    Reason,
    check::Context,
    config::{Error, Within, settings},
    host::Level,
    metrics::Counter,
    refusal::Refusal,
    table::{Table, Tally},
    time::{Millis, format_duration, seconds_until},
};

pub struct FailedAuth {
    threshold: u32,
    per: Millis,
    throttle: bool,
}

impl FailedAuth {
    pub fn compile(settings: &settings::FailedAuth) -> Result<Self, Error> {
        Ok(Self {
            threshold: settings.threshold.positive().at("threshold")?,
            per: settings.per.positive().at("per")?,
            throttle: settings.throttle,
        })
    }

    /// Runs before the credential is looked at, so that a throttled address learns nothing from its guesses.
    pub fn admit(&self, cx: &Context<'_>, table: &Table) -> Result<(), Refusal> {
        let Some(source) = self.throttle.then(|| source(cx)).flatten() else { return Ok(()) };
        match table.update(cx, &[source.as_bytes()], |shard| shard.own())? {
            Some(entry) if entry.value >= self.threshold => {
                let refusal = Refusal::new(Reason::SourceThrottled, self.describe(&source));
                Err(refusal.retry_after(seconds_until(entry.expires, cx.now)))
            }
            _ => Ok(()),
        }
    }

    /// Counts a failure. Returns true for the one that makes a burst.
    pub fn record(&self, cx: &Context<'_>, table: &Table) -> bool {
        let Some(source) = source(cx) else { return false };
        let tally = table.count(cx, &[source.as_bytes()], self.threshold, self.per);
        let burst = matches!(tally, Ok(Tally::Counted(entry)) if entry.value == self.threshold);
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

/// The client's address without its port. A Unix socket has none.
fn source(cx: &Context<'_>) -> Option<String> {
    let address = cx.host.source_address()?;
    let ip = address.parse::<SocketAddr>().map(|socket| socket.ip()).or_else(|_| address.parse::<IpAddr>());
    ip.ok().map(|ip| ip.to_canonical().to_string())
}
