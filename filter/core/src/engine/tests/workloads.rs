//! `peers`, `addresses`, and workloads as callers.

use serde_json::{Value, json};

use crate::{
    api_key::Hash,
    testing::{Signer, World, rejection, warnings_of, with},
};

pub const CART: &str = "spiffe://cluster.local/ns/shop/sa/cart";
pub const GATEWAY: &str = "spiffe://cluster.local/ns/istio-system/sa/istio-ingressgateway";
const ANYWHERE: &str = "192.0.2.1";

pub fn api_keys() -> Value {
    json!({"keys": [{"id": "k", "owner": "billing", "hash": Hash::new("key", None, None).to_string()}]})
}

fn world(signer: &Signer, routes: Value, top: Value) -> World {
    World::new(signer.config(json!({}), with(json!({"routes": routes, "api_keys": api_keys()}), top)))
}

#[test]
fn a_listed_workload_is_the_caller_and_any_other_is_denied() {
    let mut world = World::new(json!({"routes": [{"prefix": "/internal", "accept": "mtls", "peers": CART}]}));
    for _ in 0..2 {
        let allowed = world.connect(Some(CART), ANYWHERE).send("GET /internal", &[]);
        let headers = ["method", "subject", "peer"].map(|name| allowed.header(&format!("x-identity-{name}")));
        assert_eq!(headers, ["mtls", CART, CART]);
        assert_eq!(allowed.envelope()["context"], json!({"scopes": [], "method": "mtls", "peer": CART}));
        assert_eq!(
            allowed.audit(),
            json!({"outcome": "allowed", "method": "mtls", "subject": CART, "peer": CART})
        );
    }
    assert_eq!(world.send("GET /other", &[]).reason(), "missing_credential");

    let forged = [("x-identity-peer", CART), ("x-forwarded-client-cert", &format!("URI={CART}"))];
    for peer in
        [Some(GATEWAY), None, Some(&*format!("{CART},{GATEWAY}")), Some(""), Some("a/b:c"), Some("1:a")]
    {
        let denied = world.connect(peer, ANYWHERE).send("GET /internal", &forged);
        assert_eq!((denied.reply().status, denied.reason()), (403, "peer_not_allowed"), "{peer:?}");
        assert_eq!(denied.audit()["peer"], json!(peer.filter(|peer| *peer == GATEWAY)));
    }
}

#[test]
fn a_credential_that_the_route_accepts_never_falls_back_to_the_peer() {
    let signer = Signer::quick();
    let (good, expired) = (signer.token(json!({})), signer.token(json!({"exp": 1})));
    for (accept, name, value, expected) in [
        ("jwt", "authorization", format!("Bearer {good}"), "jwt"),
        ("jwt", "authorization", format!("Bearer {expired}"), "token_expired"),
        ("jwt", "authorization", "Bearer damaged".into(), "credential_not_accepted"),
        ("jwt", "authorization", "Bearer".into(), "credential_not_accepted"),
        ("jwt", "authorization", format!("Basic a, Bearer {good}"), "multiple_credentials"),
        ("jwt", "authorization", "Basic dTpw".into(), "mtls"),
        ("jwt", "x-api-key", "wrong".into(), "mtls"),
        ("api_key", "x-api-key", "key".into(), "api_key"),
        ("api_key", "x-api-key", "wrong".into(), "invalid_api_key"),
        ("api_key", "authorization", format!("Bearer {expired}"), "mtls"),
        ("mtls", "authorization", format!("Bearer {good}"), "mtls"),
    ] {
        let mut world = world(&signer, json!([{"accept": [accept, "mtls"], "peers": CART}]), json!({}));
        let outcome = world.connect(Some(CART), ANYWHERE).send("GET /", &[(name, &value)]);
        let actual =
            if outcome.reason() == "ok" { outcome.header("x-identity-method") } else { outcome.reason() };
        assert_eq!(actual, expected, "{accept} {name}: {value}");
    }
}

#[test]
fn a_token_in_the_query_does_not_fall_back_to_the_peer() {
    let mut world = world(&Signer::quick(), json!([{"accept": ["jwt", "mtls"], "peers": CART}]), json!({}));
    let outcome = world.connect(Some(CART), ANYWHERE).send("GET /?access_token=a", &[]);
    assert_eq!(outcome.reason(), "credential_in_query");
}

#[test]
fn a_users_request_names_its_peer_and_its_actor_to_the_application_the_log_and_opa() {
    let (signer, opa) = (Signer::quick(), "https://opa.example/allow");
    let routes = json!([{"prefix": "/orders", "peers": "spiffe://cluster.local/ns/shop/sa/*"}]);
    let mut world = world(&signer, routes, json!({"opa": {"url": opa}}));
    world.servers.serve(opa, json!({"result": true}));
    let token = signer.token(json!({"act": {"sub": "agent", "act": {"sub": "earlier"}}}));

    // The token is cached after the first request, and the peer must not be cached with it.
    let till = "spiffe://cluster.local/ns/shop/sa/till";
    for (path, peer, expected) in
        [("/orders", CART, json!(CART)), ("/orders", till, json!(till)), ("/", CART, json!(null))]
    {
        let allowed = world.connect(Some(peer), ANYWHERE).bearer(&format!("GET {path}"), &token);
        let asked: Value = serde_json::from_str(world.servers.calls.take()[0].2.as_ref().unwrap()).unwrap();
        for seen in [&allowed.audit(), &allowed.envelope()["context"], &asked["input"]["context"]] {
            assert_eq!((&seen["peer"], &seen["actor"]), (&expected, &json!("agent")));
        }
        assert_eq!(allowed.header("x-identity-peer"), expected.as_str().unwrap_or_default());
        assert_eq!(allowed.header("x-identity-actor"), "agent");
        assert_eq!(allowed.admission().headers().filter(|(name, _)| name.ends_with("envelope")).count(), 1);
    }
    assert_eq!(
        world.connect(Some(GATEWAY), ANYWHERE).bearer("GET /orders", &token).reason(),
        "peer_not_allowed"
    );
    assert_eq!(world.connect(Some(CART), ANYWHERE).send("GET /orders", &[]).reason(), "missing_credential");
}

#[test]
fn a_custom_header_of_an_earlier_release_keeps_the_actors_name() {
    let signer = Signer::quick();
    let top = json!({"claim_headers": [{"claim": "azp", "header": "x-identity-actor"}]});
    let allowed = world(&signer, json!([]), top)
        .bearer("GET /", &signer.token(json!({"azp": "a", "act": {"sub": "b"}})));
    let values: Vec<_> = allowed.admission().headers().filter(|(name, _)| name.ends_with("actor")).collect();
    assert_eq!(values, [("x-identity-actor", "a")]);
}

#[test]
fn a_workload_can_be_revoked_and_has_its_own_rate_limit() {
    let other = "spiffe://cluster.local/ns/shop/sa/former";
    let route = json!({"accept": "mtls", "peers": "spiffe://cluster.local/ns/shop/*"});
    let top = json!({"revoked": {"subjects": other}, "rate_limit": {"requests": 1, "per": "1m"}, "require_tls": true});
    let mut world = world(&Signer::quick(), json!([route]), top);
    let reasons = [CART, CART, &format!("{CART}2"), other].map(|peer| {
        world.connect(Some(peer), ANYWHERE).send("GET /", &[("x-forwarded-proto", "http")]).reason()
    });
    assert_eq!(reasons, ["ok", "rate_limited", "ok", "subject_revoked"]);
}

#[test]
fn an_api_key_whose_owner_is_named_like_a_workload_is_another_caller() {
    let key = with(api_keys()["keys"][0].clone(), json!({"owner": CART}));
    let top = json!({"api_keys": {"keys": [key]}, "rate_limit": {"requests": 1, "per": "1m"}});
    let mut world = world(&Signer::quick(), json!([{"accept": ["api_key", "mtls"], "peers": CART}]), top);
    let reasons = [&[("x-api-key", "key")][..], &[], &[]]
        .map(|sent| world.connect(Some(CART), ANYWHERE).send("GET /", sent).reason());
    assert_eq!(reasons, ["ok", "ok", "rate_limited"]);
}

#[test]
fn an_address_counts_only_if_the_client_could_not_choose_it() {
    let route = json!({"auth": "public", "addresses": ["10.0.0.0/8", "192.0.2.7", "fd00::/8"]});
    for (source, forwarded, trusts, expected) in [
        (Some("10.1.2.3:40000"), None, false, "ok"),
        (Some("192.0.2.7:40000"), None, false, "ok"),
        (Some("[::ffff:10.1.2.3]:40000"), None, false, "ok"),
        (Some("[fd00::1]:40000"), None, false, "ok"),
        (Some("10.1.2.3:0"), Some("10.1.2.3, 203.0.113.1"), false, "ok"),
        (Some("10.1.2.3:0"), Some("10.1.2.3"), true, "ok"),
        (Some("192.0.2.8:40000"), Some("10.1.2.3"), false, "address_not_allowed"),
        (Some("10.1.2.3:0"), Some("10.1.2.3"), false, "address_not_allowed"),
        (Some("[fd00::1%1]:0"), Some("fd00::1%1"), false, "address_not_allowed"),
        (None, Some("10.1.2.3"), true, "address_not_allowed"),
    ] {
        let mut world = World::new(json!({"routes": [route], "trust_forwarded_for": trusts}));
        world.host.source.replace(source.map(String::from));
        let sent = Vec::from_iter(forwarded.map(|value| ("x-forwarded-for", value)));
        assert_eq!(world.send("GET /", &sent).reason(), expected, "{source:?} {forwarded:?}");
    }
}

#[test]
fn no_kind_of_request_or_spelling_of_a_path_avoids_the_connections_requirements() {
    let signer = Signer::quick();
    let token = format!("Bearer {}", signer.token(json!({"scope": "user/*.rs"})));
    let routes = json!([
        {"path": "/admin", "addresses": "10.0.0.0/8"},
        {"path": "/status", "auth": "public", "peers": CART},
        {"path": "/catalog", "auth": "optional", "peers": CART},
        {"prefix": "/fhir", "fhir": true, "peers": CART},
    ]);
    let mut world = world(&signer, routes, json!({}));
    let preflight = [("origin", "https://a.example"), ("access-control-request-method", "GET")];
    let paths =
        ["/admin", "/ADMIN", "/admin/", "/%61dmin", "/admin:purge", "/status", "/catalog", "/fhir/metadata"];
    for path in paths {
        for (method, sent) in
            [("GET", &[("authorization", &*token)][..]), ("GET", &[]), ("OPTIONS", &preflight)]
        {
            let outcome = world.connect(Some(GATEWAY), ANYWHERE).send(&format!("{method} {path}"), sent);
            assert!(outcome.reason().ends_with("_not_allowed"), "{method} {path}: {}", outcome.reason());
        }
        let outcome =
            world.connect(Some(CART), "10.0.0.1").send(&format!("GET {path}"), &[("authorization", &token)]);
        assert_eq!(outcome.reason(), "ok", "{path}");
    }
    let anonymous = world.send("GET /status", &[]);
    assert_eq!(Vec::from_iter(anonymous.admission().headers()), [("x-identity-peer", CART)]);
    assert_eq!(anonymous.audit(), json!({"outcome": "allowed", "peer": CART}));
}

#[test]
fn shadow_mode_identifies_a_workload_that_it_would_deny() {
    let routes = json!([{"accept": "mtls", "peers": CART}]);
    let mut world = World::new(json!({"mode": "shadow", "routes": routes}));
    let outcome = world.connect(Some(GATEWAY), ANYWHERE).send("GET /", &[]);
    assert_eq!(outcome.header("x-identity-subject"), GATEWAY);
    assert_eq!(outcome.admission().shadowed.as_ref().unwrap().reason.name(), "peer_not_allowed");
}

#[test]
fn mistakes_are_errors_at_their_field() {
    for (route, expected) in [
        (json!({"accept": "mtls"}), "routes[0].accept: `mtls` needs `peers`"),
        (
            json!({"peers": "cluster.local/ns/shop/sa/cart"}),
            "routes[0].peers[0]: 'cluster.local/ns/shop/sa/cart' is not",
        ),
        (json!({"peers": format!("{CART}, {GATEWAY}")}), "routes[0].peers[0]"),
        (json!({"peers": []}), "routes[0].peers: the list is empty"),
        (json!({"addresses": "10.1.2.3/8"}), "write 10.0.0.0/8 for the whole range, or 10.1.2.3"),
        (json!({"addresses": "10.0.0.0/33"}), "is not an IP address or a CIDR range"),
        (json!({"addresses": "10.*"}), "is not an IP address or a CIDR range"),
        (
            json!({"auth": "deny", "addresses": "10.0.0.0/8"}),
            "`auth: deny` cannot be combined with `addresses`",
        ),
    ] {
        let said = rejection(&Signer::quick().config(json!({}), json!({"routes": [route]})));
        assert!(said.contains(expected), "{said}");
    }
}

#[test]
fn a_pattern_that_lets_a_gateway_in_without_a_credential_is_warned_of() {
    let warned = |route: Value| warnings_of(&Signer::quick().config(json!({}), json!({"routes": [route]})));
    for pattern in [
        "*",
        "spiffe://*",
        "spiffe://corp.example/*",
        "spiffe://cluster.local/ns/*",
        "spiffe://cluster.local/ns/istio-*",
        "spiffe://cluster.local/ns/*/sa/*",
        "spiffe://*/ns/istio-system/sa/*",
        "spiffe://cluster.local/ns/my-ingress/*",
        "spiffe://cluster.local/ns/edge/sa/public-istio",
        GATEWAY,
    ] {
        let workloads = json!({"accept": "mtls", "peers": pattern});
        assert!(warned(workloads.clone()).contains("routes[0].peers: "), "{pattern}");
        assert!(warned(json!({"any_of": [workloads]})).contains("routes[0].any_of[0].peers: "), "{pattern}");
        assert!(
            warned(json!({"peers": pattern, "any_of": [{"accept": "mtls"}]})).contains("gateway"),
            "{pattern}"
        );
        assert_eq!(warned(json!({"peers": CART, "any_of": [workloads]})), "", "{pattern}");
        assert_eq!(warned(json!({"peers": pattern})), "", "{pattern}");
    }
    for pattern in [CART, "spiffe://cluster.local/ns/shop/*", "spiffe://cluster.local/ns/*/sa/cart"] {
        assert_eq!(warned(json!({"accept": "mtls", "peers": pattern})), "", "{pattern}");
    }
    assert!(warned(json!({"auth": "public", "peers": "spiffe://cluster.local/*"})).contains("gateway"));
    assert_eq!(warned(json!({"auth": "public", "peers": GATEWAY})), "");
    assert!(
        warned(json!({"accept": ["jwt", "mtls"], "peers": CART, "roles": "a"}))
            .contains("only the claim `sub`")
    );
}
