//! Configuration updates: what a replaced configuration gives up, and how it still decides requests.

use std::rc::Rc;

use serde_json::{Value, json};

use crate::{
    ConfigId, Engine, Vm,
    host::{Guard, Store},
    metrics::Counter,
    testing::{Fake, Servers, Signer, World, headers, load},
    time::{HOUR, MINUTE, Millis, SECOND},
    verdict::{Context, DocumentId},
};

/// One proxy, with one VM unless a test makes more.
struct Proxy {
    host: Rc<Fake>,
    servers: Rc<Servers>,
    vm: Rc<Vm>,
    signer: Signer,
}

fn url(name: &str) -> String {
    format!("https://lists.example/{name}")
}

pub fn engine_in_vm(vm: &Rc<Vm>, plugin: &str, config: &Value, host: &Fake) -> Engine {
    let id = ConfigId::of(config.to_string().as_bytes());
    Engine::in_vm(vm, id, load(config).unwrap(), plugin, [1; 16], host)
}

impl Proxy {
    fn new() -> Self {
        Self { host: Rc::default(), servers: Rc::default(), vm: Rc::default(), signer: Signer::quick() }
    }

    fn load(&self, vm: &Rc<Vm>, plugin: &str, config: &Value) -> World {
        let engine = engine_in_vm(vm, plugin, config, &self.host);
        World { engine, host: Rc::clone(&self.host), servers: Rc::clone(&self.servers) }
    }

    fn config(&self, list: &str) -> Value {
        self.signer.config(json!({}), json!({"revoked": {"url": url(list)}}))
    }

    /// Loads a configuration with this revocation list, and gives it its first tick.
    fn update(&self, list: &str) -> World {
        let mut world = self.load(&self.vm, "", &self.config(list));
        world.tick();
        world
    }

    fn revoke(&self, list: &str, subjects: &[&str]) {
        self.servers.serve(&url(list), json!({"subjects": subjects}));
    }

    fn judge(&self, world: &mut World, subject: &str) -> &'static str {
        world.judge(&self.signer.token(json!({"sub": subject})))
    }

    /// Lets time pass with a tick each second, and returns how often each list was fetched meanwhile.
    fn run<const N: usize>(&self, time: Millis, worlds: &mut [&mut World], lists: [&str; N]) -> [usize; N] {
        self.servers.calls.take();
        for _ in 0..time / SECOND {
            self.host.elapsed.update(|elapsed| elapsed + SECOND);
            worlds.iter_mut().for_each(|world| world.tick());
        }
        lists.map(|list| self.servers.hits(&url(list)))
    }

    fn shared_bytes(&self) -> usize {
        self.host.store.keys().iter().map(|key| key.len() + self.host.get(key).unwrap().value.len()).sum()
    }
}

fn delete(mut world: World) {
    world.engine.shut_down(&*world.host);
}

/// The address of the first document's content, if the configuration holds it.
fn keys_of(world: &World) -> Option<*const crate::jose::KeySet> {
    let found =
        world.engine.documents.usable::<crate::jose::KeySet>(&Context::new(&*world.host), DocumentId(0));
    found.map(|(keys, _)| std::ptr::from_ref(keys))
}

#[test]
fn configurations_of_one_vm_share_a_document_and_a_replaced_one_frees_it_and_its_cache() {
    let proxy = Proxy::new();
    proxy.servers.serve(&url("jwks"), json!({"keys": [proxy.signer.jwk()]}));
    let config = |realm: &str| {
        let issuer = json!({"jwks": "absent", "jwks_uri": url("jwks")});
        proxy.signer.config(issuer, json!({"errors": {"realm": realm}}))
    };
    let token = proxy.signer.token(json!({}));
    let mut old = proxy.load(&proxy.vm, "a", &config("old"));
    assert_eq!([old.judge(&token), old.judge(&token)], ["ok"; 2]);
    assert_eq!(old.counted(Counter::VerifiedInModule), 1);

    let mut others =
        [("a", "new"), ("b", "other")].map(|(name, realm)| proxy.load(&proxy.vm, name, &config(realm)));
    others.iter_mut().for_each(World::tick);
    assert_eq!(others.each_ref().map(keys_of), [Some(keys_of(&old).unwrap()); 2]);
    old.tick();
    assert_eq!((keys_of(&old), old.engine.next_fetch()), (None, None));

    assert_eq!(old.judge(&token), "ok");
    assert_eq!(keys_of(&old), keys_of(&others[0]));
    assert_eq!((old.counted(Counter::VerifiedInModule), proxy.servers.hits(&url("jwks"))), (2, 1));
}

#[test]
fn only_the_newest_of_a_name_keeps_fetching_also_across_vms() {
    let proxy = Proxy::new();
    ["a", "b", "c"].iter().for_each(|list| proxy.revoke(list, &[]));
    let mut old = proxy.update("a");
    let mut new = proxy.load(&Rc::default(), "", &proxy.config("b"));
    let mut other = proxy.load(&proxy.vm, "other", &proxy.config("c"));
    assert_eq!(proxy.run(2 * HOUR, &mut [&mut old, &mut new, &mut other], ["a", "b", "c"]), [0, 150, 150]);
}

#[test]
fn listeners_that_start_together_do_not_replace_each_other() {
    let proxy = Proxy::new();
    ["a", "b"].iter().for_each(|list| proxy.revoke(list, &[]));
    let [mut a, mut b] = ["a", "b"].map(|list| proxy.load(&proxy.vm, "", &proxy.config(list)));
    assert_eq!(proxy.run(4 * MINUTE, &mut [&mut a, &mut b], ["a", "b"]), [5, 5]);
}

#[test]
fn a_configuration_that_was_only_validated_retires_nothing() {
    let proxy = Proxy::new();
    proxy.revoke("a", &[]);
    let mut running = proxy.update("a");
    let _validated = proxy.load(&Rc::default(), "", &proxy.config("b"));
    assert_eq!(proxy.run(4 * MINUTE, &mut [&mut running], ["a"]), [5]);
}

#[test]
fn the_newest_that_is_left_fetches_again_when_a_newer_one_is_deleted_or_crashes() {
    for is_deleted in [true, false] {
        let proxy = Proxy::new();
        ["a", "b", "c"].iter().for_each(|list| proxy.revoke(list, &[]));
        let [mut a, mut b, mut c] = ["a", "b", "c"].map(|list| proxy.update(list));
        assert_eq!(proxy.run(MINUTE, &mut [&mut a, &mut b, &mut c], ["a", "b"]), [0, 0]);
        if is_deleted {
            delete(c);
        }
        let time = if is_deleted { 3 * SECOND } else { 13 * SECOND };
        assert_eq!(proxy.run(time, &mut [&mut a, &mut b], ["a", "b"]), [0, 1]);
    }
}

#[test]
fn a_retired_configuration_waits_for_its_own_list_and_stays_awake_while_it_has_traffic() {
    let proxy = Proxy::new();
    proxy.revoke("a", &[]);
    proxy.revoke("b", &["bob"]);
    let [mut a, mut b] = ["a", "b"].map(|list| proxy.update(list));
    proxy.run(2 * MINUTE, &mut [&mut a, &mut b], []);
    proxy.revoke("a", &["ann"]);
    for _ in 0..10 {
        assert_eq!([proxy.judge(&mut a, "ann"), proxy.judge(&mut a, "bob")], ["subject_revoked", "ok"]);
        assert_eq!([proxy.judge(&mut b, "ann"), proxy.judge(&mut b, "bob")], ["ok", "subject_revoked"]);
        proxy.run(96 * SECOND, &mut [&mut a, &mut b], []);
    }
    // It was retired again after 2, 8 and 32 seconds, and has stayed awake since.
    assert_eq!(a.counted(Counter::RequestsHeld), 4);
    proxy.run(MINUTE, &mut [&mut a, &mut b], []);
    assert_eq!(proxy.run(4 * MINUTE, &mut [&mut a, &mut b], ["a", "b"]), [0, 5]);
}

#[test]
fn a_replaced_configuration_finishes_its_waiting_request() {
    let proxy = Proxy::new();
    proxy.revoke("a", &["user"]);
    let mut old = proxy.load(&proxy.vm, "", &proxy.config("a"));
    let fetch = old.engine.tick(&*proxy.host).pop().unwrap();
    let request =
        headers("GET /", &[("authorization", &format!("Bearer {}", proxy.signer.token(json!({}))))]);
    let waiting = old.begin(&request);
    let _new = proxy.update("b");
    old.tick();
    let answer = proxy.servers.perform(&fetch.call);
    assert!(old.engine.fetched(&*proxy.host, fetch, answer).is_none());
    assert_eq!(
        (old.finish(&request, waiting).reason(), proxy.servers.hits(&url("a"))),
        ("subject_revoked", 1)
    );
}

#[test]
fn a_retired_configuration_stores_an_answer_only_if_another_needs_it() {
    for (next_list, stored) in [("a", 1), ("b", 0)] {
        let proxy = Proxy::new();
        proxy.revoke("a", &[]);
        let old_config = crate::testing::with(proxy.config("a"), json!({"errors": {"realm": "old"}}));
        let mut old = proxy.load(&proxy.vm, "", &old_config);
        let fetch = old.engine.tick(&*proxy.host).pop().unwrap();
        let _new = proxy.update(next_list);
        old.tick();
        let answer = proxy.servers.perform(&fetch.call);
        assert!(old.engine.fetched(&*proxy.host, fetch, answer).is_none());
        assert_eq!((old.counted(Counter::FetchSucceeded), old.engine.next_fetch()), (stored, None));
    }
}

#[test]
fn shared_data_stays_flat_while_urls_change_and_no_configuration_gets_anothers_list() {
    let proxy = Proxy::new();
    let (mut worlds, mut sizes) = (Vec::new(), Vec::new());
    for n in 100..400 {
        let (list, jwks) = (format!("list{n}"), format!("jwks{n}"));
        proxy.revoke(&list, &[&format!("user{n}"), &"x".repeat(10_000)]);
        proxy.servers.serve(&url(&jwks), json!({"keys": [proxy.signer.jwk()]}));
        let issuer = json!({"jwks": "absent", "jwks_uri": url(&jwks)});
        let top = json!({"revoked": {"url": url(&list) + "?signature=" + &n.to_string()}});
        worlds.push(proxy.load(&proxy.vm, "", &proxy.signer.config(issuer, top)));
        worlds.iter_mut().rev().take(2).for_each(World::tick);
        proxy.host.elapsed.update(|elapsed| elapsed + 1);
        sizes.push((proxy.host.store.keys().len(), proxy.shared_bytes()));
    }
    assert_eq!(sizes[10].0, sizes[299].0);
    // Only the list of changes has grown, up to its limit of 4 KiB.
    assert!(sizes[299].1 <= sizes[10].1 + 4096, "{:?} and {:?}", sizes[10], sizes[299]);
    for (n, world) in (100..).zip(&mut worlds).step_by(23) {
        let verdicts = [n, 399].map(|user| proxy.judge(world, &format!("user{user}")));
        assert_eq!(verdicts, ["subject_revoked", if n == 399 { "subject_revoked" } else { "ok" }]);
    }
}

#[test]
fn after_a_rollback_an_expired_copy_serves_only_if_its_fetch_fails() {
    for (had_outage, status, expected) in [
        (false, 200, "subject_revoked"),
        (true, 200, "subject_revoked"),
        (false, 500, "ok"),
        (true, 500, "ok"),
    ] {
        let proxy = Proxy::new();
        proxy.revoke("a", &[]);
        proxy.revoke("b", &[]);
        let mut first = proxy.update("a");
        if had_outage {
            proxy.servers.answer(&url("a"), 500, "", "");
            proxy.run(5 * MINUTE, &mut [&mut first], []);
        }
        let mut second = proxy.update("b");
        delete(first);
        proxy.run(if had_outage { 2 * SECOND } else { 2 * MINUTE }, &mut [&mut second], []);

        proxy.servers.answer(&url("a"), status, "", r#"{"subjects": ["user"]}"#);
        let mut restored = proxy.load(&proxy.vm, "", &proxy.config("a"));
        assert_eq!((proxy.judge(&mut restored, "user"), proxy.servers.hits(&url("a"))), (expected, 1));
        assert_eq!(
            (proxy.judge(&mut restored, "user"), restored.counted(Counter::RequestsHeld)),
            (expected, 1)
        );
    }
}

#[test]
fn a_copy_that_expires_during_its_refresh_serves_without_a_wait() {
    let proxy = Proxy::new();
    proxy.revoke("a", &[]);
    let mut world = proxy.update("a");
    world.pass(MINUTE - 1);
    let _slow = world.engine.tick(&*proxy.host).pop().unwrap();
    world.pass(3 * SECOND);
    assert_eq!((proxy.judge(&mut world, "user"), world.counted(Counter::RequestsHeld)), ("ok", 0));
}

#[test]
fn an_upgrade_during_an_outage_takes_the_copy_of_the_earlier_release() {
    use sha2::{Digest, Sha256};

    let proxy = Proxy::new();
    let identity = r#"["https://lists.example","/jwks","outbound|443||lists.example",[],null,false]"#;
    let key = format!("claimgate/1/jwks/{}", hex::encode(Sha256::digest(identity)));
    let body = json!({"keys": [proxy.signer.jwk()]}).to_string();
    let digest = Sha256::digest(&body).to_vec();
    let state = json!({
        "started": 9, "finished": 9, "lease_until": 0, "wanted": false, "last_asked_at": null, "failures": 0,
        "retry_at": 0, "error": null, "discovered": null,
        "copy": {"digest": digest, "fetched_at": crate::testing::NOW * SECOND - 20 * MINUTE, "max_age": null},
    });
    proxy.host.set(&key, state.to_string().as_bytes(), Guard::Always);
    proxy.host.set(&format!("{key}/body"), &[&digest, body.as_bytes()].concat(), Guard::Always);

    let config = proxy.signer.config(json!({"jwks": "absent", "jwks_uri": url("jwks")}), json!({}));
    let mut world = proxy.load(&proxy.vm, "", &config);
    assert_eq!((proxy.judge(&mut world, "user"), world.counted(Counter::FetchFailed)), ("ok", 1));
}
