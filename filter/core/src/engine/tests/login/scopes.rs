//! Which scopes a session is believed to have.

use super::*;

fn guarded() -> Value {
    json!({"routes": [{"prefix": "/admin", "scopes": "admin"}]})
}

fn offer_par(browser: &Browser) {
    browser.publish(json!({"pushed_authorization_request_endpoint": PAR}));
    browser.world.servers.serve(PAR, json!({"request_uri": "urn:x"}));
}

/// Signs in for `/admin`, and returns the verdict on it.
fn verdict(browser: &mut Browser, is_pushed: bool, members: Value) -> &'static str {
    if is_pushed {
        offer_par(browser);
    }
    let left = browser.open("/admin");
    let asked = if is_pushed { browser.last_form() } else { parameters(left.header("location")) };
    browser.come_back(&format!("state={}&nonce={}", asked["state"], asked["nonce"]), json!({}), members);
    browser.fetch("/admin").reason()
}

#[test]
fn a_scope_counts_only_if_the_provider_stated_it_or_got_the_request_unchanged() {
    for (scope, is_pushed, is_granted) in [
        (json!("absent"), false, false),
        (json!(null), false, false),
        (json!("openid admin"), false, true),
        (json!(["openid", "admin"]), false, true),
        (json!("absent"), true, true),
        (json!("openid"), true, false),
        (json!(""), true, false),
        (json!(["openid"]), true, false),
        (json!({"admin": true}), true, false),
    ] {
        let expected = if is_granted { "ok" } else { "insufficient_scope" };
        let mut browser = Browser::new(json!({"scopes": ["openid", "admin"]}), guarded());
        assert_eq!(
            verdict(&mut browser, is_pushed, json!({"scope": scope})),
            expected,
            "{scope} {is_pushed}"
        );
        // A refresh that states nothing changes nothing, and one that does has the last word.
        for (scope, expected) in [("absent", expected), ("openid", "insufficient_scope"), ("admin", "ok")] {
            browser.world.pass(80_000);
            browser.grant(json!({}), json!({"scope": scope}));
            assert_eq!(browser.fetch("/admin").reason(), expected);
        }
    }
}

#[test]
fn an_access_token_that_names_no_scopes_is_believed_and_a_denied_user_does_not_loop() {
    let mut browser = Browser::new(json!({}), guarded());
    let members = json!({"access_token": browser.signer.token(json!({"scp": []}))});
    assert_eq!(verdict(&mut browser, true, members), "insufficient_scope");
    assert_eq!(browser.open("/admin").reply().status, 403);
}

#[test]
fn a_scope_that_was_granted_for_another_api_does_not_count() {
    let named = json!({"parameters": {"audience": "urn:ours"}});
    let resource = json!({"parameters": {"resource": "urn:ours"}});
    for (preset, login, aud, is_pushed, expected) in [
        ("generic", &named, Some("urn:other"), false, "insufficient_scope"),
        ("generic", &named, Some("urn:other"), true, "ok"),
        ("generic", &named, Some("urn:ours"), false, "ok"),
        ("generic", &named, None, false, "ok"),
        ("generic", &named, Some("absent"), false, "ok"),
        ("generic", &resource, Some("urn:other"), false, "insufficient_scope"),
        ("generic", &json!({}), Some("account"), false, "ok"),
        ("auth0", &json!({}), Some("urn:other"), false, "insufficient_scope"),
        ("auth0", &named, None, false, "insufficient_scope"),
        ("auth0", &named, Some("api"), false, "ok"),
    ] {
        let mut browser = Browser::at(json!({"preset": preset}), login.clone(), guarded());
        let token = aud.map_or("opaque".into(), |aud| browser.signer.token(json!({"aud": aud})));
        let members = json!({"access_token": token, "scope": "openid admin"});
        assert_eq!(verdict(&mut browser, is_pushed, members), expected, "{preset} {login} {aud:?}");
    }
}

#[test]
fn a_sign_in_for_one_route_asks_again_for_the_scopes_that_another_was_granted() {
    let routes = json!([{"prefix": "/a", "scopes": ["a", "refused"]}, {"prefix": "/b", "scopes": "b"}]);
    let mut browser = Browser::new(json!({}), json!({"routes": routes}));
    browser.sign_in("/a", json!({}), json!({"scope": "openid a"}));
    assert_eq!(parameters(browser.open("/b").header("location"))["scope"], "openid profile email b a");
}

#[test]
fn a_sign_in_asks_for_what_an_alternative_lacks() {
    for (alternative, name, value) in [
        (json!({"scopes": "a"}), "scope", "openid profile email a"),
        (json!({"step_up": {"acr": "gold"}}), "acr_values", "gold"),
    ] {
        let mut browser =
            Browser::signed_in(json!({}), json!({"routes": [{"path": "/a", "any_of": [alternative]}]}));
        assert_eq!(parameters(browser.open("/a").header("location"))[name], value);
    }
}

/// An earlier release sealed the cookie, for the default scopes, and its provider stated none.
#[test]
fn an_old_cookies_scopes_count_only_if_they_cannot_be_an_edited_request() {
    for (scopes, has_par, expected) in [
        ("openid profile email", false, ""),
        ("openid profile email offline_access orders", false, ""),
        ("openid", false, ""),
        ("openid profile email", true, "openid profile email"),
        ("openid email profile", false, "openid profile email"),
    ] {
        let mut browser = Browser::new(json!({"scopes": scopes.split(' ').collect::<Vec<_>>()}), json!({}));
        browser.jar = cookies_of_version_1();
        if has_par {
            offer_par(&browser);
        }
        assert_eq!(browser.fetch("/").reason(), "ok");
        browser.world.tick();
        assert_eq!(browser.fetch("/").header("x-identity-scopes").replace(',', " "), expected, "{scopes}");
        browser.world.pass(80_000);
        browser.grant(json!({}), json!({}));
        assert_eq!(browser.fetch("/").header("x-identity-scopes").replace(',', " "), expected, "{scopes}");
    }
}
