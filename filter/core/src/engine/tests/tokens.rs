use std::cell::RefCell;

use serde_json::{Value, json};

use crate::{
    metrics::Counter,
    testing::{Fake, ISSUER, NOW, Signer, World, with},
};

const TENANT: &str = "11111111-2222-3333-4444-555555555555";

fn judge(issuer: Value, header: Value, claims: Value) -> &'static str {
    let signer = Signer::quick();
    World::new(signer.config(issuer, json!({}))).judge(&signer.token_with(header, claims))
}

#[test]
fn claims() {
    for (claims, expected) in [
        (json!({"exp": NOW - 29, "nbf": NOW + 30, "iat": NOW + 30}), "ok"),
        (json!({"exp": NOW as f64 - 29.999}), "ok"),
        (json!({"exp": NOW - 30}), "token_expired"),
        (json!({"nbf": NOW + 31, "iat": NOW}), "token_not_yet_valid"),
        (json!({"nbf": NOW, "iat": NOW + 31}), "token_not_yet_valid"),
        (json!({"exp": "9999999999"}), "invalid_claim"),
        (json!({"iat": null}), "invalid_claim"),
        (json!({"exp": "absent"}), "missing_claim"),
        (json!({"iss": "absent"}), "missing_claim"),
        (json!({"iss": [ISSUER]}), "invalid_claim"),
        (json!({"iss": "other"}), "unknown_issuer"),
        (json!({"aud": ["other", "api"]}), "ok"),
        (json!({"aud": "other", "client_id": "api"}), "wrong_audience"),
        (json!({"aud": "absent", "client_id": "api"}), "wrong_audience"),
        (json!({"aud": 7}), "invalid_claim"),
        (json!({"sub": ""}), "invalid_subject"),
        (json!({"sub": ["a"]}), "invalid_subject"),
        (json!({"sub": null, "client_id": "c"}), "missing_claim"),
    ] {
        assert_eq!(judge(json!({}), json!({}), claims.clone()), expected, "{claims}");
    }
}

#[test]
fn headers() {
    for (issuer, header, expected) in [
        (json!({}), json!({"alg": "Ed25519"}), "ok"),
        (json!({}), json!({"alg": "none"}), "algorithm_not_allowed"),
        (json!({}), json!({"alg": "ES512"}), "algorithm_not_allowed"),
        (json!({"algorithms": "RS256"}), json!({}), "algorithm_not_allowed"),
        (json!({}), json!({"alg": "RS256"}), "unknown_key"),
        (json!({}), json!({"kid": "other"}), "unknown_key"),
        (json!({}), json!({"kid": "absent"}), "ok"),
        (json!({}), json!({"crit": ["b64"]}), "unsupported_header"),
        (json!({}), json!({"nonce": "n", "typ": "JWT"}), "ok"),
        (json!({}), json!({"typ": "dpop+jwt"}), "wrong_token_type"),
        (json!({"typ": "at+jwt"}), json!({"typ": "Application/AT+jwt"}), "ok"),
        (json!({"typ": "at+jwt"}), json!({"typ": "text/at+jwt"}), "wrong_token_type"),
        (json!({"preset": "openiddict"}), json!({}), "wrong_token_type"),
        (json!({"preset": "openiddict"}), json!({"typ": "at+jwt"}), "ok"),
    ] {
        assert_eq!(judge(issuer, header.clone(), json!({})), expected, "{header}");
    }
}

#[test]
fn rules_of_an_issuer() {
    let v2 = format!("https://login.microsoftonline.com/{TENANT}/v2.0");
    let entra = json!({"preset": "entra", "issuer": "https://sts.windows.net/{tenant}/", "tenants": TENANT});
    let b2c = format!("https://a.b2clogin.com/tfp/{TENANT}/policy/v2.0/");
    for (issuer, claims, expected) in [
        (json!({"required_claims": "a.b"}), json!({"a": {"b": 0}}), "ok"),
        (json!({"required_claims": "email"}), json!({"email": ""}), "missing_claim"),
        (json!({"required_claims": []}), json!({"sub": "absent", "client_id": "c"}), "ok"),
        (json!({"required_claims": []}), json!({"sub": "absent"}), "missing_claim"),
        (json!({"claims": {"subject": "oid"}}), json!({"client_id": "c"}), "missing_claim"),
        (json!({"subject_format": "uuid"}), json!({"sub": TENANT}), "ok"),
        (json!({"subject_format": "uuid"}), json!({"sub": TENANT.replace('1', "g")}), "invalid_subject"),
        (json!({"subject_format": "uuid"}), json!({"sub": TENANT.replace('-', "")}), "invalid_subject"),
        (json!({"accept_until": "2027-01-15T08:00:00.001Z"}), json!({}), "ok"),
        (json!({"accept_until": "2027-01-15T09:00:00+01:00"}), json!({}), "issuer_retired"),
        (json!({"issuer": ["a", "b"]}), json!({"iss": "b"}), "ok"),
        (entra.clone(), json!({"iss": v2, "tid": TENANT}), "ok"),
        (entra.clone(), json!({"iss": v2, "tid": "other"}), "tenant_mismatch"),
        (json!({"preset": "entra", "issuer": b2c}), json!({"iss": b2c, "tid": TENANT}), "ok"),
        (with(entra, json!({"preset": "generic"})), json!({"iss": v2}), "unknown_issuer"),
        (
            json!({"preset": "google", "issuer": "accounts.google.com"}),
            json!({"iss": "https://accounts.google.com"}),
            "ok",
        ),
        (json!({"preset": "google"}), json!({"iss": "https://accounts.google.com"}), "unknown_issuer"),
        (json!({"preset": "keycloak"}), json!({}), "ok"),
        (json!({"preset": "keycloak"}), json!({"typ": "DPoP"}), "ok"),
        (json!({"preset": "keycloak"}), json!({"typ": "ID"}), "wrong_token_type"),
        (
            json!({"preset": "cognito"}),
            json!({"aud": "absent", "client_id": "api", "token_use": "access"}),
            "ok",
        ),
        (
            json!({"preset": "cognito"}),
            json!({"aud": "other", "client_id": "api", "token_use": "access"}),
            "wrong_audience",
        ),
        (json!({"preset": "cognito"}), json!({"token_use": "id"}), "wrong_token_type"),
    ] {
        assert_eq!(judge(issuer.clone(), json!({}), claims.clone()), expected, "{issuer} {claims}");
    }
}

#[test]
fn an_entra_key_signs_only_for_its_own_tenant_and_never_for_graph() {
    let signer = Signer::quick();
    let iss = format!("https://sts.windows.net/{TENANT}/");
    let judge = |key_issuer: &str, header| {
        let jwks = json!({"keys": [with(signer.jwk(), json!({"issuer": format!("https://login.microsoftonline.com/{key_issuer}/v2.0")}))]});
        let config = signer.config(json!({"preset": "entra", "issuer": iss, "jwks": jwks}), json!({}));
        World::new(config).judge(&signer.token_with(header, json!({"iss": iss, "tid": TENANT})))
    };
    assert_eq!(
        ["{tenantid}", TENANT, "other"].map(|tenant| judge(tenant, json!({}))),
        ["ok", "ok", "unknown_key"]
    );
    assert_eq!(judge(TENANT, json!({"nonce": "n"})), "graph_token");
}

#[test]
fn malformed_tokens_are_named() {
    let signer = Signer::quick();
    let mut world = World::new(signer.config(json!({}), json!({})));
    let deep = signer.sign(json!({}), &format!(r#"{{"a":{}}}"#, "[".repeat(40)));
    for (token, expected) in [
        ("a.b", "malformed_token"),
        ("a.b.c.d.e", "encrypted_token"),
        ("a b", "malformed_credential"),
        ("", "malformed_credential"),
        (&"a".repeat(32_768), "malformed_token"),
        (&"a".repeat(32_769), "token_too_large"),
        (&signer.sign(json!({}), r#"{"iss":"a","iss":"b"}"#), "malformed_token"),
        (&signer.token(json!({})).replace('.', "=."), "malformed_token"),
        (&deep, "token_too_deep"),
    ] {
        assert_eq!(world.judge(token), expected);
    }
    let detail =
        |world: &mut World, iss: &str| world.bearer("GET /", &signer.token(json!({"iss": iss}))).detail();
    assert!(detail(&mut world, &format!("{ISSUER}/")).contains("trailing slash"));
    assert_eq!(detail(&mut world, "a\nb"), format!(r"iss: expected one of '{ISSUER}'; got 'a\nb'"));
}

#[test]
fn no_more_keys_are_tried_than_the_limit() {
    let signer = Signer::quick();
    let among = |count: usize| {
        let keys: Vec<_> = (1..count).map(|_| Signer::quick().bare).chain([signer.jwk()]).collect();
        World::new(signer.config(json!({"jwks": json!({"keys": keys}).to_string()}), json!({})))
            .judge(&signer.token(json!({})))
    };
    assert_eq!([among(16), among(17)], ["ok", "too_many_keys"]);
}

#[test]
fn a_cached_token_is_not_verified_again_and_ends_on_time() {
    let signer = Signer::quick();
    for (issuer, claims, reason) in [
        (json!({}), json!({"exp": NOW + 30}), "token_expired"),
        (json!({"accept_until": "2027-01-15T08:01:00Z"}), json!({}), "issuer_retired"),
    ] {
        let mut world = World::new(signer.config(issuer, json!({})));
        let token = signer.token(claims);
        assert_eq!(world.judge(&token), "ok");
        world.pass(59_999);
        assert_eq!(world.judge(&token), "ok");
        world.pass(1);
        assert_eq!((world.judge(&token), world.counted(Counter::VerifiedInModule)), (reason, 1));
    }
}

#[test]
fn the_cache_holds_no_more_than_its_bytes() {
    let signer = Signer::quick();
    let mut world = World::new(signer.config(json!({}), json!({"limits": {"cache_bytes": 100_000}})));
    let tokens: Vec<_> = (0..20)
        .map(|n| signer.token(json!({"jti": n, "roles": "r".repeat(2000), "aud": ["api", "a".repeat(2000)]})))
        .collect();
    let mut verifications = || {
        let before = world.counted(Counter::VerifiedInModule);
        tokens.iter().for_each(|token| assert_eq!(world.judge(token), "ok"));
        world.counted(Counter::VerifiedInModule) - before
    };
    // Each holds about 16 KB: the token, the audience, and the role three times over.
    assert_eq!([verifications(), verifications()], [20, 14]);
}

#[test]
fn a_trace_shows_every_check_each_time() {
    let signer = Signer::quick();
    let mut world = World::on(
        Fake { checks: Some(RefCell::default()), ..Fake::default() },
        signer.config(json!({}), json!({})),
    );
    let token = signer.token(json!({"aud": "other"}));
    for _ in 0..3 {
        world.judge(&token);
        let checks: Vec<_> = world
            .host
            .checks
            .as_ref()
            .unwrap()
            .take()
            .into_iter()
            .map(|check| (check.name, check.passed))
            .collect();
        assert!(checks.contains(&("signature", true)) && checks.ends_with(&[("aud", false)]));
    }
}

/// The cache is searched by a token's end, so the comparison of the rest is all that stops this one.
#[test]
fn two_changes_that_could_cancel_out_do_not_hit_the_cache() {
    let signer = Signer::quick();
    let mut world = World::new(signer.config(json!({}), json!({})));
    let mut token = signer.token(json!({})).into_bytes();
    assert_eq!(world.judge(str::from_utf8(&token).unwrap()), "ok");
    for at in [48, 56] {
        token[at] ^= 1;
    }
    assert_ne!(world.judge(str::from_utf8(&token).unwrap()), "ok");
}

#[test]
fn a_refusal_names_the_caller_only_as_far_as_the_signature_held() {
    let signer = Signer::quick();
    let mut world = World::new(signer.config(json!({}), json!({})));
    let mut caller = |token: String| {
        let audit = world.bearer("GET /", &token).audit();
        json!([audit["method"], audit["kid"], audit["subject"]])
    };
    assert_eq!(caller(signer.token(json!({"exp": 1}))), json!(["jwt", "k1", "user"]));
    assert_eq!(caller(Signer::quick().token(json!({}))), json!(["jwt", "k1", null]));
}

#[test]
fn a_key_that_states_its_algorithm_serves_no_other() {
    let [stated, other] = ["RS256", "PS256"].map(|alg| Signer::new(alg, "k"));
    let jwks = json!({"keys": [with(stated.jwk(), json!({"alg": "RS256"}))]});
    let mut world = World::new(stated.config(json!({"jwks": jwks}), json!({})));
    assert_eq!([stated, other].map(|signer| world.judge(&signer.token(json!({})))), ["ok", "unknown_key"]);
}
