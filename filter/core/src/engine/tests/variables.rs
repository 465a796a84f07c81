use serde_json::json;

use crate::{
    config::{Settings, warnings},
    testing::{Signer, World, load},
};

#[test]
fn a_variable_with_an_ending_guards_every_spelling_and_opens_only_its_own() {
    let signer = Signer::quick();
    let routes = json!([
        {"path": "/jobs/{id}:cancel", "roles": "operator"},
        {"path": "/jobs/{id}", "roles": "viewer"},
        {"path": "/static/{name}.js", "auth": "public"},
    ]);
    let mut world = World::new(signer.config(json!({}), json!({"routes": routes})));
    let [viewer, operator] = ["viewer", "operator"].map(|role| signer.token(json!({"roles": [role]})));
    assert_eq!(
        [
            world.bearer("POST /jobs/7:cancel", &operator).reason(),
            world.bearer("POST /jobs/7", &viewer).reason()
        ],
        ["ok"; 2]
    );
    for path in [
        "7:cancel",
        "7:CANCEL",
        "7%3Acancel",
        "7:%63ancel",
        "7:cancel/",
        "7:cancel;a",
        "a:b:cancel",
        "7%3F:cancel",
    ] {
        assert_ne!(world.bearer(&format!("POST /jobs/{path}"), &viewer).reason(), "ok", "{path}");
    }
    // A server could also take these for another verb on a job, which needs the role of that route.
    for path in ["a:b:cancel", ":a:cancel"] {
        assert_ne!(world.bearer(&format!("POST /jobs/{path}"), &operator).reason(), "ok", "{path}");
    }
    assert_eq!(world.send("GET /static/app.min.js", &[]).reason(), "ok");
    for path in [
        ".js",
        "a.JS",
        "a.json",
        "a.txt;.js",
        "a.txt%3F.js",
        "a.txt%23.js",
        "a.txt%00.js",
        "a%2Ejs",
        "..%2Fa.js",
        "a/b.js",
        "a:b.js",
    ] {
        assert_ne!(world.send(&format!("GET /static/{path}"), &[]).reason(), "ok", "{path}");
    }
    for path in ["/a{b}", "/{a}{b}", "/{a}%20"] {
        assert!(load(&signer.config(json!({}), json!({"routes": [{"path": path}]}))).is_err(), "{path}");
    }
}

#[test]
fn a_claim_is_compared_with_a_value_that_every_server_reads_alike() {
    let signer = Signer::quick();
    let routes = json!([
        {"prefix": "/t/{tenant}", "claims": {"claim": "tenant", "value": "{tenant}"}},
        {"path": "/g/{team}:sync", "claims": {"claim": "groups", "value": ["team-{team}", "{0-a}"]}},
    ]);
    let mut world = World::new(signer.config(json!({}), json!({"routes": routes})));
    let mut judge = |path: &str, claims| world.bearer(&format!("GET {path}"), &signer.token(claims)).reason();
    for path in ["/t/acme", "/t/acme/", "/t/acme/files/a%2Fb", "/t/acme/jobs:export"] {
        assert_eq!(judge(path, json!({"tenant": "acme"})), "ok", "{path}");
    }
    for value in [
        "other",
        "ACME",
        "%61cme",
        "acme;x",
        "acme:x",
        "acme(1)",
        "acme.",
        "a+b",
        "acme/../other",
        "acme/%2e%2e/other",
        "other/../acme",
        "{tenant}",
    ] {
        let own = if ["other", "ACME"].contains(&value) { "acme" } else { value };
        let reason = judge(&format!("/t/{value}/a"), json!({"tenant": ["acme", own]}));
        assert!(["claim_mismatch", "ambiguous_path"].contains(&reason), "{value}: {reason}");
    }
    for (groups, reason) in
        [("team-red", "ok"), ("{0-a}", "ok"), ("red", "claim_mismatch"), ("team-red:sync", "claim_mismatch")]
    {
        assert_eq!(judge("/g/red:sync", json!({"groups": [groups]})), reason, "{groups}");
    }
}

#[test]
fn a_variable_in_the_wrong_place_is_an_error_and_an_unknown_one_a_warning() {
    let config = |prefix: &str, condition| {
        Signer::quick().config(json!({}), json!({"routes": [{"prefix": prefix, "claims": [condition]}]}))
    };
    for (prefix, condition, field) in [
        ("/{a}", json!({"claim": "c", "not": "{a}"}), "not"),
        ("/{a}", json!({"claim": "c", "pattern": "{a}*"}), "pattern"),
        ("/{a}/{a}", json!({"claim": "c", "value": "{a}"}), "value"),
    ] {
        assert_eq!(
            load(&config(prefix, condition)).err().unwrap().path.to_string(),
            format!("routes[0].claims[0].{field}")
        );
    }
    let settings =
        Settings::parse(config("/t/{a}:go", json!({"claim": "c", "value": "{b}"})).to_string().as_bytes())
            .unwrap();
    let problems: Vec<_> = warnings(&settings, 0).into_iter().map(|warning| warning.problem).collect();
    assert_eq!(problems, ["the route's path has no {b}, so this value is compared literally"]);
}
