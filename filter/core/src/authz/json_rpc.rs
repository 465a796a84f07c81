//! Reads the JSON-RPC messages of an MCP request, and refuses whatever a server might read as others.

use base64::{Engine, engine::general_purpose::STANDARD};
use serde::Serialize;

use crate::{
    authz::matching::fold,
    base::{
        json::{self, Json, Object},
        limits,
        request::Request,
        text::{quote, quote_bytes, quote_or_none},
    },
    verdict::{Reason, Refusal},
};

const CALL: &str = "tools/call";
const MOST_NAME_BYTES: usize = 256;

/// One JSON-RPC message. OPA gets it in this form.
#[derive(Clone, PartialEq, Serialize)]
pub struct Message {
    /// A JSON-RPC response has no method.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub method: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tool: Option<String>,
}

pub fn unreadable(detail: impl Into<String>) -> Refusal {
    Refusal::new(Reason::McpBodyUnreadable, detail)
}

/// Refuses a body that a server would decode before it reads it.
pub fn check_form(request: &Request<'_>) -> Result<(), Refusal> {
    let codings = [("content-encoding", "identity"), ("transfer-encoding", "chunked")];
    for (name, plain) in codings {
        if let Some(coding) =
            request.all(name).find(|coding| !coding.trim_ascii().eq_ignore_ascii_case(plain.as_bytes()))
        {
            return Err(unreadable(format!("the body has the {name} {}", quote_bytes(coding))));
        }
    }
    let is_plain_json = |line: &&[u8]| {
        let compact: Vec<_> =
            line.iter().filter(|byte| !b" \t\"".contains(byte)).map(u8::to_ascii_lowercase).collect();
        matches!(&compact[..], b"application/json" | b"application/json;charset=utf-8")
    };
    match request.all("content-type").find(|line| !is_plain_json(line)) {
        Some(other) => Err(unreadable(format!("the body's content type is {}", quote_bytes(other)))),
        None => Ok(()),
    }
}

pub fn read(request: &Request<'_>, body: &[u8]) -> Result<Vec<Message>, Refusal> {
    let unfit = |error: json::Error| unreadable(format!("a message {error}"));
    if !body.trim_ascii_start().starts_with(b"[") {
        return Ok(vec![message(request, &Object::parse(body).map_err(unfit)?)?]);
    }
    let batch = Json::parse(body).map_err(unfit)?.items().map(Vec::from_iter).unwrap_or_default();
    if !(1..=limits::MCP_BATCH).contains(&batch.len()) {
        return Err(unreadable(format!(
            "a batch must have 1 to {} messages, but this batch has {}",
            limits::MCP_BATCH,
            batch.len()
        )));
    }
    batch.into_iter().map(|item| message(request, &item.object().map_err(unfit)?)).collect()
}

fn message(request: &Request<'_>, object: &Object<'_>) -> Result<Message, Refusal> {
    let method = text(object, "method")?;
    if let Some(method) = method.as_deref().filter(|method| *method != CALL && is_like(method, CALL)) {
        return Err(unreadable(format!("the method {} could be mistaken for {CALL}", quote(method))));
    }
    let params = member(object, "params")?.filter(|params| params.is_object()).map(Json::object).transpose();
    let params = params.map_err(|error| unreadable(format!("params {error}")))?;
    check_header(request, "mcp-method", method.as_deref())?;
    let mirrored = method.as_deref().and_then(mirrored_parameter);
    let name = params.zip(mirrored).map(|(params, name)| text(&params, name)).transpose()?.flatten();
    // Only an extension knows which parameter its own methods mirror.
    if method.is_none() || mirrored.is_some() {
        check_header(request, "mcp-name", name.as_deref())?;
    }
    if method.as_deref() != Some(CALL) {
        return Ok(Message { method, tool: None });
    }
    let is_whole = |name: &String| {
        (1..=MOST_NAME_BYTES).contains(&name.len())
            && name.trim() == name
            && !name.contains(|c: char| c.is_control() || c == '\u{feff}')
    };
    let tool =
        name.filter(is_whole).ok_or_else(|| unreadable("the call has no valid tool name in params.name"))?;
    Ok(Message { method, tool: Some(tool) })
}

/// The parameter that `Mcp-Name` repeats for this method.
fn mirrored_parameter(method: &str) -> Option<&'static str> {
    match method {
        CALL | "prompts/get" => Some("name"),
        "resources/read" | "resources/subscribe" | "resources/unsubscribe" => Some("uri"),
        "tasks/get" | "tasks/update" | "tasks/result" | "tasks/cancel" => Some("taskId"),
        _ => None,
    }
}

/// Decoders in Go and .NET match members whatever their case, some skip dashes, and one in C stops at a zero.
fn is_like(name: &str, known: &str) -> bool {
    let letters = |text: &str| {
        let start = text.split('\0').next().unwrap_or_default();
        fold(start.as_bytes()).iter().copied().filter(u8::is_ascii_alphanumeric).collect::<Vec<_>>()
    };
    letters(name) == letters(known)
}

fn member<'a>(object: &Object<'a>, known: &str) -> Result<Option<Json<'a>>, Refusal> {
    match object.names().find(|name| *name != known && is_like(name, known)) {
        Some(other) => Err(unreadable(format!("the member {} could be mistaken for {known}", quote(other)))),
        None => Ok(object.get(known)),
    }
}

fn text(object: &Object<'_>, known: &str) -> Result<Option<String>, Refusal> {
    let read = |value: Json<'_>| {
        value.string().map(String::from).ok_or_else(|| unreadable(format!("{known} is not a string")))
    };
    member(object, known)?.map(read).transpose()
}

/// A gateway may act on the header alone, so it must agree with the body. Older clients send no such header.
fn check_header(request: &Request<'_>, name: &'static str, in_body: Option<&str>) -> Result<(), Refusal> {
    let agrees = |value: &&[u8]| {
        let encoded = value.strip_prefix(b"=?base64?").and_then(|rest| rest.strip_suffix(b"?="));
        let decoded = encoded.map_or_else(|| Some(value.to_vec()), |encoded| STANDARD.decode(encoded).ok());
        in_body.is_some_and(|in_body| decoded.as_deref() == Some(in_body.as_bytes()))
    };
    match request.all(name).find(|value| !agrees(value)) {
        Some(value) => {
            let detail =
                format!("{name} is {}, but the body says {}", quote_bytes(value), quote_or_none(in_body));
            Err(Refusal::new(Reason::McpHeaderMismatch, detail))
        }
        None => Ok(()),
    }
}
