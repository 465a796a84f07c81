use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn groups(count: usize) -> Value {
    json!({"groups": (0..count).map(|n| format!("{n:036}")).collect::<Vec<_>>()})
}

#[test]
fn a_large_session_is_split_and_its_stale_parts_are_cleared() {
    let mut browser = Browser::new(json!({}), json!({}));
    let back = browser.sign_in("/a?b=c", groups(200), json!({}));
    assert!(set_cookies(&back).iter().all(|cookie| cookie.find(';').unwrap() <= 4096));
    let check = back.header("location").strip_prefix(ORIGIN).unwrap();
    assert_eq!(browser.open(check).header("location"), format!("{ORIGIN}/a?b=c"));
    assert_eq!(
        (browser.fetch("/").header("x-identity-groups").split(',').count(), browser.jar.len()),
        (200, 3)
    );
    browser.sign_in("/oauth2/login", json!({}), json!({}));
    assert_eq!((browser.fetch("/").reason(), browser.jar.len()), ("ok", 1));

    browser.jar.clear();
    assert_eq!(browser.open(check).reason(), "session_not_kept");
    let back = browser.sign_in("/", groups(620), json!({}));
    assert_eq!((back.reason(), back.header("location"), browser.jar.len()), ("session_too_large", "", 0));
}

#[test]
fn open_sign_ins_do_not_pile_up() {
    let mut browser = Browser::new(json!({}), json!({}));
    for path in ["/".to_owned(), format!("/{}", "x".repeat(2399))] {
        (0..100).for_each(|_| drop(browser.open(&path)));
        assert!(browser.jar.len() <= 24 && browser.jar.values().map(String::len).sum::<usize>() <= 16 * 1024);
        assert!(browser.jar.iter().all(|(name, value)| name.len() + value.len() < 4096));
    }
}

#[test]
fn a_session_opens_under_its_own_secret_issuer_and_client_alone() {
    let mut browser = Browser::signed_in(json!({"cookie_secret_env": "OLD_COOKIE"}), json!({}));
    let old = browser.jar.clone();
    browser.world = browser.moved(json!({}), json!({}));
    assert_eq!(browser.fetch("/").reason(), "session_invalid");
    browser.world = browser.moved(json!({"cookie_secret_env": ["COOKIE", "OLD_COOKIE"]}), json!({}));
    assert_eq!(browser.fetch("/").header("cache-control"), "no-store");
    browser.world = browser.moved(json!({}), json!({}));
    assert_eq!(browser.fetch("/").reason(), "ok");

    let mut other = Browser::signed_in(json!({"cookie_secret_env": "OLD_COOKIE"}), json!({}));
    other.world = other.moved(json!({"client_id": "other", "cookie_secret_env": "OLD_COOKIE"}), json!({}));
    let left = other.open("/");
    let name = left.header("set-cookie").split("login.").next().unwrap().to_owned() + "0";
    other.jar = [(name, old.into_values().next().unwrap())].into();
    assert_eq!(other.fetch("/").reason(), "session_invalid");
}

#[test]
fn a_session_ends_at_its_age_and_is_then_no_credential() {
    let mut browser = Browser::signed_in(
        json!({"max_age": "1m"}),
        json!({"routes": [{"prefix": "/any", "auth": "optional"}]}),
    );
    browser.world.pass(60_000);
    let refused = browser.fetch("/");
    assert_eq!(
        (refused.reason(), refused.reply().status, set_cookies(&refused).len()),
        ("session_ended", 401, 0)
    );
    assert_eq!(browser.open("/any").header("x-identity-subject"), "");
    assert_eq!(browser.open("/").reply().status, 302);
}

#[test]
fn a_changed_cookie_is_no_session_and_does_not_hide_the_good_one() {
    let mut browser = Browser::new(json!({}), json!({}));
    browser.sign_in("/", groups(100), json!({}));
    let good: Vec<_> =
        std::mem::take(&mut browser.jar).into_iter().map(|(name, value)| format!("{name}={value}")).collect();
    let world = std::cell::RefCell::new(browser.world);
    let judge = |cookies: &[&[u8]]| {
        let mut headers = headers("GET /", &[]);
        headers.push(("cookie".into(), cookies.join(&b"; "[..])));
        Outcome(world.borrow_mut().begin(&headers)).reason()
    };
    proptest!(seeded(300), |(part in 0..2usize, at in any::<prop::sample::Index>(), byte in any::<u8>(), is_cut: bool)| {
        let (own, other) = (good[part].as_bytes(), good[1 - part].as_bytes());
        let (mut bad, at) = (own.to_vec(), at.index(own.len()));
        prop_assume!(bad[at] != byte);
        if is_cut { bad.truncate(at) } else { bad[at] = byte }
        prop_assert_ne!(judge(&[&bad, other]), "ok");
        prop_assert_eq!([judge(&[&bad, own, other]), judge(&[own, other, &bad])], ["ok"; 2]);
    });
}

#[test]
fn a_refreshed_cookie_lasts_as_long_as_its_session_and_no_shared_cache_may_keep_it() {
    let mut browser =
        Browser::signed_in(json!({"max_age": "1h"}), json!({"rate_limit": {"requests": 9, "per": "1s"}}));
    assert!(browser.fetch("/").admission().removed_from_response().is_empty());
    browser.world.pass(90_000);
    browser.grant(json!({}), json!({}));
    let refreshed = browser.fetch("/");
    assert!(refreshed.header("set-cookie").contains("; Max-Age=3510;"));
    assert!(refreshed.admission().removed_from_response().contains(&"cdn-cache-control"));
}

#[test]
fn the_name_of_a_login_cookie_neither_chooses_its_state_nor_reaches_a_response() {
    let mut browser = Browser::new(json!({}), json!({}));
    let asked = parameters(browser.open("/").header("location"));
    let (name, sealed) = browser.jar.pop_first().unwrap();
    let renamed = |state: &str| (name.replace(&asked["state"], state), sealed.clone());

    browser.jar.extend([renamed("AAAA")]);
    let callback = format!("state=AAAA&nonce={}", asked["nonce"]);
    assert_eq!(browser.come_back(&callback, json!({}), json!({})).reason(), "login_unknown");

    browser.jar = (0..40).map(|number| renamed(&format!("<{number}>"))).collect();
    assert!(!set_cookies(&browser.open("/")).concat().contains('<'));
}

#[test]
fn a_cookie_of_version_1_opens_whole() {
    let mut browser = Browser::new(json!({}), json!({}));
    browser.jar = cookies_of_version_1();
    let subject = &browser.fetch("/").envelope()["subject"];
    assert_eq!([&subject["email"], &subject["roles"]], [&json!("a@example.com"), &json!(["admin"])]);
    assert_eq!(subject["groups"], groups(100)["groups"]);
    browser.world.tick();
    browser.world.pass(80_000);
    browser.grant(json!({}), json!({}));
    assert_eq!(
        (browser.fetch("/").reason(), browser.last_form()["refresh_token"].as_str()),
        ("ok", "refresh-1")
    );
}

#[test]
fn a_session_yields_to_a_credential_that_the_route_takes_and_to_no_other() {
    let routes =
        json!([{"path": "/keys", "accept": ["api_key", "session"]}, {"path": "/open", "auth": "optional"}]);
    let mut browser = Browser::signed_in(json!({}), json!({"routes": routes, "api_keys": {}}));
    let bearer = format!("Bearer {}", browser.signer.token(json!({})));
    let methods = ["GET /", "GET /keys"]
        .map(|line| browser.send(line, &[("authorization", &bearer)]).header("x-identity-method").to_owned());
    assert_eq!(methods, ["jwt", "session"]);
    assert_eq!(browser.send("GET /keys", &[("x-api-key", "wrong")]).reason(), "invalid_api_key");

    browser.jar.values_mut().for_each(|value| value.push('x'));
    assert_eq!([browser.fetch("/open").reason(), browser.fetch("/").reason()], ["ok", "session_invalid"]);
    browser.jar.clear();
    assert_eq!(browser.fetch("/").reason(), "missing_credential");
}

#[test]
fn each_tab_finishes_its_own_sign_in_within_a_quarter_of_an_hour() {
    let mut browser = Browser::new(json!({}), json!({}));
    let [first, second, _] = ["/1", "/2", "/3"].map(|path| browser.open(path));
    browser.world.pass(899_000);
    let back = browser.come_back(first.header("location"), json!({}), json!({}));
    assert_eq!(back.header("location"), format!("{ORIGIN}/1"));
    browser.world.pass(1000);
    browser.jar.retain(|name, _| name.contains(".login."));
    assert_eq!(browser.come_back(second.header("location"), json!({}), json!({})).reason(), "login_unknown");
}
