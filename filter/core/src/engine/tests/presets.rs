//! What a preset knows of its provider: where the keys are, and what the claims mean.

use serde_json::{Value, json};

use crate::{
    engine::survey,
    remote::Location,
    testing::{Outcome, Signer, World, load, with},
};

const TENANT: &str = "11111111-2222-3333-4444-555555555555";
const ENTRA: &str = "https://login.microsoftonline.com/{tenant}/v2.0";

fn send(issuer: Value, top: Value, claims: Value) -> Outcome {
    let signer = Signer::quick();
    World::new(signer.config(issuer, top)).bearer("GET /", &signer.token(claims))
}

#[test]
fn keys_come_from_the_providers_own_address_where_discovery_fails() {
    let own = ENTRA.replace("{tenant}", TENANT);
    for (preset, issuer, expected) in [
        ("entra", ENTRA, "https://login.microsoftonline.com/common/discovery/v2.0/keys"),
        ("entra", &own, "discovery"),
        ("clerk", "https://a.example/", "https://a.example/.well-known/jwks.json"),
        ("cloudflare_access", "https://a.example", "https://a.example/cdn-cgi/access/certs"),
        ("firebase", "https://securetoken.google.com/p", "securetoken@system.gserviceaccount.com"),
        ("firebase", "https://session.firebase.google.com/p", "relyingparty/publicKeys"),
        ("google_iap", "https://cloud.google.com/iap", "iap/verify/public_key-jwk"),
    ] {
        let issuer =
            json!({"preset": preset, "issuer": issuer, "audiences": "a", "any_tenant": issuer == ENTRA});
        let found = match &load(&json!({"issuers": [issuer]})).unwrap().sources()[0].location {
            Location::Url(endpoint) => endpoint.url.to_string(),
            Location::Discovered { .. } => "discovery".into(),
        };
        assert!(found.ends_with(expected), "{found}");
    }
}

#[test]
fn each_preset_finds_its_providers_claims() {
    let github = json!({"repository_id": "7", "repository_owner_id": "8"});
    let service = json!({"sub": "", "common_name": "job"});
    for (preset, claims, header, expected) in [
        ("zitadel", json!({"urn:zitadel:iam:user:resourceowner:id": "z"}), "tenant", "z"),
        ("clerk", json!({"o": {"id": "org"}}), "tenant", "org"),
        ("clerk", json!({"o": {"rol": "admin"}}), "roles", "admin"),
        ("firebase", json!({"firebase": {"tenant": "f"}}), "tenant", "f"),
        ("github_actions", github.clone(), "client", "7"),
        ("github_actions", github, "tenant", "8"),
        ("cloudflare_access", service.clone(), "subject", "job"),
        ("cloudflare_access", service, "client", "job"),
    ] {
        let outcome = send(json!({"preset": preset}), json!({}), claims);
        assert_eq!(outcome.header(&format!("x-identity-{header}")), expected, "{preset} {header}");
    }
    for (status, expected) in [("absent", "ok"), ("active", "ok"), ("pending", "wrong_token_type")] {
        assert_eq!(send(json!({"preset": "clerk"}), json!({}), json!({"sts": status})).reason(), expected);
    }
}

#[test]
fn entra_id_may_leave_out_tid_only_where_the_issuer_is_written_out() {
    let iss = ENTRA.replace("{tenant}", TENANT);
    let (written, listed) = (json!({"issuer": iss}), json!({"issuer": ENTRA, "tenants": TENANT}));
    let any = json!({"issuer": ENTRA, "any_tenant": true});
    for (issuer, claims, expected) in [
        (&written, json!({}), "ok"),
        (&written, json!({"tid": "other"}), "tenant_mismatch"),
        (&listed, json!({}), "tenant_mismatch"),
        (&any, json!({}), "tenant_mismatch"),
        (&any, json!({"tid": TENANT}), "ok"),
        (&any, json!({"iss": ENTRA.replace("{tenant}", "common"), "tid": "common"}), "unknown_issuer"),
    ] {
        let (issuer, claims) =
            (with(json!({"preset": "entra"}), issuer.clone()), with(json!({"iss": iss}), claims));
        assert_eq!(send(issuer.clone(), json!({}), claims.clone()).reason(), expected, "{issuer} {claims}");
    }
}

#[test]
fn any_tenant_needs_the_placeholder_everywhere_and_no_list() {
    for issuer in [
        json!({"issuer": "https://{tenant}.example", "tenants": "a"}),
        json!({"issuer": ["https://{tenant}.example", "https://a.example"]}),
    ] {
        let config = Signer::quick().config(with(issuer, json!({"any_tenant": true})), json!({}));
        assert_eq!(load(&config).err().unwrap().path.to_string(), "issuers[0].any_tenant");
    }
}

#[test]
fn only_entra_asks_for_scopes_under_the_apis_uri_and_presets_name_the_claims_they_demand() {
    let own = ENTRA.replace("{tenant}", TENANT);
    for (preset, issuer, prefix, demanded) in [
        ("entra", own.as_str(), "api://a/", vec![("tid", TENANT.to_owned())]),
        ("cognito", "https://a.example", "", vec![("token_use", "access".to_owned())]),
        ("clerk", "https://a.example", "", vec![]),
    ] {
        let listed = json!({"preset": preset, "issuer": issuer, "audiences": ["b", "api://a/"]});
        let config = load(&json!({"issuers": [listed]})).unwrap();
        assert_eq!(config.authn.issuers.all[0].issuer.scope_prefix, prefix);
        assert_eq!(survey::token_terms(&config, issuer).unwrap().claims, demanded);
    }
}
