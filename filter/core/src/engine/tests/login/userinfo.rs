//! `userinfo`.

use super::*;

fn browser(claims: Value) -> Browser {
    let headers =
        json!([{"claim": "email_verified", "header": "x-verified"}, {"claim": "acr", "header": "x-acr"}]);
    let browser = Browser::new(json!({"userinfo": true}), json!({"claim_headers": headers}));
    browser.publish(json!({"userinfo_endpoint": USERINFO}));
    browser.world.servers.serve(USERINFO, with(json!({"sub": "user"}), claims));
    browser
}

#[test]
fn its_claims_are_added_at_sign_in_and_replaced_at_each_refresh() {
    let mut browser =
        browser(json!({"groups": ["staff"], "acr": "gold", "scope": "admin", "iss": "https://evil.test"}));
    browser.sign_in("/", json!({"email": "a@example.com"}), json!({}));
    assert_eq!(browser.world.servers.calls.borrow().last().unwrap().1.as_deref(), Some("Bearer access-1"));
    let seen = browser.fetch("/");
    let names = ["x-identity-groups", "x-identity-email", "x-acr", "x-identity-scopes", "x-identity-issuer"];
    assert_eq!(names.map(|name| seen.header(name)), ["staff", "a@example.com", "", "", ISSUER]);

    browser.world.pass(90_000);
    browser.world.servers.serve(USERINFO, json!({"sub": "user", "groups": ["guests"]}));
    browser.grant(json!({}), json!({"access_token": "access-2", "id_token": "absent"}));
    for _ in 0..2 {
        assert_eq!(browser.fetch("/").header("x-identity-groups"), "guests");
    }
    assert_eq!(browser.world.servers.hits(USERINFO), 2);
    browser.world = browser.moved(json!({}), json!({}));
    assert_eq!(browser.fetch("/").header("x-identity-groups"), "");
}

#[test]
fn a_sign_in_fails_without_the_same_users_claims() {
    for (status, body, reason) in [
        (200, r#"{"sub": "other"}"#, "login_invalid"),
        (200, "{}", "login_invalid"),
        (401, "", "login_invalid"),
        (200, "eyJhbGciOiJSUzI1NiJ9.e30.c2ln", "login_unavailable"),
        (500, "", "login_unavailable"),
    ] {
        let mut browser = browser(json!({}));
        browser.world.servers.answer(USERINFO, status, "", body);
        assert_eq!(
            (browser.sign_in("/", json!({}), json!({})).reason(), browser.jar.len()),
            (reason, 0),
            "{body}"
        );
    }
}

#[test]
fn another_address_is_not_verified_by_the_id_token() {
    for (email, verified) in [("a@example.com", "true"), ("boss@example.com", "false")] {
        let mut browser = browser(json!({"email": email}));
        browser.sign_in("/", json!({"email": "a@example.com", "email_verified": true}), json!({}));
        let seen = browser.fetch("/");
        assert_eq!([seen.header("x-identity-email"), seen.header("x-verified")], [email, verified]);
    }
}

#[test]
fn after_a_failure_the_new_tokens_are_kept_and_the_old_claims_count_until_their_token_expires() {
    let mut browser = browser(json!({"groups": ["staff"]}));
    browser.sign_in("/", json!({}), json!({}));
    browser.world.pass(90_000);
    browser.world.servers.answer(USERINFO, 503, "", "");
    browser.grant(json!({}), json!({"access_token": "access-2"}));
    let seen = browser.fetch("/");
    assert_eq!(
        [seen.header("x-identity-groups"), seen.header("authorization")],
        ["staff", "Bearer access-2"]
    );
    let hits_after = [0, 4_999, 1].map(|millis| {
        browser.world.pass(millis);
        assert_eq!(browser.fetch("/").header("x-identity-groups"), "staff");
        browser.world.servers.hits(USERINFO)
    });
    assert_eq!(hits_after, [3, 3, 4]);
    browser.world.pass(5_000);
    assert_eq!(browser.fetch("/").reason(), "login_unavailable");
    browser.world.servers.serve(USERINFO, json!({"sub": "user"}));
    let seen = browser.fetch("/");
    assert_eq!(
        (seen.reason(), seen.header("x-identity-groups"), browser.world.servers.hits(TOKEN)),
        ("ok", "", 2)
    );

    browser.world.pass(80_000);
    browser.world.servers.serve(USERINFO, json!({"sub": "other"}));
    browser.grant(json!({}), json!({}));
    assert_eq!(browser.fetch("/").reason(), "session_ended");
}

#[test]
fn an_older_session_gets_the_claims_with_its_next_request() {
    let mut browser = browser(json!({"groups": ["staff"]}));
    browser.world = browser.moved(json!({}), json!({}));
    browser.sign_in("/", json!({}), json!({}));
    browser.world = browser.moved(json!({"userinfo": true}), json!({}));
    assert_eq!(browser.fetch("/").header("x-identity-groups"), "staff");
}

#[test]
fn claims_that_the_id_token_has_are_not_stored_twice() {
    let groups = json!({"groups": Vec::from_iter((0..700).map(|n| format!("a-group-with-number-{n}")))});
    let mut browser = browser(groups.clone());
    let back = browser.sign_in("/", groups, json!({}));
    assert_eq!(browser.follow(back).header("x-identity-groups").split(',').count(), 700);
}
