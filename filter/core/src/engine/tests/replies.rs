use serde_json::{Value, json};

use crate::{
    Reason,
    base::text::fits_challenge,
    limits,
    metrics::Counter,
    testing::{Signer, World},
};

fn world(signer: &Signer, top: Value) -> World {
    let routes = json!([
        {"path": "/keys", "accept": "api_key"},
        {"path": "/tokens", "accept": "jwt", "dpop": "required"},
        {"path": "/any", "roles": ["a", "b"]},
        {"path": "/all", "roles": {"all_of": ["held", "b"]}},
        {"path": "/scopes", "scopes": {"all_of": "a", "any_of": ["b", "held"]}, "dpop": "off", "accept": "jwt"},
    ]);
    World::new(signer.config(
        json!({}),
        crate::testing::with(json!({"routes": routes, "api_keys": {}, "dpop": {"algorithms": "ES256"}}), top),
    ))
}

#[test]
fn each_format_has_its_body_and_its_statuses() {
    let signer = Signer::quick();
    let refuse = |format: &str, path: &str, claims| {
        let outcome = world(&signer, json!({"errors": {"format": format}}))
            .bearer(&format!("GET {path}"), &signer.token(claims));
        (outcome.reply().status, outcome.body())
    };
    let message = "The token is for another audience";
    assert_eq!(
        refuse("oauth", "/", json!({"aud": "x"})),
        (401, json!({"error": "invalid_token", "error_description": message}))
    );
    assert_eq!(
        refuse("error_object", "/", json!({"aud": "x"})),
        (401, json!({"error": {"code": "authentication_failed", "message": message}}))
    );
    assert_eq!(refuse("error_object", "/keys", json!({})).1["error"]["message"], "API key is required");
    assert_eq!(refuse("error_object", "/scopes", json!({})).1["error"]["code"], "insufficient_scope");
    let timestamp = "2027-01-15T08:00:00.000Z";
    assert_eq!(
        refuse("detail", "/", json!({"aud": "x"})),
        (422, json!({"detail": message, "code": "auth.invalid_audience", "timestamp": timestamp}))
    );
    assert_eq!(refuse("detail", "/", json!({"exp": 1})).1["detail"], "Invalid authentication credentials");
    assert_eq!(refuse("detail", "/any", json!({})).1["missing_claim"], "roles");
    assert_eq!(
        refuse("detail", "/any", json!({"roles": "held"})).1["detail"],
        "Insufficient permissions: requires 'a' or 'b' role"
    );
    let (status, body) = refuse("detail", "/all", json!({"roles": "held"}));
    assert_eq!((status, &body["required_role"], &body["user_roles"]), (403, &json!("b"), &json!(["held"])));

    let mut keys = world(&signer, json!({"errors": {"format": "error_object"}}));
    assert_eq!(keys.bearer("GET /", &"k".repeat(2000)).body()["error"]["message"], "Invalid API key");
    assert_eq!(
        keys.bearer("GET /tokens", "key").body()["error"]["message"],
        Reason::CredentialNotAccepted.description()
    );
}

#[test]
fn challenges_offer_what_the_route_takes() {
    let signer = Signer::quick();
    let mut world = world(&signer, json!({"errors": {"realm": "r"}}));
    let held = format!("Bearer {}", signer.token(json!({"scope": "held", "roles": []})));
    let invalid = r#"error="invalid_token", error_description="The token is malformed""#;
    for (path, authorization, expected) in [
        ("/", "", r#"Bearer realm="r", DPoP realm="r", algs="ES256", ApiKey realm="r""#.to_owned()),
        ("/keys", "", r#"Bearer realm="r", ApiKey realm="r""#.into()),
        ("/tokens", "", r#"DPoP realm="r", algs="ES256""#.into()),
        ("/scopes", "", r#"Bearer realm="r", scope="a b""#.into()),
        ("/", "Bearer ey.", format!(r#"Bearer realm="r", {invalid}, DPoP realm="r", algs="ES256", ApiKey realm="r""#)),
        ("/", "DPoP ey.", format!(r#"DPoP realm="r", {invalid}, algs="ES256""#)),
        ("/scopes", "DPoP ey.", format!(r#"Bearer realm="r", {invalid}, scope="a b""#)),
        ("/scopes", &held, r#"Bearer realm="r", error="insufficient_scope", error_description="The credential lacks a required scope", scope="a held""#.into()),
        ("/any", &held, String::new()),
    ] {
        let outcome = world.send(&format!("GET {path}"), &[("authorization", authorization)]);
        assert_eq!((outcome.header("www-authenticate"), outcome.header("retry-after")), (expected.as_str(), ""));
    }
}

#[test]
fn grpc_callers_get_their_status() {
    let signer = Signer::quick();
    let mut world = world(&signer, json!({"rate_limit": {"requests": 1, "per": "1m"}}));
    let bearer = format!("Bearer {}", signer.token(json!({})));
    let mut status = |path: &str, kind, authorization: &str| {
        world
            .send(&format!("POST {path}"), &[("content-type", kind), ("authorization", authorization)])
            .header("grpc-status")
            .to_owned()
    };
    assert_eq!(
        ["application/grpc", "application/grpc+proto", "application/grpc-web"]
            .map(|kind| status("/", kind, "")),
        ["16", "16", "16"]
    );
    assert_eq!(
        ["//any", "/any", "/any"].map(|path| status(path, "application/grpc", &bearer)),
        ["3", "7", "8"]
    );
}

#[test]
fn preflights_pass_and_listed_origins_can_read_refusals() {
    let signer = Signer::quick();
    let preflight = [("origin", "https://a.example"), ("access-control-request-method", "PUT")];
    let mut open = world(&signer, json!({}));
    assert_eq!(open.send("OPTIONS /", &preflight).reason(), "ok");
    for (line, sent) in
        [("PUT /", &preflight[..]), ("OPTIONS /", &preflight[..1]), ("OPTIONS /", &preflight[1..])]
    {
        assert_eq!(open.send(line, sent).reason(), "missing_credential");
    }
    let origins =
        ["https://*.example.com", "HTTP://B.example:80", "capacitor://localhost"].map(str::to_lowercase);
    let mut strict = world(
        &signer,
        json!({"cors": {"allow_preflight": false, "origins": origins, "allow_credentials": true}}),
    );
    assert_eq!(strict.send("OPTIONS /", &preflight).reason(), "missing_credential");
    for (origin, may_read) in [
        ("https://a.example.com", true),
        ("http://b.example", true),
        ("capacitor://localhost", true),
        ("https://a.example.com.evil", false),
        ("https://\n.example.com", false),
    ] {
        let outcome = strict.send("GET /", &[("origin", origin)]);
        let expected = if may_read { [origin, "true", "Origin"] } else { ["", "", "Origin"] };
        assert_eq!(
            ["access-control-allow-origin", "access-control-allow-credentials", "vary"]
                .map(|name| outcome.header(name)),
            expected
        );
    }
    assert_eq!(
        world(&signer, json!({"cors": {"origins": "*"}}))
            .send("GET /", &preflight)
            .header("access-control-allow-origin"),
        preflight[0].1
    );
}

#[test]
fn envoys_log_gets_one_sample_of_a_reason_in_ten_seconds() {
    let mut world = world(&Signer::quick(), json!({}));
    let mut lines_after = |millis| {
        world.pass(millis);
        world.judge("s3cret");
        world.send("GET /", &[]);
        assert!(!world.host.log.borrow().contains("s3cret"));
        world.host.log.borrow().lines().count()
    };
    assert_eq!([0, 9999, 1].map(&mut lines_after), [1, 1, 2]);
}

#[test]
fn counters_and_descriptions_are_well_formed() {
    assert!(Counter::all().enumerate().all(|(index, (counter, _))| counter.index() == index));
    assert!(Reason::ALL.iter().all(|reason| reason.description().bytes().all(fits_challenge)));
    for (reason, limit) in [
        (Reason::TokenTooLarge, limits::TOKEN_BYTES),
        (Reason::TokenTooDeep, limits::JSON_DEPTH),
        (Reason::TooManyKeys, limits::KEYS_TRIED),
        (Reason::ApiKeyTooLarge, limits::API_KEY_BYTES),
        (Reason::DpopProofTooLarge, limits::PROOF_BYTES),
        (Reason::PathTooLong, limits::PATH_BYTES),
        (Reason::FhirBodyUnreadable, limits::FHIR_SEARCH_BODY_BYTES),
    ] {
        assert!(reason.description().contains(&format!("limit of {limit}")));
    }
}

#[test]
fn the_manual_has_each_reason_as_the_engine_words_it() {
    let page = include_str!("../../../../../docs/reference/reasons.md");
    for reason in Reason::ALL {
        let row = format!("| `{}` | {}. | {} |", reason.name(), reason.description(), reason.hint());
        assert!(page.contains(&row), "docs/reference/reasons.md needs the row\n{row}");
    }
}
