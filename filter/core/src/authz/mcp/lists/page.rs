//! Removes what a caller cannot use from one page of a list.

use std::rc::Rc;

use crate::{
    authz::{json_rpc::Target, mcp::patterns::Patterns},
    base::json::{self, Json, Object, ObjectWriter},
    settings::McpKind,
};

/// Each member of a result that holds a list, with the kind of its items and the member that names an item.
pub const LISTS: [(&str, McpKind, &str); 4] = [
    ("tools", McpKind::Tool, "name"),
    ("prompts", McpKind::Prompt, "name"),
    ("resources", McpKind::Resource, "uri"),
    ("resourceTemplates", McpKind::Resource, TEMPLATE),
];
const TEMPLATE: &str = "uriTemplate";

/// What one caller's lists may name.
pub struct Visibility {
    pub(in crate::authz::mcp) patterns: Rc<Patterns>,
    /// For each rule, whether the caller meets it or could do so by signing in again.
    pub(in crate::authz::mcp) listed: Vec<bool>,
}

/// What a JSON-RPC message or a batch of them turned out to be.
pub enum Filtered {
    /// It holds a list, and this is its new text.
    List(String),
    /// It is a request, a notification or an error.
    NoResult,
    /// It is any other JSON.
    Other,
}

impl Visibility {
    pub fn filter(&self, text: &[u8]) -> Result<Filtered, json::Error> {
        let value = Json::parse(json::without_bom(text))?;
        let Some(batch) = value.items() else { return self.filter_message(value) };
        let (mut messages, mut has_list) = (Vec::new(), false);
        for message in batch {
            messages.push(match self.filter_message(message)? {
                Filtered::List(text) => {
                    has_list = true;
                    text
                }
                Filtered::NoResult | Filtered::Other => message.raw().to_owned(),
            });
        }
        Ok(if has_list { Filtered::List(format!("[{}]", messages.join(","))) } else { Filtered::Other })
    }

    fn filter_message(&self, message: Json<'_>) -> Result<Filtered, json::Error> {
        let message = message.object()?;
        let Some(result) = message.get("result").filter(|result| !result.is_null()) else {
            let is_json_rpc = message.get("method").or(message.get("error")).is_some();
            return Ok(if is_json_rpc { Filtered::NoResult } else { Filtered::Other });
        };
        let result = result.object()?;
        let mut changes = Vec::new();
        for (member, kind, key) in LISTS {
            let Some(list) = result.get(member) else { continue };
            if let Some(items) = list.items() {
                let kept = Vec::from_iter(items.filter(|item| self.shows(*item, kind, key)).map(Json::raw));
                changes.push((member, format!("[{}]", kept.join(","))));
            } else if list.is_null() {
                // Servers in Go write an empty list this way.
                changes.push((member, list.raw().to_owned()));
            }
        }
        if changes.is_empty() {
            return Ok(Filtered::Other);
        }
        // Even a list from which nothing was removed is this caller's own.
        changes.push(("cacheScope", r#""private""#.to_owned()));
        Ok(Filtered::List(with_changes(&message, &[("result", with_changes(&result, &changes))])))
    }

    /// An item without a readable name is left out, because no rule can be found for it.
    fn shows(&self, item: Json<'_>, kind: McpKind, key: &str) -> bool {
        if !self.patterns.restricts(kind) {
            return true;
        }
        let Some(name) = item.object().ok().and_then(|item| item.string(key)) else { return false };
        let is_template = key == TEMPLATE;
        let Ok(found) = self.patterns.find(&Target { kind, name: name.into(), is_completion: is_template })
        else {
            return false;
        };
        let other = found.is_other.then(|| !self.patterns.closed.contains(&kind));
        let mut results = found.rules.iter().map(|rule| self.listed.get(*rule) == Some(&true)).chain(other);
        // A template stands for many resources, and is of use if the caller can read any of them.
        if is_template { results.any(|is_listed| is_listed) } else { results.all(|is_listed| is_listed) }
    }
}

/// Writes the object with other JSON for some of the members that it has.
fn with_changes(object: &Object<'_>, changes: &[(&str, String)]) -> String {
    let mut writer = ObjectWriter::default();
    for (name, value) in object.members() {
        let changed = changes.iter().find(|(own, _)| *own == name);
        writer.raw(name, changed.map_or(value.raw(), |(_, changed)| changed));
    }
    writer.finish()
}
