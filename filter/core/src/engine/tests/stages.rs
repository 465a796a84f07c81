//! A request resumes at the stage where it stopped, and every wait has an end.

use serde_json::{Value, json};

use crate::{
    Body, Engine, Progress, Worker,
    limits::{BODY_AND_CALL_WAITERS, BODY_WAIT},
    metrics::Counter,
    outbound::Response,
    testing::{Fake, NOW, Signer, headers, load, with},
    time::{Millis, SECOND},
};

const CALL: &str = r#"{"method": "tools/call", "params": {"name": "search"}}"#;
const WHOLE: Body = Body { bytes: CALL.len(), is_complete: true };

struct Server {
    worker: Worker<Fake>,
    signer: Signer,
}

impl Server {
    /// It has no cache, so that every authentication verifies a signature.
    fn new(issuer: Value, top: Value) -> Self {
        let (signer, host) = (Signer::quick(), Fake::default());
        let usual = json!({"routes": [{"path": "/mcp", "mcp": {}}], "limits": {"cache_bytes": 0}});
        let config = load(&signer.config(issuer, with(usual, top))).unwrap();
        host.body.replace(CALL.into());
        Self { worker: Worker::new(Engine::new(config, "test", [1; 16], &host), host), signer }
    }

    fn send(&mut self, id: u32, line: &str, token: &str) -> Progress {
        self.worker.on_request(id, headers(line, &[("authorization", &format!("Bearer {token}"))]), true)
    }

    fn answer(&mut self, token: u32, body: Value) {
        let response = Response { status: 200, cache_control: String::new(), body: body.to_string().into() };
        self.worker.on_response(token, |_| Ok(response));
    }

    /// What the worker does at a tick after so much time.
    fn after(&mut self, millis: Millis) -> Vec<String> {
        self.worker.proxy().elapsed.update(|elapsed| elapsed + millis);
        self.worker.proxy().acts.take();
        self.worker.on_tick();
        self.worker.proxy().acts.take()
    }

    fn counted(&self, counter: Counter) -> usize {
        self.worker.proxy().counters.borrow().iter().filter(|counted| **counted == counter).count()
    }
}

fn opa() -> Value {
    json!({"opa": {"url": "https://opa.example"}})
}

#[test]
fn a_request_that_waits_for_its_body_and_for_opa_is_authenticated_once() {
    let mut server = Server::new(json!({}), opa());
    assert!(server.send(1, "POST /mcp", &server.signer.token(json!({}))) == Progress::ContinuesTracked);
    assert!(!server.worker.on_body(1, WHOLE));
    server.answer(1, json!({"result": true}));
    assert_eq!(server.worker.proxy().acts.take(), ["admit", "enter 1", "admit", "resume"]);
    assert_eq!([Counter::VerifiedInModule, Counter::Allowed].map(|counter| server.counted(counter)), [1, 1]);
}

#[test]
fn a_credential_that_expires_while_the_body_arrives_is_denied() {
    for (expires, delay, flows) in [(NOW + 10, 5000, true), (NOW + 10, 10_000, false), (NOW + 1, 500, false)]
    {
        let mut server = Server::new(json!({"clock_skew": "0s"}), json!({}));
        server.after(600);
        server.send(1, "POST /mcp", &server.signer.token(json!({"exp": expires})));
        server.after(delay);
        assert_eq!(server.worker.on_body(1, WHOLE), flows, "{delay}");
    }
}

#[test]
fn a_body_has_a_deadline() {
    let mut server = Server::new(json!({}), json!({}));
    server.send(1, "POST /mcp", &server.signer.token(json!({})));
    assert!(!server.worker.on_body(1, Body { bytes: 100_000, is_complete: false }));
    assert!(server.after(BODY_WAIT - 1).is_empty());
    assert_eq!(server.after(1), ["enter 1", "reply 400"]);
    assert!(!server.worker.on_body(1, WHOLE));
}

#[test]
fn a_body_that_may_have_filled_the_buffer_during_a_wait_has_to_grow_soon() {
    let asking =
        json!({"client_id": "a", "client_secret_env": "SECRET", "url": "https://issuer.example/ask"});
    for (delay, chunks, is_denied) in [
        (0, &[40_000][..], true),
        (0, &[40_000, 50_000], false),
        (0, &[1000], false),
        (SECOND, &[40_000], false),
    ] {
        let mut server = Server::new(json!({"introspection": asking}), json!({}));
        assert!(server.send(1, "POST /mcp", "opaque") == Progress::Stopped);
        server.after(1);
        server.answer(1, json!({"active": true, "sub": "user", "aud": "api"}));
        server.after(delay);
        for bytes in chunks {
            assert!(!server.worker.on_body(1, Body { bytes: *bytes, is_complete: false }));
        }
        assert_eq!(server.after(3 * SECOND).contains(&"reply 400".into()), is_denied, "{chunks:?}");
    }
}

#[test]
fn a_call_that_is_never_answered_has_a_deadline() {
    let mut server = Server::new(json!({}), opa());
    server.send(1, "POST /", &server.signer.token(json!({})));
    assert_eq!(server.after(10 * SECOND), ["enter 1", "reply 503"]);
    server.answer(1, json!({"result": true}));
    assert!(server.worker.proxy().acts.take().is_empty());
}

#[test]
fn a_request_that_envoy_answers_during_its_call_leaves_nothing_behind() {
    let mut server = Server::new(json!({}), opa());
    server.send(1, "POST /", &server.signer.token(json!({})));
    assert_eq!(server.worker.held(), [1, 1, 1]);
    server.worker.on_response_headers(1);
    server.worker.forget(1);
    assert_eq!(server.worker.held(), [0, 0, 0]);
}

#[test]
fn bodies_and_own_calls_have_bounded_queues_apart_from_each_other() {
    let mut server = Server::new(json!({}), with(opa(), json!({"limits": {"waiters": 1}})));
    let (token, mut ids) = (server.signer.token(json!({})), 1..);
    for line in ["POST /mcp", "POST /"] {
        for id in ids.by_ref().take(BODY_AND_CALL_WAITERS as usize + 1) {
            server.send(id, line, &token);
        }
        let acts = server.worker.proxy().acts.take();
        assert_eq!(acts.iter().filter(|act| act.starts_with("reply")).collect::<Vec<_>>(), ["reply 503"]);
    }
}
