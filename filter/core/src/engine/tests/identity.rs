use proptest::prelude::*;
use serde_json::{Value, json};

use crate::{
    Decision,
    metrics::Counter,
    testing::{ISSUER, Outcome, Signer, World, seeded},
};

fn admit(issuer: Value, top: Value, claims: Value) -> Outcome {
    let signer = Signer::quick();
    World::new(signer.config(issuer, top)).bearer("GET /", &signer.token(claims))
}

#[test]
fn every_field_has_its_header_and_its_place_in_the_envelope() {
    let claims = json!({"azp": "c", "email": "e", "tenant_id": "t", "roles": ["r", "", "r", 7], "groups": "a b", "scope": "x  y", "scp": ["y", "z"], "patient": "p", "fhirUser": "f", "jti": "j"});
    let outcome = admit(json!({}), json!({}), claims);
    let names = [
        "method",
        "subject",
        "issuer",
        "client",
        "email",
        "tenant",
        "roles",
        "groups",
        "scopes",
        "patient",
        "fhir-user",
    ];
    assert_eq!(
        names.map(|name| outcome.header(&format!("x-identity-{name}"))),
        ["jwt", "user", ISSUER, "c", "e", "t", "r,7", "a b", "x,y,z", "p", "f"]
    );
    let subject =
        json!({"sub": "user", "email": "e", "roles": ["r", "7"], "groups": ["a b"], "fhirUser": "f"});
    let context = json!({"scopes": ["x", "y", "z"], "tenant": "t", "method": "jwt", "issuer": ISSUER, "client": "c", "patient": "p"});
    assert_eq!(outcome.envelope(), json!({"subject": subject, "context": context}));
    let audit = json!({"outcome": "allowed", "method": "jwt", "subject": "user", "issuer": ISSUER, "client": "c", "tenant": "t", "kid": "k1", "jti": "j"});
    assert_eq!(outcome.audit(), audit);

    let sparse =
        admit(json!({}), json!({"audit": "refusals", "headers": {"omit": "issuer"}}), json!({"email": ""}));
    assert_eq!(
        sparse.admission().headers().map(|(name, _)| name).collect::<Vec<_>>(),
        ["x-identity-method", "x-identity-subject", "x-identity-envelope"]
    );
    assert_eq!(sparse.audit(), json!(null));
}

#[test]
fn each_preset_reads_its_providers_claims() {
    let access = json!({"api": {"roles": ["own"]}, "other": {"roles": ["foreign"]}});
    let all = json!({
        "iss": "https://a.example/t1", "tid": "t1", "token_use": "access", "oid": "o", "appid": "app", "cid": "cid", "uti": "u", "tenant": "generic",
        "realm_access": {"roles": ["realm"]}, "resource_access": access, "cognito:groups": ["g"], "permissions": ["p"], "org_id": "org",
        "hd": "hd", "role": "r", "kubernetes.io": {"namespace": "ns"},
    });
    for (preset, expected) in [
        ("generic", "user|generic||||"),
        ("entra", "o|t1|app|||"),
        ("keycloak", "user|generic||realm,own||"),
        ("cognito", "user|generic||g|g|"),
        ("auth0", "user|org||||p"),
        ("okta", "user|generic|cid|||"),
        ("google", "user|hd||||"),
        ("openiddict", "user|generic||r||"),
        ("kubernetes", "user|ns||||"),
    ] {
        let signer = Signer::quick();
        let config = signer.config(json!({"preset": preset, "issuer": "https://a.example/t1"}), json!({}));
        let outcome =
            World::new(config).bearer("GET /", &signer.token_with(json!({"typ": "at+jwt"}), all.clone()));
        let fields = ["subject", "tenant", "client", "roles", "groups", "scopes"]
            .map(|name| outcome.header(&format!("x-identity-{name}")));
        assert_eq!(fields.join("|"), expected, "{preset}");
        assert_eq!(outcome.audit()["jti"] == "u", preset == "entra");
    }
    let own_paths = admit(
        json!({"preset": "keycloak", "claims": {"roles": "role"}}),
        json!({}),
        json!({"role": "r", "resource_access": access}),
    );
    assert_eq!(own_paths.header("x-identity-roles"), "r");
    let by_url = admit(
        json!({"issuer": "https://a.example/{tenant}", "tenants": ["t-1.a_b"]}),
        json!({}),
        json!({"iss": "https://a.example/t-1.a_b", "tenant": "other"}),
    );
    assert_eq!(by_url.header("x-identity-tenant"), "t-1.a_b");
}

#[test]
fn paths_find_dotted_names_and_pass_through_lists() {
    let claims = json!({"a.b": {"c": 1}, "a": {"b": {"c": 2, "d": [null, "x,y"]}}, "orgs": [{"id": "p,q"}, 7, {"id": "r"}], "o": {"k": true}, "n": null, "one": ["x,y"], "text": "x,y"});
    for (claim, expected) in [
        (json!("a.b.c"), "1"),
        (json!(["a", "b", "c"]), "2"),
        (json!(["a", "b", "d"]), "x%2Cy"),
        (json!("orgs.id"), "p%2Cq,r"),
        (json!("o"), r#"{"k":true}"#),
        (json!("one"), "x%2Cy"),
        (json!("text"), "x,y"),
        (json!("n"), ""),
        (json!("o.k.deeper"), ""),
    ] {
        assert_eq!(
            admit(json!({"claim_headers": [{"claim": claim, "header": "X-A"}]}), json!({}), claims.clone())
                .header("x-a"),
            expected,
            "{claim}"
        );
    }
}

#[test]
fn role_mappings_grant_by_value_pattern_or_presence() {
    let role_mappings = json!([
        {"claim": "groups", "value": ["a", 7], "roles": "by-value"},
        {"claim": "email", "pattern": "*@ops", "roles": "by-pattern"},
        {"claim": "staff", "roles": "by-presence"},
    ]);
    let roles = |claims| {
        admit(json!({"role_mappings": role_mappings}), json!({}), claims)
            .header("x-identity-roles")
            .to_owned()
    };
    assert_eq!(
        roles(json!({"groups": [7], "email": "a@ops", "staff": {}})),
        "by-value,by-pattern,by-presence"
    );
    assert_eq!(roles(json!({"groups": ["ab"], "email": "a@ops.evil", "staff": false})), "");
    assert_eq!(roles(json!({"staff": ""})), "");
}

#[test]
fn a_claim_that_roles_are_mapped_from_counts_as_a_roles_claim() {
    let issuer = json!({"role_mappings": [{"claim": "team", "value": "ops", "roles": "admin"}]});
    let reason = |claims| admit(issuer.clone(), json!({"routes": [{"roles": "admin"}]}), claims).reason();
    assert_eq!(
        [json!({"team": "sales"}), json!({"roles": []}), json!({})].map(reason),
        ["insufficient_role", "insufficient_role", "missing_roles_claim"]
    );
}

#[test]
fn a_repeated_name_is_passed_on_once_in_a_list_of_any_length() {
    for length in 1..40 {
        let names = Vec::from_iter((0..length).rev().map(|number| format!("g{number}")));
        let twice = [&names[..], &names].concat();
        assert_eq!(
            admit(json!({}), json!({}), json!({"groups": twice})).header("x-identity-groups"),
            names.join(",")
        );
    }
}

#[test]
fn forged_headers_are_removed_in_every_mode() {
    let forged = ["x-identity-subject", "x_identity_new", "x.name"];
    let sent: Vec<_> =
        forged.iter().chain(&["x-identity", "x-names", "x-nam"]).map(|name| (*name, "1")).collect();
    for mode in ["enforce", "shadow", "off"] {
        let top = json!({"mode": mode, "claim_headers": [{"claim": "a", "header": "x-name"}], "routes": [{"path": "/", "auth": "public"}]});
        let mut world = World::new(Signer::quick().config(json!({}), top));
        assert_eq!(world.send("GET /", &sent).admission().remove, forged);
        assert_eq!(world.send("GET /", &[]).admission().remove, [""; 0]);
        assert_eq!([world.counted(Counter::ForgedHeaders), world.counted(Counter::Anonymous)], [1, 2]);
        assert!(world.engine.is_reserved("x-name") && !world.engine.is_reserved("x-other"));
    }
}

#[test]
fn shadow_mode_passes_an_identity_only_if_it_was_proven() {
    let signer = Signer::quick();
    let mut world = World::new(signer.config(
        json!({}),
        json!({"mode": "shadow", "routes": [{"scopes": "a"}], "revoked": {"subjects": "gone"}}),
    ));
    for (claims, reason, subject) in [
        (json!({}), "insufficient_scope", "user"),
        (json!({"sub": "gone"}), "subject_revoked", ""),
        (json!({"exp": 1}), "token_expired", ""),
    ] {
        let outcome = world.bearer("GET /", &signer.token(claims));
        let Decision::Allow(admission) = &outcome.0 else { panic!("refused") };
        assert_eq!(
            (admission.shadowed.as_ref().unwrap().reason.name(), outcome.header("x-identity-subject")),
            (reason, subject)
        );
    }
    assert_eq!(
        [Counter::Shadowed, Counter::Refused, Counter::Allowed].map(|counter| world.counted(counter)),
        [3, 0, 0]
    );
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn any_text_survives_a_header(roles in prop::collection::btree_set("(?s)[ ,%a\r\nł]{1,6}|.{1,6}", 1..4)) {
        let subject = roles.first().unwrap();
        let outcome = admit(json!({}), json!({}), json!({"sub": subject, "roles": roles}));
        let decode = |text: &str| {
            assert!(text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) && text.trim() == text);
            percent_encoding::percent_decode_str(text).decode_utf8().unwrap().into_owned()
        };
        prop_assert_eq!(&decode(outcome.header("x-identity-subject")), subject);
        prop_assert!(outcome.header("x-identity-roles").split(',').map(decode).eq(roles.iter().cloned()));
        prop_assert_eq!(&outcome.envelope()["subject"]["roles"], &json!(roles));
    }
}

#[test]
fn only_what_a_header_would_lose_is_encoded() {
    assert_eq!(
        admit(json!({}), json!({}), json!({"sub": "  a b,c% "})).header("x-identity-subject"),
        "%20%20a b,c%25%20"
    );
}

#[test]
fn a_custom_header_can_be_raw_utf8_and_still_cannot_be_broken_out_of() {
    let signer = Signer::quick();
    let headers = json!([{"claim": "name", "header": "x-raw", "encoding": "utf8"}, {"claim": "name", "header": "x-usual"}]);
    let mut world = World::new(signer.config(json!({}), json!({"claim_headers": headers})));
    for (name, raw, usual) in [
        (json!("Ann Müller, 100%"), "Ann Müller, 100%", "Ann M%C3%BCller, 100%25"),
        (json!("a\r\nb: \0\u{85}c"), "a%0D%0Ab: %00%C2%85c", "a%0D%0Ab: %00%C2%85c"),
        (json!(" admin\u{a0}"), "%20admin%C2%A0", "%20admin%C2%A0"),
        (json!(["é,a", "b"]), "é%2Ca,b", "%C3%A9%2Ca,b"),
    ] {
        let seen = world.bearer("GET /", &signer.token(json!({"name": name})));
        assert_eq!([seen.header("x-raw"), seen.header("x-usual")], [raw, usual]);
    }
}
