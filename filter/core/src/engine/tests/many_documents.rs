//! What 500 tenants cost in reads of shared data and in log lines.

use serde_json::{Value, json};

use crate::{
    metrics::Counter,
    testing::{Signer, World},
};

const TENANTS: usize = 500;

fn config() -> Value {
    json!({"issuers": [{
        "issuer": "https://auth.example.com/{tenant}",
        "jwks_uri": "https://auth.example.com/{tenant}/jwks",
        "tenants": (0..TENANTS).map(|n| format!("t{n}")).collect::<Vec<_>>(),
        "audiences": "api",
    }]})
}

fn publish(world: &World, tenant: usize, signer: &Signer) {
    world.servers.serve(&format!("https://auth.example.com/t{tenant}/jwks"), json!({"keys": [signer.jwk()]}));
}

fn token(tenant: usize, signer: &Signer) -> String {
    signer.token(json!({"iss": format!("https://auth.example.com/t{tenant}")}))
}

/// Two workers that have the keys of every tenant.
fn workers(signer: &Signer) -> (World, World) {
    let mut first = World::new(config());
    let mut second = first.sibling(config());
    (0..TENANTS).for_each(|tenant| publish(&first, tenant, signer));
    first.tick();
    second.tick();
    (first, second)
}

fn reads_of_a_tick(world: &mut World) -> usize {
    world.host.reads.set(0);
    world.tick();
    world.host.reads.get()
}

#[test]
fn a_tick_reads_only_the_documents_that_changed() {
    let (mut first, mut second) = workers(&Signer::quick());
    assert_eq!(reads_of_a_tick(&mut second), 1);
    assert_eq!(first.judge(&token(7, &Signer::new("EdDSA", "unknown"))), "unknown_key");
    assert_eq!(first.counted(Counter::FetchSucceeded), TENANTS + 1);
    assert_eq!(reads_of_a_tick(&mut second), 2);
}

#[test]
fn a_worker_that_missed_more_changes_than_are_listed_reads_every_document() {
    let (old, new) = (Signer::quick(), Signer::quick());
    let (mut first, mut second) = workers(&old);
    (0..TENANTS).for_each(|tenant| publish(&first, tenant, &new));
    first.pass(480_000);
    first.tick();
    assert_eq!([0, TENANTS - 1].map(|tenant| second.judge(&token(tenant, &old))), ["bad_signature"; 2]);
}

#[test]
fn an_outage_gives_a_bounded_log_that_accounts_for_every_failure() {
    let mut first = World::new(config());
    let mut second = first.sibling(config());
    for _ in 0..30 {
        first.tick();
        first.pass(500);
        second.tick();
        first.pass(500);
    }
    first.pass(10_000);
    // A fetch that is started and never answered logs nothing, so these ticks only write the last count.
    for world in [&mut first, &mut second] {
        world.engine.tick(&*world.host);
    }
    let log = first.host.log.take();
    let written = log.lines().filter(|line| line.starts_with("could not fetch jwks")).count();
    let counts = log.lines().filter_map(|line| line.strip_prefix("left out ")?.split(' ').next());
    let left_out: usize = counts.map(|count| count.parse::<usize>().unwrap()).sum();
    assert_eq!((written, log.lines().count()), (60, 63));
    assert_eq!(written + left_out, first.counted(Counter::FetchFailed));
}
