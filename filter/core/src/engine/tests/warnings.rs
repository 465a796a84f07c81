use serde_json::{Value, json};

use super::upstream::exchange;
use crate::testing::{load, warnings_of, with};

fn warned(issuer: Value, top: Value) -> String {
    let issuer = with(json!({"issuer": "https://auth.example.com", "audiences": "api"}), issuer);
    warnings_of(&with(json!({"issuers": [issuer]}), top))
}

fn of_routes(routes: Value) -> String {
    warned(json!({}), json!({"routes": routes, "api_keys": {}}))
}

#[test]
fn another_routers_variable_is_given_our_spelling() {
    for written in [
        ":id",
        ":id(d+)",
        ":id.json",
        "<id>",
        "<int:id>",
        "[id]",
        "[[id]]",
        "$id",
        "@id",
        "_id",
        "{id:int}",
        "{id:[0-9]+}",
        "{id=x}",
    ] {
        let said = of_routes(json!([{"path": format!("/users/{written}/keys")}]));
        assert!(said.contains("'/users/{id}/keys'"), "{written}: {said}");
    }
    for written in ["[0-9]+", "([a-z]+)", "(:num)", "%s", "+", "a-:b"] {
        assert!(
            of_routes(json!([{"prefix": format!("/users/{written}")}])).contains("'/users/{name}'"),
            "{written}"
        );
    }
    for written in [
        "{rest...}",
        "{p:path}",
        "{proxy+}",
        "{+path}",
        "<path:p>",
        "[...slug]",
        ":path+",
        ".+",
        "...",
        "$",
        "(:any)",
    ] {
        assert!(
            of_routes(json!([{"path": format!("/files/{written}")}])).contains("'prefix: /files'"),
            "{written}"
        );
    }
    for (path, words) in [
        ("/admin$", "'/admin'"),
        ("/a/{$}", "'/a/'"),
        ("/(a|b)", "not as a pattern"),
        ("/a,/b", "not as a pattern"),
        ("/admin(/|$)", "not as a pattern"),
    ] {
        assert!(of_routes(json!([{"path": path}])).contains(words), "{path}");
    }
    assert!(
        warned(json!({}), json!({"resources": [{"resource": "https://a.example/t/:tenant"}]}))
            .contains("/t/{tenant}")
    );
}

#[test]
fn paths_that_are_meant_as_they_stand_cause_no_warning() {
    for path in [
        "/",
        "/v1/books:batchDelete",
        "/users/@me",
        "/fhir/$export",
        "/odata/$metadata",
        "/i/_search",
        "/Books(1)",
        "/.well-known/jwks.json",
        "/{book.name}/x",
        "/{user-id}/x",
        "/shop.v1.Orders",
        "/shop.v1.Orders/",
        "/api/v1.2",
        "/robots.txt",
        "/a+b",
        "/~user",
    ] {
        assert_eq!(of_routes(json!([{"path": path}, {"prefix": path}])), "", "{path}");
    }
}

#[test]
fn a_prefix_that_ends_inside_a_segment_is_noticed() {
    for prefix in [
        "/admin.v1.",
        "/admin.v1",
        "/com.example.admin",
        "/api/v",
        "/admin-",
        "/a/internal_",
        "/books:",
        "/shop.Orders/Delete",
    ] {
        assert!(of_routes(json!([{"prefix": prefix}])).contains("only complete segments"), "{prefix}");
    }
}

#[test]
fn a_demand_that_admits_more_or_less_than_it_seems_is_noticed() {
    let condition = |field: &str, value: &str| json!({"claims": {"claim": "email", field: value}});
    for (route, words) in [
        (json!({"methods": "GET|POST"}), "not a known HTTP method"),
        (json!({"prefix": "/{any}", "auth": "public"}), "every path"),
        (json!({"auth": "optional", "scopes": "a"}), "no credential"),
        (json!({"issuers": "https://auth.example.com"}), "every API key"),
        (json!({"roles": {"any_of": "admin*"}}), "not a wildcard"),
        (json!({"scopes": "orders:*"}), "not a wildcard"),
        (json!({"claims": {"claim": "scope", "not": "admin"}}), "compared as one string"),
        (condition("value", "*@example.com"), "`pattern`"),
        (condition("not", "guest*"), "not a wildcard"),
        (condition("not", "a,b"), "one exact value"),
        (condition("pattern", ".*@example.com"), "regular expression"),
        (condition("pattern", "*example.com"), "other domains"),
        (condition("pattern", "*@example.com*"), "other domains"),
    ] {
        assert!(of_routes(json!([route])).contains(words), "{route}");
    }
    for route in [
        json!({"methods": ["get", "PROPFIND"], "scopes": "user/*.rs"}),
        json!({"issuers": "https://auth.example.com", "accept": "jwt"}),
        condition("pattern", "*@example.com"),
        condition("pattern", "*.example.com"),
        condition("not", "CN=a,OU=b"),
    ] {
        assert_eq!(of_routes(json!([route])), "");
    }
}

#[test]
fn a_guard_that_an_earlier_route_undercuts_is_noticed() {
    let guard = json!({"prefix": "/a/admin", "hosts": "x.example", "methods": ["GET", "PUT"], "roles": "a"});
    for (earlier, is_undercut) in [
        (json!({"prefix": "/a", "methods": "GET", "auth": "public"}), true),
        (json!({"prefix": "/{a}", "hosts": "*.example", "methods": "PUT", "scopes": "s"}), true),
        (json!({"prefix": "/a", "methods": "POST"}), false),
        (json!({"prefix": "/a", "methods": "GET", "hosts": "y.example"}), false),
        (json!({"prefix": "/a", "methods": "GET", "auth": "deny"}), false),
        (json!({"prefix": "/a/admin", "methods": "GET"}), false),
    ] {
        assert_eq!(
            of_routes(json!([earlier, guard])).contains("some of this route's requests first"),
            is_undercut,
            "{earlier}"
        );
    }
}

#[test]
fn doubtful_issuers_and_lists_are_noticed() {
    let entra = "https://login.microsoftonline.com/{tenant}/v2.0";
    for (issuer, words) in [
        (json!({"audiences": "api://*"}), "`clients`"),
        (json!({"issuer": "https://a.example/.well-known/openid-configuration"}), "not an issuer"),
        (json!({"issuer": entra, "tenants": "AAAAAAAA-2222-3333-4444-555555555555"}), "lower case"),
        (json!({"preset": "entra", "issuer": entra.replace("{tenant}", "contoso.com")}), "GUID"),
        (json!({"required_claims": "email_verified"}), "even if 'email_verified' is false"),
        (json!({"role_mappings": [{"claim": "groups", "roles": "admin"}]}), "whatever its value"),
        (json!({"key_cache": {"ttl": "1M"}}), "months"),
    ] {
        assert!(warned(issuer.clone(), json!({})).contains(words), "{issuer}");
    }
    for (top, words) in [
        (json!({"revoked": {"api_keys": ["k1", "k1:hunter2"]}}), "revoked.api_keys[1]: this is an API key"),
        (json!({"revoked": {"token_ids": "eyJhunter2.a.b"}}), "a token and not its id"),
        (json!({"revoked": {"subjects": "*@rival.example"}}), "revokes nothing"),
        (json!({"revoked": {"cache": {"max_stale": "2d"}}}), "over a day"),
        (json!({"dpop": {"max_age": "1h"}}), "stolen proof"),
        (json!({"unmatched": "deny"}), "every request"),
    ] {
        let said = warned(json!({}), top.clone());
        assert!(said.contains(words) && !said.contains("hunter2"), "{top}");
    }
}

#[test]
fn the_hint_for_a_wildcard_says_what_a_prefix_leaves_out() {
    let hint = |path: &str| {
        let config = json!({"api_keys": {}, "routes": [{"path": path}]});
        load(&config).err().unwrap().remedy
    };
    for path in ["/api*", "/api**", "/api.*"] {
        assert!(hint(path).contains("'/api' would not match '/api-v2/x' or '/api.json'"), "{path}");
    }
    for path in ["/api/*", "/api/.*", "/a/*/b", "/a/{**}"] {
        assert!(hint(path).contains("`prefix` to match everything below"), "{path}");
    }
}

#[test]
fn a_star_in_a_prefix_is_not_a_regular_expression() {
    assert!(of_routes(json!([{"prefix": "/api.*"}])).contains("not a regular expression"));
    assert!(of_routes(json!([{"prefix": "/*", "auth": "public"}])).contains("every path public"));
    for prefix in ["/api*", "/api/*", "/shop.v1.*", "/v*"] {
        assert_eq!(of_routes(json!([{"prefix": prefix}])), "", "{prefix}");
    }
    for prefix in ["/api/.*", "/api**", "/a/*/b*", "/{id}*", "/a%62*"] {
        assert!(load(&json!({"api_keys": {}, "routes": [{"prefix": prefix}]})).is_err(), "{prefix}");
    }
}

#[test]
fn another_route_to_an_mcp_server_is_noticed() {
    let rules = json!({"tools": [{"name": "shell", "auth": "deny"}]});
    let mcp = |route: Value| with(json!({"mcp": rules}), route);
    let at = |path: &str| mcp(json!({"path": path}));
    let writes = json!({"prefix": "/mcp", "mcp": {"tools": {"name": "delete", "scopes": "write"}}});
    let closed = json!({"path": "/sse", "mcp": {"other_tools": "deny"}});
    for (unmatched, routes, words) in [
        ("authenticated", json!([at("/sse")]), "'/messages' matches no route"),
        ("authenticated", json!([at("/a/sse")]), "'/a/messages' matches no route"),
        ("authenticated", json!([closed]), "matches no route"),
        ("authenticated", json!([mcp(json!({"hosts": "a.example"}))]), "another Host header"),
        ("deny", json!([at("/sse"), {"prefix": "/messages"}]), "'/messages' matches routes[1]"),
        ("deny", json!([at("/sse"), {"path": "/message", "mcp": {}}]), "'/message' matches routes["),
        ("deny", json!([closed, at("/messages")]), "'/messages' matches routes["),
        ("deny", json!([at("/tools"), {"prefix": "/tools"}]), "'/tools/messages' matches routes["),
        ("deny", json!([at("/mcp"), {"scopes": "read"}]), "matches routes[1]"),
        (
            "deny",
            json!([mcp(json!({"path": "/x", "methods": "GET"})), {"path": "/x"}]),
            "'/x' matches routes[",
        ),
        ("deny", json!([{"path": "/mcp/{v}/rpc"}, mcp(json!({"prefix": "/mcp"}))]), "'/mcp/{v}/rpc'"),
        ("deny", json!([{"prefix": "/mcp/v2", "scopes": "read"}, writes]), "'/mcp/v2' matches routes["),
        ("deny", json!([at("/sse"), {"prefix": "/rpc"}]), "'/rpc' matches routes["),
        ("deny", json!([{"path": "/messages", "mcp": {"tools": {"name": "delete"}}}, writes]), "'/messages'"),
        ("deny", json!([with(writes.clone(), json!({"prefix": "/messages"})), writes]), ""),
        ("authenticated", json!([mcp(json!({}))]), ""),
        ("authenticated", json!([{"path": "/mcp", "mcp": {}}]), ""),
        ("deny", json!([at("/sse"), mcp(json!({"prefix": "/messages"})), {"prefix": "/orders"}]), ""),
        ("deny", json!([at("/mcp"), {"path": "/sse", "auth": "deny"}, {"methods": "GET"}]), ""),
        ("deny", json!([mcp(json!({"hosts": "a.example"})), {"hosts": "b.example"}]), ""),
        ("deny", json!([{"prefix": "/mcp/admin", "scopes": ["read", "write"]}, writes]), ""),
    ] {
        let said = warned(json!({}), json!({"unmatched": unmatched, "routes": routes}));
        assert!(said.contains(words) && said.is_empty() == words.is_empty(), "{routes}: {said}");
    }
}

#[test]
fn a_rule_on_a_claim_that_keys_lack_is_noticed() {
    let limit = |more: Value| with(json!({"requests": 1, "per": "1m"}), more);
    let tier = |claim: &str| limit(json!({"tiers": {"claim": claim, "value": "pro", "requests": 9}}));
    let keys = |more: Value| json!({"routes": [with(json!({"accept": "api_key"}), more)]});
    let alone = |more: Value| with(json!({"issuers": []}), more);
    let closed = |more: Value| with(json!({"unmatched": "deny", "rate_limit": tier("plan")}), more);
    let tool = json!({"name": "a", "accept": "api_key", "claims": {"claim": "email"}});
    for (top, words) in [
        (alone(json!({"rate_limit": tier("plan")})), "rate_limit: only API keys"),
        (alone(json!({"rate_limit": limit(json!({"by": "client"}))})), "no client"),
        (alone(json!({"claim_headers": [{"claim": "plan", "header": "x-plan"}]})), "never set"),
        (alone(json!({"routes": [{"claims": {"claim": "scope"}}]})), "no claim 'scope'"),
        (closed(keys(json!({}))), "never applies"),
        (keys(json!({"rate_limit": tier("plan")})), "routes[0].rate_limit"),
        (keys(json!({"claims": {"claim": "tenant.id"}})), "every caller is denied"),
        (keys(json!({"step_up": {"acr": "mfa"}})), "routes[0].step_up"),
        (json!({"routes": [{"mcp": {"tools": tool}}]}), "for the tool 'a'"),
        (alone(json!({"rate_limit": tier("roles")})), ""),
        (keys(json!({"claims": {"claim": ["tenant"]}})), ""),
        (with(keys(json!({})), json!({"rate_limit": tier("plan")})), ""),
        (closed(json!({"routes": [{"prefix": "/a"}]})), ""),
    ] {
        let said = warned(json!({}), with(json!({"api_keys": {}}), top.clone()));
        assert!(said.contains(words) && said.is_empty() == words.is_empty(), "{top}: {said}");
    }
}

#[test]
fn each_requirement_that_an_earlier_and_wider_route_bypasses_is_reported() {
    let is_reported = |earlier: Value, later: Value| {
        let earlier = with(json!({"prefix": "/a", "methods": "GET"}), earlier);
        of_routes(json!([{"path": "/other"}, earlier, with(json!({"prefix": "/a/b"}), later)]))
            .contains("they bypass this route's")
    };
    for requirement in [
        json!({"roles": "a"}),
        json!({"issuers": "https://auth.example.com"}),
        json!({"addresses": "10.0.0.0/8"}),
        json!({"any_of": [{"roles": "a"}]}),
        json!({"close_streams": true}),
        json!({"upstream_authorization": exchange("orders")}),
        json!({"mcp": {}}),
        json!({"auth": "deny"}),
    ] {
        assert!(is_reported(json!({}), requirement.clone()), "{requirement}");
    }
    assert!(is_reported(json!({"auth": "public"}), json!({})));
    assert!(!is_reported(json!({}), json!({"accept": "jwt"})));
}
