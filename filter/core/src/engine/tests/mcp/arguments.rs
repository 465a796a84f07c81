//! Conditions on arguments, and the arguments that OPA gets.

use serde_json::{Value, json};

use super::{Agent, OPA, request};
use crate::testing::load;

fn call_with(arguments: &str) -> String {
    format!(r#"{{"id":1,"method":"tools/call","params":{{"name":"refund","arguments":{arguments}}}}}"#)
}

fn requiring(conditions: Value) -> Agent {
    Agent::new(json!({"tools": {"name": "refund", "arguments": conditions}}), json!({}))
}

fn assert_allows_only(agent: &mut Agent, allowed: &[&str], denied: &[&str]) {
    for (all, reason) in [(allowed, "ok"), (denied, "mcp_argument_denied")] {
        for arguments in all {
            assert_eq!(agent.post(&call_with(arguments)).reason(), reason, "{arguments}");
        }
    }
}

#[test]
fn an_argument_must_be_present_once_and_have_only_allowed_values() {
    assert_allows_only(
        &mut requiring(json!({"name": "currency", "value": ["EUR", 7, false]})),
        &[
            r#"{"currency":"EUR","amount":1}"#,
            r#"{"currency":"\u0045UR"}"#,
            r#"{"currency":["EUR",7,false]}"#,
        ],
        &[
            r#"{"currency":"USD"}"#,
            r#"{"currency":"eur"}"#,
            r#"{"currency":["EUR","USD"]}"#,
            r#"{"currency":[]}"#,
            r#"{"currency":null}"#,
            r#"{"currency":{"EUR":"USD"}}"#,
            r#"{"currency":"EUR","currency":"USD"}"#,
            r#"{"currency":"EUR","Currency":"USD"}"#,
            r#"{"currency":"EUR","currency\u0000":"USD"}"#,
            "{}",
            "null",
            r#""{\"currency\":\"EUR\"}""#,
            r#"[{"currency":"EUR"}]"#,
        ],
    );
    let mut agent = requiring(json!({"name": "currency", "value": "EUR"}));
    assert_eq!(agent.post(&super::call("refund")).reason(), "mcp_argument_denied");
    let twice = json!({"name": "refund", "arguments": {"currency": "EUR"}, "Arguments": {"currency": "USD"}});
    assert_eq!(agent.post(&request("tools/call", twice)).reason(), "mcp_body_unreadable");
}

#[test]
fn a_path_leads_into_objects_and_into_each_item_of_a_list() {
    assert_allows_only(
        &mut requiring(json!([{"name": "lines.currency", "value": "EUR"}, {"name": ["a.b"], "value": 1}])),
        &[
            r#"{"a.b":1,"lines":{"currency":"EUR"}}"#,
            r#"{"a.b":1,"lines":[{"currency":"EUR"},{"currency":"EUR"}]}"#,
        ],
        &[
            r#"{"lines":{"currency":"EUR"}}"#,
            r#"{"a.b":1,"lines":[{"currency":"EUR"},{}]}"#,
            r#"{"a.b":1,"lines.currency":"EUR","lines":{"currency":"USD"}}"#,
        ],
    );
}

#[test]
fn a_pattern_confines_a_path() {
    assert_allows_only(
        &mut requiring(json!({"name": "file", "pattern": "/reports/*"})),
        &[r#"{"file":"/reports/2026/a..b.txt"}"#],
        &[
            r#"{"file":"/etc/passwd"}"#,
            r#"{"file":"/reports/../etc/passwd"}"#,
            r#"{"file":"/reports/%2e%2e\\etc"}"#,
            r#"{"file":"/reports/a\n/etc/passwd"}"#,
        ],
    );
}

#[test]
fn a_prompts_arguments_are_checked_when_it_is_used_and_not_while_they_are_completed() {
    let mut agent =
        Agent::new(json!({"prompts": {"name": "p", "arguments": {"name": "a", "value": "b"}}}), json!({}));
    let get = |value| request("prompts/get", json!({"name": "p", "arguments": {"a": value}}));
    let complete = request("completion/complete", json!({"ref": {"name": "p"}}));
    assert_eq!(
        [get("b"), get("c"), complete].map(|body| agent.post(&body).reason()),
        ["ok", "mcp_argument_denied", "ok"]
    );
}

#[test]
fn opa_gets_the_arguments_only_on_request_and_the_log_never_does() {
    let batch = format!(
        "[{},{}]",
        call_with(r#"{"currency":"EUR","pin":"hunter2"}"#),
        call_with(r#"{"currency":"EUR"}"#)
    );
    let call = json!({"method": "tools/call", "tool": "refund"});
    for is_given in [false, true] {
        let tools = json!({"name": "refund", "arguments": {"name": "currency", "value": "EUR"}});
        let mut agent =
            Agent::new(json!({"tools": tools, "opa_arguments": is_given}), json!({"opa": {"url": OPA}}));
        agent.world.servers.serve(OPA, json!({"result": true}));
        let events =
            [agent.post(&batch).audit(), agent.post(&call_with(r#"{"currency":"hunter2"}"#)).audit()];
        assert_eq!([&events[0]["outcome"], &events[1]["outcome"]], ["allowed", "refused"]);
        assert!(!format!("{events:?}{}", agent.world.host.log.borrow()).contains("hunter2"));
        let inputs = agent.opa_inputs();
        if is_given {
            let arguments = Vec::from_iter(inputs.iter().map(|input| input["arguments"].clone()));
            assert_eq!(arguments, [json!({"currency": "EUR", "pin": "hunter2"}), json!({"currency": "EUR"})]);
            let twice = agent.post(&call_with(r#"{"currency":"EUR","a":[{"hunter2":1,"hunter2":2}]}"#));
            assert!(twice.reason() == "mcp_body_unreadable" && !twice.detail().contains("hunter2"));
            assert_eq!(agent.post(&super::call("without_arguments")).reason(), "ok");
        } else {
            assert_eq!(inputs, std::slice::from_ref(&call));
        }
    }
}

#[test]
fn a_condition_that_could_be_misread_is_rejected() {
    for (mcp, words) in [
        (json!({"tools": {"name": "a", "arguments": {"name": "b"}}}), "allows no value"),
        (json!({"tools": {"name": "a", "arguments": {"name": "b", "not": "c"}}}), "not"),
        (
            json!({"tools": {"name": "a", "auth": "deny", "arguments": {"name": "b", "value": "c"}}}),
            "denies every call",
        ),
        (json!({"opa_arguments": true}), "does not use OPA"),
    ] {
        let error = load(&json!({"api_keys": {}, "routes": [{"path": "/mcp", "mcp": mcp}]}))
            .err()
            .unwrap()
            .to_string();
        assert!(error.contains(words), "{error}");
    }
}
