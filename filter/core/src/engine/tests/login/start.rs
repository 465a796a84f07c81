//! How a sign-in begins: where, at which endpoints, and with which parameters.

use super::*;
use crate::testing::{load, rejection};

#[test]
fn a_first_visit_at_another_address_goes_to_the_origin_once_and_keeps_the_routes_requirements() {
    let routes = json!({"routes": [{"prefix": "/pay", "scopes": "pay", "step_up": {"acr": "gold"}}]});
    for elsewhere in
        [("x-forwarded-proto", "http"), (":authority", "localhost"), (":authority", "api.example.com.")]
    {
        let mut browser = Browser::new(json!({}), routes.clone());
        let first = browser.send("GET /pay?a=1", &[("accept", "text/html"), elsewhere]);
        assert!(set_cookies(&first).is_empty());
        // A proxy before us may hide the scheme or the host on every request.
        let path = first.header("location").strip_prefix(ORIGIN).unwrap();
        let left = browser.send(&format!("GET {path}"), &[elsewhere]);
        let asked = parameters(left.header("location"));
        assert_eq!([&asked["scope"], &asked["acr_values"]], ["openid profile email pay", "gold"]);
        let back = browser.come_back(left.header("location"), json!({}), json!({}));
        assert_eq!(back.header("location"), format!("{ORIGIN}/pay?a=1"));
    }
}

#[test]
fn no_sign_in_begins_where_no_alternative_accepts_a_session() {
    for (accept, status) in [("jwt", 401), ("session", 302)] {
        let mut browser = Browser::new(json!({}), json!({"routes": [{"any_of": [{"accept": accept}]}]}));
        assert_eq!(browser.open("/").reply().status, status);
    }
}

#[test]
fn hints_are_passed_on_and_never_weaken_the_configuration() {
    for (preset, configured, query, name, value) in [
        (
            "generic",
            json!({}),
            "login_hint=a%2Bb%40example.com%26scope=x",
            "login_hint",
            "a+b@example.com&scope=x",
        ),
        ("generic", json!({}), "ui_locales=de&display=popup", "ui_locales", "de"),
        ("generic", json!({}), "prompt=none", "prompt", "none"),
        ("generic", json!({}), "scope=admin&requirements=1.AAAA", "scope", "openid profile email"),
        ("generic", json!({"login_hint": "fixed"}), "login_hint=other", "login_hint", "fixed"),
        ("generic", json!({"prompt": "login"}), "prompt=none", "prompt", "login"),
        (
            "generic",
            json!({"prompt": "consent"}),
            "prompt=select_account",
            "prompt",
            "select_account consent",
        ),
        ("generic", json!({"prompt": "select_account consent"}), "prompt=login", "prompt", "login consent"),
        ("cognito", json!({"prompt": "login"}), "prompt=consent", "prompt", "login"),
    ] {
        for scheme in ["https", "http"] {
            let mut browser =
                Browser::at(json!({"preset": preset}), json!({"parameters": configured}), json!({}));
            let left = browser.send(&format!("GET /oauth2/login?{query}"), &[("x-forwarded-proto", scheme)]);
            let left = browser.follow(left);
            assert_eq!(parameters(left.header("location"))[name], value, "{query}");
            assert_eq!(left.header("location").matches(&format!("&{name}=")).count(), 1);
        }
    }
    let mut browser = Browser::new(json!({}), json!({}));
    assert!(!browser.open("/page?login_hint=a").header("location").contains("login_hint"));
    let long = browser.open(&format!("/oauth2/login?login_hint={}", "a".repeat(257)));
    assert_eq!(long.detail(), "login_hint is over the limit of 256 bytes");
}

#[test]
fn par_can_be_turned_off() {
    for (par, pushes) in [(json!("auto"), 1), (json!("off"), 0), (json!(false), 0)] {
        let mut browser = Browser::new(json!({"par": par}), json!({}));
        browser.publish(json!({"pushed_authorization_request_endpoint": PAR}));
        browser.world.servers.answer(PAR, 201, "", r#"{"request_uri": "urn:x:1"}"#);
        let left = browser.open("/oauth2/login?login_hint=ann");
        let asked = if pushes == 1 { browser.last_form() } else { parameters(left.header("location")) };
        assert_eq!((browser.world.servers.hits(PAR), &*asked["login_hint"]), (pushes, "ann"));
    }
}

#[test]
fn configured_endpoints_replace_discovered_ones() {
    let discovery = "https://inside.example/metadata";
    let endpoints = json!({"authorization": "https://outside.example/in", "end_session": "https://outside.example/out", "token": TOKEN});
    let mut browser =
        Browser::at(json!({"discovery_url": discovery}), json!({"endpoints": endpoints}), json!({}));
    browser
        .world
        .servers
        .serve(discovery, json!({"issuer": ISSUER, "token_endpoint": "http://unreachable.example/token"}));
    let left = browser.open("/");
    assert!(left.header("location").starts_with("https://outside.example/in?"));
    browser.come_back(left.header("location"), json!({}), json!({}));
    assert_eq!((browser.fetch("/").reason(), browser.world.servers.hits(METADATA)), ("ok", 0));
    assert!(browser.open("/oauth2/logout").header("location").starts_with("https://outside.example/out?"));

    let config = load(&config(&browser.signer, json!({"endpoints": endpoints}), json!({}))).unwrap();
    assert_eq!(Vec::from_iter(config.called_endpoints().map(|own| own.url.to_string())), [TOKEN]);
    assert!(config.sources().iter().all(|source| source.endpoints.is_empty()));
}

#[test]
fn a_discovery_url_serves_keys_for_each_tenant_and_must_name_the_issuer() {
    let signer = Signer::quick();
    let issuer = json!({"issuer": "https://{tenant}.example", "tenants": ["a", "b"], "jwks": "absent", "discovery_url": "https://inside.example/{tenant}"});
    let mut world = World::new(signer.config(issuer, json!({})));
    for tenant in ["a", "b"] {
        let metadata = json!({"issuer": "https://a.example", "jwks_uri": "https://inside.example/keys"});
        world.servers.serve(&format!("https://inside.example/{tenant}"), metadata);
    }
    world.servers.serve("https://inside.example/keys", json!({"keys": [signer.jwk()]}));
    let verdicts =
        ["https://a.example", "https://b.example"].map(|iss| world.judge(&signer.token(json!({"iss": iss}))));
    assert_eq!(verdicts, ["ok", "keys_unavailable"]);
    assert!(
        rejection(&signer.config(json!({"discovery_url": "http://inside.example/"}), json!({})))
            .starts_with("issuers[0].discovery_url: ")
    );
}

#[test]
fn an_issuer_without_audiences_gives_sessions_and_takes_no_token() {
    let resources = json!({"resources": [{"resource": format!("{ORIGIN}/r"), "audiences": "api"}]});
    for (preset, roles) in [("generic", ""), ("keycloak", "admin")] {
        let mut browser =
            Browser::at(json!({"audiences": "absent", "preset": preset}), json!({}), resources.clone());
        let token = browser.signer.token(json!({"roles": ["admin"], "realm_access": {"roles": ["admin"]}}));
        assert_eq!(
            ["GET /", "GET /r"].map(|line| browser.world.bearer(line, &token).reason()),
            ["credential_not_accepted"; 2]
        );
        browser.sign_in("/", json!({}), json!({"access_token": token}));
        let seen = browser.fetch("/");
        assert_eq!((seen.reason(), seen.header("x-identity-roles")), ("ok", roles));
    }

    let signer = Signer::quick();
    let mut config = config(&signer, json!({"issuer": ISSUER}), resources);
    config["issuers"][0].as_object_mut().unwrap().remove("audiences");
    config["issuers"].as_array_mut().unwrap().push(json!({"issuer": "https://other.example"}));
    assert!(rejection(&config).starts_with("issuers[1].audiences: "));
    config["issuers"][1]["audiences"] = "api".into();
    let mut world = World::new(config);
    for (line, aud) in [("GET /", json!("web")), ("GET /", json!("absent")), ("GET /r", json!("api"))] {
        assert_eq!(world.bearer(line, &signer.token(json!({"aud": aud}))).reason(), "wrong_audience");
    }
}
