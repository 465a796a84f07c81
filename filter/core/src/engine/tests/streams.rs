//! `close_streams`, seen from the worker's proxy.

use std::rc::Rc;

use serde_json::{Value, json};

use super::{lifecycle::engine_in_vm, workloads::api_keys};
use crate::{
    Progress, Vm, Worker,
    outbound::Response,
    testing::{Fake, NOW, Signer, headers, with},
};

pub struct Streams {
    pub worker: Worker<Fake>,
    /// The body with which each call is answered. A call fails if this is null.
    pub answer: Value,
    answered: u32,
}

impl Streams {
    fn new(signer: &Signer, issuer: Value, top: Value) -> Self {
        let routes = json!({"routes": [{"path": "/events", "close_streams": true}]});
        Self::in_vm(&Rc::default(), &signer.config(issuer, with(routes, top)))
    }

    pub fn in_vm(vm: &Rc<Vm>, config: &Value) -> Self {
        let host = Fake::default();
        Self {
            worker: Worker::new(engine_in_vm(vm, "test", config, &host), host),
            answer: json!(null),
            answered: 0,
        }
    }

    fn open(&mut self, id: u32, path: &str, token: &str) -> Progress {
        let sent = headers(&format!("GET {path}"), &[("authorization", &format!("Bearer {token}"))]);
        self.worker.on_request(id, sent, false)
    }

    /// Returns the streams that were closed meanwhile, each with the status of its reply.
    pub fn pass(&mut self, seconds: u64) -> Vec<(u32, u16)> {
        for _ in 0..seconds * 10 {
            self.worker.proxy().elapsed.update(|elapsed| elapsed + 100);
            self.worker.on_tick();
            while self.answered < self.worker.proxy().calls.get() {
                self.answered += 1;
                let (status, body) =
                    (if self.answer.is_null() { 500 } else { 200 }, self.answer.to_string().into());
                self.worker.on_response(self.answered, |_| {
                    Ok(Response { status, cache_control: String::new(), body })
                });
            }
        }
        let acts = self.worker.proxy().acts.take();
        let closed = |pair: &[String]| {
            Some((
                pair[0].strip_prefix("enter ")?.parse().ok()?,
                pair[1].strip_prefix("reply ")?.parse().ok()?,
            ))
        };
        let closed: Vec<_> = acts.windows(2).filter_map(closed).collect();
        closed.iter().for_each(|(id, _)| self.worker.forget(*id));
        closed
    }
}

#[test]
fn a_stream_is_closed_when_its_token_expires_but_only_on_such_a_route() {
    let signer = Signer::quick();
    let mut streams = Streams::new(&signer, json!({}), json!({}));
    let expiring = signer.token(json!({"exp": NOW + 10}));
    assert!(streams.open(1, "/events", &expiring) == Progress::ContinuesTracked);
    assert!(streams.open(2, "/other", &expiring) == Progress::Continues);
    streams.open(3, "/events", &signer.token(json!({})));
    streams.open(4, "/events", &expiring);
    streams.worker.forget(4);
    assert_eq!((streams.pass(9), streams.pass(2)), (vec![], vec![(1, 401)]));
    assert!(streams.worker.proxy().log.borrow().contains(r#""outcome":"closed","reason":"token_expired""#));

    // A token within the clock skew is accepted, so its stream lasts as long as that does.
    streams.open(5, "/events", &expiring);
    assert_eq!((streams.pass(28), streams.pass(2)), (vec![], vec![(5, 401)]));
    streams.worker.forget(3);
    assert_eq!(streams.worker.held(), [0; 3]);
}

#[test]
fn a_stream_is_closed_when_its_api_key_expires() {
    let key = with(api_keys()["keys"][0].clone(), json!({"expires_at": "2027-01-15T08:00:10Z"}));
    let mut streams = Streams::new(&Signer::quick(), json!({}), json!({"api_keys": {"keys": [key]}}));
    streams.open(1, "/events", "key");
    assert_eq!((streams.pass(9), streams.pass(2)), (vec![], vec![(1, 401)]));
    assert!(streams.worker.proxy().log.borrow().contains(r#""reason":"api_key_expired""#));
}

#[test]
fn a_stream_is_left_alone_until_a_new_configuration_takes_over() {
    let (signer, vm) = (Signer::quick(), Rc::default());
    let config =
        |name: &str| signer.config(json!({}), json!({"routes": [{"name": name, "close_streams": true}]}));
    let mut streams = Streams::in_vm(&vm, &config("old"));
    streams.open(1, "/events", &signer.token(json!({})));
    streams.pass(1);
    for _ in 0..5 {
        streams.worker.proxy().elapsed.update(|elapsed| elapsed + 1000);
        streams.worker.on_tick();
    }
    assert_eq!(streams.worker.proxy().acts.take(), [""; 0]);

    let mut new = engine_in_vm(&vm, "test", &config("new"), streams.worker.proxy());
    new.tick(streams.worker.proxy());
    assert_eq!(streams.pass(120), [(1, 503)]);
}

#[test]
fn many_streams_are_all_closed_within_seconds() {
    let signer = Signer::quick();
    let mut streams = Streams::new(&signer, json!({}), json!({}));
    let token = signer.token(json!({"exp": NOW + 2}));
    for id in 1..=1000 {
        streams.open(id, "/events", &token);
    }
    assert_eq!(streams.pass(8).len(), 1000);
    assert_eq!(streams.worker.held(), [0; 3]);
}

#[test]
fn a_stream_is_closed_when_a_fetched_list_revokes_its_user() {
    let signer = Signer::quick();
    let revoked = json!({"url": "https://lists.example/revoked", "cache": {"ttl": "5s"}});
    let mut streams = Streams::new(&signer, json!({}), json!({"revoked": revoked}));
    streams.answer = json!({"subjects": []});
    streams.pass(1);
    for (id, user) in [(1, "leaves"), (2, "stays")] {
        streams.open(id, "/events", &signer.token(json!({"sub": user})));
    }
    assert_eq!(streams.pass(20), []);
    streams.answer = json!({"subjects": ["leaves"]});
    assert_eq!(streams.pass(7), [(1, 401)]);
}

#[test]
fn a_stream_is_closed_when_its_signing_key_is_withdrawn() {
    let (signer, next) = (Signer::quick(), Signer::new("EdDSA", "k2"));
    let fetched = json!({"jwks": "absent", "jwks_uri": "https://keys.example", "key_cache": {"ttl": "5s"}});
    let mut streams = Streams::new(&signer, fetched, json!({}));
    streams.answer = json!({"keys": [signer.jwk()]});
    streams.pass(1);
    streams.open(1, "/events", &signer.token(json!({})));
    streams.answer = json!({"keys": [next.jwk(), signer.jwk()]});
    assert_eq!(streams.pass(20), []);
    streams.answer = json!({"keys": [next.jwk()]});
    assert_eq!(streams.pass(7), [(1, 401)]);
}

#[test]
fn an_opaque_token_is_introspected_again_and_its_streams_share_the_call() {
    for (later, status) in [(json!({"active": false}), 401), (json!(null), 503)] {
        let asking = json!({"client_id": "a", "client_secret_env": "SECRET", "url": "https://issuer.example/ask", "ttl": "5s"});
        let mut streams = Streams::new(&Signer::quick(), json!({"introspection": asking}), json!({}));
        streams.answer = json!({"active": true, "sub": "user", "aud": "api"});
        streams.open(1, "/events", "opaque");
        streams.open(2, "/events", "opaque");
        assert_eq!((streams.pass(14), streams.answered), (vec![], 3));
        streams.answer = later;
        assert_eq!(streams.pass(7), [(1, status), (2, status)]);
        assert_eq!(streams.worker.held(), [0; 3]);
    }
}

#[test]
fn shadow_mode_logs_once_and_leaves_the_stream_open() {
    let signer = Signer::quick();
    let mut streams = Streams::new(&signer, json!({}), json!({"mode": "shadow"}));
    streams.open(1, "/events", &signer.token(json!({"exp": NOW + 2})));
    assert_eq!(streams.pass(30), []);
    assert_eq!(streams.worker.proxy().log.borrow().matches(r#""outcome":"shadowed""#).count(), 1);
}

#[test]
fn a_stream_follows_the_mode_of_its_route_and_not_that_of_a_rate_limit() {
    let signer = Signer::quick();
    let limit = json!({"requests": 1, "per": "1h", "mode": "shadow"});
    let routes = ["enforce", "shadow", "off"]
        .map(|mode| json!({"path": format!("/{mode}"), "mode": mode, "close_streams": true}));
    for top in ["enforce", "off"] {
        let mut streams =
            Streams::new(&signer, json!({}), json!({"mode": top, "routes": routes, "rate_limit": limit}));
        for (id, path) in [(1, "/shadow"), (2, "/enforce"), (3, "/off")] {
            streams.open(id, path, &signer.token(json!({"exp": NOW + 2})));
        }
        assert_eq!(streams.pass(30), [(2, 401)]);
    }
}
