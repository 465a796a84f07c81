use serde_json::{Value, json};

use crate::{
    api_key::Hash,
    metrics::Counter,
    testing::{Signer, World},
};

const OPA: &str = "https://opa.example/v1/data/allow";

fn key(owner: &str) -> Value {
    json!({"keys": [{"id": "k", "owner": owner, "hash": Hash::new("key", None, None).to_string(), "tenant": "acme"}]})
}

#[test]
fn a_route_demands_what_it_says() {
    let signer = Signer::quick();
    let both = json!({"all_of": ["a", "b"], "any_of": ["c", "d"]});
    for (route, claims, expected) in [
        (json!({"scopes": ["a", "b"]}), json!({"scope": "b a"}), "ok"),
        (json!({"scopes": ["a", "b"]}), json!({"scope": "a"}), "insufficient_scope"),
        (json!({"scopes": both}), json!({"scope": "a b d"}), "ok"),
        (json!({"scopes": both}), json!({"scope": "a b"}), "insufficient_scope"),
        (json!({"roles": ["a", "b"]}), json!({"roles": ["b"]}), "ok"),
        (json!({"roles": {"all_of": ["a", "b"]}}), json!({"roles": ["b"]}), "insufficient_role"),
        (json!({"roles": "a"}), json!({"roles": "a b"}), "insufficient_role"),
        (json!({"roles": "a"}), json!({"roles": []}), "insufficient_role"),
        (json!({"roles": "a"}), json!({}), "missing_roles_claim"),
        (json!({"groups": ["a", "b"]}), json!({"groups": ["a"]}), "ok"),
        (json!({"groups": "a"}), json!({"_claim_names": {"other": "s"}}), "insufficient_group"),
        (json!({"groups": "a"}), json!({"_claim_names": {"groups": "s"}}), "groups_overage"),
        (json!({"groups": "a"}), json!({"hasgroups": true}), "groups_overage"),
        (
            json!({"claims": [{"claim": "a", "value": 1}, {"claim": "b", "not": "x"}, {"claim": "a"}]}),
            json!({"a": [0, 1], "b": "y"}),
            "ok",
        ),
        (
            json!({"claims": [{"claim": "a", "value": 1}, {"claim": "b", "not": "x"}]}),
            json!({"a": 1, "b": ["y", "x"]}),
            "claim_mismatch",
        ),
        (json!({"claims": {"claim": "b", "not": "x"}}), json!({}), "claim_mismatch"),
        (json!({"accept": "api_key"}), json!({}), "credential_not_accepted"),
        (json!({"accept": "dpop"}), json!({}), "dpop_required"),
        (json!({"accept": ["dpop", "jwt"], "dpop": "allowed"}), json!({}), "ok"),
        (json!({"issuers": "first"}), json!({}), "ok"),
        (json!({"issuers": "https://second.example"}), json!({}), "issuer_not_accepted"),
        (json!({"auth": "optional"}), json!({"exp": 1}), "token_expired"),
        (json!({"auth": "public"}), json!({"exp": 1}), "ok"),
    ] {
        let mut config = signer.config(json!({"name": "first"}), json!({"routes": [route], "api_keys": {}}));
        config["issuers"]
            .as_array_mut()
            .unwrap()
            .push(json!({"issuer": "https://second.example", "audiences": "a"}));
        assert_eq!(World::new(config).judge(&signer.token(claims.clone())), expected, "{route} {claims}");
    }
}

#[test]
fn keys_meet_the_same_rules_and_an_optional_route_needs_nothing() {
    let judge = |route| {
        World::new(Signer::quick().config(json!({}), json!({"routes": [route], "api_keys": key("o")})))
            .judge("key")
    };
    assert_eq!(judge(json!({"claims": {"claim": "tenant", "value": "acme"}})), "ok");
    assert_eq!(judge(json!({"roles": "a"})), "insufficient_role");
    assert_eq!(judge(json!({"accept": "jwt"})), "credential_not_accepted");
    let mut world = World::new(
        Signer::quick()
            .config(json!({}), json!({"routes": [{"path": "/", "auth": "optional", "roles": "a"}]})),
    );
    assert_eq!(
        [world.send("GET /", &[]).reason(), world.send("GET /x", &[]).reason()],
        ["ok", "missing_credential"]
    );
}

#[test]
fn a_rate_limit_is_shared_by_workers_and_separate_for_identities_and_routes() {
    let signer = Signer::quick();
    let limit = json!({"requests": 2, "per": "10s"});
    let routes = json!([{"path": "/a", "rate_limit": limit}, {"path": "/b", "rate_limit": limit}, {"prefix": "/a", "rate_limit": limit}, {"path": "/free", "rate_limit": false}]);
    let config =
        signer.config(json!({}), json!({"rate_limit": limit, "routes": routes, "api_keys": key("user")}));
    let mut first = World::new(config.clone());
    let mut second = first.sibling(config);
    let token = signer.token(json!({}));
    assert_eq!(first.bearer("GET /", &token).header("ratelimit-remaining"), "1");
    first.pass(2500);
    first.host.lost_writes.set(3);
    assert_eq!(second.judge(&token), "ok");
    let refused = first.bearer("GET /", &token);
    assert_eq!(
        ["retry-after", "ratelimit-limit", "ratelimit-remaining", "ratelimit-reset", "ratelimit-policy"]
            .map(|name| refused.header(name)),
        ["8", "2", "0", "8", "2;w=10"]
    );
    for line in ["GET /a", "GET /b", "GET /a/x", "GET /free"].repeat(2) {
        assert_eq!(first.bearer(line, &token).reason(), "ok");
    }
    assert_eq!([first.judge("key"), first.judge(&signer.token(json!({"sub": "other"})))], ["ok", "ok"]);
    first.pass(7499);
    assert_eq!(first.judge(&token), "rate_limited");
    first.pass(1);
    assert_eq!(first.judge(&token), "ok");
    first.host.lost_writes.set(1000);
    assert_eq!(first.judge(&token), "store_unavailable");
}

#[test]
fn the_table_has_a_fixed_size_and_is_never_unlimited() {
    let signer = Signer::quick();
    let mut world = World::new(signer.config(
        json!({}),
        json!({"rate_limit": {"requests": 1, "per": "10s"}, "limits": {"rate_limit_entries": 128}}),
    ));
    let user = |n: usize| signer.token(json!({"sub": n}));
    assert_eq!((0..300).filter(|n| world.judge(&user(*n)) == "ok").count(), 128);
    assert_eq!(world.host.store.keys().iter().filter(|key| key.contains("/rates/")).count(), 2);
    let refused = world.bearer("GET /", &user(300));
    assert_eq!((refused.reason(), refused.header("retry-after")), ("rate_limit_table_full", "10"));
    world.pass(10_000);
    assert_eq!(world.judge(&user(300)), "ok");
}

#[test]
fn bursts_are_counted_by_address_and_throttled_on_request() {
    for throttle in [false, true] {
        let mut world = World::new(
            json!({"api_keys": key("o"), "failed_auth": {"threshold": 2, "per": "10s", "throttle": throttle}}),
        );
        let mut from = |address: &str, key: &str| {
            world.host.source.replace(Some(address.into()));
            if key.is_empty() { world.send("GET /", &[]) } else { world.bearer("GET /", key) }
        };
        let notices = [
            ("192.0.2.1:1", ""),
            ("192.0.2.1:2", "x"),
            ("192.0.2.1:3", "key"),
            ("[::ffff:192.0.2.1]:4", "x"),
            ("192.0.2.1", "x"),
        ];
        assert_eq!(
            notices.map(|(address, key)| from(address, key).audit()["notice"] == "failed_auth_burst"),
            [false, false, false, true, false]
        );
        assert_eq!(
            [from("192.0.2.2:1", "key").reason(), from("192.0.2.1:5", "key").reason()],
            ["ok", if throttle { "source_throttled" } else { "ok" }]
        );
        world.pass(10_000);
        assert_eq!((world.judge("key"), world.counted(Counter::FailureBursts)), ("ok", 1));
        assert!(world.host.log.borrow().contains("2 failed authentications from 192.0.2.1 within 10s"));
    }
}

#[test]
fn only_a_clear_yes_from_opa_admits() {
    let signer = Signer::quick();
    let top = json!({"opa": {"url": OPA, "headers": ["x-a", "x-b"]}, "routes": [{"path": "/own", "opa": false}], "rate_limit": {"requests": 99, "per": "1m"}});
    let mut world = World::new(signer.config(json!({}), top));
    let bearer = format!("Bearer {}", signer.token(json!({})));
    for (status, body, expected) in [
        (200, r#"{"result": true}"#, "ok"),
        (200, r#"{"result": {"allow": true}}"#, "ok"),
        (200, r#"{"result": "true"}"#, "opa_denied"),
        (200, r#"{"result": {"reason": "No"}}"#, "opa_denied"),
        (200, "{}", "opa_denied"),
        (200, "true", "opa_unavailable"),
        (500, r#"{"result": true}"#, "opa_unavailable"),
    ] {
        world.servers.answer(OPA, status, "", body);
        let outcome = world.send("PUT /a?b", &[("authorization", &bearer), ("x-a", "1"), ("x-a", "2")]);
        assert_eq!((outcome.reason(), &outcome.audit()["subject"]), (expected, &json!("user")), "{body}");
        assert_eq!(outcome.header("ratelimit-limit") == "99", expected == "ok");
        assert_eq!(expected != "ok" && outcome.body()["error_description"] == "No", body.contains("No"));
    }
    let query: Value = serde_json::from_str(world.servers.calls.borrow()[0].2.as_ref().unwrap()).unwrap();
    assert_eq!(
        query["input"]["request"],
        json!({"method": "PUT", "host": "api.example.com", "path": "/a", "query": "b", "headers": {"x-a": "1,2"}})
    );
    assert_eq!(
        (world.send("GET /own", &[("authorization", &bearer)]).reason(), world.servers.hits(OPA)),
        ("ok", 7)
    );
}

#[test]
fn a_resource_demands_its_audience_and_publishes_its_metadata() {
    let signer = Signer::quick();
    let resources = json!([
        {"resource": "https://api.example.com/"},
        {"resource": "https://api.example.com/a", "audiences": "a", "scopes_supported": "s"},
        {"resource": "https://api.example.com/a/b", "audiences": "b"},
        {"resource": "https://eu.example.com/a", "hosts": "eu.example.com", "audiences": "eu", "authorization_servers": "https://as.example"},
    ]);
    let top = json!({"resources": resources, "routes": [{"prefix": "/a/b", "dpop": "required"}, {"hosts": "eu.example.com", "dpop": "off"}]});
    let mut world = World::new(signer.config(json!({"accept_until": "2027-01-15T08:00:01Z"}), top));
    for (host, path, aud, expected) in [
        ("api.example.com", "/x", "api", "ok"),
        ("api.example.com", "/a", "a", "ok"),
        ("api.example.com", "/A/x", "api", "wrong_audience"),
        ("api.example.com", "/A/x", "a", "ok"),
        ("api.example.com", "/a/B", "a", "ambiguous_path"),
        ("other", "/a", "api", "wrong_audience"),
        ("other", "/a", "eu", "wrong_audience"),
        ("eu.example.com", "/a", "eu", "ok"),
    ] {
        let bearer = format!("Bearer {}", signer.token(json!({"aud": aud})));
        assert_eq!(
            world.send(&format!("GET {path}"), &[(":authority", host), ("authorization", &bearer)]).reason(),
            expected,
            "{host}{path}"
        );
    }
    let well_known = "/.well-known/oauth-protected-resource";
    let challenge = world.send("GET /a", &[]).header("www-authenticate").to_owned();
    assert!(challenge.starts_with(&format!(
        r#"Bearer realm="api", scope="s", resource_metadata="https://api.example.com{well_known}/a""#
    )));

    let root = world.send(&format!("GET {well_known}"), &[]).body();
    assert_eq!(
        (&root["resource"], &root["authorization_servers"], root.get("dpop_bound_access_tokens_required")),
        (&json!("https://api.example.com/"), &json!([crate::testing::ISSUER]), None)
    );
    assert_eq!(
        world.send(&format!("GET {well_known}/a/b"), &[]).body()["dpop_bound_access_tokens_required"],
        true
    );
    let eu = json!({"resource": "https://eu.example.com/a", "authorization_servers": ["https://as.example"], "bearer_methods_supported": ["header"]});
    assert_eq!(world.send(&format!("GET {well_known}/a"), &[(":authority", "eu.example.com")]).body(), eu);
    assert_eq!(
        ["OPTIONS", "PUT"].map(|method| world.send(&format!("{method} {well_known}"), &[]).reply().status),
        [204, 405]
    );
    world.pass(1000);
    assert_eq!(world.send(&format!("GET {well_known}"), &[]).body().get("authorization_servers"), None);
}

#[test]
fn the_refresh_role_guards_its_own_path_and_no_other() {
    let signer = Signer::quick();
    let mut world =
        World::new(signer.config(json!({}), json!({"cache_refresh": {"path": "/r", "roles": "a"}})));
    let token = signer.token(json!({"roles": "b"}));
    assert_eq!(
        ["POST /r", "POST /other"].map(|line| world.bearer(line, &token).reason()),
        ["insufficient_role", "ok"]
    );
    assert_eq!(world.bearer("POST /r", &token).detail(), "roles: expected any of 'a'; got 'b'");
}

#[test]
fn a_burst_is_noticed_among_many_other_addresses() {
    let mut world = World::new(json!({"api_keys": {}, "failed_auth": {"threshold": 1}}));
    for n in 0..200 {
        world.host.source.replace(Some(format!("192.0.2.{n}")));
        world.judge("guess");
    }
    assert_eq!(world.counted(Counter::FailureBursts), 200);
}
