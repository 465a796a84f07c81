//! Where credentials are carried.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::{
    api_key::Hash,
    testing::{Outcome, Signer, World, load, seeded, with},
};

fn world(signer: &Signer, top: Value) -> World {
    let keys = json!({"keys": [{"id": "k", "owner": "o", "hash": Hash::new("key", None, None).to_string()}]});
    let routes = json!([
        {"path": "/own", "token_from": [{"query": "access_token"}, "websocket_protocol"]},
        {"path": "/jwt", "accept": "jwt"},
    ]);
    let usual = json!({"token_from": [{"header": "X-Token"}, "authorization", {"cookie": "t"}], "routes": routes, "api_keys": keys});
    World::new(signer.config(json!({}), with(usual, top)))
}

fn rewritten(outcome: &Outcome) -> Vec<String> {
    let all = outcome.admission().rewritten.iter();
    all.map(|(name, value)| format!("{name} {}", String::from_utf8_lossy(value))).collect()
}

#[test]
fn the_first_listed_place_that_holds_a_token_is_used() {
    let signer = Signer::quick();
    let mut world = world(&signer, json!({}));
    let token = signer.token(json!({}));
    let (bearer, cookie, twice) =
        (format!("Bearer {token}"), format!("a=1;t=\"{token}\""), format!("t={token}; t=x"));
    for (sent, expected) in [
        (&[("x-token", bearer.as_str()), ("authorization", "Bearer eyJ.a.b")][..], "ok"),
        (&[("x-token", "junk"), ("authorization", &bearer)], "malformed_token"),
        (&[("authorization", "Basic dTpw"), ("cookie", &cookie)], "ok"),
        (&[("cookie", "t=; tt=1")], "missing_credential"),
        (&[("cookie", &twice)], "multiple_credentials"),
        (&[("cookie", "t=junk"), ("x-api-key", "key")], "ok"),
        (&[("x-token", &token), ("x-api-key", "key")], "multiple_credentials"),
    ] {
        assert_eq!(world.send("GET /", sent).reason(), expected, "{sent:?}");
    }
    assert!(
        world.send("GET /jwt", &[("x-token", &token), ("x-api-key", "theirs")]).admission().remove.is_empty()
    );
    assert_eq!(world.bearer("GET /own", &token).reason(), "missing_credential");
    assert_eq!(world.send(&format!("GET /?access_token={token}"), &[]).reason(), "credential_in_query");
}

#[test]
fn a_token_leaves_the_query_and_the_subprotocols_and_on_request_every_other_place() {
    let signer = Signer::quick();
    let mut world = world(&signer, json!({"headers": {"forward_token": false}}));
    let token = signer.token(json!({}));
    assert_eq!(
        rewritten(&world.send(&format!("GET /own?a=%20&access%5Ftoken={token}&b"), &[])),
        [":path /own?a=%20&b"]
    );
    assert_eq!(rewritten(&world.send("GET /own?access_token=key", &[])), [":path /own"]);
    let encoded =
        format!("chat, base64url.bearer.authorization.k8s.io.{}", crate::base::text::base64url(&token));
    for offered in [
        format!("Bearer, {token}, chat"),
        format!("chat,access_token.{token}"),
        format!("{token},chat"),
        encoded,
    ] {
        let outcome =
            world.send("GET /own", &[("upgrade", "websocket"), ("sec-websocket-protocol", &offered)]);
        assert_eq!(rewritten(&outcome), ["sec-websocket-protocol chat"]);
    }
    let outcome = world.send("GET /", &[("x-token", &token), ("cookie", "a=1; t=stale"), ("cookie", "b=2")]);
    assert_eq!(
        (rewritten(&outcome), &outcome.admission().remove[..]),
        (vec!["cookie a=1; b=2".into()], &["x-token".into()][..])
    );
}

#[test]
fn a_cookie_does_not_authenticate_what_another_site_makes_a_browser_do() {
    let signer = Signer::quick();
    let mut world =
        world(&signer, json!({"cors": {"origins": "https://app.example", "allow_credentials": true}}));
    let cookie = format!("t={}", signer.token(json!({})));
    for (method, sent, passes) in [
        ("GET", &[("sec-fetch-site", "cross-site")][..], true),
        ("GET", &[("upgrade", "websocket"), ("origin", "https://evil.example")], false),
        ("POST", &[("sec-fetch-site", "same-site"), ("origin", "https://blog.example.com")], false),
        ("POST", &[("sec-fetch-site", "cross-site"), ("origin", "https://app.example")], true),
        ("POST", &[("sec-fetch-site", "same-origin"), ("origin", "https://public.example")], true),
        ("PUT", &[("origin", "https://API.example.com:443")], true),
        ("PUT", &[("origin", "http://api.example.com")], false),
        ("PUT", &[("origin", "null")], false),
        ("DELETE", &[("referer", "https://evil.example/page")], false),
        ("DELETE", &[], true),
    ] {
        let outcome = world.send(&format!("{method} /"), &[sent, &[("cookie", &cookie)]].concat());
        assert_eq!(outcome.reason(), if passes { "ok" } else { "cross_site_request" }, "{method} {sent:?}");
    }
}

#[test]
fn of_a_token_and_a_key_the_one_that_is_not_in_a_cookie_is_used() {
    let signer = Signer::quick();
    let token = signer.token(json!({}));
    let keys =
        with(super::workloads::api_keys(), json!({"from": [{"header": "x-api-key"}, {"cookie": "k"}]}));
    let mut world = world(&signer, json!({"api_keys": keys}));
    for (sent, method) in [
        (&[("cookie", &*format!("t={token}")), ("x-api-key", "key")][..], "api_key"),
        (&[("cookie", "k=key"), ("x-token", &token)], "jwt"),
    ] {
        assert_eq!(world.send("GET /", sent).header("x-identity-method"), method);
    }
}

#[test]
fn keys_come_only_from_the_listed_places_over_tls_and_with_a_short_life() {
    let record = |id: &str, more| {
        with(json!({"id": id, "owner": "o", "hash": Hash::new(id, None, None).to_string()}), more)
    };
    let keys = [
        record("good", json!({"created_at": "2027-01-01", "expires_at": "2027-01-31"})),
        record("long", json!({"created_at": "2026-12-31", "expires_at": "2027-01-31"})),
        record("far", json!({"created_at": "2030-01-01", "expires_at": "2030-01-02"})),
        record("endless", json!({})),
    ];
    let api_keys = json!({"keys": keys, "from": [{"header": "apikey"}], "max_lifetime": "30d"});
    let mut world = World::new(json!({"api_keys": api_keys, "require_tls": true}));
    for (sent, expected) in [
        (&[("apikey", "good")][..], "ok"),
        (&[("apikey", "good"), ("x-forwarded-proto", "http, https")], "tls_required"),
        (&[("x-api-key", "good"), ("authorization", "ApiKey good")], "missing_credential"),
        (&[("apikey", "long")], "api_key_lifetime"),
        (&[("apikey", "far")], "api_key_lifetime"),
        (&[("apikey", "endless")], "api_key_lifetime"),
    ] {
        assert_eq!(world.send("GET /", sent).reason(), expected, "{sent:?}");
    }
}

#[test]
fn an_empty_place_holds_no_credential() {
    let signer = Signer::quick();
    let mut world = world(&signer, json!({}));
    let bearer = format!("Bearer {}", signer.token(json!({})));
    for (line, sent, expected) in [
        ("GET /", &[("x-api-key", ""), ("authorization", &bearer)][..], "ok"),
        ("GET /", &[("x-token", " "), ("authorization", &bearer)], "ok"),
        ("GET /", &[("x-api-key", ""), ("x-api-key", "key"), ("authorization", "")], "ok"),
        ("GET /", &[("x-api-key", "key"), ("authorization", "Bearer ")], "ok"),
        ("GET /", &[("x-api-key", "key"), ("authorization", "DPoP")], "ok"),
        ("GET /", &[("x-token", &bearer), ("authorization", "ApiKey")], "ok"),
        ("GET /", &[("x-api-key", "wrong"), ("authorization", "Bearer")], "invalid_api_key"),
        ("GET /?api_key=&access_token=", &[("authorization", &bearer)], "ok"),
        ("GET /?api_key=&api_key=k", &[("authorization", &bearer)], "credential_in_query"),
        ("GET /", &[("x-api-key", ""), ("x-token", "")], "missing_credential"),
        ("GET /own?access_token=", &[], "missing_credential"),
    ] {
        assert_eq!(world.send(line, sent).reason(), expected, "{line} {sent:?}");
    }
}

#[test]
fn a_place_that_cannot_hold_a_credential_is_an_error() {
    for (top, path) in [
        (json!({"token_from": ["authorization", {"query": "t"}]}), "token_from[1]"),
        (json!({"token_from": {"header": "Authorization"}}), "token_from[0]"),
        (json!({"token_from": {"header": "x-identity-token"}}), "token_from[0]"),
        (json!({"routes": [{"token_from": {"cookie": "a=b"}}]}), "routes[0].token_from[0]"),
        (
            json!({"token_from": {"cookie": "t"}, "opa": {"url": "https://o.example", "headers": "cookie"}}),
            "opa.headers[0]",
        ),
    ] {
        assert_eq!(load(&Signer::quick().config(json!({}), top)).err().unwrap().path.to_string(), path);
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn whatever_surrounds_a_token_stays_and_the_token_goes(before in "([a-s]{1,3}=[a-z%+\"]{0,4}){0,1}", after in "[a-s]{1,3}=[a-z=]{0,4}") {
        let signer = Signer::quick();
        let mut world = world(&signer, json!({"headers": {"forward_token": false}}));
        let token = signer.token(json!({}));
        let in_cookie = world.send("GET /", &[("cookie", &format!("{before}; t={token};{after}"))]);
        prop_assert_eq!(rewritten(&in_cookie), [format!("cookie {}", format!("{before}; {after}").trim_start_matches("; "))]);
        let in_query = world.send(&format!("GET /own?{before}&access_token={token}&{after}"), &[]);
        prop_assert_eq!(rewritten(&in_query), [format!(":path /own?{before}&{after}")]);
    }

    #[test]
    fn no_list_of_subprotocols_admits_without_a_credential(offered in "((bearer|access_token|ey|base64url\\.bearer\\.authorization\\.k8s\\.io|x)[., ]{0,2}){0,5}") {
        let sent = [("upgrade", "websocket"), ("sec-websocket-protocol", &offered)];
        prop_assert_ne!(world(&Signer::quick(), json!({})).send("GET /own", &sent).reason(), "ok");
    }
}

#[test]
fn a_cookie_may_be_repeated_and_its_header_goes_when_nothing_is_left() {
    let signer = Signer::quick();
    let cookie = format!("t={0}; t={0}", signer.token(json!({})));
    let outcome =
        world(&signer, json!({"headers": {"forward_token": false}})).send("GET /", &[("cookie", &cookie)]);
    assert!(outcome.admission().remove.contains(&"cookie".into()) && rewritten(&outcome).is_empty());
}

#[test]
fn a_response_to_a_token_in_the_query_is_not_stored() {
    let signer = Signer::quick();
    let line = format!("GET /own?access_token={}", signer.token(json!({})));
    assert_eq!(world(&signer, json!({})).send(&line, &[]).header("cache-control"), "no-store");
}

#[test]
fn no_header_with_another_purpose_carries_a_token_and_opa_gets_none_that_does() {
    let loads = |top| load(&Signer::quick().config(json!({}), top)).is_ok();
    for name in ["cookie", "sec-websocket-protocol", "authorization"] {
        assert!(!loads(json!({"token_from": {"header": name}})), "{name}");
    }
    let keys = json!({"from": {"header": "x-key"}});
    let routes = json!([{"path": "/own", "token_from": "websocket_protocol"}]);
    for (name, expected) in [("sec-websocket-protocol", false), ("x-key", false), ("accept", true)] {
        let opa = json!({"url": "https://opa.example/", "headers": name});
        assert_eq!(loads(json!({"routes": routes, "api_keys": keys, "opa": opa})), expected, "{name}");
    }
}

#[test]
fn we_select_a_subprotocol_only_if_the_application_is_offered_none() {
    let signer = Signer::quick();
    let token = signer.token(json!({}));
    for (offered, selected) in [("Bearer, ", Some("Bearer")), ("chat, bearer, ", None)] {
        let sent = [("upgrade", "websocket"), ("sec-websocket-protocol", &format!("{offered}{token}"))];
        let outcome = world(&signer, json!({})).send("GET /own", &sent);
        assert_eq!(outcome.header("sec-websocket-protocol"), selected.unwrap_or_default());
    }
    let sent = [("upgrade", "websocket"), ("sec-websocket-protocol", "chat, bearer")];
    let outcome = world(&signer, json!({})).send(&format!("GET /own?access_token={token}"), &sent);
    assert_eq!(rewritten(&outcome), [":path /own"]);
}
