//! Used proofs and rate-limit counts across changes of the configuration.

use ring::digest::{SHA256, digest};
use serde_json::{Value, json};

use crate::{
    base::text::base64url,
    host::{Guard, Store},
    testing::{Fake, NOW, Signer, World},
};

fn config(signer: &Signer, entries: u32) -> Value {
    signer.config(json!({}), json!({"limits": {"dpop_replay_entries": entries}}))
}

fn spend(world: &mut World, signer: &Signer, jti: usize) -> &'static str {
    let token = signer.token(json!({"cnf": {"jkt": signer.thumbprint()}}));
    let ath = base64url(digest(&SHA256, token.as_bytes()));
    let claims = json!({"jti": jti.to_string(), "htm": "GET", "htu": "https://api.example.com/", "iat": NOW, "ath": ath});
    let proof = signer.sign(json!({"typ": "dpop+jwt", "jwk": signer.jwk()}), &claims.to_string());
    world.send("GET /", &[("authorization", &format!("DPoP {token}")), ("dpop", &proof)]).reason()
}

#[test]
fn configurations_with_different_table_sizes_refuse_each_others_proofs() {
    let signer = Signer::quick();
    for (before, after) in [(1024, 4096), (262_144, 1000), (64, 1 << 20)] {
        let mut old = World::new(config(&signer, before));
        assert_eq!(spend(&mut old, &signer, 0), "ok");
        let mut new = old.sibling(config(&signer, after));
        assert_eq!([0, 1].map(|jti| spend(&mut new, &signer, jti)), ["dpop_replayed", "ok"]);
        assert_eq!([1, 2].map(|jti| spend(&mut old, &signer, jti)), ["dpop_replayed", "ok"]);
        assert_eq!(spend(&mut new, &signer, 2), "dpop_replayed");
    }
}

#[test]
fn a_raised_size_gives_room_at_once_and_the_log_says_when_it_needs_a_restart() {
    let signer = Signer::quick();
    let mut old = World::new(config(&signer, 64));
    assert_eq!((0..40).filter(|jti| spend(&mut old, &signer, *jti) == "ok").count(), 32);
    let mut new = old.sibling(config(&signer, 128));
    assert_eq!((40..80).filter(|jti| spend(&mut new, &signer, *jti) == "ok").count(), 32);
    assert!(!old.host.log.take().contains("restarts"));
    assert_eq!(spend(&mut old.sibling(config(&signer, 8192)), &signer, 80), "ok");
    assert!(
        old.host
            .log
            .take()
            .contains("the table proofs/test is limited to 4096 entries until the proxy restarts")
    );
}

#[test]
fn an_upgrade_finds_the_table_of_an_earlier_release_that_had_another_size() {
    let signer = Signer::quick();
    for before in [100, 5000, 262_144, 1_000_000] {
        let mut released = World::new(config(&signer, before));
        assert_eq!(spend(&mut released, &signer, 0), "ok");
        // Earlier releases write the same shards and the same hash key, and none of the other records.
        let host = Fake::default();
        for key in released.host.store.keys().iter().filter(|key| key.starts_with("claimgate/1/")) {
            host.set(key, &released.host.get(key).unwrap().value, Guard::Always);
        }
        let mut upgraded = World::on(host, config(&signer, 500_000));
        assert_eq!([0, 1].map(|jti| spend(&mut upgraded, &signer, jti)), ["dpop_replayed", "ok"], "{before}");
    }
}

#[test]
fn the_edits_that_keep_a_routes_counts_are_those_that_the_manual_names() {
    let signer = Signer::quick();
    let limit = json!({"requests": 1, "per": "1h"});
    let route = json!({"path": "/a/{id}", "methods": ["GET"], "rate_limit": limit});
    let config = |edit: Value, entries: u32| {
        let routes = json!([{"path": format!("/{entries}")}, crate::testing::with(route.clone(), edit)]);
        signer.config(json!({}), json!({"routes": routes, "limits": {"rate_limit_entries": entries}}))
    };
    let token = signer.token(json!({"scope": "read"}));
    for (edit, entries, expected) in [
        (json!({}), 64, "rate_limited"),
        (json!({}), 100_000, "rate_limited"),
        (json!({"path": "/a/{name}", "scopes": ["read"]}), 4096, "rate_limited"),
        (json!({"methods": ["GET", "PUT"]}), 4096, "ok"),
        (json!({"hosts": ["api.example.com"]}), 4096, "ok"),
        (json!({"path": "/a/1"}), 4096, "ok"),
        (json!({"rate_limit": {"requests": 1, "per": "2h"}}), 4096, "ok"),
    ] {
        let mut old = World::new(config(json!({}), 4096));
        assert_eq!(old.bearer("GET /a/1", &token).reason(), "ok");
        let mut new = old.sibling(config(edit.clone(), entries));
        assert_eq!(new.bearer("GET /a/1", &token).reason(), expected, "{edit}");
    }
}
