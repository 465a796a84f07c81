//! An optional MCP route, on which listing needs no credential.

use serde_json::{Value, json};

use super::{Agent, call, request};
use crate::{metrics::Counter, testing::with};

pub fn anonymous(mcp: Value, more: Value) -> Agent {
    let route = with(json!({"path": "/mcp", "auth": "optional", "scopes": "read", "mcp": mcp}), more);
    Agent { claims: Value::Null, ..Agent::new(json!({}), json!({"routes": [route]})) }
}

#[test]
fn only_the_handshake_and_the_lists_need_no_credential() {
    let mut agent = anonymous(json!({}), json!({}));
    let open = [
        "initialize",
        "notifications/initialized",
        "server/discover",
        "ping",
        "tools/list",
        "resources/templates/list",
    ];
    for method in open {
        assert_eq!(agent.post(&request(method, json!({}))).reason(), "ok", "{method}");
    }
    assert_eq!(
        [Counter::Anonymous, Counter::Allowed].map(|counter| agent.world.counted(counter)),
        [open.len(), 0]
    );
    for body in [
        call("a"),
        request("resources/read", json!({"uri": "a"})),
        request("prompts/get", json!({"name": "a"})),
        request("completion/complete", json!({"ref": {"name": "a"}})),
        request("subscriptions/listen", json!({})),
        request("tasks/list", json!({})),
        request("skills/get", json!({})),
        r#"{"id":1,"result":{}}"#.into(),
        format!("[{},{}]", request("tools/list", json!({})), call("a")),
    ] {
        let outcome = agent.post(&body);
        assert_eq!((outcome.reason(), outcome.reply().status), ("missing_credential", 401), "{body}");
        assert!(outcome.header("www-authenticate").contains(r#"scope="read""#));
    }
    assert_eq!(agent.post(&call("a")).body()["id"], 1);
    assert_eq!(agent.send("GET", &[("upgrade", "websocket")], "").reason(), "mcp_body_unreadable");
    assert_eq!(
        agent.post(r#"{"method":"tools/list","Method":"tools/call"}"#).reason(),
        "mcp_body_unreadable"
    );
}

#[test]
fn a_credential_that_is_sent_has_to_meet_the_route() {
    let mut agent = anonymous(json!({}), json!({}));
    let list = request("tools/list", json!({}));
    assert_eq!(agent.send("POST", &[("authorization", "Bearer a.b.c")], &list).reply().status, 401);
    agent.claims = json!({"scope": "other"});
    assert_eq!(agent.post(&list).reason(), "insufficient_scope");
    agent.claims = json!({"scope": "read"});
    assert_eq!(agent.post(&call("a")).reason(), "ok");
}

#[test]
fn a_session_that_is_not_bound_cannot_be_read_or_ended_anonymously() {
    let mut agent = anonymous(json!({}), json!({}));
    for method in ["GET", "DELETE"] {
        assert_eq!(agent.send(method, &[], "").reason(), "ok");
        assert_eq!(agent.send(method, &[("mcp-session-id", "a")], "").reason(), "missing_credential");
    }
    let session = [("mcp-session-id", "a")];
    assert_eq!(agent.send("POST", &session, &request("ping", json!({}))).reason(), "ok");
    assert_eq!(agent.send("GET", &[("content-length", "0")], "").reason(), "ok");
    agent.claims = json!({"scope": "read"});
    assert_eq!(agent.send("GET", &session, "").reason(), "ok");
}

#[test]
fn shadow_mode_reads_no_body() {
    let mut agent = anonymous(json!({}), json!({"mode": "shadow"}));
    assert!(!agent.post(&call("a")).admission().follows_body());
}
