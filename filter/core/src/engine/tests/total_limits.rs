//! A rate limit with `by: total`.

use serde_json::{Value, json};

use crate::testing::{Signer, World, rejection, with};

fn total(requests: u32) -> Value {
    json!({"requests": requests, "per": "1m", "by": "total"})
}

/// Each request has a path and a subject. `-` sends no credential, and `?` sends an expired one.
fn reasons<const N: usize>(top: Value, requests: [&str; N]) -> [&'static str; N] {
    let signer = Signer::quick();
    let mut world = World::new(signer.config(json!({}), top));
    requests.map(|request| {
        let (path, subject) = request.split_once(' ').unwrap();
        let line = format!("GET {path}");
        match subject {
            "-" => world.send(&line, &[]),
            "?" => world.bearer(&line, &signer.token(json!({"exp": 1}))),
            _ => world.bearer(&line, &signer.token(json!({"sub": subject}))),
        }
        .reason()
    })
}

#[test]
fn all_callers_share_it_and_one_over_its_own_limit_takes_no_more() {
    let limits = json!([total(3), {"requests": 2, "per": "1h"}]);
    assert_eq!(
        reasons(json!({"rate_limit": limits}), ["/ a", "/ a", "/ a", "/ a", "/ b", "/ c"]),
        ["ok", "ok", "rate_limited", "rate_limited", "ok", "rate_limited"]
    );
}

#[test]
fn requests_without_a_valid_credential_cannot_use_up_the_total_of_authenticated_callers() {
    let routes = json!([
        {"path": "/public", "auth": "public"},
        {"path": "/optional", "auth": "optional"},
        {"path": "/own", "additional_rate_limit": total(1)},
    ]);
    assert_eq!(
        reasons(
            json!({"rate_limit": total(1), "routes": routes}),
            ["/own -", "/own ?", "/public -", "/optional -", "/own a", "/optional b", "/public -"]
        ),
        ["missing_credential", "token_expired", "ok", "ok", "ok", "rate_limited", "ok"]
    );
}

#[test]
fn the_total_of_a_route_that_needs_no_credential_counts_every_request_once() {
    for (auth, field) in
        [("public", "rate_limit"), ("optional", "rate_limit"), ("public", "additional_rate_limit")]
    {
        assert_eq!(
            reasons(
                json!({"routes": [{"auth": auth, field: total(3)}]}),
                ["/ -", "/ a", "/ b", "/ -", "/ c"]
            ),
            ["ok", "ok", "ok", "rate_limited", "rate_limited"]
        );
    }
}

#[test]
fn no_spelling_of_a_path_avoids_it() {
    let top = json!({"rate_limit": total(1), "routes": [{"prefix": "/free", "rate_limit": false}]});
    assert_eq!(reasons(top, ["/ a", "/free a", "/FREE a"]), ["ok", "ok", "rate_limited"]);
}

#[test]
fn a_spelling_is_not_ambiguous_between_two_routes_that_share_it() {
    let top = json!({"rate_limit": total(1), "routes": [{"path": "/a"}]});
    assert_eq!(reasons(top, ["/A a", "/a a"]), ["ok", "rate_limited"]);
}

#[test]
fn it_cannot_have_tiers() {
    let limit = with(total(1), json!({"tiers": {"claim": "plan", "value": "pro", "requests": 2}}));
    let error = rejection(&Signer::quick().config(json!({}), json!({"rate_limit": limit})));
    assert!(error.starts_with("rate_limit.tiers: a limit with `by: total`"), "{error}");
}
