//! The assertion: what the first proxy signs, and what a later one makes of it.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::workloads::{CART, api_keys};
use crate::{
    assertion::{KeyType, SigningKey},
    base::text::from_base64url,
    metrics::Counter,
    testing::{ISSUER, NOW, Outcome, Signer, World, rejection, seeded, warnings_of, with},
};

const FIRST: &str = "https://gateway.example.com";
pub const HEADER: &str = "x-claimgate-assertion";
const JWKS: &str = "GET /.well-known/claimgate/jwks.json";

pub fn settings(changes: Value) -> Value {
    with(json!({"issuer": FIRST, "audience": "mesh", "key_env": "ED25519"}), changes)
}

fn first_proxy(signer: &Signer, changes: Value, top: Value) -> World {
    World::new(signer.config(json!({}), with(json!({"assertion": settings(changes)}), top)))
}

/// Trusts the keys that `first` publishes now.
pub fn later_proxy(first: &mut World, top: Value) -> World {
    let issuer = json!({"preset": "claimgate", "issuer": FIRST, "audiences": "mesh"});
    let later = World::new(with(json!({"issuers": [issuer], "token_from": {"header": HEADER}}), top));
    later.servers.serve(&format!("{FIRST}/.well-known/claimgate/jwks.json"), first.send(JWKS, &[]).body());
    later
}

pub fn pass_on(from: &Outcome, to: &mut World) -> Outcome {
    to.send("GET /", &[(HEADER, from.header(HEADER))])
}

/// The peer is left out, because it belongs to one connection.
pub fn identity_headers(outcome: &Outcome) -> Vec<(&str, &str)> {
    let is_of_caller = |name: &str| name.starts_with("x-identity-") && name != "x-identity-peer";
    outcome.admission().headers().filter(|(name, _)| is_of_caller(name)).collect()
}

fn claims(outcome: &Outcome) -> Value {
    let payload = outcome.header(HEADER).split('.').nth(1).expect("an assertion");
    serde_json::from_slice(&from_base64url(payload).unwrap()).unwrap()
}

#[test]
fn an_assertion_has_plain_claims_and_replaces_the_one_that_the_client_sent() {
    let signer = Signer::quick();
    let mut world = first_proxy(&signer, json!({}), json!({"routes": [{"path": "/open", "auth": "public"}]}));
    let token = signer.token(json!({"email": "a@example.com", "roles": ["r"], "scope": "a b", "azp": "app", "jti": "t1", "private": 1}));
    let allowed = world.send("GET /", &[("authorization", &format!("Bearer {token}")), (HEADER, "forged")]);
    assert_eq!(
        claims(&allowed),
        json!({
            "iss": FIRST, "aud": "mesh", "sub": "user", "iat": NOW, "exp": NOW + 300, "email": "a@example.com",
            "roles": ["r"], "groups": [], "scope": "a b", "client_id": "app",
            "auth_method": "jwt", "auth_issuer": ISSUER, "auth_credential": {"jti": "t1"},
            "header_values": {
                "method": "jwt", "subject": "user", "issuer": ISSUER, "client": "app", "email": "a@example.com",
                "roles": "r", "scopes": "a,b",
            },
        })
    );
    for spelling in [HEADER, "x_claimgate_assertion"] {
        let anonymous = world.send("GET /open", &[(spelling, "forged")]);
        assert_eq!(anonymous.admission().remove, [spelling]);
        assert_eq!(anonymous.header(HEADER), "");
    }
}

#[test]
fn a_later_proxy_sets_the_same_identity_headers_for_each_kind_of_caller() {
    let signer = Signer::quick();
    let mapped = json!({"claim_headers": [{"claim": "org.plan", "header": "x-identity-plan"}]});
    let token = signer.token(json!({
        "email": "a@example.com", "roles": ["a,b", "é"], "groups": ["g"], "scp": ["read all", "write"],
        "azp": "app", "act": {"sub": "agent"}, "org": {"plan": "gold"},
    }));
    let routes = json!([{"accept": ["jwt", "api_key", "mtls"], "peers": CART}]);
    for key in ["P256", "ED25519"] {
        let top = with(mapped.clone(), json!({"api_keys": api_keys(), "routes": routes}));
        let mut first = first_proxy(&signer, json!({"key_env": key}), top);
        let mut later = later_proxy(&mut first, with(mapped.clone(), json!({"routes": [{"peers": CART}]})));
        for (method, sent) in [
            ("jwt", &[("authorization", &*format!("Bearer {token}"))][..]),
            ("api_key", &[("x-api-key", "key")]),
            ("mtls", &[]),
        ] {
            let entered = first.connect(Some(CART), "10.0.0.1").send("GET /", sent);
            let arrived = pass_on(&entered, later.connect(Some(CART), "10.0.0.2"));
            assert_eq!(identity_headers(&arrived), identity_headers(&entered), "{key} {method}");
            assert_eq!(arrived.header("x-identity-method"), method);
        }
    }
}

#[test]
fn a_later_proxy_can_revoke_the_original_credential_and_require_its_kind() {
    let signer = Signer::quick();
    let mut first = first_proxy(&signer, json!({}), json!({"api_keys": api_keys()}));
    let entered = [
        first.bearer("GET /", &signer.token(json!({"jti": "t1", "iat": NOW - 90}))),
        first.send("GET /", &[("x-api-key", "key")]),
    ];
    for (top, expected) in [
        (json!({"revoked": {"subjects": "user"}}), ["subject_revoked", "ok"]),
        (json!({"revoked": {"token_ids": "t1"}}), ["token_revoked", "ok"]),
        (
            json!({"revoked": {"issued_before": {"user": "2027-01-15T07:59:00Z"}}}),
            ["issued_before_cutoff", "ok"],
        ),
        (json!({"revoked": {"issued_before": {"user": "2027-01-15T07:58:00Z"}}}), ["ok"; 2]),
        (
            json!({"routes": [{"claims": [{"claim": "auth_method", "value": "api_key"}]}]}),
            ["claim_mismatch", "ok"],
        ),
    ] {
        let mut later = later_proxy(&mut first, top);
        assert_eq!(entered.each_ref().map(|outcome| pass_on(outcome, &mut later).reason()), expected);
    }
}

#[test]
fn a_copied_claim_that_the_first_proxy_did_not_believe_is_not_believed_later() {
    let signer = Signer::quick();
    let copied = ["tid", "azp"].map(|name| json!({"claim": name, "header": format!("x-{name}")}));
    let top = json!({"assertion": settings(json!({})), "claim_headers": copied});
    let mut first = World::new(signer.config(json!({"claims": {"tenant": "org", "client": "app"}}), top));
    let entered = first.bearer("GET /", &signer.token(json!({"tid": "a", "azp": "b"})));
    assert_eq!([&claims(&entered)["tid"], &claims(&entered)["azp"]], ["a", "b"]);
    let arrived = pass_on(&entered, &mut later_proxy(&mut first, json!({})));
    assert_eq!(identity_headers(&arrived), identity_headers(&entered));
}

#[test]
fn shadow_mode_asserts_a_proven_caller_whom_it_would_deny() {
    let signer = Signer::quick();
    let mut world =
        first_proxy(&signer, json!({}), json!({"mode": "shadow", "routes": [{"roles": "admin"}]}));
    assert_eq!(claims(&world.bearer("GET /", &signer.token(json!({}))))["sub"], "user");
    assert_eq!(world.bearer("GET /", &signer.token(json!({"exp": 1}))).header(HEADER), "");
}

#[test]
fn an_assertion_is_reused_for_half_its_life_and_ends_with_its_credential() {
    let signer = Signer::quick();
    let mut world = first_proxy(&signer, json!({}), json!({}));
    let token = signer.token(json!({"exp": NOW + 500}));
    let seen = [0, 149, 1, 149, 1, 190].map(|seconds| {
        world.pass(seconds * 1000);
        claims(&world.bearer("GET /", &token))["exp"].as_u64().unwrap() - NOW
    });
    assert_eq!(seen, [300, 300, 450, 450, 500, 500]);
    assert_eq!(world.counted(Counter::AssertionsSigned), 3);
}

#[test]
fn the_first_key_signs_and_all_are_published() {
    let signer = Signer::quick();
    let proxy = |keys: Value| {
        first_proxy(
            &signer,
            json!({"key_env": keys}),
            json!({"unmatched": "deny", "routes": [{"path": "/"}]}),
        )
    };
    let mut announcing = proxy(json!(["P256", "ED25519"]));
    let published = announcing.send(JWKS, &[]).body();
    assert_eq!(
        Vec::from_iter(published["keys"].as_array().unwrap().iter().map(|key| &key["alg"])),
        ["ES256", "EdDSA"]
    );
    assert!(!published.to_string().contains(r#""d":"#));
    assert_eq!(announcing.send(&JWKS.replace("GET", "POST"), &[]).reply().status, 405);

    let token = signer.token(json!({}));
    let rotated = proxy(json!(["ED25519", "P256"])).bearer("GET /", &token);
    assert_eq!(pass_on(&rotated, &mut later_proxy(&mut announcing, json!({}))).reason(), "ok");
    let mut outdated = later_proxy(&mut proxy(json!("P256")), json!({}));
    assert_eq!(pass_on(&announcing.bearer("GET /", &token), &mut outdated).reason(), "ok");
    assert_eq!(pass_on(&rotated, &mut outdated).reason(), "unknown_key");
}

#[test]
fn a_proxy_does_not_accept_its_own_assertion_and_a_later_one_accepts_nothing_else() {
    let signer = Signer::quick();
    let mut first = first_proxy(&signer, json!({}), json!({}));
    let entered = first.bearer("GET /", &signer.token(json!({})));
    assert_eq!(pass_on(&entered, &mut first).reason(), "missing_credential");
    assert_eq!(first.judge(entered.header(HEADER)), "unknown_issuer");

    let mut later = World::new(signer.config(json!({"preset": "claimgate"}), json!({})));
    assert_eq!(later.judge(&signer.token(json!({}))), "wrong_token_type");
}

#[test]
fn a_claim_of_the_original_token_cannot_take_the_place_of_one_of_the_assertion() {
    let signer = Signer::quick();
    let names = ["auth_method", "groups_overage", "scopes", "exp"];
    let mapped = names.map(|name| json!({"claim": name, "header": format!("x-{}", name.replace('_', "-"))}));
    let mut world = first_proxy(&signer, json!({}), json!({"claim_headers": mapped}));
    let allowed = world.bearer(
        "GET /",
        &signer.token(json!({"auth_method": "mtls", "groups_overage": true, "scopes": ["admin"]})),
    );
    let claims = claims(&allowed);
    assert_eq!(
        names.map(|name| claims[name].clone()),
        [json!("jwt"), json!(null), json!(null), json!(NOW + 300)]
    );
}

#[test]
fn mistakes_are_errors_or_warnings_at_their_field() {
    let config = |changes| Signer::quick().config(json!({}), json!({"assertion": settings(changes)}));
    for (changes, expected) in [
        (json!({"key_env": "SECRET"}), "assertion.key_env[0]: the key is not one unencrypted PKCS #8 key"),
        (json!({"key_env": ["P256", "UNSET"]}), "assertion.key_env[1]"),
        (json!({"key_env": vec!["P256"; 9]}), "there must be 1 to 8 keys"),
        (json!({"issuer": ISSUER}), "assertion.issuer: this issuer is also in `issuers`"),
        (json!({"audience": ""}), "assertion.audience"),
        (json!({"audience": "mesh-*"}), "assertion.audience"),
        (json!({"audience": "a b"}), "assertion.audience"),
        (json!({"lifetime": "2d"}), "assertion.lifetime"),
        (json!({"header": "Authorization"}), "assertion.header"),
        (json!({"header": "x-identity-subject"}), "assertion.header"),
        (json!({"jwks_path": "jwks"}), "assertion.jwks_path"),
        (json!({"jwks_path": "/jwks?a"}), "assertion.jwks_path"),
    ] {
        let said = rejection(&config(changes));
        assert!(said.contains(expected) && !said.contains("sixteen"), "{said}");
    }
    assert_eq!(warnings_of(&config(json!({}))), "");
    assert!(warnings_of(&config(json!({"lifetime": "2h"}))).contains("a stolen assertion"));
    let later = Signer::quick().config(json!({"preset": "claimgate"}), json!({}));
    assert!(warnings_of(&later).contains("no `token_from` lists a header"));
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn any_text_in_an_identity_reaches_the_later_proxy_unchanged(
        subject in "\\PC{1,12}", email in "\\PC{1,12}", names in prop::collection::vec("\\PC{1,8}", 0..4),
    ) {
        let signer = Signer::quick();
        let mut first = first_proxy(&signer, json!({}), json!({}));
        let token = signer.token(json!({"sub": subject, "email": email, "roles": names, "groups": names, "scp": names}));
        let entered = first.bearer("GET /", &token);
        prop_assume!(entered.reason() == "ok");
        for (name, value) in claims(&entered)["header_values"].as_object().unwrap() {
            prop_assert_eq!(value, entered.header(&format!("x-identity-{name}")));
        }
        let arrived = pass_on(&entered, &mut later_proxy(&mut first, json!({})));
        prop_assert_eq!(identity_headers(&arrived), identity_headers(&entered));
    }

    #[test]
    fn a_damaged_key_is_an_error_that_does_not_repeat_it(seed: [u8; 32], is_p256: bool, at in 28..80_usize) {
        let mut pem = if is_p256 { KeyType::P256 } else { KeyType::Ed25519 }.generate(&seed).unwrap();
        prop_assert!(SigningKey::from_pem(&pem.replace('\n', "\\n")).is_ok());
        pem.replace_range(at..at + 4, "");
        let said = SigningKey::from_pem(&pem).err().unwrap().to_string();
        prop_assert!(said.starts_with("the key is") && !pem.lines().any(|line| line.len() > 20 && said.contains(line)));
    }
}
