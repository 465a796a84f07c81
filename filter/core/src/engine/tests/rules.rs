//! Denial, custom verbs, and what a client says of its own connection.

use serde_json::json;

use crate::testing::{ISSUER, NOW, Signer, World, load, with};

#[test]
fn a_custom_verb_meets_its_own_route_and_that_of_its_resource() {
    let signer = Signer::quick();
    let routes = json!([
        {"prefix": "/books", "roles": "a"},
        {"path": "/books:purge", "roles": "b"},
        {"path": "/urn:x", "roles": "a"},
        {"path": "/open", "auth": "public"},
        {"path": "/v2/keys", "accept": "api_key"},
        {"prefix": "/v2", "accept": "jwt"},
    ]);
    let mut world = World::new(signer.config(json!({}), json!({"routes": routes, "api_keys": {}})));
    let token = signer.token(json!({"roles": "b"}));
    for (path, expected) in [
        ("/books:list", "insufficient_role"),
        ("/BOOKS%3alist", "insufficient_role"),
        ("/books%253Alist", "ambiguous_path"),
        ("/books:purge", "ok"),
        ("/urn:x:list", "insufficient_role"),
        ("/:books", "ok"),
        ("/v2/keys:list", "ambiguous_path"),
    ] {
        assert_eq!(world.bearer(&format!("POST {path}"), &token).reason(), expected, "{path}");
    }
    assert_eq!(world.send("POST /open:wipe", &[]).reason(), "missing_credential");
}

#[test]
fn a_verb_is_found_wherever_it_stands_in_a_long_segment() {
    let signer = Signer::quick();
    for length in 120..135 {
        let name = "a".repeat(length);
        let routes = json!([{"path": format!("/{name}"), "roles": "a"}]);
        let mut world = World::new(signer.config(json!({}), json!({"routes": routes})));
        for delimiter in [":", "%3A", "%28"] {
            let outcome =
                world.bearer(&format!("POST /{name}{delimiter}purge"), &signer.token(json!({"roles": []})));
            assert_eq!(outcome.reason(), "insufficient_role", "{length} {delimiter}");
        }
    }
}

#[test]
fn another_spelling_of_a_path_avoids_no_kind_of_requirement() {
    let signer = Signer::quick();
    for (requirement, reason) in [
        (json!({"scopes": "a"}), "insufficient_scope"),
        (json!({"groups": "a"}), "insufficient_group"),
        (json!({"claims": {"claim": "plan"}}), "claim_mismatch"),
        (json!({"step_up": {"acr": "gold"}}), "step_up_required"),
    ] {
        let routes = json!([with(json!({"path": "/a"}), requirement)]);
        let mut world = World::new(signer.config(json!({}), json!({"routes": routes})));
        assert_eq!(world.bearer("GET /A", &signer.token(json!({}))).reason(), reason);
    }
}

#[test]
fn a_denial_needs_no_credential_and_takes_no_demands() {
    let signer = Signer::quick();
    let config = |top| signer.config(json!({}), top);
    let routes = json!([{"path": "/a", "auth": "deny"}, {"path": "/b", "auth": "public"}]);
    let mut world = World::new(config(json!({"routes": routes, "unmatched": "deny"})));
    assert_eq!(
        ["GET /a", "GET /b", "GET /B", "GET /c"].map(|line| world.send(line, &[]).reason()),
        ["route_denied", "ok", "unmatched_request", "unmatched_request"]
    );
    let mut shadow = World::new(config(json!({"routes": routes, "mode": "shadow"})));
    assert!(shadow.send("GET /a", &[]).admission().shadowed.is_some());
    let error = load(&config(json!({"routes": [{"auth": "deny", "roles": "guest"}]}))).err().unwrap();
    assert_eq!(error.path.to_string(), "routes[0].auth");
}

#[test]
fn only_an_address_that_the_client_could_not_choose_is_throttled() {
    for (source, forwarded, is_throttled) in [
        ("192.0.2.1:0", "198.51.100.1, 192.0.2.1", false),
        ("[2001:db8::1]:0", "2001:DB8:0::1", false),
        ("192.0.2.1:80", "192.0.2.1:80", false),
        ("192.0.2.1:80", "192.0.2.1", true),
        ("192.0.2.1:0", "192.0.2.1,10.0.0.1", true),
    ] {
        let mut world =
            World::new(json!({"api_keys": {}, "failed_auth": {"threshold": 1, "throttle": true}}));
        world.host.source.replace(Some(source.into()));
        let mut guess =
            || world.send("GET /", &[("x-api-key", "x"), ("x-forwarded-for", forwarded)]).reason();
        assert_eq!([guess(), guess()][1] == "source_throttled", is_throttled, "{source} {forwarded}");
    }
}

#[test]
fn an_operator_can_refresh_the_caches_while_opa_is_down() {
    let signer = Signer::quick();
    let top = json!({"opa": {"url": "https://opa.example"}, "cache_refresh": {"roles": "operator"}});
    let mut world = World::new(signer.config(json!({}), top));
    let token = signer.token(json!({"roles": "operator"}));
    assert_eq!(
        ["POST /", "POST /admin/cache/refresh"].map(|line| world.bearer(line, &token).reply().status),
        [503, 200]
    );
}

#[test]
fn a_connection_header_loses_only_reserved_names() {
    let mut world = World::new(json!({"mode": "off"}));
    let outcome = world.send("GET /", &[("connection", "Upgrade,X-Identity-Roles")]);
    assert_eq!(
        (outcome.header("connection"), &outcome.admission().remove[..]),
        ("Upgrade", &["connection".into()][..])
    );
    assert!(world.send("GET /", &[("connection", "upgrade")]).admission().remove.is_empty());
}

#[test]
fn a_preflight_does_not_get_to_where_its_request_is_denied() {
    let routes = json!([{"prefix": "/", "methods": "DELETE", "auth": "deny"}, {"prefix": "/", "auth": "deny", "hosts": "a"}]);
    let closed = json!({"routes": [{"prefix": "/", "auth": "deny"}], "unmatched": "deny"});
    for (top, method, expected) in [
        (json!({"routes": routes}), "GET", "ok"),
        (json!({"routes": routes}), "DELETE", "route_denied"),
        (closed, "GET", "route_denied"),
    ] {
        let top = with(top, json!({"cors": {"allow_preflight": true}}));
        let mut world = World::new(Signer::quick().config(json!({}), top));
        let asked = [("origin", "https://a.example"), ("access-control-request-method", method)];
        assert_eq!(world.send("OPTIONS /", &asked).reason(), expected, "{method}");
    }
}

#[test]
fn of_two_spellings_routes_one_applies_only_if_it_takes_no_more_than_the_other() {
    let signer = Signer::quick();
    let (own, both) = (json!({"issuers": ISSUER}), json!({"issuers": [ISSUER, "https://b.example"]}));
    let (header, cookie) = (json!({"token_from": "authorization"}), json!({"token_from": {"cookie": "t"}}));
    let other = json!({"issuers": "https://b.example"});
    let limited = json!({"rate_limit": {"requests": 1, "per": "1m"}});
    for (first, second, expected) in [
        (&limited, &json!({}), "ok"),
        (&limited, &own, "ambiguous_path"),
        (&limited, &limited, "ambiguous_path"),
        (&json!({}), &own, "ok"),
        (&json!({}), &other, "issuer_not_accepted"),
        (&own, &own, "ok"),
        (&other, &own, "ambiguous_path"),
        (&other, &both, "ambiguous_path"),
        (&cookie, &header, "ambiguous_path"),
        (&json!({"auth": "public"}), &json!({"auth": "optional"}), "ok"),
    ] {
        let routes =
            [("/a", first), ("/A", second)].map(|(path, rule)| with(json!({"path": path}), rule.clone()));
        let mut config = signer.config(json!({}), json!({"routes": routes}));
        let second_issuer = with(config["issuers"][0].clone(), json!({"issuer": "https://b.example"}));
        config["issuers"].as_array_mut().unwrap().push(second_issuer);
        let outcome = World::new(config).bearer("GET /A", &signer.token(json!({})));
        assert_eq!(outcome.reason(), expected, "{first} {second}");
    }
}

#[test]
fn a_verb_with_two_stems_meets_the_route_of_each_or_is_refused() {
    let signer = Signer::quick();
    let judge = |[whole, near, far]: [&str; 3], roles: &str| {
        let routes = [("/{any}", whole), ("/a:b", near), ("/a", far)]
            .map(|(path, role)| json!({"path": path, "roles": if role.is_empty() { "absent" } else { role }}))
            .map(|route| with(route, json!({})));
        let config = signer.config(json!({}), json!({"routes": [routes[2], routes[1], routes[0]]}));
        let token = signer.token(json!({"roles": roles.split(' ').collect::<Vec<_>>()}));
        World::new(config).bearer("POST /a:b:c", &token).reason()
    };
    assert_eq!(judge(["x", "y", "z"], "x y z"), "ambiguous_path");
    assert_eq!(
        ["x z", "x", "z"].map(|roles| judge(["x", "", "z"], roles)),
        ["ok", "insufficient_role", "insufficient_role"]
    );
    assert_eq!(["y z", "y"].map(|roles| judge(["", "y", "z"], roles)), ["ok", "insufficient_role"]);
    assert_eq!(["x y", "x"].map(|roles| judge(["x", "y", ""], roles)), ["ok", "insufficient_role"]);
}

#[test]
fn a_server_may_read_the_kelvin_sign_as_a_k() {
    let signer = Signer::quick();
    let mut world =
        World::new(signer.config(json!({}), json!({"routes": [{"prefix": "/keys", "auth": "deny"}]})));
    assert_eq!(world.bearer("GET /%E2%84%AAeys", &signer.token(json!({}))).reason(), "route_denied");
}

#[test]
fn a_sign_in_far_ahead_of_our_clock_is_not_recent() {
    let signer = Signer::quick();
    let routes = json!({"routes": [{"prefix": "/", "step_up": {"max_age": "1m"}}]});
    let mut world = World::new(signer.config(json!({}), routes));
    let verdicts = [299, 300].map(|ahead| world.judge(&signer.token(json!({"auth_time": NOW + ahead}))));
    assert_eq!(verdicts, ["ok", "step_up_required"]);
}
