//! `client_auth`, for login, introspection and token exchange.

use super::*;
use crate::{base::text::from_base64url, testing::NOW};

fn parts(assertion: &str) -> [Value; 2] {
    [0, 1].map(|index| {
        serde_json::from_slice(&from_base64url(assertion.split('.').nth(index).unwrap()).unwrap()).unwrap()
    })
}

fn last_authorization(world: &World) -> Option<String> {
    world.servers.calls.borrow().last().unwrap().1.clone()
}

#[test]
fn a_chosen_method_overrides_the_providers_metadata() {
    for (method, offered) in
        [("client_secret_post", "client_secret_basic"), ("client_secret_basic", "client_secret_post")]
    {
        let mut browser = Browser::new(json!({"client_auth": method}), json!({}));
        browser.publish(json!({"token_endpoint_auth_methods_supported": [offered]}));
        browser.sign_in("/", json!({}), json!({}));
        let is_post = method == "client_secret_post";
        assert_eq!(
            [browser.last_form().contains_key("client_secret"), last_authorization(&browser.world).is_none()],
            [is_post; 2]
        );
    }
}

#[test]
fn each_call_has_a_new_assertion_for_the_audience_that_the_provider_expects() {
    for (preset, key, alg, aud) in [("generic", "P256", "ES256", ISSUER), ("okta", "ED25519", "EdDSA", TOKEN)]
    {
        let login =
            json!({"client_auth": "private_key_jwt", "client_secret_env": key, "client_key_id": "k\"1"});
        let mut browser = Browser::at(json!({"preset": preset}), login, json!({}));
        browser.sign_in("/", json!({}), json!({}));
        let form = browser.last_form();
        assert!(!form.contains_key("client_secret") && last_authorization(&browser.world).is_none());
        assert_eq!(form["client_assertion_type"], "urn:ietf:params:oauth:client-assertion-type:jwt-bearer");
        let [header, claims] = parts(&form["client_assertion"]);
        assert_eq!(header, json!({"alg": alg, "kid": "k\"1", "typ": "JWT"}));
        assert_eq!(
            claims,
            json!({"iss": "web", "sub": "web", "aud": aud, "jti": claims["jti"], "iat": NOW, "exp": NOW + 60})
        );

        browser.world.pass(90_000);
        browser.fetch("/");
        assert_ne!(parts(&browser.last_form()["client_assertion"])[1]["jti"], claims["jti"]);
    }
}

#[test]
fn an_rsa_assertion_verifies_with_the_clients_public_key() {
    let login = json!({"client_auth": "private_key_jwt", "client_secret_env": "RSA"});
    let assertion = Browser::signed_in(login, json!({})).last_form()["client_assertion"].clone();
    let mut provider = World::new(
        Signer::new("RS256", "k1").config(json!({"issuer": "web", "audiences": ISSUER}), json!({})),
    );
    assert_eq!(provider.judge(&assertion), "ok");
}

#[test]
fn introspection_and_exchange_authenticate_in_the_same_way() {
    let client =
        json!({"client_id": "gateway", "client_secret_env": "P256", "client_auth": "private_key_jwt"});
    let exchange =
        json!({"upstream_authorization": {"exchange": with(client.clone(), json!({"audience": "orders"}))}});
    let mut browser = Browser::at(json!({"introspection": client}), json!({}), exchange);
    browser.publish(json!({"introspection_endpoint": INTROSPECT}));
    for token in ["opaque".into(), browser.signer.token(json!({}))] {
        browser.world.judge(&token);
        let [_, claims] = parts(&browser.last_form()["client_assertion"]);
        assert_eq!([&claims["sub"], &claims["aud"]], ["gateway", ISSUER]);
    }
    assert_eq!([INTROSPECT, TOKEN].map(|url| browser.world.servers.hits(url)), [1, 1]);
}

#[test]
fn strangers_cause_only_a_few_rsa_signatures_each_second_and_a_refresh_still_gets_one() {
    for (key, is_limited) in [("RSA", true), ("P256", false)] {
        let mut browser = Browser::signed_in(
            json!({"client_auth": "private_key_jwt", "client_secret_env": key}),
            json!({}),
        );
        browser.world.pass(90_000);
        let session = std::mem::take(&mut browser.jar);
        let mut invent_code = || {
            browser.jar.clear();
            browser.world.pass(10);
            browser.sign_in("/", json!({"nonce": "other"}), json!({})).reason()
        };
        let reasons = Vec::from_iter((0..33).map(|_| invent_code()));
        assert_eq!(
            [reasons[0], reasons[32]],
            ["login_invalid", if is_limited { "login_unavailable" } else { "login_invalid" }]
        );

        browser.jar = session;
        browser.grant(json!({"nonce": "absent"}), json!({"access_token": "access-2"}));
        assert_eq!(browser.fetch("/").header("authorization"), "Bearer access-2");
        browser.world.pass(1000);
        assert_eq!(browser.sign_in("/oauth2/login", json!({}), json!({})).reason(), "answered");
    }
}
