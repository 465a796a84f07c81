//! The worker, seen from its proxy.

use serde_json::{Value, json};

use crate::{
    Body, Engine, Progress, Worker,
    outbound::Response,
    testing::{Fake, Signer, headers, load},
};

fn worker(config: &Value) -> Worker<Fake> {
    let host = Fake::default();
    Worker::new(Engine::new(load(config).unwrap(), "test", [1; 16], &host), host)
}

fn answer(body: &Value) -> impl FnOnce(usize) -> crate::outbound::Answer {
    move |_| Ok(Response { status: 200, cache_control: String::new(), body: body.to_string().into() })
}

fn search(worker: &mut Worker<Fake>, id: u32, signer: &Signer) -> Progress {
    let bearer = format!("Bearer {}", signer.token(json!({"scope": "user/*.rs"})));
    worker.on_request(id, headers("POST /fhir/_search", &[("authorization", &bearer)]), true)
}

#[test]
fn each_request_gets_the_answer_to_its_own_call_unless_it_is_gone_or_answered() {
    let signer = Signer::quick();
    let mut worker = worker(&signer.config(json!({}), json!({"opa": {"url": "https://opa.example"}})));
    for id in 1..=4 {
        assert!(search(&mut worker, id, &signer) == Progress::Stopped);
    }
    assert!(!worker.on_body(1, Body { bytes: 1, is_complete: true }));
    worker.forget(3);
    worker.on_response_headers(4);
    worker.proxy().acts.take();
    for token in (1..=4).rev() {
        worker.on_response(token, answer(&json!({"result": token != 2})));
    }
    assert_eq!(worker.proxy().acts.take(), ["enter 2", "reply 403", "enter 1", "admit", "resume"]);
}

#[test]
fn a_body_is_held_until_it_is_whole_and_goes_on_from_a_tick_if_it_has_trailers() {
    let signer = Signer::quick();
    let mut worker =
        worker(&signer.config(json!({}), json!({"routes": [{"prefix": "/fhir", "fhir": true}]})));
    for (id, form, bytes, expected) in [
        (1, "code=1", 6, &["enter 1", "resume"][..]),
        (2, "_has=1", 6, &["reply 403"]),
        (3, "code", 6, &["reply 400"]),
    ] {
        assert!(search(&mut worker, id, &signer) == Progress::ContinuesTracked);
        worker.proxy().body.replace(form.into());
        worker.proxy().acts.take();
        assert!(!worker.on_body(id, Body { bytes, is_complete: false }) && !worker.on_trailers(id, bytes));
        worker.on_tick();
        assert_eq!(worker.proxy().acts.take(), expected, "{form}");
    }
}

#[test]
fn an_introspection_goes_on_for_the_others_when_its_first_request_is_gone() {
    let asking =
        json!({"client_id": "a", "client_secret_env": "SECRET", "url": "https://issuer.example/ask"});
    let mut worker = worker(&Signer::quick().config(json!({"introspection": asking}), json!({})));
    for id in [1, 2] {
        let sent = headers("GET /", &[("authorization", "Bearer opaque")]);
        assert!(worker.on_request(id, sent, false) == Progress::Stopped);
    }
    worker.on_tick();
    worker.forget(1);
    worker.proxy().acts.take();
    worker.on_response(1, answer(&json!({"active": true, "sub": "user", "aud": "api"})));
    worker.on_tick();
    assert_eq!(worker.proxy().acts.take(), ["enter 2", "admit", "resume"]);
    assert_eq!(worker.proxy().calls.get(), 1);
}
