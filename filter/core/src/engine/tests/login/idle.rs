//! `idle_timeout`.

use super::*;

const MINUTE: u64 = 60_000;

fn signed_in(login: Value) -> Browser {
    let mut browser = Browser::new(login, json!({}));
    browser.sign_in("/", json!({}), json!({"expires_in": 36_000}));
    browser
}

fn idle() -> Value {
    json!({"idle_timeout": "30m"})
}

#[test]
fn use_keeps_a_session_on_any_replica_and_sets_a_cookie_once_a_minute() {
    let mut browser = signed_in(idle());
    for _ in 0..4 {
        browser.world.pass(29 * MINUTE);
        browser.world = browser.moved(idle(), json!({}));
        let used = browser.fetch("/");
        assert!(used.reason() == "ok" && matches!(set_cookies(&used)[..], [only] if only.contains(".used=")));
        browser.world.pass(MINUTE - 1);
        assert!(set_cookies(&browser.fetch("/")).is_empty());
    }
    browser.world.pass(29 * MINUTE + 1);
    assert_eq!(browser.fetch("/").reason(), "session_ended");
}

#[test]
fn use_also_keeps_a_session_whose_timeout_is_under_a_minute() {
    let mut browser = signed_in(json!({"idle_timeout": "30s"}));
    for _ in 0..4 {
        browser.world.pass(20_000);
        assert_eq!(browser.fetch("/").reason(), "ok");
    }
}

#[test]
fn polling_the_session_is_no_use_of_it() {
    let mut browser = signed_in(idle());
    browser.world.pass(29 * MINUTE);
    assert_eq!(browser.fetch("/oauth2/session").reply().status, 200);
    browser.world.pass(MINUTE);
    assert_eq!(browser.fetch("/oauth2/session").reason(), "session_ended");
}

#[test]
fn neither_dropping_the_record_nor_borrowing_another_revives_a_session() {
    let mut browser = signed_in(idle());
    let first = std::mem::take(&mut browser.jar);
    browser.world.pass(29 * MINUTE);
    browser.sign_in("/", json!({}), json!({"expires_in": 36_000}));
    browser.world.pass(2 * MINUTE);
    assert_eq!((browser.fetch("/").reason(), browser.jar.len()), ("ok", 2));
    browser.jar.extend(first.clone());
    assert_eq!(browser.fetch("/").reason(), "session_ended");
    browser.jar = first;
    assert_eq!(browser.fetch("/").reason(), "session_ended");
}

#[test]
fn after_the_timeout_every_sign_in_prompts_until_one_succeeds() {
    let mut browser = signed_in(idle());
    browser.world.pass(30 * MINUTE);
    for _ in 0..2 {
        assert_eq!(parameters(browser.open("/").header("location"))["prompt"], "login");
    }
    browser.sign_in("/", json!({}), json!({}));
    assert!(!parameters(browser.open("/oauth2/login").header("location")).contains_key("prompt"));
}

#[test]
fn a_session_that_ends_while_it_is_in_use_leads_to_no_prompt() {
    let mut browser = Browser::signed_in(idle(), json!({}));
    browser.world.pass(2 * MINUTE);
    browser.world.servers.answer(TOKEN, 400, "", r#"{"error": "invalid_grant"}"#);
    assert!(!parameters(browser.open("/").header("location")).contains_key("prompt"));
}

#[test]
fn an_older_session_counts_from_its_first_request_under_the_timeout() {
    let mut browser = signed_in(json!({}));
    browser.world.pass(60 * MINUTE);
    browser.world = browser.moved(idle(), json!({}));
    assert_eq!(browser.fetch("/").reason(), "ok");
    browser.world.pass(30 * MINUTE);
    assert_eq!(browser.fetch("/").reason(), "session_ended");
}
