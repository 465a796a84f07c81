//! A provider that takes longer than a request waits.

use super::*;
use crate::{
    Engine, Worker,
    outbound::Response,
    testing::{Fake, load},
    time::Millis,
};

const REVOCATION: &str = "https://auth.example.com/revoke";

/// A worker of another proxy, whose calls are answered only when a test says so.
struct SlowProxy<'a> {
    browser: &'a Browser,
    worker: Worker<Fake>,
    requests: u32,
}

impl<'a> SlowProxy<'a> {
    fn new(browser: &'a Browser) -> Self {
        Self::with_login(browser, json!({}))
    }

    fn with_login(browser: &'a Browser, login: Value) -> Self {
        let host = Fake::default();
        host.elapsed.set(browser.world.host.elapsed.get());
        let config = load(&config(&browser.signer, login, json!({}))).unwrap();
        let worker = Worker::new(Engine::new(config, "test", [1; 16], &host), host);
        let mut proxy = Self { browser, worker, requests: 0 };
        proxy.worker.on_tick();
        let metadata = json!({"issuer": ISSUER, "token_endpoint": TOKEN, "revocation_endpoint": REVOCATION, "introspection_endpoint": INTROSPECT});
        proxy.answer(200, metadata);
        proxy
    }

    /// Answers the latest call.
    fn answer(&mut self, status: u16, body: Value) {
        let response = Response { status, cache_control: String::new(), body: body.to_string().into() };
        self.worker.on_response(self.calls(), |_| Ok(response));
    }

    fn calls(&self) -> u32 {
        self.worker.proxy().calls.get()
    }

    /// Returns `admit` or the reply's status, and how long the request waited for that.
    fn send(&mut self, line: &str) -> (String, Millis) {
        self.requests += 1;
        let headers = self.browser.headers(line, &[("sec-fetch-site", "same-origin")]);
        self.worker.on_request(self.requests, headers, false);
        for waited in (0..60_000).step_by(50) {
            self.worker.on_tick();
            let acts = self.worker.proxy().acts.take();
            if let Some(act) = acts.into_iter().find(|act| act == "admit" || act.starts_with("reply")) {
                return (act, waited);
            }
            self.worker.proxy().elapsed.update(|elapsed| elapsed + 50);
        }
        panic!("the request hangs");
    }
}

fn tokens() -> Value {
    json!({"access_token": "access-2", "refresh_token": "refresh-2", "expires_in": 100})
}

fn signed_in_for(age: Millis) -> Browser {
    let browser = Browser::signed_in(json!({}), json!({}));
    browser.world.pass(age);
    browser
}

#[test]
fn only_the_first_seconds_of_a_slow_refresh_hold_up_a_valid_session() {
    let browser = signed_in_for(80_000);
    let mut proxy = SlowProxy::new(&browser);
    assert_eq!([proxy.send("GET /"), proxy.send("GET /")], [("admit".into(), 4000), ("admit".into(), 0)]);
    proxy.answer(200, tokens());
    proxy.worker.proxy().elapsed.set(120_000);
    assert_eq!((proxy.send("GET /"), proxy.calls()), (("admit".into(), 0), 2));
}

#[test]
fn a_slow_recheck_holds_up_a_valid_session_only_for_seconds() {
    let browser = signed_in_for(60_000);
    assert_eq!(
        SlowProxy::with_login(&browser, json!({"recheck": "1m"})).send("GET /"),
        ("admit".into(), 4000)
    );
}

#[test]
fn a_token_that_expires_during_the_wait_is_not_admitted() {
    let browser = signed_in_for(98_000);
    assert_eq!(SlowProxy::new(&browser).send("GET /"), ("reply 503".into(), 7000));
}

#[test]
fn an_expired_session_gets_503_until_its_one_slow_refresh_is_answered() {
    let browser = signed_in_for(100_000);
    let mut proxy = SlowProxy::new(&browser);
    for _ in 0..4 {
        assert_eq!(proxy.send("GET /"), ("reply 503".into(), 7000));
    }
    proxy.answer(200, tokens());
    assert_eq!((proxy.send("GET /"), proxy.calls()), (("admit".into(), 0), 2));
}

#[test]
fn a_logout_does_not_wait_for_a_slow_revocation_and_only_its_failure_is_logged() {
    for (status, warnings) in [(200, 0), (500, 1)] {
        let browser = signed_in_for(0);
        let mut proxy = SlowProxy::new(&browser);
        assert_eq!((proxy.send("POST /oauth2/logout"), proxy.calls()), (("reply 303".into(), 4000), 2));
        proxy.answer(status, json!({}));
        assert_eq!(proxy.worker.proxy().log.borrow().matches("could not be revoked").count(), warnings);
    }
}

#[test]
fn a_configuration_that_goes_away_gives_up_its_lease() {
    let browser = signed_in_for(100_000);
    let mut proxy = SlowProxy::new(&browser);
    assert_eq!((proxy.send("GET /").0.as_str(), proxy.calls()), ("reply 503", 2));
    proxy.worker.abandon_fetches();
    proxy.send("GET /");
    assert_eq!(proxy.calls(), 3);
}

#[test]
fn a_call_that_spends_a_code_or_a_token_has_a_longer_timeout() {
    let timeout = |browser: &mut Browser, line: &str| {
        let headers = browser.headers(line, &[("sec-fetch-site", "same-origin")]);
        let Decision::Ask(call, _) = browser.world.begin(&headers) else { panic!("{line} makes no call") };
        call.timeout
    };
    for (usual, expected) in [("3s", [15_000, 30_000, 30_000]), ("40s", [60_000, 40_000, 40_000])] {
        let mut browser = Browser::at(json!({"key_cache": {"timeout": usual}}), json!({}), json!({}));
        browser.publish(json!({"revocation_endpoint": REVOCATION}));
        browser.sign_in("/", json!({}), json!({}));
        let state = parameters(browser.open("/oauth2/login").header("location"))["state"].clone();
        browser.world.pass(100_000);
        let lines = [&format!("GET /oauth2/callback?code=c&state={state}"), "GET /", "POST /oauth2/logout"];
        assert_eq!(lines.map(|line| timeout(&mut browser, line)), expected);
    }
}
