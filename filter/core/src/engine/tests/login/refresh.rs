use super::*;
use crate::{
    Request,
    host::Store,
    testing::{Fake, NOW},
};

fn second() -> Value {
    json!({"access_token": "access-2", "refresh_token": "refresh-2"})
}

#[test]
fn it_comes_at_four_fifths_and_once_for_all_workers_even_if_its_request_is_gone() {
    let mut browser = Browser::signed_in(json!({}), json!({}));
    let mut sibling = browser.moved(json!({}), json!({}));
    browser.world.pass(79_900);
    assert_eq!(browser.fetch("/").header("authorization"), "Bearer access-1");
    browser.world.pass(100);
    browser.grant(json!({"sid": "absent", "roles": ["new"]}), second());

    let headers = browser.headers("GET /", &[]);
    let Decision::Ask(call, question) = browser.world.begin(&headers) else { panic!("no refresh") };
    let waiting = sibling.begin(&headers);
    assert!(matches!(waiting, Decision::Wait(_)));
    browser.world.engine.overheard(&*browser.world.host, question, browser.world.servers.perform(&call));
    let admitted = sibling.finish(&headers, waiting);
    assert_eq!(
        [admitted.header("authorization"), admitted.header("x-identity-roles")],
        ["Bearer access-2", "new"]
    );
    assert_eq!((set_cookies(&admitted).len(), browser.world.servers.hits(TOKEN)), (1, 2));
    let store = &browser.world.host.store;
    let holds = |key: &String, text: &str| {
        memchr::memmem::find(&store.get(key).unwrap().value, text.as_bytes()).is_some()
    };
    assert!(!store.keys().iter().any(|key| holds(key, "refresh-2") || holds(key, "\"sub\"")));

    // The browser never got that cookie, and comes back an hour later.
    browser.world.pass(3_600_000);
    browser.grant(json!({}), json!({"access_token": "access-3", "id_token": "absent"}));
    assert_eq!(browser.fetch("/").header("authorization"), "Bearer access-3");
    assert_eq!(browser.last_form()["refresh_token"], "refresh-2");
    browser.world = browser.moved(json!({}), json!({"revoked": {"sessions": "s1"}}));
    assert_eq!(browser.fetch("/").reason(), "session_revoked");
}

#[test]
fn shadow_mode_sets_the_new_cookie_on_a_request_that_it_would_refuse() {
    for route in [json!({"auth": "deny"}), json!({"roles": "admin"})] {
        let mut browser = Browser::signed_in(json!({}), json!({}));
        browser.world = browser.moved(json!({}), json!({"mode": "shadow", "routes": [route]}));
        browser.world.pass(90_000);
        browser.grant(json!({}), second());
        let passed = browser.fetch("/");
        assert!(passed.admission().shadowed.is_some());
        assert_eq!((set_cookies(&passed).len(), passed.header("authorization")), (1, "Bearer access-2"));
    }
}

#[test]
fn a_copy_of_an_old_cookie_stops_working_once_the_browser_has_moved_on() {
    let mut browser = Browser::signed_in(json!({}), json!({}));
    let copy = browser.jar.clone();
    for _ in 0..2 {
        browser.world.pass(90_000);
        browser.grant(json!({}), second());
        assert_eq!(browser.fetch("/").reason(), "ok");
    }
    browser.jar = copy;
    assert_eq!((browser.fetch("/").reason(), browser.world.servers.hits(TOKEN)), ("session_ended", 3));
}

#[test]
fn while_the_provider_is_down_the_session_serves_until_its_token_ends() {
    let mut browser = Browser::signed_in(json!({}), json!({}));
    browser.world.servers.answer(TOKEN, 502, "", "");
    browser.world.pass(80_000);
    assert!((0..50).all(|_| browser.fetch("/").reason() == "ok"));
    assert_eq!(browser.world.servers.hits(TOKEN), 2);
    browser.world.pass(20_000);
    assert_eq!([browser.fetch("/").reply().status, browser.open("/").reply().status], [503; 2]);
    browser.grant(json!({}), second());
    browser.world.pass(2000);
    assert_eq!(browser.fetch("/").header("authorization"), "Bearer access-2");
}

#[test]
fn invalid_grant_or_another_subject_ends_the_session() {
    for is_refused in [true, false] {
        let mut browser = Browser::signed_in(json!({}), json!({}));
        browser.world.pass(80_000);
        browser.grant(json!({"sub": "other"}), second());
        if is_refused {
            browser.world.servers.answer(TOKEN, 400, "", r#"{"error": "invalid_grant"}"#);
        }
        assert!((0..5).all(|_| browser.fetch("/").reason() == "session_ended"));
        assert_eq!((browser.open("/").reply().status, browser.world.servers.hits(TOKEN)), (302, 2));
    }
}

#[test]
fn a_refusal_that_no_retry_can_mend_leads_to_a_new_sign_in() {
    for (status, body, navigation) in [
        (400, r#"{"error": "interaction_required"}"#, 302),
        (400, r#"{"error": "invalid_request"}"#, 302),
        (403, r#"{"error": "mfa_required"}"#, 302),
        (401, r#"{"error": "invalid_grant"}"#, 302),
        (400, r#"{"error": "invalid_client"}"#, 503),
        (400, r#"{"error": "temporarily_unavailable"}"#, 503),
        (401, r#"{"error": "unauthorized_client"}"#, 503),
        (429, r#"{"error": "too_many_requests"}"#, 503),
        (403, "<html>Blocked</html>", 503),
    ] {
        let mut browser = Browser::signed_in(json!({}), json!({}));
        browser.world.servers.answer(TOKEN, status, "", body);
        browser.world.pass(100_000);
        assert_eq!(browser.open("/").reply().status, navigation, "{status} {body}");
    }
}

#[test]
fn a_refreshed_id_token_repeats_the_nonce_or_has_none() {
    for (nonce, reason) in [("NONCE", "ok"), ("absent", "ok"), ("", "ok"), ("other", "session_ended")] {
        let mut browser = Browser::new(json!({}), json!({}));
        let left = browser.open("/");
        browser.come_back(left.header("location"), json!({}), json!({}));
        let sent = &parameters(left.header("location"))["nonce"];
        for (nonce, reason) in [("absent", "ok"), (nonce, reason)] {
            browser.world.pass(80_000);
            browser.grant(json!({"nonce": nonce.replace("NONCE", sent)}), second());
            assert_eq!(browser.fetch("/").reason(), reason, "{nonce}");
        }
    }
}

#[test]
fn a_refresh_is_no_new_sign_in_whatever_its_tokens_say() {
    let routes = json!({"routes": [{"prefix": "/fresh", "step_up": {"max_age": "1m"}}]});
    for in_id_token in [json!({"auth_time": NOW}), json!({})] {
        let mut browser = Browser::new(json!({}), routes.clone());
        let access =
            |browser: &Browser, at| json!({"access_token": browser.signer.token(json!({"auth_time": at}))});
        browser.sign_in("/", in_id_token, access(&browser, NOW));
        assert_eq!(browser.fetch("/fresh").reason(), "ok");
        browser.world.pass(80_000);
        browser.grant(json!({"auth_time": NOW + 80}), access(&browser, NOW + 80));
        assert_eq!(
            [browser.fetch("/").reason(), browser.fetch("/fresh").reason()],
            ["ok", "step_up_required"]
        );
        assert_eq!(browser.open("/fresh").reply().status, 302);
    }
}

#[test]
fn a_refusal_still_brings_the_refreshed_cookie() {
    let mut browser =
        Browser::signed_in(json!({}), json!({"routes": [{"prefix": "/admin", "roles": "admin"}]}));
    browser.world.pass(80_000);
    browser.grant(json!({}), second());
    let refused = browser.fetch("/admin");
    assert_eq!((refused.reply().status, set_cookies(&refused).len()), (403, 1));
    assert!(set_cookies(&browser.fetch("/")).is_empty());
}

#[test]
fn a_public_client_keeps_no_refresh_token() {
    let mut browser = Browser::signed_in(json!({"client_secret_env": "absent"}), json!({}));
    assert_eq!(browser.last_form()["client_id"], "web");
    browser.world.pass(99_000);
    assert_eq!(browser.fetch("/").reason(), "ok");
    browser.world.pass(1000);
    assert_eq!((browser.fetch("/").reason(), browser.world.servers.hits(TOKEN)), ("session_ended", 1));
}

#[test]
fn an_explanation_never_spends_the_refresh_token() {
    let browser = Browser::signed_in(json!({}), json!({}));
    let host = Fake { checks: Some(Default::default()), ..Fake::default() };
    let mut tracer = World::on(host, config(&browser.signer, json!({}), json!({})));
    tracer.pass(90_000);
    let headers = browser.headers("GET /", &[]);
    assert!(matches!(tracer.engine.decide(&*tracer.host, &Request::new(&headers)), Decision::Allow(_)));
}
