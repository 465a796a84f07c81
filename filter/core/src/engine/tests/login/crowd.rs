//! More browsers at once than a worker makes calls for.

use super::*;
use crate::{Question, outbound::Call};

const PAR: &str = "https://auth.example.com/par";
const NAVIGATION: [(&str, &str); 1] = [("sec-fetch-mode", "navigate")];

/// Starts sign-ins until one has to queue. Returns the calls that are out.
fn crowd(browser: &mut Browser) -> Vec<(Call, Question)> {
    let stranger = headers("GET /theirs", &NAVIGATION);
    let calls: Vec<_> = std::iter::from_fn(|| match browser.world.begin(&stranger) {
        Decision::Ask(call, question) => Some((call, question)),
        _ => None,
    })
    .take(1000)
    .collect();
    assert_eq!(calls.len(), 64);
    calls
}

/// Signed in at a provider that takes pushed requests.
fn pushing() -> Browser {
    let mut browser = Browser::new(json!({}), json!({}));
    browser.publish(json!({"pushed_authorization_request_endpoint": PAR}));
    browser.world.servers.answer(PAR, 201, "", r#"{"request_uri": "urn:x:1"}"#);
    browser.open("/");
    come_back(&mut browser);
    browser
}

/// From the last request that was pushed.
fn come_back(browser: &mut Browser) -> Outcome {
    let pushed = browser.last_form();
    browser.come_back(&format!("state={}&nonce={}", pushed["state"], pushed["nonce"]), json!({}), json!({}))
}

#[test]
fn a_browser_that_queues_behind_another_gets_a_sign_in_of_its_own() {
    let mut browser = pushing();
    browser.jar.clear();
    let (calls, own) = (crowd(&mut browser), headers("GET /mine", &NAVIGATION));
    let queued = browser.world.begin(&own);
    assert!(matches!(queued, Decision::Wait(_)));
    let mut theirs = Vec::new();
    for (call, question) in calls {
        let answer = browser.world.servers.perform(&call);
        browser.world.engine.overheard(&*browser.world.host, question, answer);
        theirs.push(browser.last_form()["state"].clone());
    }
    let left = browser.world.finish(&own, queued);
    assert!(!theirs.iter().any(|state| left.header("set-cookie").contains(state)));
    browser.keep_cookies(&left);
    assert_eq!(come_back(&mut browser).header("location"), format!("{ORIGIN}/mine"));
}

#[test]
fn strangers_who_start_sign_ins_leave_room_for_refreshes() {
    let mut browser = pushing();
    browser.world.pass(100_000);
    let _unanswered = crowd(&mut browser);
    browser.grant(json!({}), json!({"access_token": "access-2"}));
    assert_eq!(browser.fetch("/").header("authorization"), "Bearer access-2");
}

#[test]
fn a_flood_of_sign_ins_leaves_calls_and_waiting_room_for_callbacks() {
    let mut browser = pushing();
    browser.world = browser.moved(json!({}), json!({"limits": {"waiters": 8}}));
    browser.jar.clear();
    browser.open("/mine");
    let state = browser.last_form()["state"].clone();
    let stranger = headers("GET /theirs", &NAVIGATION);
    let _calls = crowd(&mut browser);
    let flood: Vec<_> = (0..9).map(|_| browser.world.begin(&stranger)).collect();
    assert!(matches!(flood[..], [.., Decision::Wait(_), Decision::Refuse(..)]));

    let callbacks: Vec<_> = (0..65)
        .map(|code| {
            let headers =
                browser.headers(&format!("GET /oauth2/callback?code={code}&state={state}"), &NAVIGATION);
            browser.world.begin(&headers)
        })
        .collect();
    assert!(callbacks[..64].iter().all(|decision| matches!(decision, Decision::Ask(..))));
    assert!(matches!(callbacks[64], Decision::Wait(_)));
}

#[test]
fn a_session_that_cannot_wait_for_its_refresh_is_admitted_only_while_its_token_is_valid() {
    for (age, reason) in [(80_000, "ok"), (100_000, "too_many_waiters")] {
        let mut browser = Browser::signed_in(json!({}), json!({"limits": {"waiters": 1}}));
        browser.world.pass(age);
        let headers = browser.headers("GET /", &[]);
        let held = [browser.world.begin(&headers), browser.world.begin(&headers)];
        assert!(matches!(held, [Decision::Ask(..), Decision::Wait(_)]));
        assert_eq!(Outcome(browser.world.begin(&headers)).reason(), reason);
    }
}
