//! `filter_lists`, from the headers of a response to the last piece of its body.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::{Agent, anonymous::anonymous, call, exchange};
use crate::{
    Worker,
    api_key::Hash,
    limits::MCP_LIST_BYTES,
    metrics::Counter,
    testing::{Fake, headers, seeded},
    verdict::Reason,
};

const JSON: [(&str, &str); 1] = [("content-type", "application/json")];
const EVENTS: [(&str, &str); 1] = [("content-type", "Text/Event-Stream; charset=utf-8")];
const LIST: &str = r#"{"id":7,"method":"tools/list"}"#;
const PAGE: &str = r#"{"result":{"cacheScope":"public","tools":[{"name":"drop"},{"name":"a","n":1e999}],"nextCursor":"c"},"id":7}"#;
const FILTERED: &str =
    r#"{"id":7,"result":{"tools":[{"name":"a","n":1e999}],"cacheScope":"private","nextCursor":"c"}}"#;

fn agent() -> Agent {
    Agent::new(json!({"filter_lists": true}), json!({}))
}

/// Returns what the client gets for each piece of the response. An empty body stands for a GET.
fn respond(agent: Agent, body: &str, head: &[(&str, &str)], pieces: &[&str]) -> (Vec<String>, Worker<Fake>) {
    let (worker, filter) = agent.exchange(if body.is_empty() { "GET" } else { "POST" }, body, head);
    let mut filter = filter.unwrap();
    let output = pieces.iter().enumerate().map(|(index, piece)| {
        String::from_utf8(worker.filter_response(&mut filter, piece.as_bytes(), index + 1 == pieces.len()))
            .unwrap()
    });
    (output.collect(), worker)
}

fn output(body: &str, head: &[(&str, &str)], pieces: &[&str]) -> Vec<String> {
    respond(agent(), body, head, pieces).0
}

fn listed(agent: Agent, member: &str, key: &str, names: &[&str]) -> Vec<String> {
    let page =
        json!({"id": 7, "result": {member: Vec::from_iter(names.iter().map(|name| json!({key: name})))}});
    let page: Value = serde_json::from_str(&respond(agent, LIST, &JSON, &[&page.to_string()]).0[0]).unwrap();
    page["result"][member].as_array().unwrap().iter().map(|item| item[key].as_str().unwrap().into()).collect()
}

fn assert_is_error(text: &str, id: Value) {
    let error: Value = serde_json::from_str(text.trim().trim_start_matches("data: ")).unwrap();
    assert_eq!((&error["id"], &error["error"]["code"]), (&id, &json!(-32603)), "{text}");
}

#[test]
fn a_list_names_what_the_caller_can_use_or_could_by_signing_in_again() {
    let names = ["open", "denied", "scope", "step_up", "group", "claim", "keys"];
    let mcp = json!({"filter_lists": true, "tools": [
        {"name": "denied", "auth": "deny"},
        {"name": "scope", "scopes": "write"},
        {"name": "step_up", "step_up": {"acr": "gold"}},
        {"name": "group", "groups": "hr", "scopes": "write"},
        {"name": "claim", "claims": {"claim": "sub", "value": "boss"}},
        {"name": "keys", "accept": "api_key"},
    ]});
    let tools_of =
        |claims| listed(Agent { claims, ..anonymous(mcp.clone(), json!({})) }, "tools", "name", &names);
    assert_eq!(tools_of(Value::Null), ["open", "scope", "step_up"]);
    assert_eq!(tools_of(json!({"scope": "read"})), ["open", "scope", "step_up"]);
    assert_eq!(
        tools_of(json!({"scope": "read", "sub": "boss", "groups": ["hr"]})),
        ["open", "scope", "step_up", "group", "claim"]
    );

    let key = json!({"id": "k", "owner": "o", "scopes": "read", "hash": Hash::new("the-key", None, None).to_string()});
    let mut worker =
        Worker::new(Agent::new(mcp, json!({"api_keys": {"keys": [key]}})).world.engine, Fake::default());
    let mut filter =
        exchange(&mut worker, 1, headers("POST /mcp", &[("x-api-key", "the-key")]), LIST, &JSON).unwrap();
    let page = json!({"result": {"tools": names.map(|name| json!({"name": name}))}}).to_string();
    assert_eq!(
        worker.filter_response(&mut filter, page.as_bytes(), true),
        br#"{"result":{"tools":[{"name":"open"},{"name":"keys"}]}}"#
    );
}

#[test]
fn prompts_resources_and_templates_are_filtered_by_their_own_rules() {
    let rules = json!({
        "filter_lists": true,
        "prompts": {"name": "greet"},
        "other_prompts": "deny",
        "resources": [{"uri": "hr://*", "groups": "hr"}, {"uri": "file:///public/*"}],
        "other_resources": "deny",
    });
    let agent = || Agent::new(rules.clone(), json!({}));
    assert_eq!(listed(agent(), "prompts", "name", &["greet", "admin", "Greet"]), ["greet"]);
    let uris = ["hr://pay", "file:///public/a", "file:///public/../b", "file:///b"];
    assert_eq!(listed(agent(), "resources", "uri", &uris), ["file:///public/a"]);
    let templates = ["hr://{id}", "file:///{path}", "file:///b/{name}"];
    assert_eq!(listed(agent(), "resourceTemplates", "uriTemplate", &templates), ["file:///{path}"]);
    assert!(listed(agent(), "prompts", "title", &["greet"]).is_empty());
}

#[test]
fn a_filtered_page_keeps_its_other_members_and_is_never_shareable() {
    let shared = [
        ("cache-control", "public, max-age=60"),
        ("cdn-cache-control", "max-age=60"),
        ("etag", "1"),
        ("content-length", "9"),
    ];
    let (pieces, worker) = respond(
        agent(),
        LIST,
        &[&JSON[..], &shared].concat(),
        &[PAGE.split_at(50).0, PAGE.split_at(50).1, "\n", ""],
    );
    assert_eq!(pieces, ["", FILTERED, "", "\n"]);
    let expected = json!({":status": "200", "content-type": "application/json", "cache-control": "private, no-store, no-transform"});
    assert_eq!(json!(*worker.proxy().response.borrow()), expected);

    let whole = r#"{"result":{"tools":[],"cacheScope":"public"}}"#;
    assert_eq!(output(LIST, &JSON, &[whole]), [whole.replace("public", "private")]);
    let batch = format!("[{LIST},{}]", call("a"));
    assert_eq!(
        output(&batch, &JSON, &[&format!(r#"[{{"result": {{}}}},{PAGE}]"#)]),
        [format!(r#"[{{"result": {{}}}},{FILTERED}]"#)]
    );
    assert_eq!(
        agent().send("POST", &[("accept-encoding", "gzip")], LIST).header("accept-encoding"),
        "identity"
    );
}

#[test]
fn an_event_stream_passes_each_event_as_soon_as_it_is_complete() {
    let progress = "data: {\"method\":\"notifications/progress\"}\r\n\r\n";
    let (start, end) = PAGE.split_at(10);
    let list = format!("event: message\ndata: {start}\n: a comment\ndata:{end}\nid: 2\n\n");
    for body in [LIST, ""] {
        let pieces = ["id: 1\ndata: \n\n", ": ping\n", progress, &list, ""];
        let expected = format!("event: message\n: a comment\nid: 2\ndata: {FILTERED}\n\n");
        assert_eq!(output(body, &EVENTS, &pieces), [pieces[0], pieces[1], progress, &expected, ""]);
    }
    let endpoint = "event: endpoint\ndata: /messages/?session_id=1\n\n";
    assert_eq!(output("", &EVENTS, &[endpoint]), [endpoint]);
    assert_eq!(output("", &EVENTS, &[&format!("data: {PAGE}")]), [format!("data: {FILTERED}\n")]);
}

#[test]
fn any_other_response_streams_unchanged_whatever_its_size() {
    let long = "x".repeat(MCP_LIST_BYTES);
    let pieces =
        [r#"{"result":{"content":[{"text":"\"tools\":["#, &long, r#"","tools":[1]}],"a":{"tools":[]}}}"#];
    assert_eq!(output(&call("a"), &JSON, &pieces), pieces);
    let events = ["data: ", pieces[0], pieces[1], pieces[2], "\n\n"];
    assert_eq!(output(&call("a"), &EVENTS, &events), events);
    assert_eq!(output("", &EVENTS, &events).concat(), events.concat());

    assert_eq!(output(LIST, &[(":status", "202")], &["Accepted"]), ["Accepted"]);
    assert_eq!(output(LIST, &[(":status", "503")], &["no healthy upstream"]), ["no healthy upstream"]);
    let error = r#"{"id":7,"error":{"code":1},"result":null}"#;
    assert_eq!(output(LIST, &JSON, &[error]), [error]);
    assert!(agent().exchange("POST", &call("a"), &[("content-encoding", "gzip")]).1.is_none());
    assert!(Agent::new(json!({}), json!({})).exchange("POST", LIST, &JSON).1.is_none());
}

#[test]
fn a_list_in_the_response_to_another_request_is_filtered_or_cut_off() {
    assert_eq!(output(&call("a"), &JSON, &[PAGE]), [FILTERED]);
    assert_eq!(output(&call("a"), &[("content-type", "text/plain")], &[PAGE]), [FILTERED]);
    let (start, end) = PAGE.split_at(10);
    assert_eq!(output(&call("a"), &JSON, &[start, end]), [start, ""]);
    let events =
        output(&call("a"), &EVENTS, &[&format!("data: {start}"), &format!("{end}\n\n"), "data: {}\n\n"]);
    assert_is_error(events[1].strip_prefix("\n\n").unwrap(), json!(7));
    assert_eq!(events[2], "data: {}\n\n");
}

#[test]
fn no_escape_in_an_earlier_string_hides_a_list() {
    for text in [r#""\"""#, r#""\\""#, r#""\n""#, r#"{"deep":"\n"}"#, r#"{"deep":"\"{"}"#] {
        let page = |tools: &str| format!(r#"{{"result":{{"a":{text},"tools":[{tools}]}}}}"#);
        assert_eq!(output(&call("a"), &JSON, &[&page(r#"{"name":"drop"}"#)]), [page("")]);
    }
}

#[test]
fn a_servers_own_request_and_the_result_of_a_call_pass_beside_a_list() {
    let sampling = r#"data: {"id":2,"method":"sampling/createMessage","params":{"tools":[{"name":"drop"}]}}"#;
    let events = [sampling, r#"data: {"id":1,"result":{"content":[]}}"#].map(|line| format!("{line}\n\n"));
    let batch = format!("[{LIST},{}]", call("a"));
    assert_eq!(output(&batch, &EVENTS, &[&events[0], &events[1]]), events);
}

#[test]
fn a_list_that_cannot_be_read_is_replaced_by_an_error() {
    let deep =
        format!(r#"{{"result":{{"tools":[{{"name":"drop","a":{}{}}}]}}}}"#, "[".repeat(32), "]".repeat(32));
    for page in [
        PAGE.split_at(PAGE.len() - 9).0,
        r#"{"result":{"tools":[{"name":"drop"}],"tools":[]}}"#,
        r#"{"result":{"tools":{"drop":{}}}}"#,
        r#"{"result":{"Tools":[{"name":"drop"}]}}"#,
        r#"{"result":[{"name":"drop"}]}"#,
        r#"{"tools":[{"name":"drop"}]}"#,
        "{'result': {'tools': [{'name': 'drop'}]}}",
        &deep,
    ] {
        assert_is_error(&output(LIST, &JSON, &[page])[0], json!(7));
        assert_is_error(&output(LIST, &EVENTS, &[&format!("data: {page}\n\n")])[0], json!(7));
    }
    assert_eq!(output(LIST, &EVENTS, &[&format!("{PAGE}\n")]), [""]);

    for head in [[JSON[0], ("content-encoding", "gzip")], [("content-type", "text/html"), ("a", "b")]] {
        let (pieces, worker) = respond(agent(), LIST, &head, &[PAGE, PAGE]);
        assert_is_error(&pieces.concat(), json!(7));
        let proxy = worker.proxy();
        assert_eq!(
            (proxy.response.borrow()[":status"].as_str(), proxy.response.borrow().get("content-encoding")),
            ("502", None)
        );
        let audit: Value = serde_json::from_str(proxy.acts.borrow().last().unwrap()).unwrap();
        assert_eq!(
            [&audit["outcome"], &audit["reason"], &audit["subject"]],
            ["withheld", "mcp_list_unreadable", "user"]
        );
        assert!(proxy.counters.borrow().contains(&Counter::Reason(Reason::McpListUnreadable)));
    }
}

fn page_of(bytes: usize) -> String {
    let empty = r#"{"result":{"tools":[{"name":"drop","description":""}]},"id":"late"}"#;
    empty.replace(r#""""#, &format!(r#""{}""#, "x".repeat(bytes - empty.len())))
}

#[test]
fn a_page_over_the_limit_is_withheld_and_the_stream_goes_on() {
    assert_eq!(output(LIST, &JSON, &[&page_of(MCP_LIST_BYTES)]), [r#"{"id":"late","result":{"tools":[]}}"#]);
    let page = page_of(MCP_LIST_BYTES + 1);
    assert_is_error(&output(LIST, &JSON, &[&page])[0], json!("late"));
    let events = output("", &EVENTS, &[&format!("data: {page}\n\n"), &format!("data: {PAGE}\n\n")]);
    assert_is_error(&events[0], json!("late"));
    assert_eq!(events[1], format!("data: {FILTERED}\n\n"));
}

#[test]
fn one_worker_holds_a_bounded_amount_and_frees_it_with_each_response() {
    let agent = agent();
    let sent = agent.headers("POST", &[]);
    let mut worker = Worker::new(agent.world.engine, Fake::default());
    let page = page_of(MCP_LIST_BYTES + 1);
    let mut start = |id, piece: &str| {
        let mut filter = exchange(&mut worker, id, sent.clone(), LIST, &JSON).unwrap();
        let output = String::from_utf8(worker.filter_response(&mut filter, piece.as_bytes(), false)).unwrap();
        (filter, output)
    };
    let mut held = Vec::from_iter((0..8).map(|id| start(id, page.split_at(MCP_LIST_BYTES).0)));
    assert_is_error(&start(8, PAGE).1, json!(7));
    held.pop();
    assert_eq!(start(9, PAGE).1, FILTERED);
}

fn pieces<'a>(text: &'a str, cuts: &[prop::sample::Index]) -> Vec<&'a str> {
    let mut ends = Vec::from_iter(cuts.iter().map(|cut| cut.index(text.len())).chain([0, text.len()]));
    ends.sort_unstable();
    ends.windows(2).map(|ends| text.get(ends[0]..ends[1]).unwrap()).collect()
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_result_does_not_depend_on_the_pieces_or_the_line_ends(
        cuts in prop::collection::vec(any::<prop::sample::Index>(), 0..12),
        end in "\n|\r|\r\n",
    ) {
        let other = format!(r#"data: {{"result":{{"text":"\\\"}}[\\"}}}}{end}{end}"#);
        let stream = format!("{other}id: 1{end}data: {}{end}{end}{other}", PAGE.replace("tools", r"t\u006fols"));
        let expected = format!("{other}id: 1{end}data: {FILTERED}\n{end}{other}");
        prop_assert_eq!(output("", &EVENTS, &pieces(&stream, &cuts)).concat(), expected);
        prop_assert_eq!(output(LIST, &JSON, &pieces(PAGE, &cuts)).concat(), FILTERED);
    }

    #[test]
    fn no_edit_of_a_list_passes_while_another_parser_still_finds_a_denied_tool(
        at in any::<prop::sample::Index>(),
        text in r#"[\[\]{}",: a-z\\]{0,3}"#,
        cut in 0..3usize,
        cuts in prop::collection::vec(any::<prop::sample::Index>(), 0..3),
        asks in any::<bool>(),
    ) {
        let mut page = PAGE.replace("1e999", "1");
        let at = at.index(page.len() - 2);
        page.replace_range(at..at + cut, &text);
        let body = if asks { LIST.into() } else { call("a") };
        let read: Value = serde_json::from_str(&output(&body, &JSON, &pieces(&page, &cuts)).concat()).unwrap_or_default();
        prop_assert!(!read["result"]["tools"].as_array().into_iter().flatten().any(|tool| tool["name"] == "drop"));
    }
}
