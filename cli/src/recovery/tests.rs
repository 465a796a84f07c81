use claimgate_core::{Config, config::Settings};
use proptest::{prelude::*, sample::subsequence, test_runner::RngSeed};

use super::*;

fn load(json: &[u8]) -> Result<Config, LoadError> {
    let settings = Settings::parse(json).map_err(LoadError::Parsing)?;
    Config::compile(&settings, &|_| Some("s".repeat(32))).map_err(LoadError::Compiling)
}

fn errors(config: &Value) -> Vec<String> {
    let found = search(config.clone(), load);
    assert!(found.is_complete, "{config}");
    let mut all: Vec<_> = found.errors.iter().map(ToString::to_string).collect();
    assert!(!is_placeholder(&all.concat()), "{all:?}");
    all.sort();
    all
}

fn paths(config: &Value) -> Vec<String> {
    errors(config).iter().map(|error| error.split(": ").next().unwrap().to_owned()).collect()
}

fn hash(digit: &str) -> String {
    format!("sha256:{}", digit.repeat(64))
}

/// A valid configuration in which as many fields as possible depend on others.
fn valid() -> Value {
    json!({
        "allow_http": true,
        "clusters": {"a.example": "idp"},
        "issuers": [
            {"name": "staff", "issuer": "http://a.example", "audiences": ["api"], "key_cache": {"ttl": "1m"},
             "introspection": {"client_id": "api", "client_secret_env": "A", "jwts": true}},
            {"issuer": "https://b.example/{tenant}", "any_tenant": true, "jwks_uri": "https://b.example/keys",
             "clients": ["app"], "role_mappings": [{"claim": "team", "value": "a", "roles": ["r"]}]},
            {"name": "google", "preset": "google", "issuer": "accounts.google.com", "audiences": "api"},
            {"issuer": "corp", "jwks_uri": "https://c.example", "audiences": "api", "claims": {"roles": ["a.b"]},
             "introspection": {"client_id": "api", "client_secret_env": "A", "url": "https://c.example/i", "token_prefix": "c_"}},
            {"issuer": "https://d.example/{tenant}", "tenants": ["one", "two"], "audiences": "api"},
        ],
        "login": {"issuer": "staff", "client_id": "web", "origins": ["https://app.example"],
                  "scopes": ["openid", "email"], "cookie_secret_env": "B"},
        "api_keys": {"pepper_env": "C", "url": "http://keys.example", "authorization_env": "D", "from": [{"header": "x-key"}], "keys": [
            {"id": "a", "owner": "o", "hash": hash("a")},
            {"id": "b", "owner": "o", "hash": hash("b").replace("sha256", "hmac-sha256+pepper"), "expires_at": "2030-01-08"},
        ]},
        "revoked": {"url": "https://r.example", "authorization_env": "E", "issued_before": {"ann": "2020-01-08"}},
        "fleet": {"url": "http://limits.svc:8081"},
        "rate_limit": [{"requests": 5, "per": "1m", "tiers": [{"claim": "plan", "value": "pro", "requests": 9}]}],
        "opa": {"url": "https://opa.example", "headers": ["x-a"]},
        "headers": {"prefix": "x-caller-"},
        "claim_headers": [{"claim": "name", "header": "x-identity-roles"}],
        "dpop": {"mode": "allowed", "origins": "https://api.example", "nonce": {"secret_env": "F"}},
        "cors": {"origins": ["https://app.example"], "allow_credentials": true},
        "cache_refresh": {"roles": "admin"},
        "resources": [{"resource": "https://api.example/mcp", "scopes_supported": ["read"]}],
        "limits": {"waiters": 5},
        "routes": [
            {"path": "/signup", "auth": "public", "rate_limit": {"requests": 1, "per": "1h", "by": "address"}},
            {"prefix": "/app", "accept": ["session"], "issuers": ["staff"], "step_up": {"max_age": "5m"}},
            {"prefix": "/keys", "accept": "api_key", "roles": {"all_of": ["a"]}, "opa": true, "methods": ["GET", "PUT"]},
            {"prefix": "/fhir", "fhir": true, "issuers": ["corp", "https://b.example/{tenant}"], "hosts": "a.example"},
            {"path": "/t/{id}", "claims": [{"claim": "t", "value": "{id}"}], "accept": ["jwt", "dpop"], "dpop": "allowed"},
            {"path": "/mcp", "mcp": {"tools": [{"name": "a", "issuers": "google", "scopes": "read"}]}},
        ],
    })
}

fn pointers(value: &Value, pointer: &str) -> Vec<String> {
    let children: Vec<_> = match value {
        Value::Object(fields) => fields.iter().map(|(name, child)| (name.clone(), child)).collect(),
        Value::Array(items) => {
            items.iter().enumerate().map(|(index, child)| (index.to_string(), child)).collect()
        }
        _ => Vec::new(),
    };
    let with_descendants = |(step, child): (String, &Value)| {
        let own = format!("{pointer}/{step}");
        [pointers(child, &own), vec![own]].concat()
    };
    children.into_iter().flat_map(with_descendants).collect()
}

fn misspell(config: &mut Value, pointer: &str) {
    let (parent, name) = pointer.rsplit_once('/').unwrap();
    if let Some(fields) = config.pointer_mut(parent).unwrap().as_object_mut() {
        let value = fields.shift_remove(name).unwrap();
        fields.insert(format!("{name}x"), value);
    }
}

#[test]
fn one_mistake_anywhere_is_one_error() {
    assert_eq!(errors(&valid()), [""; 0]);
    let mut wrong = Vec::new();
    for pointer in pointers(&valid(), "") {
        let mut misspelt = valid();
        misspell(&mut misspelt, &pointer);
        let with = |value| {
            let mut config = valid();
            *config.pointer_mut(&pointer).unwrap() = value;
            config
        };
        let own = valid().pointer(&pointer).unwrap().clone();
        // The second keeps the text, so that what refers to it by name is still right.
        for config in [misspelt, with(json!([[[own]]]))] {
            let first = Config::load(config.to_string().as_bytes(), &|_| Some("s".repeat(32))).err();
            let found = errors(&config);
            if found != Vec::from_iter(first.map(|error| error.to_string())) {
                wrong.push(format!("{pointer}: {found:#?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

/// Each is wrong whatever the others are.
fn mistakes() -> Vec<(&'static str, Value)> {
    vec![
        ("/mode", json!("enforced")),
        ("/colour", json!({"name": "blue"})),
        ("/clusters/a?b", json!("a")),
        ("/issuers/0/clock_skew", json!(30)),
        ("/issuers/0/key_cache/ttl", json!("0s")),
        ("/issuers/0/audiences", json!("")),
        ("/issuers/0/introspection/client_secret_env", json!("a secret!")),
        ("/issuers/1/algorithms", json!(["RS256", "HS256"])),
        ("/issuers/1/jwks_uri", json!("https://u:p@b.example")),
        ("/issuers/3/issuer", json!("corp ")),
        ("/issuers/4/tenants/0", json!("*")),
        ("/login/origins/0", json!("https://*.example")),
        ("/login/client_id", json!("")),
        ("/login/max_age", json!("soon")),
        ("/api_keys/keys/0/hash", json!("plain")),
        ("/api_keys/keys/0/id", json!("a:b")),
        ("/api_keys/keys/1/owner", json!(7)),
        ("/revoked/subject", json!(["a"])),
        ("/rate_limit/0/requests", json!(0)),
        ("/rate_limit/0/per", json!("5m")),
        ("/opa/url", json!("opa")),
        ("/opa/headers/0", json!("authorization")),
        ("/dpop/origins", json!("https://api.example/path")),
        ("/limits/waiters", json!(0)),
        ("/resources/0/resource", json!("https://api.example/?a")),
        ("/routes/0", json!("text")),
        ("/routes/1/prefix", json!("app")),
        ("/routes/1/scope", json!(["a"])),
        ("/routes/2/methods/0", json!("*")),
        ("/routes/2/methods/1", json!("GET PUT")),
        ("/routes/2/roles", json!([])),
        ("/routes/3/hosts", json!("a.example:443")),
        ("/routes/4/issuers", json!("nobody")),
        ("/routes/5/mcp/tools/0/scopes", json!("a b")),
    ]
}

fn with_mistakes(mistakes: &[(&str, Value)]) -> Value {
    let mut config = valid();
    for (pointer, value) in mistakes {
        let (parent, last) = pointer.rsplit_once('/').unwrap();
        match config.pointer_mut(parent).unwrap() {
            Value::Array(items) => items[last.parse::<usize>().unwrap()] = value.clone(),
            object => object[last] = value.clone(),
        }
    }
    config
}

#[test]
fn all_the_mistakes_together_are_found() {
    let found = errors(&with_mistakes(&mistakes()));
    assert_eq!(found.len(), mistakes().len(), "{found:#?}");
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::with_cases(128)
    })]

    #[test]
    fn several_mistakes_give_the_errors_that_each_gives_alone(chosen in subsequence(mistakes(), 2..7)) {
        let mut alone: Vec<_> = chosen.chunks(1).flat_map(|one| paths(&with_mistakes(one))).collect();
        let mut together = paths(&with_mistakes(&chosen));
        alone.sort();
        together.sort();
        prop_assert_eq!((together.len(), together), (chosen.len(), alone));
    }
}

#[test]
fn a_field_that_is_misnamed_or_misplaced_is_not_also_missing() {
    let issuer = json!({"name": "a", "issuer": "https://a.example", "audiences": "api"});
    let routes = json!([{"issuers": "a", "accept": "jwt"}]);
    for (config, path) in [
        (json!({"providers": [issuer], "routes": routes}), "providers"),
        (json!({"issuer": "https://a.example"}), "issuer"),
        (json!({"issuers": [{"issuer": "https://a.example", "aud": "api"}]}), "issuers[0].aud"),
        (json!({"issuers": [{"iss": "https://a.example", "audiences": "api"}]}), "issuers[0].iss"),
        (json!({"issuers": [{"issuer": "https://a.example"}], "audiences": "api"}), "audiences"),
        (json!({"issuers": [issuer], "limit": {"requests": 1, "per": "1s"}}), "limit"),
        (json!({"issuers": issuer, "routes": routes}), "issuers"),
        (json!({"mode": "of"}), "mode"),
    ] {
        assert_eq!(paths(&config), [path], "{config}");
    }
}

#[test]
fn errors_inside_a_misspelt_section_have_the_path_that_is_written() {
    let config = json!({"api_keys": {}, "route": [7, {"path": "a", "method": ["GET", "*"]}]});
    assert_eq!(paths(&config), ["route", "route[1].method", "route[1].method[1]", "route[1].path"]);
}

#[test]
fn a_configuration_without_credentials_has_its_other_errors_found() {
    assert_eq!(errors(&json!({"routes": [{"path": "a"}]})).len(), 2);
}

#[test]
fn key_records_keep_their_indexes_and_a_missing_pepper_is_one_error() {
    let peppered =
        |n: usize| json!({"id": n.to_string(), "owner": "o", "hash": format!("hmac-sha256+pepper:{n:064x}")});
    let mut keys: Vec<_> = (0..300).map(peppered).collect();
    (keys[100]["owner"], keys[200]["id"]) = (json!(""), json!("7"));
    assert_eq!(
        paths(&json!({"api_keys": {"keys": keys}})),
        ["api_keys.keys[0].hash", "api_keys.keys[100].owner", "api_keys.keys[200].id"]
    );
}

#[test]
fn the_search_stops_at_its_limit_and_says_so() {
    for (count, is_complete) in [(MOST_ERRORS, true), (MOST_ERRORS + 1, false)] {
        let found = search(json!({"api_keys": {}, "routes": vec![json!({"path": "a"}); count]}), load);
        assert_eq!((found.errors.len(), found.is_complete), (MOST_ERRORS, is_complete));
    }
}
