//! Routes with alternatives.

use std::cell::RefCell;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::workloads::{CART, GATEWAY, api_keys};
use crate::{
    metrics::Counter,
    testing::{Fake, Outcome, Signer, World, rejection, seeded, warnings_of, with},
};

const OFFICE: &str = "10.1.0.9";
const OUTSIDE: &str = "192.0.2.1";

fn reports() -> Value {
    json!({"prefix": "/reports", "any_of": [
        {"roles": "admin"},
        {"scopes": "reports:read"},
        {"accept": "mtls", "peers": CART},
        {"auth": "public", "addresses": "10.1.0.0/16"},
    ]})
}

fn config(signer: &Signer, routes: Value) -> Value {
    signer.config(json!({}), json!({"routes": routes, "api_keys": api_keys()}))
}

/// The reason for a refusal. Otherwise it is the caller's method, which is empty without an identity.
fn result(outcome: &Outcome) -> &str {
    if outcome.reason() == "ok" { outcome.header("x-identity-method") } else { outcome.reason() }
}

#[test]
fn one_alternative_is_enough() {
    let signer = Signer::quick();
    let mut world = World::new(config(&signer, json!([reports()])));
    for (peer, address, claims, expected) in [
        (GATEWAY, OUTSIDE, json!({"roles": ["admin"]}), "jwt"),
        (GATEWAY, OUTSIDE, json!({"scope": "reports:read"}), "jwt"),
        (GATEWAY, OUTSIDE, json!({"roles": ["viewer"]}), "insufficient_scope"),
        (GATEWAY, OUTSIDE, json!(null), "missing_credential"),
        (CART, OUTSIDE, json!(null), "mtls"),
        (CART, OUTSIDE, json!({}), "insufficient_scope"),
        (CART, OUTSIDE, json!({"exp": 1}), "token_expired"),
        (GATEWAY, OFFICE, json!(null), ""),
        (GATEWAY, OFFICE, json!({"roles": ["admin"]}), "jwt"),
        (GATEWAY, OFFICE, json!({"roles": ["viewer"]}), ""),
        (GATEWAY, OFFICE, json!({"roles": ["admin"], "exp": 1}), ""),
    ] {
        let token = claims.is_object().then(|| format!("Bearer {}", signer.token(claims.clone())));
        let sent = Vec::from_iter(token.as_deref().map(|token| ("authorization", token)));
        let outcome = world.connect(Some(peer), address).send("GET /reports", &sent);
        assert_eq!(result(&outcome), expected, "{peer} {address} {claims}");
        if ["insufficient_scope", "missing_credential"].contains(&expected) {
            assert!(outcome.header("www-authenticate").contains(r#"scope="reports:read""#));
        }
    }
}

#[test]
fn the_refusal_is_the_one_that_the_client_can_best_act_on() {
    let signer = Signer::quick();
    let step_up = json!({"step_up": {"acr": "mfa"}});
    for (route, expected, challenge) in [
        (
            json!({"any_of": [{"roles": "a"}, {"scopes": "s"}, step_up]}),
            "step_up_required",
            r#"acr_values="mfa""#,
        ),
        (
            json!({"any_of": [{"roles": "a", "scopes": "x"}, {"scopes": "y"}]}),
            "insufficient_scope",
            r#"scope="y""#,
        ),
        (json!({"scopes": "own", "any_of": [{"scopes": "y"}]}), "insufficient_scope", r#"scope="own y""#),
        (json!({"any_of": [{"roles": "a", "scopes": "x"}, {"peers": CART}]}), "insufficient_role", ""),
        (json!({"any_of": [{"peers": CART, "scopes": "x"}, {"groups": "g"}]}), "insufficient_group", ""),
        (with(step_up.clone(), json!({"any_of": [{"roles": "a"}]})), "insufficient_role", ""),
        (json!({"any_of": [{"peers": CART}, {"accept": "api_key"}]}), "credential_not_accepted", "ApiKey"),
        (json!({"any_of": [{"accept": "dpop"}, {"accept": "api_key"}]}), "dpop_required", "DPoP"),
        (json!({"any_of": [{"accept": "dpop"}, {"accept": "jwt", "roles": "a"}]}), "insufficient_role", ""),
        (json!({"any_of": [{"peers": CART}, {"addresses": OFFICE}]}), "peer_not_allowed", ""),
    ] {
        let mut world = World::new(config(&signer, json!([route])));
        let token = signer.token(json!({"scope": "own", "roles": []}));
        let outcome = world.connect(Some(GATEWAY), OUTSIDE).bearer("GET /", &token);
        let offered = outcome.header("www-authenticate");
        assert_eq!(outcome.reason(), expected, "{route}");
        assert!(
            offered.contains(challenge) && offered.is_empty() == challenge.is_empty(),
            "{route}: {offered}"
        );
    }
}

#[test]
fn a_challenge_offers_only_what_an_alternative_accepts() {
    for (any_of, expected) in [
        (json!([{"accept": "api_key"}]), &["Bearer", "ApiKey"][..]),
        (json!([{"accept": "jwt"}]), &["Bearer", "DPoP"]),
        (json!([{"accept": "dpop"}]), &["DPoP"]),
        (json!([{"accept": "dpop"}, {"accept": "api_key"}]), &["DPoP", "ApiKey"]),
    ] {
        let outcome = World::new(config(&Signer::quick(), json!([{"any_of": any_of}]))).send("GET /", &[]);
        let offered = ["Bearer", "DPoP", "ApiKey"].into_iter();
        let offered = offered.filter(|scheme| outcome.header("www-authenticate").contains(scheme));
        assert_eq!(Vec::from_iter(offered), expected, "{any_of}");
    }
}

#[test]
fn an_alternative_follows_the_dpop_mode_of_its_route() {
    let signer = Signer::quick();
    let routes = json!([{"path": "/bearer", "dpop": "allowed", "any_of": [{"roles": "a"}]}, {"any_of": [{"roles": "a"}]}]);
    let mut world = World::new(with(config(&signer, routes), json!({"dpop": {"mode": "required"}})));
    let token = signer.token(json!({"roles": "a"}));
    assert_eq!(
        ["GET /bearer", "GET /"].map(|line| world.bearer(line, &token).reason()),
        ["ok", "dpop_required"]
    );
}

#[test]
fn no_credential_is_asked_for_and_no_preflight_passes_where_no_alternative_can_be_met() {
    let routes = json!([{"any_of": [{"peers": CART}, {"addresses": OFFICE}]}]);
    let mut world =
        World::new(with(config(&Signer::quick(), routes), json!({"cors": {"allow_preflight": true}})));
    let preflight = [("origin", "https://a.example"), ("access-control-request-method", "GET")];
    for (address, expected) in [(OFFICE, ["missing_credential", "ok"]), (OUTSIDE, ["peer_not_allowed"; 2])] {
        world.connect(Some(GATEWAY), address);
        assert_eq!(
            [world.send("GET /", &[]).reason(), world.send("OPTIONS /", &preflight).reason()],
            expected
        );
    }
}

#[test]
fn a_workload_meets_only_an_alternative_that_accepts_workloads() {
    let signer = Signer::quick();
    let any_of = json!([
        {"accept": "mtls", "peers": [CART, GATEWAY], "claims": [{"claim": "sub", "value": CART}]},
        {"addresses": OFFICE},
    ]);
    for accept in [json!("absent"), json!(["jwt", "mtls"])] {
        let mut world =
            World::new(config(&signer, json!([with(json!({"any_of": any_of}), json!({"accept": accept}))])));
        assert_eq!(result(&world.connect(Some(CART), OFFICE).send("GET /", &[])), "mtls");
        assert_eq!(result(&world.connect(Some(GATEWAY), OFFICE).send("GET /", &[])), "claim_mismatch");
        assert_eq!(
            result(&world.connect(Some("spiffe://other"), OFFICE).send("GET /", &[])),
            "missing_credential"
        );
    }
}

#[test]
fn a_wrong_guess_under_a_public_alternative_still_counts_as_a_failure() {
    let top = json!({"failed_auth": {"threshold": 2, "throttle": true}});
    let any_of = json!([{"accept": "api_key"}, {"auth": "public", "addresses": OFFICE}]);
    let mut world = World::new(with(config(&Signer::quick(), json!([{"any_of": any_of}])), top));
    let results = ["key", "a", "b", "key"]
        .map(|key| result(&world.connect(None, OFFICE).send("GET /", &[("x-api-key", key)])).to_owned());
    assert_eq!(
        (results, world.counted(Counter::FailureBursts)),
        (["api_key", "", "", ""].map(String::from), 1)
    );
}

#[test]
fn a_trace_says_why_each_alternative_failed() {
    let signer = Signer::quick();
    let token = format!("Bearer {}", signer.token(json!({"roles": []})));
    for (sent, first_two) in [
        (&[("authorization", &*token)][..], ["roles: expected any of 'admin'", "scopes: expected all of"]),
        (&[], ["the request has no token"; 2]),
    ] {
        let host = Fake { checks: Some(RefCell::default()), ..Fake::default() };
        let mut world = World::on(host, config(&signer, json!([reports()])));
        world.connect(None, OUTSIDE).send("GET /reports", sent);
        let checks = world.host.checks.as_ref().unwrap().take();
        let failed: Vec<_> = checks.iter().filter(|check| check.name == "any_of" && !check.passed).collect();
        assert_eq!(failed.len(), 4);
        for (index, why) in
            first_two.into_iter().chain(["peers: expected", "addresses: expected"]).enumerate()
        {
            assert!(
                failed[index].actual.starts_with(&format!("any_of[{index}]: {why}")),
                "{:?}",
                failed[index]
            );
        }
    }
}

#[test]
fn mistakes_are_errors_at_their_field() {
    let public = json!({"auth": "public", "addresses": OFFICE});
    for (route, expected) in [
        (json!({"any_of": []}), "routes[0].any_of: the list is empty"),
        (json!({"any_of": [{"any_of": [{}]}]}), "routes[0].any_of[0].any_of"),
        (json!({"any_of": vec![json!({}); 33]}), "limit of 32"),
        (json!({"any_of": [{}, {"auth": "deny"}]}), "routes[0].any_of[1].auth: an alternative's"),
        (json!({"any_of": [{"accept": "mtls"}, {"peers": CART}]}), "any_of[0].accept: `mtls` needs `peers`"),
        (
            json!({"accept": "mtls", "any_of": [{"peers": CART}, {"addresses": OFFICE}]}),
            "any_of[1].accept: `mtls` needs",
        ),
        (json!({"accept": "jwt", "any_of": [{"accept": "api_key"}]}), "route's own `accept` excludes"),
        (json!({"any_of": [{"auth": "public", "roles": "a"}]}), "cannot be combined with `roles`"),
        (json!({"scopes": "a", "any_of": [public]}), "the route's own `scopes`"),
        (json!({"mcp": {}, "any_of": [public]}), "routes[0].mcp"),
        (json!({"any_of": [{"issuers": "nobody"}]}), "routes[0].any_of[0].issuers[0]"),
    ] {
        let said = rejection(&config(&Signer::quick(), json!([route])));
        assert!(said.contains(expected), "{said}");
    }
}

#[test]
fn the_warnings_see_into_alternatives() {
    let github = json!({"issuer": "https://token.actions.githubusercontent.com", "audiences": "api"});
    let warned = |route: Value| {
        warnings_of(&json!({"issuers": [github], "api_keys": {}, "unmatched": "deny", "routes": [route]}))
    };
    let owner = json!({"claims": [{"claim": "repository_owner_id", "value": 1}]});
    let workload = json!({"accept": "mtls", "peers": CART});
    assert_eq!(warned(json!({"any_of": [owner, workload, {"accept": "api_key"}]})), "");
    assert_eq!(warned(with(owner.clone(), json!({"any_of": [{"addresses": OFFICE}]}))), "");
    for (route, expected) in [
        (
            json!({"any_of": [owner, {"claims": [{"claim": "ref", "value": "main"}]}]}),
            "any workflow on GitHub",
        ),
        (json!({"any_of": [owner, {"peers": GATEWAY}]}), "any workflow on GitHub"),
        (
            json!({"any_of": [owner, {"auth": "public"}]}),
            "any_of[1].auth: this alternative allows every request",
        ),
        (json!({"any_of": [owner, {}]}), "any_of[1].auth: this alternative has no requirements"),
        (
            json!({"any_of": [{"roles": "admin*"}]}),
            "routes[0].any_of[0].roles: 'admin*' is compared literally",
        ),
        (
            json!({"any_of": [{"issuers": github["issuer"]}]}),
            "any_of[0].issuers: this field restricts only tokens",
        ),
        (json!({"auth": "optional", "any_of": [owner]}), "this route is optional"),
    ] {
        assert!(warned(route.clone()).contains(expected), "{route}: {}", warned(route.clone()));
    }
}

fn requirements() -> impl Strategy<Value = Value> {
    let single = prop::sample::select(vec![
        json!({}),
        json!({"roles": "admin"}),
        json!({"claims": {"claim": "plan"}}),
        json!({"step_up": {"acr": "gold"}}),
        json!({"peers": CART}),
        json!({"addresses": OFFICE}),
        json!({"accept": "api_key"}),
        json!({"accept": "mtls", "peers": CART}),
        json!({"auth": "public", "addresses": OFFICE}),
        json!({"auth": "public", "peers": CART}),
    ]);
    prop_oneof![single.clone(), prop::collection::vec(single, 1..4).prop_map(|all| json!({"any_of": all}))]
}

proptest! {
    #![proptest_config(seeded(300))]

    /// A server may read each of these spellings as either route's path.
    #[test]
    fn another_spelling_of_a_path_passes_only_if_both_routes_allow_it(own in requirements(), other in requirements()) {
        let signer = Signer::quick();
        let mut world = World::new(config(&signer, json!([with(own, json!({"path": "/a"})), other])));
        let tokens = [json!({}), json!({"roles": ["admin"]})].map(|claims| signer.token(claims));
        for (peer, address) in [(CART, OFFICE), (CART, OUTSIDE), (GATEWAY, OFFICE), (GATEWAY, OUTSIDE)] {
            for credential in [None, Some("key"), Some(&tokens[0]), Some(&tokens[1])] {
                let mut passes = |path: &str| {
                    let (world, line) = (world.connect(Some(peer), address), format!("GET {path}"));
                    let outcome = match credential {
                        Some(credential) => world.bearer(&line, credential),
                        None => world.send(&line, &[]),
                    };
                    // A workload may send a credential that only the other route reads, and could leave it out.
                    outcome.reason() == "ok" || world.send(&line, &[]).reason() == "ok"
                };
                let both_pass = passes("/a") && passes("/b");
                for spelling in ["/A", "/a/", "/%61", "/a:purge"] {
                    prop_assert!(both_pass || !passes(spelling), "{spelling} {peer} {address} {credential:?}");
                }
            }
        }
    }
}
