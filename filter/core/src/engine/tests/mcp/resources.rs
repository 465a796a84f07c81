//! Rules for resources and prompts.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::{Agent, OPA, request};
use crate::testing::{load, seeded};

fn read(uri: &str) -> String {
    request("resources/read", json!({"uri": uri}))
}

fn complete(reference: Value) -> String {
    request("completion/complete", json!({"ref": reference, "argument": {"name": "a", "value": ""}}))
}

fn denying(uris: Value) -> Agent {
    Agent::new(json!({"resources": {"uri": uris, "auth": "deny"}}), json!({}))
}

#[test]
fn each_method_that_reaches_a_resource_or_a_prompt_meets_its_rule() {
    let rules = json!({"resources": {"uri": "hr://*", "groups": "hr"}, "prompts": {"name": "admin_*", "groups": "hr"}});
    let mut agent = Agent::new(rules, json!({}));
    let bodies = |uri: &str, name: &str| {
        [
            read(uri),
            request("resources/subscribe", json!({"uri": uri})),
            request("resources/unsubscribe", json!({"uri": uri})),
            request(
                "subscriptions/listen",
                json!({"notifications": {"resourceSubscriptions": ["a://b", uri]}}),
            ),
            complete(json!({"type": "ref/resource", "uri": format!("{uri}/{{id}}")})),
            complete(json!({"type": "ref/prompt", "name": "other", "uri": uri})),
            complete(json!({"type": "ref/prompt", "name": name})),
            request("prompts/get", json!({"name": name})),
            request("prompts/get", json!({"name": name.to_uppercase()})),
            format!("[{},{}]", read("a://b"), read(uri)),
        ]
    };
    for (guarded, open) in bodies("hr://pay", "admin_x").iter().zip(bodies("docs://a", "greet")) {
        agent.claims = json!({"scope": "read"});
        assert_eq!(
            [agent.post(guarded).reason(), agent.post(&open).reason()],
            ["insufficient_group", "ok"],
            "{guarded}"
        );
        agent.claims = json!({"scope": "read", "groups": ["hr"]});
        assert_eq!(agent.post(guarded).reason(), "ok", "{guarded}");
    }
}

#[test]
fn each_kind_has_its_own_rules_and_its_own_default() {
    let bodies = [super::call("a"), read("a"), request("prompts/get", json!({"name": "a"}))];
    for (place, kind, key) in [(0, "tool", "name"), (1, "resource", "uri"), (2, "prompt", "name")] {
        for rules in [
            json!({format!("other_{kind}s"): "deny"}),
            json!({format!("{kind}s"): {key: "a", "auth": "deny"}}),
        ] {
            let mut agent = Agent::new(rules, json!({}));
            let mut expected = ["ok".to_owned(), "ok".into(), "ok".into()];
            expected[place] = format!("mcp_{kind}_denied");
            assert_eq!(bodies.each_ref().map(|body| agent.post(body).reason()), expected);
        }
    }
}

#[test]
fn no_other_spelling_of_a_uri_escapes_its_rule() {
    let mut agent = denying(json!([
        "hr://payroll/salaries",
        "file:///etc/secret/*",
        "file:///c:/vault",
        "https://intranet.example/hr/*",
        "https://10.0.0.1/*",
        "db://[::1]:5432/users",
        "https://wiki.example:443/*",
        "db://cache:80/*",
        "users://ceo@corp/*",
        "docs://Café Menu",
        "*.key",
    ]));
    for uri in [
        "hr://payroll/salaries",
        "HR://PAYROLL/Salaries",
        "hr://payroll/%73alaries",
        "hr://payroll/%2573alaries",
        "hr://payroll/%25252573alaries",
        "hr://payroll%2Fsalaries",
        "hr://payroll/ſalaries",
        "hr://payroll//salaries/",
        "hr://payroll\\salaries",
        "hr://payroll/salaries?a=1",
        "hr://payroll/salaries#a",
        "hr://payroll/salaries%3Fa",
        "hr://payroll/salaries;v=1",
        "hr://payroll;v=1/salaries",
        "hr://payroll/salaries. ",
        "hr://payroll/salaries%00.txt",
        "hr://payroll/./salaries",
        "hr://payroll/a/../salaries",
        "hr://payroll/a/%2e%2E/salaries",
        "hr://payroll/a/..;/salaries",
        "hr://payroll/a/%c0%ae%c0%ae/salaries",
        "hr://pay\troll/sala\nries",
        " hr://payroll/salaries",
        "hr://me:x@payroll/salaries",
        "hr://a%2Fb@payroll/salaries",
        "hr://payroll:/salaries",
        "hr://payroll.:80/salaries",
        "hr:payroll/salaries",
        "file:/etc/secret/a",
        "file:etc/secret/a",
        "file:///etc/secret",
        "file://localhost/etc/secret/a",
        "file://elsewhere/etc/secret/a",
        "file:///C|/vault",
        "file://C:/vault",
        "https:intranet.example/hr/a",
        "https:\\\\\\intranet.example:443\\hr\\a",
        "https://ｉntranet.example/hr/a",
        "https://0xa.1/a",
        "https://wiki.example/a",
        "db://cache:80/a",
        "https://167772161/a",
        "https://012.0.0.1/a",
        "db://x@[0:0::0001]:05432/users",
        "users://CEO%40corp/profile",
        "users://ceo@corp:1/profile",
        "docs://Caf%C3%A9%20Menu",
        "s3://bucket/a%3Fb.KEY?version=1",
    ] {
        assert_eq!(agent.post(&read(uri)).reason(), "mcp_resource_denied", "{uri}");
    }
    for uri in [
        "hr://payroll/salaries2",
        "hr://payroll",
        "file:///etc/secrets",
        "file:///docs/100%25%20sure..txt",
        "https://intranet.example/home?next=/hr/a",
        "https://10.0.0.2/",
        "db://[::1]:5433/users",
        "db://cache/a",
        "users://bob@corp/profile",
        "urn:isbn:123",
    ] {
        assert_eq!(agent.post(&read(uri)).reason(), "ok", "{uri}");
    }
}

#[test]
fn an_allowing_rule_ends_the_search_only_if_every_server_agrees_with_it() {
    let allowed =
        ["docs://a/open*", "docs://*.txt", "file://notes/*", "users://*@corp/*", "urn:isbn:1*", "db://h:1/*"];
    let closed = json!({"resources": {"uri": allowed}, "other_resources": "deny"});
    let guarded = json!({"resources": [{"uri": allowed}, {"uri": "*", "auth": "deny"}]});
    for rules in [closed, guarded] {
        let mut agent = Agent::new(rules, json!({}));
        for (uri, reason) in [
            ("docs://a/open/b?c=d#e", "ok"),
            ("docs://b/My%20File.txt", "ok"),
            ("file://notes/a", "ok"),
            ("users://bob@corp/profile", "ok"),
            ("urn:isbn:123", "ok"),
            ("db://h:1/a", "ok"),
            ("DOCS://a/OPEN", "mcp_resource_denied"),
            ("docs://a/open/../secret", "mcp_resource_denied"),
            ("docs://a/open/{/../../secret}", "mcp_resource_denied"),
            ("docs://a/secret#.txt", "mcp_resource_denied"),
            ("docs://a/secret?.txt", "mcp_resource_denied"),
            ("docs://a/secret;.txt", "mcp_resource_denied"),
            ("db://h:2/a", "mcp_resource_denied"),
        ] {
            assert_eq!(agent.post(&read(uri)).reason(), reason, "{uri}");
        }
    }
}

#[test]
fn completing_a_template_meets_the_rule_of_each_resource_that_it_could_suggest() {
    let mut agent = denying(json!(["file:///secret/*", "db://main/salaries", "s3://*.key"]));
    for (template, is_denied) in [
        ("file:///{path}", true),
        ("file://{+path}", true),
        ("file:///secret{/name}", true),
        ("file:///secret/{name}{?version}", true),
        ("file:///public/{name}", false),
        ("db://{database}/{table}", true),
        ("db://{database}/orders", false),
        ("db://main/salar{?page}", false),
        ("db://main/salar{/row}", false),
        ("s3://a/{name}", true),
        ("s3://a/{name}.txt", false),
    ] {
        let reason = agent.post(&complete(json!({"type": "ref/resource", "uri": template}))).reason();
        assert_eq!(reason, if is_denied { "mcp_resource_denied" } else { "ok" }, "{template}");
    }
}

#[test]
fn what_a_server_might_read_as_another_resource_is_refused() {
    let mut agent = denying(json!("hr://*"));
    for body in [
        request("Resources/Read", json!({"uri": "hr://a"})),
        request("resources/read", json!({"uri": "a://b", "URI": "hr://a"})),
        request("resources/read", json!({"uri": ["hr://a"]})),
        request("resources/read", json!(["hr://a"])),
        request("completion/complete", json!({"ref": {"uri": "a://b"}, "Ref": {"uri": "hr://a"}})),
        request("completion/complete", json!({"ref": ["ref/resource", "hr://a"]})),
        request("subscriptions/listen", json!([{"resourceSubscriptions": ["hr://a"]}])),
        request("subscriptions/listen", json!({"notifications": [["hr://a"]]})),
        request("subscriptions/listen", json!({"notifications": {"resource_subscriptions": ["hr://a"]}})),
        request("subscriptions/listen", json!({"notifications": {"resourceSubscriptions": "hr://a"}})),
        request("subscriptions/listen", json!({"notifications": {"resourceSubscriptions": [["hr://a"]]}})),
    ] {
        assert_eq!(agent.post(&body).reason(), "mcp_body_unreadable", "{body}");
    }
}

#[test]
fn the_limits_on_uris_and_names_apply_only_where_a_rule_needs_them() {
    let listen = |count| {
        request(
            "subscriptions/listen",
            json!({"notifications": {"resourceSubscriptions": vec!["a://b"; count]}}),
        )
    };
    let long = |bytes: usize| read(&format!("a:{}", "b".repeat(bytes - 2)));
    let bodies =
        [listen(256), listen(257), long(4096), long(4097), request("prompts/get", json!({"name": "a "}))];
    let mut plain = Agent::new(json!({}), json!({}));
    assert_eq!(bodies.each_ref().map(|body| plain.post(body).reason()), ["ok"; 5]);
    let mut strict = Agent::new(json!({"resources": {"uri": "hr://*"}, "prompts": {"name": "b"}}), json!({}));
    assert_eq!(
        bodies.each_ref().map(|body| strict.post(body).reason()),
        ["ok", "mcp_body_unreadable", "ok", "mcp_resource_denied", "mcp_prompt_denied"]
    );
    let mut with_opa = Agent::new(json!({}), json!({"opa": {"url": OPA}}));
    assert_eq!(with_opa.post(&listen(257)).reason(), "mcp_body_unreadable");
}

#[test]
fn a_pattern_that_could_never_be_relied_on_is_rejected() {
    for uri in ["a://b?c=*", "a://b#c", "a://{id}", "a://b/../c", "", "https://bücher.example/*"] {
        let routes = json!({"routes": [{"path": "/mcp", "mcp": {"resources": [{"uri": "a://b"}, {"uri": uri}]}}], "api_keys": {}});
        let error = load(&routes).err().unwrap().to_string();
        assert!(error.contains("mcp.resources[1].uri") && error.contains("the pattern"), "{error}");
    }
}

#[test]
fn opa_gets_the_whole_uri_and_the_log_gets_it_without_its_secrets() {
    let mut agent =
        Agent::new(json!({"resources": {"uri": "hr://*", "auth": "deny"}}), json!({"opa": {"url": OPA}}));
    agent.world.servers.serve(OPA, json!({"result": true}));
    let uri = "db://me:hunter2@host/a@b?key=hunter2#hunter2";
    let audit =
        agent.post(&format!("[{},{}]", read(uri), request("prompts/get", json!({"name": "p"})))).audit();
    assert_eq!(
        [&audit["resource"], &audit["prompt"], &audit["tool"]],
        [&json!("db://host/a@b"), &json!("p"), &Value::Null]
    );
    assert_eq!(
        agent.opa_inputs(),
        [
            json!({"method": "resources/read", "resource": uri}),
            json!({"method": "prompts/get", "prompt": "p"})
        ]
    );
    let denied = agent.post(&read("hr://a?key=hunter2")).audit();
    let mismatched = agent.send("POST", &[("mcp-name", "a://b?key=hunter2")], &read(uri)).audit();
    assert_eq!([&denied["resource"], &mismatched["reason"]], ["hr://a", "mcp_header_mismatch"]);
    assert!(!format!("{denied}{mismatched}").contains("hunter2"));
}

#[test]
fn a_resource_and_a_prompt_have_their_own_rate_limits() {
    let limit = json!({"requests": 1, "per": "1m"});
    let rules = json!({"resources": {"uri": "a", "rate_limit": limit}, "prompts": {"name": "a", "rate_limit": limit}});
    let mut agent = Agent::new(rules, json!({}));
    let get = request("prompts/get", json!({"name": "a"}));
    assert_eq!([agent.post(&read("a")).reason(), agent.post(&get).reason()], ["ok", "ok"]);
    let limited = agent.post(&read("A"));
    assert_eq!((limited.reason(), &limited.audit()["resource"]), ("rate_limited", &json!("A")));
}

/// This is how a lenient file server might read a URI. It shares no code with the filter.
fn file_of(uri: &str) -> Vec<String> {
    let path = uri.split(['?', '#']).next().unwrap().replace(['\t', '\n'], "");
    let path = percent_encoding::percent_decode_str(path.trim()).decode_utf8_lossy().to_lowercase();
    let mut segments = Vec::new();
    for segment in path.strip_prefix("file:").unwrap_or("").split(['/', '\\']) {
        match segment {
            "" | "." => {}
            ".." => drop(segments.pop()),
            name => segments.push(name.to_owned()),
        }
    }
    segments
}

#[test]
fn no_uri_is_allowed_that_a_file_server_reads_as_a_denied_file() {
    let agent = std::cell::RefCell::new(denying(json!("file:///s/*")));
    proptest!(seeded(3000), |(uri in r" ?(file|FILE):(/|/|\\|%2f|s|S|%73|a|\.|\.\.|%2e|\t|\?|#|;|@){1,8}")| {
        let is_allowed = agent.borrow_mut().post(&read(&uri)).reason() == "ok";
        prop_assert!(!is_allowed || file_of(&uri).first().is_none_or(|first| first != "s"));
    });
}
