//! Refreshes that share the store with many others, or with the module of an earlier release.

use prost::Message;

use super::*;
use crate::host::{Guard, Store};

/// An entry as release ca1690c reads and writes it.
#[derive(Message)]
struct ReleasedEntry {
    #[prost(bytes = "vec", tag = 1)]
    name: Vec<u8>,
    #[prost(uint64, tag = 2)]
    written: u64,
    #[prost(bytes = "vec", tag = 3)]
    newest: Vec<u8>,
    #[prost(uint32, tag = 4)]
    generation: u32,
    #[prost(uint32, tag = 5)]
    delivered: u32,
    #[prost(uint64, tag = 6)]
    leased_until: u64,
    #[prost(string, tag = 7)]
    failure: String,
    #[prost(uint64, tag = 8)]
    retry_at: u64,
    #[prost(string, tag = 9)]
    ended: String,
}

#[derive(Message)]
struct ReleasedSlot {
    #[prost(message, repeated, tag = 1)]
    entries: Vec<ReleasedEntry>,
}

/// Rewrites the only entry of the store as that release would.
fn rewrite_as_released(browser: &Browser, change: impl FnOnce(&mut ReleasedEntry)) {
    let store = &browser.world.host.store;
    let key = store.keys().into_iter().find(|key| key.starts_with("claimgate/1/refreshes/")).unwrap();
    let mut slot = ReleasedSlot::decode(&store.get(&key).unwrap().value[..]).unwrap();
    change(&mut slot.entries[0]);
    store.set(&key, &slot.encode_to_vec(), Guard::Always);
}

fn expired() -> Browser {
    let browser = Browser::signed_in(json!({}), json!({}));
    browser.world.pass(100_000);
    browser.grant(json!({}), json!({"access_token": "access-2"}));
    browser
}

#[test]
fn the_earlier_release_sees_our_lease_and_our_result_and_its_writes_lose_neither() {
    let mut browser = expired();
    let (headers, now) = (browser.headers("GET /", &[]), browser.world.host.now());
    let Decision::Ask(call, question) = browser.world.begin(&headers) else { panic!("no refresh") };
    rewrite_as_released(&browser, |entry| assert_eq!(entry.leased_until, now + 4000));

    browser.world.pass(10_000);
    let mut sibling = browser.moved(json!({}), json!({}));
    assert!(matches!(sibling.begin(&headers), Decision::Wait(_)));
    browser.world.engine.overheard(&*browser.world.host, question, browser.world.servers.perform(&call));
    rewrite_as_released(&browser, |entry| {
        assert_eq!((entry.leased_until, entry.generation, entry.newest.is_empty()), (0, 1, false));
    });
    assert_eq!(browser.fetch("/").header("authorization"), "Bearer access-2");
    assert_eq!(browser.world.servers.hits(TOKEN), 2);
}

#[test]
fn a_lease_of_the_earlier_release_is_respected_for_as_long_as_that_release_means_it() {
    let mut browser = expired();
    let (headers, now) = (browser.headers("GET /", &[]), browser.world.host.now());
    drop(browser.world.begin(&headers));
    rewrite_as_released(&browser, |entry| (entry.leased_until, entry.retry_at) = (now + 4000, 0));
    assert_eq!(browser.fetch("/").header("authorization"), "Bearer access-2");
    assert!((4000..4300).contains(&(browser.world.host.now() - now)));
}

#[test]
fn a_late_request_does_not_send_a_spent_token_after_its_result_was_evicted() {
    let mut browser = expired();
    let old_cookies = browser.jar.clone();
    assert_eq!(browser.fetch("/").reason(), "ok");
    rewrite_as_released(&browser, |entry| entry.newest.clear());
    browser.jar = old_cookies;
    assert_eq!((browser.fetch("/").reason(), browser.world.servers.hits(TOKEN)), ("login_unavailable", 2));
    // By now the browser has evidently missed its cookie, and only a provider that does not rotate can help.
    browser.world.pass(30_000);
    assert_eq!((browser.fetch("/").reason(), browser.world.servers.hits(TOKEN)), ("ok", 3));
}

#[test]
fn many_large_sessions_are_refreshed_in_one_instant_and_all_keep_their_results() {
    let mut browser = Browser::new(json!({}), json!({}));
    let sign_in = |_| {
        browser.sign_in("/", json!({}), json!({}));
        std::mem::take(&mut browser.jar)
    };
    let jars: Vec<_> = (0..150).map(sign_in).collect();
    browser.world.pass(100_000);
    browser.grant(json!({}), json!({"access_token": "!".repeat(20_000), "id_token": "absent"}));
    for jar in jars.iter().chain(&jars) {
        browser.jar = jar.clone();
        assert_eq!(browser.fetch("/").reason(), "ok");
    }
    assert_eq!(browser.world.servers.hits(TOKEN), 300);
}
