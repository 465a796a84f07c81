//! `recheck`: which call is made, how often, and what its answer does.

use super::*;
use crate::{engine::tests::streams::Streams, metrics::Counter, testing::warnings_of};

const MINUTE: u64 = 60_000;

/// A browser that has signed in at a provider with these endpoints. Its access token lasts an hour.
fn signed_in(endpoints: Value, members: Value) -> Browser {
    let mut browser = Browser::new(json!({"recheck": "1m"}), json!({}));
    browser.publish(endpoints);
    browser.world.servers.serve(INTROSPECT, json!({"active": true}));
    browser.world.servers.serve(USERINFO, json!({"sub": "user"}));
    browser.sign_in("/", json!({}), with(json!({"expires_in": 3600}), members));
    browser.world.servers.calls.take();
    browser
}

fn all_endpoints() -> Value {
    json!({"introspection_endpoint": INTROSPECT, "userinfo_endpoint": USERINFO})
}

fn hits(browser: &Browser) -> [usize; 3] {
    [INTROSPECT, TOKEN, USERINFO].map(|url| browser.world.servers.hits(url))
}

#[test]
fn the_call_is_chosen_by_what_the_provider_offers() {
    let (only_userinfo, no_refresh) =
        (json!({"userinfo_endpoint": USERINFO}), json!({"refresh_token": null}));
    for (endpoints, members, calls, reason) in [
        (all_endpoints(), json!({}), [1, 0, 0], "ok"),
        (all_endpoints(), no_refresh.clone(), [1, 0, 0], "ok"),
        (only_userinfo.clone(), json!({}), [0, 1, 0], "ok"),
        (only_userinfo, no_refresh.clone(), [0, 0, 1], "ok"),
        (json!({}), no_refresh, [0, 0, 0], "session_ended"),
    ] {
        let mut browser = signed_in(endpoints, members);
        browser.world.pass(MINUTE - 1);
        assert_eq!((browser.fetch("/").reason(), hits(&browser)), ("ok", [0; 3]));
        browser.world.pass(1);
        browser.grant(json!({}), json!({"expires_in": 3600}));
        assert_eq!([browser.fetch("/").reason(), browser.fetch("/").reason()], [reason; 2]);
        assert_eq!(hits(&browser), calls);
    }
}

#[test]
fn a_sign_in_tries_introspection_only_if_recheck_needs_it() {
    for (login, calls) in [(json!({}), 0), (json!({"recheck": "1m"}), 1)] {
        let mut browser = Browser::new(login, json!({}));
        browser.publish(all_endpoints());
        browser.sign_in("/", json!({}), json!({}));
        assert_eq!(
            [browser.world.servers.hits(INTROSPECT), browser.world.counted(Counter::Rechecks)],
            [calls; 2]
        );
    }
}

#[test]
fn workers_share_one_answer_and_the_cookies_stay_as_they_are() {
    let mut browser = signed_in(all_endpoints(), json!({}));
    browser.world.pass(MINUTE);
    assert!(set_cookies(&browser.fetch("/")).is_empty());
    assert_eq!(
        [&browser.last_form()["token"], &browser.last_form()["token_type_hint"]],
        ["refresh-1", "refresh_token"]
    );
    browser.world = browser.moved(json!({"recheck": "1m"}), json!({}));
    browser.world.pass(MINUTE - 100);
    assert_eq!((browser.fetch("/").reason(), hits(&browser)), ("ok", [1, 0, 0]));
    browser.world.pass(100);
    assert_eq!((browser.fetch("/").reason(), hits(&browser)), ("ok", [2, 0, 0]));
}

#[test]
fn each_kind_of_rejection_ends_the_session_for_good() {
    let no_refresh = json!({"refresh_token": null});
    for (endpoints, members, url, status, body) in [
        (all_endpoints(), json!({}), INTROSPECT, 200, r#"{"active": false}"#),
        (json!({}), json!({}), TOKEN, 400, r#"{"error": "invalid_grant"}"#),
        (json!({"userinfo_endpoint": USERINFO}), no_refresh.clone(), USERINFO, 401, ""),
        (json!({"userinfo_endpoint": USERINFO}), no_refresh, USERINFO, 200, r#"{"sub": "other"}"#),
    ] {
        let mut browser = signed_in(endpoints, members);
        browser.world.servers.answer(url, status, "", body);
        browser.world.pass(MINUTE);
        assert_eq!(browser.fetch("/").reason(), "session_ended", "{url}");
        browser.world.servers.answer(url, 503, "", "");
        browser.world.pass(10_000);
        assert_eq!(
            [browser.fetch("/").reason(), browser.fetch("/oauth2/session").reason()],
            ["session_ended"; 2]
        );
        assert_eq!((browser.open("/").reply().status, browser.world.servers.hits(url)), (302, 1));
    }
}

#[test]
fn a_late_answer_to_another_worker_does_not_undo_a_rejection() {
    for (status, body) in [(200, r#"{"active": true}"#), (503, "")] {
        let mut browser = signed_in(all_endpoints(), json!({}));
        let mut slow = browser.moved(json!({"recheck": "1m"}), json!({}));
        slow.tick();
        browser.world.pass(MINUTE);
        let headers = browser.headers("GET /", &[]);
        let asked = slow.begin(&headers);
        assert!(matches!(asked, Decision::Ask(..)));
        browser.world.servers.serve(INTROSPECT, json!({"active": false}));
        assert_eq!(browser.fetch("/").reason(), "session_ended");

        browser.world.servers.answer(INTROSPECT, status, "", body);
        slow.finish(&headers, asked);
        assert_eq!(browser.fetch("/").reason(), "session_ended", "{status}");
    }
}

#[test]
fn an_open_stream_is_checked_once_in_each_interval_and_closed_with_its_session() {
    let browser = signed_in(all_endpoints(), json!({}));
    let config =
        config(&browser.signer, json!({"recheck": "1m"}), json!({"routes": [{"close_streams": true}]}));
    let mut streams = Streams::in_vm(&Default::default(), &config);
    // One body answers both the request for the metadata and the introspection.
    let answer = |active: bool| {
        with(all_endpoints(), json!({"issuer": ISSUER, "token_endpoint": TOKEN, "active": active}))
    };
    streams.answer = answer(true);
    streams.pass(1);
    streams.worker.on_request(1, browser.headers("GET /", &[]), false);
    assert_eq!((streams.pass(150), streams.worker.proxy().calls.get()), (vec![], 3));
    streams.answer = answer(false);
    assert_eq!((streams.pass(25), streams.pass(10)), (vec![], vec![(1, 401)]));
}

#[test]
fn a_provider_that_will_not_introspect_for_this_client_is_asked_by_a_refresh() {
    for (status, body) in
        [(200, r#"{"active": false}"#), (401, r#"{"error": "invalid_client"}"#), (404, ""), (200, "{}")]
    {
        let mut browser = Browser::new(json!({"recheck": "1m"}), json!({}));
        browser.publish(all_endpoints());
        browser.world.servers.answer(INTROSPECT, status, "", body);
        browser.sign_in("/", json!({}), json!({"expires_in": 3600}));
        browser.world.pass(MINUTE);
        browser.grant(json!({}), json!({"expires_in": 3600, "access_token": "access-2"}));
        assert_eq!(browser.fetch("/").header("authorization"), "Bearer access-2", "{body}");
        browser.world.pass(MINUTE);
        browser.world.servers.answer(TOKEN, 400, "", r#"{"error": "invalid_grant"}"#);
        assert_eq!(browser.fetch("/").reason(), "session_ended");
    }
}

#[test]
fn an_outage_is_tolerated_for_five_minutes_and_signs_nobody_out() {
    for (endpoints, url, status) in
        [(all_endpoints(), INTROSPECT, 500), (all_endpoints(), INTROSPECT, 503), (json!({}), TOKEN, 503)]
    {
        let mut browser = signed_in(endpoints, json!({}));
        browser.world.servers.answer(url, status, "", "");
        browser.world.pass(MINUTE);
        assert_eq!([browser.fetch("/").reason(), browser.fetch("/").reason()], ["ok"; 2]);
        assert_eq!(browser.world.servers.hits(url), 1);
        browser.world.pass(5 * MINUTE - 1000);
        assert_eq!(browser.fetch("/").reason(), "ok");
        browser.world.pass(1000);
        assert_eq!(browser.fetch("/").reason(), "login_unavailable");
        assert!(
            browser.world.counted(Counter::RechecksFailed) + browser.world.counted(Counter::RefreshesFailed)
                > 0
        );

        browser.world.servers.serve(INTROSPECT, json!({"active": true}));
        browser.world.pass(5000);
        browser.grant(json!({}), json!({"expires_in": 3600}));
        assert_eq!(browser.fetch("/").reason(), "ok");
    }
}

#[test]
fn a_due_refresh_takes_the_place_of_the_question() {
    let mut browser = signed_in(all_endpoints(), json!({"expires_in": 100}));
    browser.world.pass(90_000);
    browser.grant(json!({}), json!({"refresh_token": "refresh-2"}));
    assert_eq!((browser.fetch("/").reason(), hits(&browser)), ("ok", [0, 1, 0]));
    browser.world.pass(MINUTE);
    assert_eq!((browser.fetch("/").reason(), hits(&browser)), ("ok", [1, 1, 0]));
    assert_eq!(browser.last_form()["token"], "refresh-2");
}

#[test]
fn a_copy_of_the_cookies_ends_within_the_interval_after_logout() {
    let mut browser = signed_in(all_endpoints(), json!({}));
    let copy = browser.jar.clone();
    browser.open("/oauth2/logout");
    browser.jar = copy;
    browser.world.pass(MINUTE);
    assert_eq!((browser.fetch("/").reason(), hits(&browser)), ("session_ended", [0; 3]));
}

#[test]
fn check_warns_where_introspection_only_seems_to_cover_sessions() {
    let introspection = json!({"client_id": "api", "client_secret_env": "SECRET", "jwts": true});
    let warnings = |login| {
        warnings_of(
            &Signer::quick().config(json!({"introspection": introspection}), json!({"login": entry(login)})),
        )
    };
    assert!(
        warnings(json!({}))
            .starts_with("issuers[0].introspection.jwts: this does not apply to browser sessions")
    );
    assert_eq!(warnings(json!({"recheck": "1m"})), "");
    assert!(warnings(json!({"recheck": "1M"})).starts_with("login.recheck"));
}
