use super::*;
use crate::{
    base::text::base64url,
    settings::sha256,
    testing::{NOW, load},
};

#[test]
fn a_navigation_signs_in_with_pkce_and_ends_on_its_own_page() {
    let mut browser = Browser::new(json!({"parameters": {"resource": "urn:orders"}}), json!({}));
    let left = browser.open("/orders?page=2");
    let asked = parameters(left.header("location"));
    assert!(left.header("location").starts_with("https://auth.example.com/auth?p=1&response_type=code&"));
    assert_eq!(
        [&asked["scope"], &asked["redirect_uri"], &asked["code_challenge_method"], &asked["resource"]],
        ["openid profile email", "https://api.example.com/oauth2/callback", "S256", "urn:orders"]
    );
    let back = browser.come_back(left.header("location"), json!({"email": "a@example.com"}), json!({}));
    assert_eq!(back.header("location"), "https://api.example.com/orders?page=2");
    let form = browser.last_form();
    assert_eq!(base64url(sha256(form["code_verifier"].as_bytes())), asked["code_challenge"]);
    assert_eq!((form["resource"].as_str(), browser.jar.len()), ("urn:orders", 1));

    let admitted = browser.send("GET /", &[("authorization", "Basic dTpw"), ("cookie", "theme=dark")]);
    let seen = ["x-identity-method", "x-identity-email", "x-identity-client", "authorization"]
        .map(|name| admitted.header(name));
    assert_eq!(seen, ["session", "a@example.com", "web", "Bearer access-1"]);
    assert_eq!(admitted.admission().rewritten, [("cookie", b"theme=dark".to_vec())]);
    assert_eq!(admitted.admission().remove, ["authorization"]);
}

#[test]
fn only_a_navigation_on_a_route_that_takes_sessions_is_sent_away() {
    let routes =
        json!({"routes": [{"prefix": "/api", "accept": "jwt"}, {"prefix": "/bound", "dpop": "required"}]});
    let mut browser = Browser::new(json!({}), routes);
    let html = ("accept", "text/html,*/*");
    for (line, more, status) in [
        ("GET /", &[html][..], 302),
        ("POST /", &[("sec-fetch-mode", "navigate"), ("sec-fetch-site", "same-origin")], 403),
        ("POST /", &[("sec-fetch-mode", "navigate"), ("sec-fetch-site", "cross-site")], 403),
        ("POST /", &[html], 401),
        ("GET /", &[html, ("sec-fetch-mode", "same-origin"), ("upgrade-insecure-requests", "1")], 302),
        ("GET /", &[html, ("sec-fetch-mode", "same-origin")], 401),
        ("GET /", &[html, ("sec-fetch-mode", "cors")], 401),
        ("GET /", &[html, ("authorization", "Bearer eyJ.a.b")], 401),
        ("GET /api", &[html], 401),
        ("GET /bound", &[html], 401),
    ] {
        let outcome = browser.send(line, more);
        assert_eq!(
            (outcome.reply().status, set_cookies(&outcome).is_empty()),
            (status, status > 400),
            "{line} {more:?}"
        );
    }
    let mut shadow = Browser::new(json!({}), json!({"mode": "shadow"}));
    assert_eq!(
        [shadow.open("/").reason(), shadow.open("/oauth2/callback").reason()],
        ["ok", "login_unknown"]
    );
}

#[test]
fn a_route_that_enforces_signs_in_although_the_login_endpoints_are_under_a_mode_that_does_not() {
    for top in ["shadow", "off"] {
        let routes = json!([{"prefix": "/app", "mode": "enforce"}]);
        let mut browser = Browser::new(json!({}), json!({"mode": top, "routes": routes}));
        assert_eq!(
            [browser.open("/").reason(), browser.open("/oauth2/callback").reason()],
            ["ok", "login_unknown"]
        );
        assert_eq!(browser.sign_in("/app", json!({}), json!({})).header("location"), format!("{ORIGIN}/app"));
        assert_eq!(browser.open("/app").header("x-identity-method"), "session");
    }
    let mut browser = Browser::new(json!({}), json!({"routes": [{"prefix": "/trial", "mode": "shadow"}]}));
    assert_eq!((browser.open("/trial").reason(), browser.open("/").reply().status), ("ok", 302));
}

#[test]
fn the_request_is_pushed_where_the_provider_offers_that() {
    let (mut browser, par) = (Browser::new(json!({}), json!({})), "https://auth.example.com/par");
    browser.publish(json!({"pushed_authorization_request_endpoint": par, "token_endpoint_auth_methods_supported": ["client_secret_post"]}));
    browser.world.servers.answer(par, 400, "", r#"{"error": "invalid_request"}"#);
    assert_eq!(
        browser.open("/").detail(),
        "the pushed_authorization_request_endpoint answered 'invalid_request'"
    );
    browser.world.servers.answer(par, 201, "", r#"{"request_uri": "urn:x:1"}"#);
    assert_eq!(
        browser.open("/").header("location"),
        "https://auth.example.com/auth?p=1&client_id=web&request_uri=urn%3Ax%3A1"
    );
    let pushed = browser.last_form();
    assert_eq!(pushed["client_secret"], "sixteen-bytes-ok");
    browser.come_back(&format!("state={}&nonce={}", pushed["state"], pushed["nonce"]), json!({}), json!({}));
    assert_eq!(browser.fetch("/").reason(), "ok");
}

#[test]
fn an_id_token_that_is_not_for_this_sign_in_gives_a_page_and_no_session() {
    let stranger = Signer::quick().token(json!({"aud": "web"}));
    for (claims, members, detail) in [
        (json!({"nonce": "other"}), json!({}), "nonce"),
        (json!({"nonce": "absent"}), json!({}), "nonce"),
        (json!({"aud": "api"}), json!({}), "aud"),
        (json!({"aud": ["web", "api"]}), json!({}), "azp"),
        (json!({"azp": "other"}), json!({}), "azp"),
        (json!({"exp": NOW - 3600}), json!({}), "exp"),
        (json!({"iat": NOW + 3600}), json!({}), "iat"),
        (json!({"iat": null}), json!({}), "iat"),
        (json!({"sub": ""}), json!({}), "sub"),
        (json!({"iss": "https://other.example"}), json!({}), "iss"),
        (json!({}), json!({"id_token": stranger}), "signature"),
        (json!({}), json!({"id_token": "absent"}), "no ID token"),
    ] {
        let mut browser = Browser::new(json!({}), json!({}));
        let back = browser.sign_in("/", claims, members);
        assert_eq!(
            (back.reason(), back.reply().status, browser.jar.len()),
            ("login_invalid", 400, 0),
            "{detail}"
        );
        assert!(back.detail().contains(detail), "{}", back.detail());
    }
}

#[test]
fn a_response_is_held_to_its_state_and_its_issuer_before_its_error_is_shown() {
    let mut browser = Browser::new(json!({}), json!({}));
    browser.publish(json!({"authorization_response_iss_parameter_supported": true}));
    for (query, reason) in [
        ("code=c&iss=https://auth.example.com&state=AAAA", "login_unknown"),
        ("error=%3Cb%3E&iss=https://auth.example.com", "login_unknown"),
        ("code=c&state=STATE", "login_invalid"),
        ("error=%3Cb%3E&iss=https://evil.test&state=STATE", "login_invalid"),
        ("code=c&code=d&iss=https://auth.example.com&state=STATE", "login_invalid"),
        (
            "error=access_denied&error_description=%3Cb%3E&iss=https://auth.example.com&state=STATE",
            "login_denied",
        ),
    ] {
        let state = parameters(browser.open("/a").header("location"))["state"].clone();
        let back = browser.open(&format!("/oauth2/callback?{}", query.replace("STATE", &state)));
        assert_eq!((back.reason(), back.header("location")), (reason, ""), "{query}");
        assert_eq!(back.reply().body.contains("&lt;b&gt;"), reason == "login_denied");
        assert!(!back.reply().body.contains("<b>"));
    }
    let left = browser.open("/");
    browser.world.pass(15 * 60_000);
    assert_eq!(browser.come_back(left.header("location"), json!({}), json!({})).reason(), "login_unknown");
    assert_eq!(browser.world.servers.hits(TOKEN), 0);
}

#[test]
fn a_return_address_stays_on_our_origin() {
    let long = format!("/a?{}", "x".repeat(3000));
    for (wish, path) in [
        ("//evil.test", "/"),
        ("/%5Cevil.test", "/"),
        ("/%09/evil.test", "/"),
        ("https://evil.test", "/"),
        ("https://api.example.com.evil.test/", "/"),
        ("@evil.test", "/"),
        ("/oauth2/logout", "/"),
        ("https://api.example.com/a", "/a"),
        ("/a%0D%0Ab%20%C3%A9%3Fq%3D1", "/a%0D%0Ab%20%C3%A9?q=1"),
        ("/%C3%BCber", "/%C3%BCber"),
        ("/%EF%BC%8Fevil.test", "/%EF%BC%8Fevil.test"),
        ("https://api.example.com@evil.test/", "/"),
        ("https://api.example.com//evil.test", "/"),
        ("javascript:alert(1)", "/"),
        (&long, "/a"),
    ] {
        let back = Browser::new(json!({}), json!({})).sign_in(
            &format!("/oauth2/login?return_to={wish}"),
            json!({}),
            json!({}),
        );
        assert_eq!(back.header("location"), format!("{ORIGIN}{path}"), "{wish}");
    }
}

#[test]
fn a_request_only_chooses_among_the_origins() {
    let mut browser =
        Browser::new(json!({"origins": [ORIGIN, "https://b.example", "http://localhost:8"]}), json!({}));
    for (more, origin) in [
        ((":authority", "B.example:443"), "https://b.example"),
        ((":authority", "localhost:8"), "http://localhost:8"),
        ((":authority", "b.example:8443"), "https://b.example"),
    ] {
        let left = browser.send("GET /", &[("accept", "text/html"), more]);
        assert_eq!(parameters(left.header("location"))["redirect_uri"], format!("{origin}/oauth2/callback"));
        let cookie = left.header("set-cookie");
        assert_eq!(
            [cookie.starts_with("__Host-"), cookie.ends_with("; Secure")],
            [origin.starts_with("https"); 2]
        );
    }
    let left =
        browser.send("GET /oauth2/login", &[(":authority", "app.svc"), ("x-forwarded-host", "b.example")]);
    assert_eq!(parameters(left.header("location"))["redirect_uri"], "https://b.example/oauth2/callback");
}

#[test]
fn the_access_tokens_claims_count_only_if_we_would_admit_it() {
    let signer = Signer::quick();
    for (aud, is_signed, roles) in
        [("api", true, "admin"), ("other", true, "viewer"), ("api", false, "viewer")]
    {
        let mut browser = Browser::new(json!({}), json!({}));
        let token =
            if is_signed { &browser.signer } else { &signer }.token(json!({"aud": aud, "roles": ["admin"]}));
        browser.sign_in(
            "/",
            json!({"roles": ["viewer"], "email": "a@example.com"}),
            json!({"access_token": token}),
        );
        let admitted = browser.fetch("/");
        assert_eq!(
            [admitted.header("x-identity-roles"), admitted.header("x-identity-email")],
            [roles, "a@example.com"]
        );
        assert_eq!(admitted.header("authorization"), format!("Bearer {token}"));
    }
    let mut browser = Browser::signed_in(
        json!({}),
        json!({"headers": {"forward_token": false}, "resources": [{"resource": "https://api.example.com/r", "audiences": "r"}]}),
    );
    assert_eq!(browser.fetch("/").header("authorization"), "");
    assert_eq!(browser.fetch("/r").reason(), "wrong_audience");
}

#[test]
fn a_proxy_without_keys_waits_for_them_to_verify_a_refreshed_access_token() {
    let mut browser = Browser::signed_in(json!({}), json!({}));
    let keys = "https://auth.example.com/keys";
    let fetching = browser
        .signer
        .config(json!({"jwks": "absent", "jwks_uri": keys}), json!({"login": entry(json!({}))}));
    browser.world = browser.world.sibling(fetching);
    browser.world.pass(100_000);
    let token = browser.signer.token(json!({"roles": ["admin"]}));
    browser.grant(json!({}), json!({"access_token": token, "id_token": "absent"}));
    assert_eq!(browser.fetch("/").reason(), "keys_unavailable");
    browser.world.servers.serve(keys, json!({"keys": [browser.signer.jwk()]}));
    browser.world.pass(5000);
    assert_eq!(browser.fetch("/").header("x-identity-roles"), "admin");
}

#[test]
fn a_route_asks_for_more_once_and_then_says_no() {
    let routes = json!([
        {"prefix": "/write", "scopes": "write"},
        {"prefix": "/gold", "step_up": {"acr": "gold"}},
        {"prefix": "/fresh", "step_up": {"max_age": "5s"}},
    ]);
    let mut browser = Browser::signed_in(json!({}), json!({"routes": routes}));
    assert_eq!(browser.fetch("/write").reply().status, 403);
    for (path, name, value, claims, members) in [
        ("/write", "scope", "openid profile email write", json!({}), json!({"scope": "openid write"})),
        ("/gold", "acr_values", "gold", json!({"acr": "gold"}), json!({"scope": "write"})),
        ("/fresh", "max_age", "5", json!({"auth_time": NOW + 180}), json!({"scope": "write"})),
    ] {
        let left = browser.open(path);
        assert_eq!(parameters(left.header("location"))[name], value);
        browser.come_back(
            left.header("location"),
            json!({"auth_time": NOW - 100}),
            json!({"scope": if name == "scope" { "openid" } else { "write" }}),
        );
        let refused = browser.open(path);
        assert_eq!((refused.reply().status, refused.reply().body.contains("Access denied")), (403, true));
        browser.world.pass(60_000);
        browser.sign_in(path, claims, members);
        assert_eq!([browser.open(path).reason(), browser.open("/write").reason()], ["ok"; 2]);
    }
    browser.world.pass(6000);
    assert_eq!(browser.open("/fresh").reply().status, 302);
}

#[test]
fn revocation_ends_a_session_and_never_loops() {
    for (revoked, reason, status) in [
        (json!({"subjects": "user"}), "subject_revoked", 403),
        (json!({"sessions": "s1"}), "session_revoked", 302),
        (json!({"issued_before": {"user": "2027-01-16"}}), "issued_before_cutoff", 302),
    ] {
        let mut browser = Browser::new(json!({}), json!({}));
        browser.sign_in(
            "/",
            json!({}),
            json!({"access_token": browser.signer.token(json!({"sub": "another-name"}))}),
        );
        browser.world = browser.moved(json!({}), json!({"revoked": revoked}));
        assert_eq!([browser.fetch("/").reason(), browser.fetch("/oauth2/session").reason()], [reason; 2]);
        assert_eq!(browser.open("/").reply().status, status);
        let back = browser.sign_in("/oauth2/login", json!({}), json!({}));
        assert_eq!((back.reason(), back.reply().status), (reason, 403));
    }
}

#[test]
fn logout_revokes_the_refresh_token_and_goes_to_the_provider() {
    let (mut browser, revoke) = (Browser::new(json!({}), json!({})), "https://auth.example.com/revoke");
    browser.publish(
        json!({"revocation_endpoint": revoke, "end_session_endpoint": "https://auth.example.com/end"}),
    );
    browser.sign_in("/", json!({}), json!({}));
    let described = browser.fetch("/oauth2/session");
    assert_eq!(
        (&described.body()["subject"]["sub"], &described.body()["expires_at"]),
        (&json!("user"), &json!("2027-01-15T20:00:00Z"))
    );
    for line in ["GET /oauth2/logout", "POST /oauth2/logout"] {
        assert_eq!(browser.send(line, &[("sec-fetch-site", "cross-site")]).reply().status, 403);
    }
    let ahead =
        browser.send("GET /oauth2/logout", &[("sec-fetch-site", "none"), ("sec-purpose", "prefetch")]);
    assert_eq!((ahead.reply().status, browser.fetch("/").reason()), (403, "ok"));
    let left = browser.send("POST /oauth2/logout", &[("sec-fetch-site", "same-origin")]);
    let asked = parameters(left.header("location"));
    assert_eq!(asked["post_logout_redirect_uri"], "https://api.example.com/oauth2/logout");
    assert!(
        asked["id_token_hint"].starts_with("eyJ")
            && browser.jar.keys().all(|name| name.ends_with(".signed_out"))
    );
    assert_eq!(browser.last_form()["token"], "refresh-1");
    assert!(browser.world.host.log.borrow().contains("could not be revoked at logout: status 404"));
    let back = browser.send("GET /oauth2/logout", &[("sec-fetch-site", "cross-site")]);
    assert!(browser.follow(back).reply().body.contains("You are signed out.") && browser.jar.is_empty());
}

#[test]
fn errors_in_the_section_name_their_field() {
    let opa = json!({"opa": {"url": "https://opa.example", "headers": "cookie"}});
    assert_eq!(
        load(&config(&Signer::quick(), json!({}), opa)).err().unwrap().path.to_string(),
        "opa.headers[0]"
    );
    for (login, path) in [
        (json!({"cookie_secret_env": ["COOKIE", "SECRET"]}), "login.cookie_secret_env[1]"),
        (json!({"origins": []}), "login.origins"),
        (json!({"origins": "https://*.example.com"}), "login.origins[0]"),
        (json!({"origins": "https://a.example/app"}), "login.origins[0]"),
        (json!({"issuer": "nobody"}), "login.issuer"),
        (json!({"scopes": "email"}), "login.scopes"),
        (json!({"path": "/a/"}), "login.path"),
        (json!({"parameters": {"redirect_uri": "x"}}), "login.parameters.redirect_uri"),
        (json!({"cookie_domain": "other.example"}), "login.cookie_domain"),
        (json!({"cookie_domain": "ample.com"}), "login.cookie_domain"),
        (json!({"cookie_domain": "com"}), "login.cookie_domain"),
        (json!({"cookie_domain": "example.com; Path=/a"}), "login.cookie_domain"),
        (json!({"cookie_domain": "0.0.1", "origins": "http://127.0.0.1"}), "login.cookie_domain"),
        (json!({"recheck": "0s"}), "login.recheck"),
        (json!({"idle_timeout": "0s"}), "login.idle_timeout"),
        (json!({"signed_out_url": "//evil.test"}), "login.signed_out_url"),
        (json!({"signed_out_url": "/a\r\nb"}), "login.signed_out_url"),
        (json!({"signed_out_url": "javascript:alert(1)"}), "login.signed_out_url"),
        (json!({"endpoints": {"token": "http://idp.example/token"}}), "login.endpoints.token"),
        (json!({"client_auth": "private_key_jwt"}), "login.client_secret_env"),
        (json!({"client_secret_env": "P256"}), "login.client_secret_env"),
        (json!({"client_secret_env": "absent", "client_auth": "client_secret_post"}), "login.client_auth"),
        (json!({"client_key_id": "k"}), "login.client_key_id"),
    ] {
        assert_eq!(load(&config(&Signer::quick(), login, json!({}))).err().unwrap().path.to_string(), path);
    }
}

#[test]
fn of_two_origins_with_one_host_a_request_gets_that_of_its_scheme() {
    let mut browser =
        Browser::new(json!({"origins": ["https://localhost:8", "http://localhost:8"]}), json!({}));
    for scheme in ["http", "https"] {
        let left = browser
            .send("GET /oauth2/login", &[(":authority", "localhost:8"), ("x-forwarded-proto", scheme)]);
        let expected = format!("{scheme}://localhost:8/oauth2/callback");
        assert_eq!(parameters(left.header("location"))["redirect_uri"], expected);
    }
}
