//! `upstream_authorization` for callers without a session.

use serde_json::{Value, json};

use super::workloads::api_keys;
use crate::{
    Decision,
    metrics::Counter,
    testing::{ISSUER, NOW, Outcome, Signer, World, headers, rejection, warnings_of, with},
};

const TOKEN: &str = "https://auth.example.com/token";

pub fn exchange(audience: &str) -> Value {
    json!({"exchange": {"client_id": "gateway", "client_secret_env": "SECRET", "audience": audience}})
}

/// What the application gets in `Authorization`, if the client sent `sent` there.
pub fn forwarded<'a>(outcome: &'a Outcome, sent: &'a str) -> &'a str {
    let is_removed = outcome.admission().remove.iter().any(|name| name == "authorization");
    match outcome.header("authorization") {
        "" if !is_removed => sent,
        ours => ours,
    }
}

fn exchanging(signer: &Signer, top: Value) -> World {
    let world = World::new(
        signer.config(json!({}), with(json!({"upstream_authorization": exchange("orders")}), top)),
    );
    let metadata = json!({"issuer": ISSUER, "token_endpoint": TOKEN});
    world.servers.serve(&format!("{ISSUER}/.well-known/openid-configuration"), metadata);
    grant(&world, "exchanged-1");
    world
}

fn grant(world: &World, token: &str) {
    world.servers.serve(TOKEN, json!({"access_token": token, "token_type": "Bearer", "expires_in": 100}));
}

#[test]
fn each_value_decides_what_the_application_gets() {
    let signer = Signer::quick();
    let sent = format!("Bearer {}", signer.token(json!({})));
    for (value, expected) in [
        (json!("access_token"), &*sent),
        (json!("id_token"), &sent),
        (json!("remove"), ""),
        (json!({"secret_env": "SECRET"}), "Bearer sixteen-bytes-ok"),
        (json!({"secret_env": "BASIC"}), "Basic dTpw"),
    ] {
        let own = json!({"upstream_authorization": value});
        for top in [own.clone(), json!({"routes": [own], "headers": {"forward_token": false}})] {
            let outcome =
                World::new(signer.config(json!({}), top)).send("GET /", &[("authorization", &sent)]);
            assert_eq!(forwarded(&outcome, &sent), expected, "{value}");
        }
    }
}

#[test]
fn keep_neither_reads_nor_changes_the_header() {
    let signer = Signer::quick();
    let top = json!({"upstream_authorization": "keep", "api_keys": api_keys()});
    let mut world = World::new(signer.config(json!({}), top));
    for own in ["Bearer of-the-application".to_owned(), format!("Bearer {}", signer.token(json!({})))] {
        assert_eq!(
            forwarded(&world.send("GET /", &[("authorization", &own), ("x-api-key", "key")]), &own),
            own
        );
        assert_eq!(world.send("GET /", &[("authorization", &own)]).reason(), "missing_credential");
    }
}

#[test]
fn a_secret_goes_only_with_requests_that_it_is_meant_for() {
    let secret = json!({"secret_env": "BASIC"});
    let routes = json!([
        {"path": "/inherits", "auth": "public"},
        {"path": "/own", "auth": "public", "upstream_authorization": secret},
    ]);
    let top = json!({"upstream_authorization": secret, "routes": routes, "mode": "shadow"});
    let mut world = World::new(Signer::quick().config(json!({}), top));
    for (path, expected) in [("/inherits", ""), ("/own", "Basic dTpw"), ("/would-be-denied", "")] {
        let outcome = world.bearer(&format!("GET {path}"), "a.b.c");
        assert_eq!(forwarded(&outcome, "Bearer a.b.c"), expected, "{path}");
    }
}

#[test]
fn another_spelling_of_a_path_gets_no_credential_that_one_of_its_routes_withholds() {
    let (signer, secret) = (Signer::quick(), json!({"secret_env": "BASIC"}));
    let sent = format!("Bearer {}", signer.token(json!({})));
    for (one, other, expected) in [
        (json!("remove"), json!("access_token"), ""),
        (exchange("orders"), json!("access_token"), "Bearer exchanged-1"),
        (exchange("orders"), exchange("orders"), "Bearer exchanged-1"),
        (exchange("orders"), exchange("stock"), "ambiguous_path"),
        (secret.clone(), json!("access_token"), "ambiguous_path"),
        (secret, json!("remove"), "ambiguous_path"),
    ] {
        for (own, other) in [(&one, &other), (&other, &one)] {
            let routes =
                json!([{"path": "/a", "upstream_authorization": own}, {"upstream_authorization": other}]);
            let outcome =
                exchanging(&signer, json!({"routes": routes})).send("GET /A", &[("authorization", &sent)]);
            let actual = if outcome.reason() == "ok" { forwarded(&outcome, &sent) } else { outcome.reason() };
            assert_eq!(actual, expected, "{own} {other}");
        }
    }
}

#[test]
fn a_token_is_exchanged_after_authorization_and_reused_until_near_its_expiry() {
    let signer = Signer::quick();
    let routes = json!([{"path": "/admin", "roles": "admin"}, {"path": "/stock", "upstream_authorization": exchange("stock")}]);
    let mut world = exchanging(&signer, json!({"routes": routes}));
    let token = signer.token(json!({}));
    assert_eq!(
        (world.bearer("GET /admin", &token).reason(), world.servers.hits(TOKEN)),
        ("missing_roles_claim", 0)
    );
    assert_eq!(world.bearer("GET /", &token).header("authorization"), "Bearer exchanged-1");
    let (_, credential, form) = world.servers.calls.borrow().last().cloned().unwrap();
    assert!(credential.unwrap().starts_with("Basic "));
    let form = form.unwrap();
    assert!(form.contains(&format!("subject_token={token}&")) && form.ends_with("audience=orders"), "{form}");

    grant(&world, "exchanged-2");
    world.pass(79_000);
    let other = signer.token(json!({"sub": "other"}));
    for (line, token, expected) in
        [("GET /", &token, '1'), ("GET /stock", &token, '2'), ("GET /", &other, '2')]
    {
        assert!(world.bearer(line, token).header("authorization").ends_with(expected), "{line}");
    }
    world.pass(2000);
    assert_eq!(world.bearer("GET /", &token).header("authorization"), "Bearer exchanged-2");
    assert_eq!((world.servers.hits(TOKEN), world.counted(Counter::TokenExchanges)), (4, 4));
}

#[test]
fn requests_with_one_token_share_one_exchange() {
    let signer = Signer::quick();
    let mut world = exchanging(&signer, json!({}));
    world.tick();
    let sent = headers("GET /", &[("authorization", &format!("Bearer {}", signer.token(json!({}))))]);
    let waiting: Vec<_> = (0..20).map(|_| world.begin(&sent)).collect();
    assert!(waiting.iter().all(|decision| !matches!(decision, Decision::Allow(_))));
    for decision in waiting {
        assert_eq!(world.finish(&sent, decision).header("authorization"), "Bearer exchanged-1");
    }
    assert_eq!(world.servers.hits(TOKEN), 1);
}

#[test]
fn exchanged_tokens_stay_within_the_size_of_the_cache() {
    let signer = Signer::quick();
    let mut world = exchanging(&signer, json!({"limits": {"cache_bytes": 100_000}}));
    grant(&world, &"x".repeat(20_000));
    let tokens: Vec<_> = (0..10).map(|user| signer.token(json!({"sub": user.to_string()}))).collect();
    for token in tokens.iter().chain(&tokens) {
        assert_eq!(world.judge(token), "ok");
    }
    let reused = 20 - world.servers.hits(TOKEN);
    assert!((1..=4).contains(&reused), "{reused}");
}

#[test]
fn a_refusal_is_403_a_failure_is_503_and_no_token_is_logged() {
    let signer = Signer::quick();
    let token = signer.token(json!({"exp": NOW + 500}));
    for (status, answer, expected) in [
        (400, json!({"error": "invalid_request", "error_description": token}), 403),
        (400, json!({"error": "invalid_target"}), 403),
        (403, json!({"error": "access_denied"}), 403),
        (401, json!({"error": "invalid_client"}), 503),
        (400, json!({"error": "unsupported_grant_type"}), 503),
        (500, json!({}), 503),
        (200, json!({}), 503),
        (200, json!({"access_token": token}), 503),
        (200, json!({"access_token": "new-token\r\nx: y"}), 503),
        (200, json!({"access_token": "new-token", "token_type": "N_A"}), 503),
        (
            200,
            json!({"access_token": "new-token", "issued_token_type": "urn:ietf:params:oauth:token-type:refresh_token"}),
            503,
        ),
    ] {
        let mut world = exchanging(&signer, json!({}));
        world.servers.answer(TOKEN, status, "", &answer.to_string());
        let denied = world.bearer("GET /", &token);
        assert_eq!(denied.reply().status, expected, "{answer}");
        let said = format!("{} {} {}", denied.audit(), denied.reply().body, world.host.log.borrow());
        assert!(
            !token.split('.').chain(["new-token", "sixteen"]).any(|secret| said.contains(secret)),
            "{said}"
        );

        // Only a refusal is remembered, and not for long.
        grant(&world, "later");
        assert_eq!(world.judge(&token) == "ok", expected == 503, "{answer}");
        world.pass(5000);
        assert_eq!(world.judge(&token), "ok");
    }
}

#[test]
fn the_original_token_never_goes_on_in_place_of_an_exchanged_one() {
    let signer = Signer::quick();
    let mut world = exchanging(&signer, json!({"mode": "shadow", "api_keys": api_keys()}));
    world.servers.answer(TOKEN, 500, "", "");
    let sent = format!("Bearer {}", signer.token(json!({})));
    assert_eq!(forwarded(&world.send("GET /", &[("authorization", &sent)]), &sent), "");
    let with_key = world.send("GET /", &[("x-api-key", "key")]);
    assert_eq!(with_key.admission().shadowed.as_ref().unwrap().reason.name(), "exchange_refused");
    assert_eq!(world.servers.hits(TOKEN), 1);
}

#[test]
fn mistakes_are_errors_or_warnings_at_their_field() {
    let config = |top| Signer::quick().config(json!({}), top);
    let aimless = json!({"exchange": {"client_id": "a", "client_secret_env": "SECRET"}});
    let two_in_one = json!({"exchange": with(aimless["exchange"].clone(), json!({"scopes": ["a", "b c"]}))});
    for (top, expected) in [
        (json!({"upstream_authorization": aimless}), "set `audience` or `scopes`"),
        (json!({"upstream_authorization": two_in_one}), "'b c' is not a valid scope"),
        (json!({"upstream_authorization": {"secret_env": "LINES"}}), "upstream_authorization.secret_env"),
        (json!({"upstream_authorization": "keep", "headers": {"forward_token": false}}), "contradicts"),
        (
            json!({"routes": [{"auth": "public", "upstream_authorization": exchange("a")}]}),
            "`auth: public` cannot",
        ),
        (json!({"routes": [{"auth": "public", "close_streams": true}]}), "`auth: public` cannot"),
        (
            json!({"issuers": "absent", "api_keys": api_keys(), "upstream_authorization": exchange("a")}),
            "needs tokens",
        ),
    ] {
        let said = rejection(&config(top));
        assert!(said.contains(expected), "{said}");
    }
    assert_eq!(warnings_of(&config(json!({"upstream_authorization": exchange("a")}))), "");
    let mut two_issuers = config(json!({"upstream_authorization": exchange("a")}));
    let other = with(two_issuers["issuers"][0].clone(), json!({"issuer": "https://other.example"}));
    two_issuers["issuers"].as_array_mut().unwrap().push(other);
    for (config, expected) in [
        (two_issuers, "each accepted issuer receives this client secret"),
        (config(json!({"upstream_authorization": exchange("a"), "api_keys": api_keys()})), "always gets 403"),
        (config(json!({"upstream_authorization": "id_token"})), "`login` is not set"),
        (config(json!({"routes": [{"upstream_authorization": "keep"}]})), "no other place for a credential"),
    ] {
        assert!(warnings_of(&config).contains(expected), "{expected}: {}", warnings_of(&config));
    }
}
