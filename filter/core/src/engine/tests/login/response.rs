//! Whatever becomes of a request after its session was refreshed, the browser gets the new cookie.

use super::*;
use crate::{Request, testing::Fake};

/// A browser whose next request refreshes its session.
fn due(top: Value) -> Browser {
    let browser = Browser::signed_in(json!({}), top);
    browser.world.pass(90_000);
    browser.grant(json!({"roles": "operator"}), json!({"access_token": "access-2"}));
    browser
}

#[test]
fn a_denial_in_any_stage_sets_the_cookie() {
    let limit = json!({"requests": 1, "per": "1h"});
    for (top, reason) in [
        (json!({"routes": [{"prefix": "/a", "roles": "admin"}]}), "insufficient_role"),
        (json!({"opa": {"url": "https://opa.example"}}), "opa_unavailable"),
        (json!({"resources": [{"resource": format!("{ORIGIN}/a"), "audiences": "other"}]}), "wrong_audience"),
        (
            json!({"fleet": {"url": "http://127.0.0.1:1", "on_error": "refuse"}, "rate_limit": limit}),
            "fleet_unavailable",
        ),
    ] {
        let outcome = due(top).fetch("/a");
        assert_eq!((outcome.reason(), set_cookies(&outcome).len()), (reason, 1));
    }
}

#[test]
fn an_answer_of_our_own_sets_the_cookie() {
    let mut browser = due(json!({"cache_refresh": {"roles": "operator"}}));
    let outcome = browser.send("POST /admin/cache/refresh", &[]);
    assert_eq!((outcome.reply().status, set_cookies(&outcome).len()), (200, 1));
}

#[test]
fn a_denied_body_sets_the_cookie() {
    for body in [Some(&b"not json"[..]), Some(br#"{"method": "tools/call", "params": {"name": "a"}}"#), None]
    {
        let mut browser = due(json!({"routes": [{"path": "/mcp", "mcp": {"other_tools": "deny"}}]}));
        let headers = browser.headers("POST /mcp", &[]);
        let Decision::Allow(mut admission) = browser.send("POST /mcp", &[]).0 else { panic!("not allowed") };
        let host: &Fake = &browser.world.host;
        let denied = browser.world.engine.check_body(host, &Request::new(&headers), &mut admission, body);
        let denied = Outcome(denied.unwrap());
        assert_eq!((denied.reason().starts_with("mcp_"), set_cookies(&denied).len()), (true, 1));
    }
}
