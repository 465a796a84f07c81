//! Rate limits with a window of a week or more.

use std::iter::{repeat, repeat_n};

use serde_json::{Value, json};

use super::fleet::Fleet;
use crate::{
    testing::{NOW, Outcome, Signer, World, headers, rejection, warnings_of, with},
    time::{DAY, MINUTE},
};

fn quota(requests: u32) -> Value {
    json!({"requests": requests, "per": "30d"})
}

fn send(fleet: &mut Fleet, proxy: usize, line: &str, claims: Value) -> Outcome {
    let token = fleet.signer.token(with(json!({"exp": NOW + 100 * 86_400}), claims));
    fleet.send(proxy, &headers(line, &[("authorization", &format!("Bearer {token}"))]))
}

fn reasons<const N: usize>(fleet: &mut Fleet, subject: &str) -> [&'static str; N] {
    [(); N].map(|()| send(fleet, 0, "GET /", json!({"sub": subject})).reason())
}

fn reserved(fleet: &Fleet) -> u64 {
    fleet.service.counts.values().sum()
}

#[test]
fn a_quota_holds_over_all_proxies_until_its_window_ends() {
    for days in [7, 30] {
        let mut fleet =
            Fleet::new(json!({"rate_limit": {"requests": 4, "per": format!("{days}d")}}), json!({}));
        let left = days * DAY - NOW * 1000 % (days * DAY);
        assert_eq!(fleet.run((0..3).cycle()), 4);
        let denied = send(&mut fleet, 2, "GET /", json!({}));
        assert_eq!(denied.header("ratelimit-policy"), format!("4;w={}", days * 86_400));
        assert_eq!(denied.header("retry-after"), (left / 1000).to_string());
        fleet.pass(left - 1);
        assert_eq!(reasons(&mut fleet, "user"), ["rate_limited"]);
        fleet.pass(1);
        assert_eq!(send(&mut fleet, 2, "GET /", json!({})).header("ratelimit-remaining"), "3");
    }
}

#[test]
fn a_restart_loses_at_most_a_thousandth_of_a_quota_and_nothing_of_a_quiet_caller() {
    let mut busy = Fleet::new(json!({"rate_limit": quota(100_000)}), json!({}));
    for used in (1..=30).map(|round| round * 37) {
        assert_eq!(busy.run(repeat_n(0, 37)), 37);
        assert!(reserved(&busy) - used <= 100, "{used} {}", reserved(&busy));
    }
    assert!(busy.calls <= 30, "{}", busy.calls);

    let mut quiet = Fleet::new(json!({"rate_limit": quota(100_000)}), json!({}));
    for _ in 0..20 {
        assert_eq!(reasons(&mut quiet, "user"), ["ok"]);
        quiet.pass(10_000);
    }
    assert_eq!(reserved(&quiet), 20);
}

#[test]
fn a_request_that_another_limit_denies_uses_no_quota() {
    for by in ["identity", "tenant", "total"] {
        let limits = json!([quota(3), {"requests": 2, "per": "1m", "by": by}]);
        let mut fleet = Fleet::new(json!({"rate_limit": limits}), json!({}));
        assert_eq!(reasons(&mut fleet, "a"), ["ok", "ok", "rate_limited", "rate_limited"]);
        fleet.pass(MINUTE);
        assert_eq!(reasons(&mut fleet, "a"), ["ok", "rate_limited"], "{by}");
    }
}

#[test]
fn a_caller_who_has_used_up_a_quota_takes_nothing_from_a_total() {
    let limits = json!([{"requests": 3, "per": "1h", "by": "total"}, quota(2)]);
    let mut fleet = Fleet::new(json!({"rate_limit": limits}), json!({}));
    assert_eq!(reasons(&mut fleet, "a"), ["ok", "ok", "rate_limited", "rate_limited"]);
    assert_eq!(reasons(&mut fleet, "b"), ["ok", "rate_limited"]);

    let signer = Signer::quick();
    let mut alone = World::new(signer.config(json!({}), json!({"rate_limit": limits})));
    let policies = ["a", "a", "a", "a", "b", "b"].map(|sub| {
        alone.bearer("GET /", &signer.token(json!({"sub": sub}))).header("ratelimit-policy").to_owned()
    });
    assert_eq!(policies, ["", "", "2;w=2592000", "2;w=2592000", "", "3;w=3600"]);
}

#[test]
fn a_used_up_quota_in_shadow_mode_denies_nothing() {
    let limits = json!([with(quota(1), json!({"mode": "shadow"})), quota(1_000)]);
    let mut fleet = Fleet::new(json!({"rate_limit": limits}), json!({}));
    let left =
        [(); 3].map(|()| send(&mut fleet, 0, "GET /", json!({})).header("ratelimit-remaining").to_owned());
    assert_eq!(left, ["999", "998", "997"]);
}

#[test]
fn two_limits_with_the_same_numbers_count_a_request_once_each() {
    for limit in [quota(2), json!({"requests": 2, "per": "1m"})] {
        let limits = json!([with(limit.clone(), json!({"mode": "shadow"})), limit]);
        let mut fleet = Fleet::new(json!({"rate_limit": limits}), json!({}));
        assert_eq!(reasons(&mut fleet, "a"), ["ok", "ok", "rate_limited"], "{limits}");
    }
}

#[test]
fn each_tier_has_its_own_count() {
    let tiers = json!({"tiers": {"claim": "plan", "value": "pro", "requests": 5}});
    let mut fleet = Fleet::new(json!({"rate_limit": with(quota(2), tiers)}), json!({}));
    let left = ["free", "free", "pro", "free"].map(|plan| {
        let outcome = send(&mut fleet, 0, "GET /", json!({"plan": plan}));
        format!("{} {}", outcome.reason(), outcome.header("ratelimit-remaining"))
    });
    assert_eq!(left, ["ok 1", "ok 0", "ok 4", "rate_limited 0"]);
}

#[test]
fn adding_another_limit_to_the_list_keeps_the_count() {
    let mut before = Fleet::new(json!({"rate_limit": quota(5)}), json!({}));
    assert_eq!(before.run(0..3), 3);
    let mut after = Fleet::new(json!({"rate_limit": [{"requests": 9, "per": "1m"}, quota(5)]}), json!({}));
    after.service = before.service;
    assert_eq!(after.run(repeat(0)), 2);
}

#[test]
fn a_count_that_was_made_without_the_service_ends_with_the_window() {
    let mut fleet = Fleet::new(json!({"rate_limit": quota(2)}), json!({}));
    fleet.is_down = true;
    assert_eq!(reasons(&mut fleet, "a"), ["ok", "ok", "rate_limited"]);
    fleet.pass(30 * DAY - NOW * 1000 % (30 * DAY) - 1);
    assert_eq!(reasons(&mut fleet, "a"), ["rate_limited"]);
    fleet.pass(1);
    assert_eq!(reasons(&mut fleet, "a"), ["ok", "ok", "rate_limited"]);
}

#[test]
fn no_spelling_of_a_path_avoids_a_quota() {
    let routes = json!([{"prefix": "/usage", "rate_limit": false}]);
    let mut fleet = Fleet::new(json!({"rate_limit": quota(1), "routes": routes}), json!({}));
    let reasons =
        ["/", "/usage", "/USAGE"].map(|path| send(&mut fleet, 0, &format!("GET {path}"), json!({})).reason());
    assert_eq!(reasons, ["ok", "ok", "rate_limited"]);

    // Here the route that the path spells exactly is the one without the quota.
    let routes = json!([{"prefix": "/paid"}, {"rate_limit": false}]);
    let mut fleet = Fleet::new(json!({"rate_limit": quota(1), "routes": routes}), json!({}));
    let reasons =
        ["/paid", "/PAID"].map(|path| send(&mut fleet, 0, &format!("GET {path}"), json!({})).reason());
    assert_eq!(reasons, ["ok", "rate_limited"]);
}

fn with_fleet(top: Value) -> Value {
    Signer::quick().config(json!({}), with(json!({"fleet": {"url": "http://127.0.0.1:1"}}), top))
}

#[test]
fn a_window_that_the_service_lacks_is_an_error() {
    for per in ["8d", "31d", "1M", "365d"] {
        let error = rejection(&with_fleet(json!({"rate_limit": {"requests": 1, "per": per}})));
        assert!(error.starts_with("rate_limit.per") && error.contains("7d or 30d"), "{error}");
    }
}

#[test]
fn check_warns_that_a_restart_forgets_a_quota_without_the_fleet() {
    let everywhere = |per: &str| {
        let limit = json!({"requests": 1, "per": per});
        let mcp = json!({"tools": {"name": "a", "rate_limit": limit}});
        let routes =
            json!([{"path": "/a", "rate_limit": limit}, {"additional_rate_limit": limit, "mcp": mcp}]);
        json!({"rate_limit": [{"requests": 1, "per": "1s"}, limit], "routes": routes})
    };
    let forgotten = |config: Value| -> Vec<String> {
        let warnings = warnings_of(&config);
        let lines = warnings.lines().filter(|line| line.contains("a restart forgets"));
        lines.map(|line| line.split(':').next().unwrap().to_owned()).collect()
    };
    assert_eq!(
        forgotten(Signer::quick().config(json!({}), everywhere("7d"))),
        [
            "rate_limit[1].per",
            "routes[0].rate_limit.per",
            "routes[1].additional_rate_limit.per",
            "routes[1].mcp.tools.rate_limit.per"
        ]
    );
    assert!(forgotten(Signer::quick().config(json!({}), everywhere("6d"))).is_empty());
    assert!(forgotten(with_fleet(everywhere("7d"))).is_empty());
}

#[test]
fn check_warns_of_a_route_that_replaces_the_quota() {
    let limit = json!({"requests": 1, "per": "1m", "by": "address"});
    let warnings = |route: Value| {
        warnings_of(&with_fleet(
            json!({"rate_limit": quota(9), "routes": [with(json!({"path": "/a"}), route)]}),
        ))
    };
    assert!(
        warnings(json!({"rate_limit": limit}))
            .starts_with("routes[0].rate_limit: this replaces the top-level quota")
    );
    for route in [
        json!({"additional_rate_limit": limit}),
        json!({"rate_limit": false, "additional_rate_limit": limit}),
        json!({"rate_limit": quota(3)}),
        json!({"auth": "public", "rate_limit": limit}),
    ] {
        assert_eq!(warnings(route), "");
    }
}
