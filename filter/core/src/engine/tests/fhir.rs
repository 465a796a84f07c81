use serde_json::{Value, json};

use crate::{
    Decision, Request,
    testing::{Outcome, Signer, World, headers},
};

const ALL: [&str; 5] = ["bundles", "operations", "includes", "scope_parameters", "patient_compartment"];

fn ask_with(top: Value, request: &str, scope: &str, more: &[(&str, &str)]) -> (World, Outcome) {
    let signer = Signer::quick();
    let mut world = World::new(signer.config(json!({}), top));
    let bearer = format!("Bearer {}", signer.token(json!({"scope": scope, "patient": "Patient/p1"})));
    let outcome =
        world.send(&request.replacen(' ', " /r4", 1), &[more, &[("authorization", &bearer)]].concat());
    (world, outcome)
}

fn route(delegate: &[&str]) -> Value {
    json!({"routes": [{"prefix": "/r4/", "fhir": {"delegate": delegate}}]})
}

fn ask(delegate: &[&str], request: &str, scope: &str) -> Outcome {
    ask_with(route(delegate), request, scope, &[]).1
}

#[test]
fn each_interaction_needs_its_letters_on_its_type() {
    for (request, kind, letters) in [
        ("GET /Task/1.a-b", "Task", "r"),
        ("HEAD /Task/1/", "Task", "r"),
        ("GET /Task/1/_history/2", "Task", "r"),
        ("GET /Task/1/_history", "Task", "r"),
        ("GET /Task?a=b.c", "Task", "s"),
        ("POST /Task/_search", "Task", "s"),
        ("GET /Task/_history", "Task", "s"),
        ("GET /Patient/1/Task", "Task", "s"),
        ("GET /Patient/1/*", "*", "s"),
        ("GET ", "*", "s"),
        ("GET /_history", "*", "s"),
        ("POST /Task", "Task", "c"),
        ("PUT /Task/1", "Task", "u"),
        ("PATCH /Task/1", "Task", "u"),
        ("DELETE /Task/1", "Task", "d"),
        ("PUT /Task?a=b", "Task", "us"),
        ("PATCH /Task?a=b", "Task", "us"),
        ("DELETE /Task?a=b", "Task", "ds"),
    ] {
        assert_eq!(ask(&[], request, &format!("system/{kind}.{letters}")).reason(), "ok", "{request}");
        assert_eq!(ask(&[], request, "system/Other.cruds").reason(), "insufficient_scope", "{request}");
        for letter in letters.chars() {
            let refused = ask(&[], request, &format!("system/*.{}", "cruds".replace(letter, "")));
            assert!(
                refused.header("www-authenticate").contains(&format!(r#"scope="system/{kind}.{letters}""#)),
                "{request}"
            );
        }
    }
    for request in [
        "GET /task",
        "GET /Task1",
        "GET /Task/..",
        "GET /Task/a%2Fb",
        "GET /Task/$",
        "PUT /Task/1/2",
        "GET /Task/1/_history/2/3",
        "GET /Task/1/_history/2/$expunge/3",
        "TRACE /Task",
    ] {
        assert_ne!(ask(&ALL, request, "user/*.*").reason(), "ok", "{request}");
    }
}

#[test]
fn both_versions_of_scopes_are_read_strictly() {
    let grants = |scope: &str| {
        ["POST /Task", "GET /Task/1", "PUT /Task/1", "DELETE /Task/1", "GET /Task"]
            .map(|request| u8::from(ask(&[], request, scope).reason() == "ok"))
    };
    assert_eq!(grants("user/Task.read"), [0, 1, 0, 0, 1]);
    assert_eq!(grants("user/*.write"), [1, 0, 1, 1, 0]);
    assert_eq!(grants("user/Task.*"), [1; 5]);
    assert_eq!(grants("user/Task.sr user/Task.rr user/Task.reads admin/Task.rs user/Task"), [0; 5]);
    assert_eq!(ask(&ALL, "POST ", "user/Task.").reason(), "insufficient_scope");
}

#[test]
fn what_cannot_be_decided_is_refused_or_handed_on() {
    for (request, scope, open) in [
        ("POST /", "user/Task.c", "bundles"),
        ("POST /$export", "user/Task.r", "operations"),
        ("GET /Task/$x", "user/Task.r", "operations"),
        ("GET /Task/1/$x", "user/Task.r", "operations"),
        ("GET /Task?_query=x", "user/Task.s", "operations"),
        ("GET /Task?+_Include:iterate=x", "user/*.*", "includes"),
        ("GET /Task?owner.name=x", "user/*.*", "includes"),
        ("GET /Task", "user/Task.s?a=b", "scope_parameters"),
        ("GET /Task/1", "patient/Task.r", "patient_compartment"),
        ("GET /Patient", "patient/*.s", "patient_compartment"),
    ] {
        let others: Vec<_> = ALL.into_iter().filter(|name| *name != open).collect();
        assert_eq!(ask(&others, request, scope).reason(), "fhir_undecidable", "{request}");
        assert_eq!(ask(&ALL, request, scope).header("x-identity-fhir-delegated"), open, "{request}");
    }
    assert_eq!(ask(&ALL, "GET /Task/$x", "user/Other.r").reason(), "insufficient_scope");
    assert_eq!(
        ask(&["operations"], "GET /Patient/p1/$everything", "patient/*.r").reason(),
        "fhir_undecidable"
    );
    assert_eq!(
        [
            ask(&[], "GET /Patient/p1", "patient/*.r").reason(),
            ask(&ALL, "GET /Patient/p2", "patient/*.r").reason()
        ],
        ["ok", "insufficient_scope"]
    );
    assert_eq!(
        ask(&ALL, "GET /Task", "patient/*.s user/Task.s")
            .admission()
            .headers()
            .filter(|(name, _)| name.contains("delegated"))
            .count(),
        0
    );
    assert_eq!(ask(&["patient_compartment"], "GET /Task", "user/Task.s?a=b patient/*.s").reason(), "ok");
    for (condition, scope, expected) in [
        ("a=b", "user/Task.c", "insufficient_scope"),
        ("Task?a=b", "user/Task.cs", "ok"),
        ("Task?_has:x=1", "user/Task.cs", "fhir_undecidable"),
    ] {
        assert_eq!(
            ask_with(route(&[]), "POST /Task", scope, &[("if-none-exist", condition)]).1.reason(),
            expected
        );
    }
}

#[test]
fn a_search_form_is_checked_unless_all_that_it_could_ask_is_delegated() {
    let form = ("content-type", "Application/x-www-form-urlencoded; charset=UTF-8");
    let search = |top, more: &[(&str, &str)], body: Option<&str>| {
        let (mut world, outcome) = ask_with(top, "POST /Task/_search", "user/Task.s", more);
        let Decision::Allow(mut admission) = outcome.0 else { return outcome.reason() };
        if !admission.needs_body() {
            return "unread";
        }
        let verdict = world.engine.check_body(
            &*world.host,
            &Request::new(&headers("POST /r4/Task/_search", &[])),
            &mut admission,
            body.map(str::as_bytes),
        );
        verdict.map_or("ok", |refusal| Outcome(refusal).reason())
    };
    assert_eq!(search(route(&[]), &[form], Some("a=b")), "ok");
    assert_eq!(search(route(&[]), &[form], Some("a=b&_include=*")), "fhir_undecidable");
    assert_eq!(search(route(&["includes"]), &[form], Some("_include=*")), "ok");
    assert_eq!(search(route(&["includes"]), &[form], Some("_query=x")), "fhir_undecidable");
    assert_eq!(search(route(&[]), &[form], None), "fhir_body_unreadable");
    for unreadable in [
        ("content-encoding", "gzip"),
        ("content-type", "text/plain"),
        ("content-type", "application/x-www-form-urlencoded;charset=utf-16"),
    ] {
        assert_eq!(search(route(&[]), &[unreadable], Some("")), "fhir_body_unreadable");
        assert_eq!(search(route(&ALL), &[unreadable], Some("")), "unread");
    }
    assert_eq!(search(crate::testing::with(route(&[]), json!({"mode": "shadow"})), &[form], None), "unread");
    assert!(
        !ask(&[], "GET /Task", "user/Task.s").admission().needs_body()
            && !ask(&[], "POST /Task", "user/Task.c").admission().needs_body()
    );
}

#[test]
fn the_discovery_documents_of_a_base_are_public() {
    let routes = json!([{"prefix": "/r4", "hosts": "api.example.com", "fhir": true}, {"prefix": "/other"}]);
    let mut world = World::new(Signer::quick().config(json!({}), json!({"routes": routes})));
    let lines = [
        "GET /r4/metadata",
        "GET /r4/.well-known/smart-configuration",
        "PUT /r4/metadata",
        "GET /r4/Task",
        "GET /other/metadata",
    ];
    assert_eq!(lines.map(|line| world.send(line, &[]).reason() == "ok"), [true, true, false, false, false]);
    assert_eq!(world.send(lines[0], &[(":authority", "other")]).reason(), "missing_credential");
}

#[test]
fn a_discovery_document_has_the_cors_policy_of_its_base() {
    let routes = json!([{"prefix": "/r4", "fhir": true, "cors": {"allow_preflight": false}}]);
    let top = json!({"routes": routes, "cors": {"allow_preflight": true}});
    let mut world = World::new(Signer::quick().config(json!({}), top));
    let asked = [("origin", "https://a.example"), ("access-control-request-method", "GET")];
    assert_eq!(
        ["OPTIONS /", "OPTIONS /r4/metadata"].map(|line| world.send(line, &asked).reason() == "ok"),
        [true, false]
    );
}

#[test]
fn a_discovery_document_gets_the_callers_token_only_if_the_base_does_and_never_our_secret() {
    for (upstream, expected) in
        [(json!("access_token"), "Bearer a.b.c"), (json!("remove"), ""), (json!({"secret_env": "BASIC"}), "")]
    {
        let routes = json!([{"prefix": "/r4", "fhir": true, "upstream_authorization": upstream}]);
        let outcome = World::new(Signer::quick().config(json!({}), json!({"routes": routes})))
            .bearer("GET /r4/metadata", "a.b.c");
        assert_eq!(super::upstream::forwarded(&outcome, "Bearer a.b.c"), expected, "{upstream}");
    }
}

#[test]
fn any_search_scope_turns_a_page_where_that_is_delegated_and_starts_no_new_search() {
    for (request, scope, is_admitted) in [
        ("GET ?_getpages=a-1&_count=5", "user/Task.s", true),
        ("GET ?_getpages=a-1", "user/Task.r", false),
        ("GET ?_getpages=a-1", "user/Task.s", true),
        ("GET ?_getpages=a&_getpages=b&_count=5", "user/Task.s", false),
        ("GET ?_getpages=", "user/Task.s", false),
        ("GET ?_getpages=a%20b", "user/Task.s", false),
        ("GET ?_getpages=a&_getpages=b", "user/Task.s", false),
        ("GET ?_getpages=a&_type=Patient", "user/Task.s", false),
        ("GET ?_count=5", "user/Task.s", false),
        ("GET /Patient?_getpages=a", "user/Task.s", false),
    ] {
        assert_eq!(ask(&["paging"], request, scope).reason() == "ok", is_admitted, "{request} {scope}");
    }
    let is_admitted = |scope| ask(&[], "GET ?_getpages=a", scope).reason() == "ok";
    assert_eq!(["user/Task.s", "user/*.s"].map(is_admitted), [false, true]);
}
