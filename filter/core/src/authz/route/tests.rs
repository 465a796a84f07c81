use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::{
    base::{readings::normalize_path, request::Request},
    engine::Config,
    testing::{Signer, headers, load, rejection, seeded},
};

fn routed(routes: Value) -> Config {
    let more = json!({"routes": routes, "api_keys": {}, "opa": {"url": "https://opa.example"}, "rate_limit": {"requests": 9, "per": "1s"}});
    load(&Signer::quick().config(json!({}), more)).unwrap()
}

/// The rule's label, or the reason.
fn find(config: &Config, line: &str, host: &str) -> String {
    let headers = headers(line, &[(":authority", host)]);
    config
        .routes
        .find(&Target::new(&Request::new(&headers)))
        .map_or_else(|refusal| refusal.reason.name().into(), |found| found.rule.label.clone())
}

#[test]
fn the_first_match_wins_by_host_method_and_path() {
    let config = routed(json!([
        {"name": "host", "hosts": ["A.example.", "[::1]"], "prefix": "/h"},
        {"name": "wild", "hosts": "*.b.example", "prefix": "/h"},
        {"name": "get", "path": "/o/{id}", "methods": "get"},
        {"name": "literal", "path": "/o/new"},
        {"name": "slash", "path": "/s/", "roles": "a"},
        {"name": "café", "prefix": "/café/", "roles": "a"},
        {"name": "root", "path": "/"},
    ]));
    for (line, host, expected) in [
        ("GET /h/1", "a.EXAMPLE.:80", "host"),
        ("GET /h", "[::1]:80", "host"),
        ("GET /h", "x.y.b.example", "wild"),
        ("GET /h", "b.example", "default"),
        ("GET /hh", "a.example", "default"),
        ("HEAD /o/new", "", "get"),
        ("POST /o/new?x", "", "literal"),
        ("POST /o/7", "", "default"),
        ("GET /o/7/8", "", "default"),
        ("GET /o", "", "default"),
        ("GET /s/", "", "slash"),
        ("GET /s", "", "slash"),
        ("GET /caf%c3%A9", "", "café"),
        ("GET /CAF%C3%89/x", "", "café"),
        ("GET /", "", "root"),
        ("OPTIONS *", "", "ambiguous_path"),
    ] {
        assert_eq!(find(&config, line, host), expected, "{line} at {host}");
    }
}

#[test]
fn a_star_at_the_end_of_a_prefix_matches_any_text() {
    let config = routed(json!([
        {"name": "docs", "prefix": "/docs*", "auth": "public"},
        {"name": "static", "prefix": "/static/*", "auth": "public"},
        {"name": "keys", "prefix": "/t/{id}/keys*", "roles": "a"},
        {"name": "admin", "prefix": "/admin/*", "roles": "a"},
    ]));
    let long = format!("/t/1/%E2%84%AAeys{}", "%41".repeat(3000));
    for (path, expected) in [
        ("/docs", "docs"),
        ("/docs.json", "docs"),
        ("/docs-v2/a", "docs"),
        ("/doc", "default"),
        ("/DOCS-v2", "default"),
        ("/%64ocs", "default"),
        ("/docs/../admin/a", "ambiguous_path"),
        ("/static/", "static"),
        ("/static/a/b", "static"),
        ("/static", "default"),
        ("/statics/a", "default"),
        ("/t/1/keys.json", "keys"),
        ("/t/1/KEYS-old/a", "keys"),
        ("/t/1/%6beys", "keys"),
        (&long, "keys"),
        ("/t/1/key", "default"),
        ("/admin/a", "admin"),
        ("/admin", "admin"),
    ] {
        assert_eq!(find(&config, &format!("GET {path}"), ""), expected, "{path}");
    }
}

#[test]
fn a_prefix_that_looks_like_a_regular_expression_is_an_error() {
    for prefix in ["/api/.*", "/a*b*"] {
        let config = Signer::quick().config(json!({}), json!({"routes": [{"prefix": prefix}]}));
        assert!(rejection(&config).starts_with("routes[0].prefix: "), "{prefix}");
    }
}

#[test]
fn a_prefix_with_a_star_hides_only_the_routes_that_it_includes() {
    for (earlier, later, is_hidden) in [
        ("/api*", json!({"prefix": "/api-v2*"}), true),
        ("/api*", json!({"path": "/api.json"}), true),
        ("/api*", json!({"prefix": "/api"}), true),
        ("/api", json!({"prefix": "/api*"}), false),
        ("/api", json!({"prefix": "/api/*"}), true),
        ("/api/*", json!({"prefix": "/api"}), false),
        ("/api/*", json!({"path": "/api"}), false),
        ("/api/*", json!({"path": "/api/"}), true),
        ("/{id}", json!({"prefix": "/api*"}), true),
        ("/api*", json!({"prefix": "/{id}"}), false),
    ] {
        let config = routed(json!([{"prefix": earlier}, later]));
        assert_eq!(!config.routes.unreachable().is_empty(), is_hidden, "{earlier} {later}");
    }
}

#[test]
fn a_harmless_spelling_gets_the_stricter_rule_and_a_structural_one_is_refused() {
    let config = routed(json!([
        {"name": "tasks", "path": "/tasksi", "roles": "a"},
        {"name": "public", "prefix": "/public", "auth": "public"},
        {"name": "health", "path": "/health", "auth": "public"},
        {"name": "files", "prefix": "/files", "roles": "a"},
    ]));
    for path in
        ["/TASKSI", "/tasksi/", "/%74asksi", "/%54asksi/", "/ta%C5%BF%E2%84%AAs%C4%B1", "/tasks%C4%B0"]
    {
        assert_eq!(find(&config, &format!("GET {path}"), ""), "tasks", "{path}");
    }
    for (path, expected) in [
        ("/PUBLIC", "default"),
        ("/%70ublic", "default"),
        ("/health/", "default"),
        ("/public/%41/", "public"),
        ("/files/a%2Fb;c", "files"),
    ] {
        assert_eq!(find(&config, &format!("GET {path}"), ""), expected, "{path}");
    }
    let leaving = [
        "/../x",
        "/%2e%2E/x",
        "/..;/x",
        "/..%3b/x",
        "/..%2Fx",
        "/..%5cx",
        "/..\\x",
        "/%252e%252e/x",
        "//../x",
        "/a/./../..",
    ];
    for path in leaving.map(|rest| format!("/public{rest}")).iter().map(String::as_str).chain([
        "//tasksi",
        "/tasksi;x",
        "/tasksi%00x",
        "/tasksi#x",
        "/../tasksi",
    ]) {
        assert_eq!(find(&config, &format!("GET {path}"), ""), "ambiguous_path", "{path}");
    }
    let long = |bytes: usize| find(&config, &format!("GET /{}", "a".repeat(bytes - 1)), "");
    assert_eq!([long(16_384), long(16_385)], ["default", "path_too_long"]);
}

/// `/A` matches the second route exactly, and the first where letter case is ignored.
#[test]
fn of_two_rules_the_one_that_implies_the_other_applies() {
    let own = json!({"requests": 1, "per": "1s"});
    for (first, second, expected) in [
        (json!({"roles": "a"}), json!({"auth": "optional"}), "first"),
        (json!({"auth": "optional"}), json!({}), "second"),
        (json!({"roles": "a"}), json!({"scopes": "b"}), "ambiguous_path"),
        (json!({"accept": "jwt"}), json!({}), "first"),
        (json!({"accept": "api_key"}), json!({}), "first"),
        (json!({"accept": "jwt"}), json!({"accept": "api_key"}), "ambiguous_path"),
        (json!({"dpop": "required"}), json!({}), "first"),
        (json!({"dpop": "required"}), json!({"dpop": "off"}), "ambiguous_path"),
        (json!({"dpop": "off", "roles": "a"}), json!({"dpop": "off"}), "first"),
        (json!({"roles": "a", "opa": false}), json!({}), "ambiguous_path"),
        (json!({"roles": "a", "opa": false}), json!({"opa": false}), "first"),
        (json!({"rate_limit": own}), json!({}), "first"),
        (json!({"roles": "a"}), json!({"rate_limit": own}), "ambiguous_path"),
    ] {
        let named = |route, name, path| crate::testing::with(route, json!({"name": name, "path": path}));
        let config =
            routed(json!([named(first.clone(), "first", "/a"), named(second.clone(), "second", "/A")]));
        assert_eq!(find(&config, "GET /A", ""), expected, "{first} and {second}");
    }
}

#[test]
fn a_route_is_unreachable_only_if_one_earlier_route_takes_all_its_requests() {
    for (earlier, later, is_hidden) in [
        (json!({"prefix": "/a"}), json!({"path": "/a/{b}", "hosts": "h", "methods": "PUT"}), true),
        (json!({"prefix": "/a"}), json!({"prefix": "/a"}), true),
        (
            json!({"path": "/{a}", "hosts": "*.h", "methods": "GET"}),
            json!({"path": "/a", "hosts": "*.x.h", "methods": "HEAD"}),
            true,
        ),
        (json!({"prefix": "/a/b"}), json!({"prefix": "/a"}), false),
        (json!({"path": "/a"}), json!({"prefix": "/a"}), false),
        (json!({"path": "/a"}), json!({"path": "/a/b"}), false),
        (json!({"path": "/a"}), json!({"path": "/{a}"}), false),
        (json!({"hosts": "h"}), json!({}), false),
        (json!({"methods": "GET"}), json!({"methods": ["GET", "PUT"]}), false),
    ] {
        let expected = if is_hidden { vec![(1, 0)] } else { Vec::new() };
        assert_eq!(
            routed(json!([earlier, later])).routes.unreachable(),
            expected,
            "{earlier} before {later}"
        );
    }
}

#[test]
fn paths_are_normalized_as_rfc_3986_says() {
    for (path, normal) in [
        ("/a/./b/../%7e%2fc%c3%a9z", "/a/~%2Fc%C3%A9z"),
        ("/a/..", "/"),
        ("/../a/.", "/a/"),
        ("/a//b%", "/a//b%"),
    ] {
        assert_eq!(String::from_utf8(normalize_path(path.as_bytes())).unwrap(), normal);
    }
}

/// A thorough server, written apart from the code under test.
fn served(path: &str) -> Vec<String> {
    let decoded = percent_encoding::percent_decode_str(path).decode_utf8_lossy().to_lowercase();
    let mut kept = Vec::new();
    for segment in decoded.split(['/', '\\']).map(|segment| segment.split(';').next().unwrap()) {
        match segment {
            ".." => drop(kept.pop()),
            "" | "." => {}
            name => kept.push(name.to_owned()),
        }
    }
    kept
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn what_a_server_reads_as_guarded_is_never_public(path in r"/((public|admin|ADMIN|%61dmin|\.\.|\.|%2e%2E|\.\.;|x)?(/|/|//|%2F|\\|;a/)){0,4}(admin)?") {
        thread_local!(static CONFIG: Config = routed(json!([{"name": "admin", "prefix": "/admin", "roles": "a"}, {"auth": "public"}])));
        if served(&path).first().is_some_and(|first| first == "admin") {
            let found = CONFIG.with(|config| find(config, &format!("GET {path}"), ""));
            prop_assert!(found == "admin" || found == "ambiguous_path", "{} is {}", path, found);
        }
    }
}

#[test]
fn a_path_with_too_many_readings_is_refused_though_all_stay_under_one_route() {
    let config = routed(json!([{"name": "files", "prefix": "/files", "roles": "a"}]));
    let pieces = ["/a%2Fb", "/c%2Ed", "/e%3Bf", "/g%25h", "/i\\j", "/k;l", "//m", "/./n"];
    let with = |count: usize| find(&config, &format!("GET /files{}", pieces[..count].concat()), "");
    assert_eq!([with(4), with(8)], ["files", "ambiguous_path"]);
}
