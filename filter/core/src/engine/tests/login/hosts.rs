//! Sessions on several hosts: `cookie_domain`, a list of logins, and a route's `cors`.

use proptest::prelude::*;

use super::*;
use crate::{
    outbound::Url,
    testing::{rejection, seeded, warnings_of},
};

const WIKI: &str = "https://wiki.example.com";
const OTHER: &str = "https://app.example.org";

fn shared() -> Value {
    json!({"origins": [ORIGIN, WIKI, OTHER], "cookie_domain": ".Example.com"})
}

fn at(browser: &mut Browser, host: &str, more: &[(&str, &str)]) -> &'static str {
    browser.send("GET /", &[&[(":authority", host)], more].concat()).reason()
}

#[test]
fn the_session_is_for_the_domain_and_the_sign_in_for_its_host() {
    let mut browser = Browser::new(shared(), json!({}));
    let left = browser.open("/a");
    assert!(
        left.header("set-cookie").starts_with("__Host-") && !left.header("set-cookie").contains("Domain")
    );
    let back = browser.come_back(left.header("location"), json!({}), json!({}));
    let cookie = back.header("set-cookie");
    assert!(
        cookie.starts_with("__Secure-claimgate.")
            && cookie.ends_with("; HttpOnly; SameSite=Lax; Secure; Domain=example.com")
    );
    let seen = browser.follow(back);
    assert_eq!((seen.reason(), seen.admission().remove.as_slice()), ("ok", &["cookie".into()][..]));
    assert_eq!(
        ["wiki.example.com", "app.example.org"].map(|host| at(&mut browser, host, &[])),
        ["ok", "missing_credential"]
    );

    // Without the setting, a cookie that a sibling could have planted does not count.
    let with_domain =
        std::mem::replace(&mut browser.world, World::new(config(&browser.signer, json!({}), json!({}))));
    assert_eq!(browser.fetch("/").reason(), "missing_credential");
    browser.world = with_domain;
    let left = browser.send("POST /oauth2/logout", &[(":authority", "wiki.example.com")]);
    assert!(set_cookies(&left).iter().all(|cookie| cookie.ends_with("Domain=example.com")));
    assert_eq!(browser.fetch("/").reason(), "missing_credential");
}

#[test]
fn a_browser_that_refuses_the_domain_gets_a_page_and_no_loop() {
    let mut browser = Browser::new(shared(), json!({}));
    let back = browser.sign_in("/", json!({}), json!({}));
    browser.jar.clear();
    assert_eq!(browser.follow(back).reason(), "session_not_kept");
}

#[test]
fn a_host_only_session_moves_to_the_domain() {
    let mut browser = Browser::signed_in(json!({}), json!({}));
    browser.world = browser.moved(shared(), json!({}));
    assert_eq!(browser.fetch("/").reason(), "ok");
    assert!(browser.jar.len() == 1 && browser.jar.keys().all(|name| name.starts_with("__Secure-")));
}

#[test]
fn return_to_leads_to_a_listed_origin_and_nowhere_else() {
    let home = format!("{ORIGIN}/");
    for (wish, page) in [
        ("https://wiki.example.com/a%3Fb=c", "https://wiki.example.com/a?b=c"),
        ("https://WIKI.example.com:443", "https://wiki.example.com/"),
        ("https://app.example.org%3Fa", "https://app.example.org/?a"),
        ("/a%3Fnext=https://evil.test/", "https://api.example.com/a?next=https://evil.test/"),
        ("https://blog.example.com/", &home),
        ("http://wiki.example.com/", &home),
        ("https://wiki.example.com:444/", &home),
        ("https://wiki.example.com.evil.test/", &home),
        ("https://wiki.example.com@evil.test/", &home),
        ("https://evil.test%5C@wiki.example.com/", &home),
        ("https://wiki.example.com%5C.evil.test/", &home),
        ("https://wiki.example.com/oauth2/logout", &home),
        ("//wiki.example.com/", &home),
    ] {
        let mut browser = Browser::new(json!({"origins": [ORIGIN, WIKI, OTHER]}), json!({}));
        let back = browser.sign_in(&format!("/oauth2/login?return_to={wish}"), json!({}), json!({}));
        assert_eq!(back.header("location"), page, "{wish}");
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn no_return_address_leaves_the_origins(
        pieces in prop::collection::vec(prop::sample::select(vec![
            WIKI, "https:", "/", "//", "\\", "@", ":", ".", "?", "#", "\t", "\r\n", "evil.test", "443", "é", "%2F",
        ]), 0..7),
    ) {
        let mut browser = Browser::new(json!({"origins": [ORIGIN, WIKI]}), json!({}));
        let wish = crate::base::text::form_encode(&pieces.concat());
        let left = browser.send(&format!("POST /oauth2/logout?return_to={wish}"), &[]);
        let location = left.header("location");
        let origin = Url::parse(location.split(['?', '#']).next().unwrap()).unwrap().origin();
        prop_assert!([ORIGIN, WIKI].contains(&&*origin) && location.starts_with(&format!("{origin}/")), "{location}");
        prop_assert!(location.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\'));
    }
}

#[test]
fn a_sibling_is_another_site_except_on_a_route_that_lists_it() {
    let cors = json!({"origins": WIKI, "allow_credentials": true});
    let routes =
        json!([{"prefix": "/api", "cors": cors}, {"prefix": "/closed", "cors": {"allow_preflight": false}}]);
    let mut browser = Browser::new(shared(), json!({"routes": routes}));
    browser.sign_in("/", json!({}), json!({}));
    for (line, origin, reason, allowed) in [
        ("POST /api/a", WIKI, "ok", ""),
        ("POST /api/a", "https://blog.example.com", "cross_site_request", ""),
        ("POST /other", WIKI, "cross_site_request", ""),
        ("POST /api/..;/other", WIKI, "ambiguous_path", ""),
        ("POST /other/..;/api", WIKI, "ambiguous_path", ""),
        ("POST /oauth2/logout", WIKI, "cross_site_request", ""),
        ("POST /api?access_token=a", WIKI, "credential_in_query", WIKI),
    ] {
        for site in [&[("sec-fetch-site", "same-site")][..], &[]] {
            let outcome = browser.send(line, &[&[("origin", origin)], site].concat());
            assert_eq!(
                (outcome.reason(), outcome.header("access-control-allow-origin")),
                (reason, allowed),
                "{line}"
            );
        }
    }
    browser.jar.clear();
    let preflight = [("origin", WIKI), ("access-control-request-method", "POST")];
    assert_eq!(
        ["OPTIONS /api", "OPTIONS /closed"].map(|line| browser.send(line, &preflight).reason()),
        ["ok", "missing_credential"]
    );
}

#[test]
fn a_form_that_a_service_worker_passes_on_is_judged_by_its_referrer() {
    let routes = json!([{"prefix": "/api", "cors": {"origins": WIKI, "allow_credentials": true}}]);
    let mut browser = Browser::signed_in(json!({}), json!({"routes": routes}));
    let relayed = [
        ("sec-fetch-site", "same-origin"),
        ("sec-fetch-mode", "same-origin"),
        ("upgrade-insecure-requests", "1"),
    ];
    for (line, more, reason) in [
        ("POST /", &[("origin", ORIGIN), ("referer", "https://api.example.com/a`b?c={d}")][..], "ok"),
        ("POST /", &[("origin", ORIGIN), ("referer", "https://wiki.example.com/")], "cross_site_request"),
        ("POST /api", &[("origin", ORIGIN), ("referer", "https://wiki.example.com/")], "ok"),
        ("POST /", &[("origin", "null")], "cross_site_request"),
        ("GET /oauth2/logout", &[("referer", "https://evil.test/")], "cross_site_request"),
        ("GET /oauth2/logout", &[], "cross_site_request"),
        ("GET /oauth2/logout", &[("referer", "https://api.example.com/")], "answered"),
    ] {
        assert_eq!(browser.send(line, &[&relayed, more].concat()).reason(), reason, "{line} {more:?}");
    }
}

#[test]
fn a_routes_cors_replaces_the_top_level_one() {
    let top = json!({"cors": {"origins": WIKI, "allow_credentials": true, "allow_preflight": false}, "routes": [{"prefix": "/own", "cors": {}}]});
    let mut browser = Browser::signed_in(json!({}), top);
    assert_eq!(
        ["POST /", "POST /own"].map(|line| browser.send(line, &[("origin", WIKI)]).reason()),
        ["ok", "cross_site_request"]
    );
    browser.jar.clear();
    let preflight = [("origin", WIKI), ("access-control-request-method", "POST")];
    assert_eq!(
        ["OPTIONS /", "OPTIONS /own"].map(|line| browser.send(line, &preflight).reason()),
        ["missing_credential", "ok"]
    );
}

fn two_entries(second: Value, top: Value) -> Value {
    with(json!({"login": [entry(json!({})), entry(with(json!({"origins": WIKI}), second))]}), top)
}

#[test]
fn one_entrys_cookie_is_worth_nothing_at_another() {
    for second in [json!({"client_id": "wiki"}), json!({})] {
        for trusts in [false, true] {
            let mut browser = Browser::signed_in(
                json!({}),
                two_entries(second.clone(), json!({"trust_forwarded_for": trusts})),
            );
            let forwarded = [("x-forwarded-host", "api.example.com")];
            assert_eq!(
                ["api.example.com", "API.example.com.:8443"].map(|host| at(&mut browser, host, &[])),
                ["ok"; 2]
            );
            for host in ["wiki.example.com", "wiki.example.com.", "wiki.example.com:8443"] {
                assert_ne!(at(&mut browser, host, &forwarded), "ok", "{host}");
            }
            assert_eq!(at(&mut browser, "unlisted.example.com", &[]), "missing_credential");
            assert_eq!(at(&mut browser, "unlisted.example.com", &forwarded) == "ok", trusts);
        }
    }
}

#[test]
fn a_sign_in_and_a_session_of_any_version_belong_to_only_one_of_two_entries_with_one_client() {
    let mut browser = Browser::new(json!({}), two_entries(json!({}), json!({})));
    let wiki = [(":authority", "wiki.example.com")];
    let come_back_at_wiki = |browser: &mut Browser, left: Outcome| {
        let asked = parameters(left.header("location"));
        browser.grant(json!({"nonce": asked["nonce"]}), json!({}));
        browser.send(&format!("GET /oauth2/callback?code=c&state={}", asked["state"]), &wiki)
    };
    let left = browser.open("/");
    assert_eq!(come_back_at_wiki(&mut browser, left).reason(), "login_unknown");

    let left = browser.send("GET /oauth2/login", &wiki);
    come_back_at_wiki(&mut browser, left);
    for (jar, expected) in [(browser.jar.clone(), [false, true]), (cookies_of_version_1(), [true, false])] {
        let is_allowed = |host| {
            browser.jar = jar.clone();
            at(&mut browser, host, &[]) == "ok"
        };
        assert_eq!(["api.example.com", "wiki.example.com"].map(is_allowed), expected);
    }
}

#[test]
fn each_entry_has_its_own_client_and_path_and_an_unlisted_host_has_none() {
    let mut browser =
        Browser::new(json!({}), two_entries(json!({"client_id": "wiki", "path": "/sso"}), json!({})));
    let left = browser.send("GET /sso/login", &[(":authority", "wiki.example.com")]);
    let asked = parameters(left.header("location"));
    assert_eq!(
        [&asked["client_id"], &asked["redirect_uri"]],
        ["wiki", "https://wiki.example.com/sso/callback"]
    );
    assert_eq!(browser.fetch("/sso/login").reason(), "missing_credential");
    assert_eq!(
        browser.send("GET /", &[(":authority", "else.test"), ("accept", "text/html")]).reply().status,
        401
    );
}

#[test]
fn a_route_takes_only_the_sessions_of_its_issuers() {
    let signer = Signer::quick();
    let mut config = config(
        &signer,
        json!({}),
        two_entries(json!({"issuer": "partners"}), json!({"routes": [{"issuers": "partners"}]})),
    );
    config["login"][0]["issuer"] = ISSUER.into();
    let open = World::new(with(config.clone(), json!({"routes": [], "login": config["login"][0]})));
    let mut browser = Browser { world: open, signer, jar: BTreeMap::new() };
    browser.publish(json!({}));
    browser.sign_in("/", json!({}), json!({}));
    config["issuers"]
        .as_array_mut()
        .unwrap()
        .push(json!({"name": "partners", "issuer": "https://partners.example"}));
    browser.world = browser.world.sibling(config);
    assert_eq!((browser.fetch("/").reason(), browser.open("/").reply().status), ("missing_credential", 401));
}

#[test]
fn errors_and_warnings_name_the_entry() {
    let of = |second, top| config(&Signer::quick(), json!({}), two_entries(second, top));
    assert!(rejection(&of(json!({"scopes": "email"}), json!({}))).starts_with("login[1].scopes: "));
    for domain in ["a..example.com", "*.example.com"] {
        assert!(
            rejection(&of(json!({"cookie_domain": domain}), json!({}))).contains("browsers keep no cookie")
        );
    }
    assert!(rejection(&of(json!({"colour": 1}), json!({}))).starts_with("login[1].colour: "));
    assert!(
        rejection(&of(json!({"origins": [WIKI, ORIGIN]}), json!({})))
            .starts_with("login[1].origins[1]: login[0] already")
    );
    assert!(rejection(&of(json!({}), json!({"login": []}))).starts_with("login: the list is empty"));

    let cors = |origins| json!({"origins": origins, "allow_credentials": true});
    let domain = json!({"cookie_domain": "example.com"});
    for (second, top, path) in [
        (json!({}), json!({"routes": [{"cors": cors("https://*.example.com")}]}), ""),
        (json!({"origins": "http://wiki.example.com"}), json!({}), "login[1].origins[0]"),
        (json!({"origins": "https://api.example.com:8443"}), json!({}), "login[1].origins[0]"),
        (json!({"idle_timeout": "12h"}), json!({}), "login[1].idle_timeout"),
        (json!({}), json!({"cors": cors(OTHER)}), "cors.allow_credentials"),
        (
            domain.clone(),
            json!({"routes": [{"cors": cors("https://*.example.com")}]}),
            "routes[0].cors.origins",
        ),
        (domain, json!({"routes": [{"cors": cors("https://*.tools.example.com")}]}), ""),
    ] {
        assert_eq!(warnings_of(&of(second, top)).split(':').next(), Some(path));
    }
}
