//! Compiles the rate limits of one rule, names their counters, and puts them in order.

use super::{Allowance, Limit, Step};
use crate::{
    authz::downstream::address_range,
    base::{
        limits::EXEMPT_RANGES,
        sort::sorted_by,
        time::{DAY, Millis},
    },
    identity::{ClaimPredicate, IdentityHeaders},
    settings::{self, Auth, By, Error, LimitMode, RateLimit, Route, Settings, Switch, Within, each},
    state::fleet::{UNITS, Unit},
};

/// One written list of rate limits.
struct LimitList<'a> {
    written: &'a [RateLimit],
    /// Keeps the counters of a rule's own list apart. The top-level list has none, so all routes share its counters.
    counter: Option<&'a str>,
    /// The list belongs to a route that needs no credential.
    is_for_anyone: bool,
    settings: &'a Settings,
}

impl Limit {
    /// Returns the limits of a rule in the order in which they apply. Narrow and short limits come first, so that a
    /// caller who is over one of them does not use up a wider limit.
    pub fn compile_all(
        route: &Route,
        counter: &str,
        settings: &Settings,
        identity_headers: &mut IdentityHeaders,
    ) -> Result<Vec<Self>, Error> {
        let (written, own_counter) = match &route.rate_limit {
            Some(Switch::With(own)) => (&own[..], Some(counter)),
            Some(Switch::On) => {
                let error =
                    Error::new("`true` is not a rate limit", "write {requests, per}, or false for no limit");
                return Err(error).at("rate_limit");
            }
            Some(Switch::Off) => (&[][..], None),
            None => (settings.top_level_rate_limits(), None),
        };
        let has_several = written.len() + route.additional_rate_limit.len() > 1;
        let mut all = Vec::new();
        for (field, written, counter) in [
            ("additional_rate_limit", &route.additional_rate_limit[..], Some(&*format!("+{counter}"))),
            ("rate_limit", written, own_counter),
        ] {
            let is_for_anyone = counter.is_some() && route.auth < Auth::Required;
            let list = LimitList { written, counter, is_for_anyone, settings };
            for (index, limit) in written.iter().enumerate() {
                for &step in steps(limit, has_several) {
                    let compiled = list.compile(limit, index, step, identity_headers);
                    all.push(if written.len() > 1 { compiled.at(index) } else { compiled }.at(field)?);
                }
            }
        }
        let rank = |limit: &Self| (limit.step, limit.by, limit.per, limit.is_global);
        Ok(sorted_by(all, |a, b| rank(a).cmp(&rank(b))))
    }
}

fn steps(limit: &RateLimit, has_several: bool) -> &'static [Step] {
    if !limit.is_quota() {
        &[Step::CountRate]
    } else if has_several && limit.mode == LimitMode::Enforce {
        &[Step::CheckQuota, Step::CountQuota]
    } else {
        &[Step::CountQuota]
    }
}

impl LimitList<'_> {
    fn compile(
        &self,
        limit: &RateLimit,
        index: usize,
        step: Step,
        identity_headers: &mut IdentityHeaders,
    ) -> Result<Limit, Error> {
        let (by, per) = (limit.by, limit.per.positive().at("per")?);
        check_tiers(limit).at("tiers")?;
        if limit.exempt_addresses.len() > EXEMPT_RANGES {
            let problem = format!("there are more ranges than the limit of {EXEMPT_RANGES}");
            return Err(Error::new(problem, "merge them into wider ranges")).at("exempt_addresses");
        }
        let place = self.place(limit, index);
        let more = if (by, place) == (By::Identity, 0) { String::new() } else { format!("/{by:?}/{place}") };
        let allowance = |requests: settings::Count| {
            let requests = requests.positive().at("requests")?;
            let scope = format!("{requests}/{per}/{}{more}", self.counter.unwrap_or_default());
            Ok::<_, Error>(Allowance { requests, scope })
        };
        Ok(Limit {
            by,
            is_global: self.counter.is_none(),
            is_shadow: limit.mode == LimitMode::Shadow,
            // Requests without a credential can use up only the total of a route that is open to them.
            precedes_authentication: by == By::Address || (by == By::Total && self.is_for_anyone),
            step,
            per,
            usual: allowance(limit.requests)?,
            unit: self.settings.fleet.as_ref().map(|_| fleet_unit(per)).transpose().at("per")?,
            tiers: each("tiers", &limit.tiers, |tier| {
                Ok((
                    identity_headers.tested_claim(&tier.claim),
                    ClaimPredicate::new(&tier.claim, &tier.value, &[], &[]),
                    allowance(tier.requests)?,
                ))
            })?,
            exempt_addresses: each("exempt_addresses", &limit.exempt_addresses, |text| address_range(text))?,
            trusts_forwarded_for: self.settings.trust_forwarded_for,
        })
    }

    /// Returns the position that goes into the counter's name. A global quota takes its position among the limits
    /// with the same `by` and `per`, so that adding another limit to the list does not reset every caller's quota.
    fn place(&self, limit: &RateLimit, index: usize) -> usize {
        if !limit.is_quota() || self.settings.fleet.is_none() {
            return index;
        }
        self.written
            .iter()
            .take(index)
            .filter(|other| (other.by, other.per.0) == (limit.by, limit.per.0))
            .count()
    }
}

fn fleet_unit(per: Millis) -> Result<Unit, Error> {
    UNITS.into_iter().find(|unit| unit.length == per && per <= 30 * DAY).ok_or_else(|| {
        Error::new("a global rate limit does not support this window", "use 1s, 1m, 1h, 1d, 7d or 30d")
    })
}

fn check_tiers(limit: &RateLimit) -> Result<(), Error> {
    let problem = match limit.by {
        _ if limit.tiers.is_empty() => return Ok(()),
        By::Address => {
            "a limit by client IP address cannot have tiers, because it applies before claims are read"
        }
        By::Total => "a limit with `by: total` cannot have tiers, because all callers share its one counter",
        By::Identity | By::Client | By::Tenant => return Ok(()),
    };
    Err(Error::new(problem, "move the tiers to a second limit"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::testing::load;

    /// Proxies of two releases count together during an upgrade only if they give a counter the same name.
    #[test]
    fn a_counter_has_the_name_that_earlier_releases_gave_it() {
        let limit = json!({"requests": 1, "per": "1s"});
        let config = json!({
            "api_keys": {},
            "rate_limit": [limit, {"requests": 2, "per": "1s", "by": "client"}],
            "routes": [{"prefix": "/a", "rate_limit": limit, "mcp": {"tools": {"name": "b", "rate_limit": limit}}}],
        });
        let config = load(&config).unwrap();
        let names = Vec::from_iter(config.routes.limits().map(|limit| &limit.usual.scope));
        assert_eq!(names, ["1/1000/  /a/*", "1/1000/  /a/* b", "1/1000/", "2/1000//Client/1"]);
    }
}
