//! Puts one value into a YAML or JSON file, and keeps the rest, comments included.

use std::ops::Range;

use claimgate_core::config::Step;
use serde_json::{Value, json};

use crate::{
    failure::{Exit, Failure},
    source::{Node, Source, Tree},
};

/// JSON is written indented, unless that adds more than this many bytes. A large compact file keeps its layout,
/// because indenting would make it up to twice as large.
const MOST_GROWTH: usize = 64 * 1024;

/// `path` starts with the document's index. It leads to a scalar, or to a place where nothing is yet.
///
/// The edit is a guess at the text. It counts only if the result parses to exactly the intended values,
/// and that parse is returned with it.
pub fn put(
    source: &Source,
    documents: Vec<Node>,
    path: &[Step],
    value: &Value,
) -> Result<(String, Vec<Node>), Failure> {
    let root = Node { span: 0..0, tree: Tree::List(documents) };
    let mut intended = root.to_json();
    assign(&mut intended, path, value);
    let is_json = source.json_error().is_none();
    let indented = is_json.then(|| format!("{:#}\n", intended.get(0).unwrap_or(&Value::Null)));
    let edited = indented.filter(|text| text.len() <= source.text.len() + MOST_GROWTH).or_else(|| {
        let (span, new) = edit(&source.text, &root, path, value, is_json)?;
        let mut text = source.text.clone();
        text.replace_range(span, &new);
        Some(text)
    });
    let if_right = |text: String| {
        let edited = Source::new(String::new(), &text);
        let documents = edited.parse().ok()?;
        (Value::from_iter(documents.iter().map(Node::to_json)) == intended)
            .then_some((edited.text, documents))
    };
    edited.and_then(if_right).ok_or_else(|| {
        let problem = format!("the YAML of {} cannot be edited safely, so nothing was changed", source.name);
        Failure::new(
            Exit::Invalid,
            problem,
            "write the list of keys without YAML anchors or tags, or use a separate key file",
        )
    })
}

fn assign(target: &mut Value, path: &[Step], value: &Value) {
    let Some((step, rest)) = path.split_first() else { return value.clone_into(target) };
    match (step, target) {
        (Step::Field(name), Value::Object(fields)) => {
            assign(fields.entry(name).or_insert(Value::Null), rest, value)
        }
        (Step::Index(index), Value::Array(items)) => match items.get_mut(*index) {
            Some(item) => assign(item, rest, value),
            None => items.push(wrap(rest, value)),
        },
        (_, target) => *target = wrap(path, value),
    }
}

/// Wraps the value in the maps and lists that the rest of the path names.
fn wrap(path: &[Step], value: &Value) -> Value {
    path.iter().rev().fold(value.clone(), |inner, step| match step {
        Step::Field(name) => json!({name: inner}),
        Step::Index(_) => json!([inner]),
    })
}

/// Formats a value as one line of flow-style YAML. Text is always quoted, so it stays text in every YAML dialect.
fn flow(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("[{}]", items.iter().map(flow).collect::<Vec<_>>().join(", ")),
        Value::Object(fields) => {
            format!(
                "{{{}}}",
                fields
                    .iter()
                    .map(|(name, value)| format!("{name}: {}", flow(value)))
                    .collect::<Vec<_>>()
                    .join(", ")
            )
        }
        scalar => scalar.to_string(),
    }
}

/// Returns the bytes to replace, and their replacement.
fn edit(
    text: &str,
    node: &Node,
    path: &[Step],
    value: &Value,
    is_json: bool,
) -> Option<(Range<usize>, String)> {
    let write = if is_json { Value::to_string } else { flow };
    let Some((step, rest)) = path.split_first() else { return Some((node.span.clone(), write(value))) };
    if let Some((child, _)) = node.child(step) {
        return edit(text, child, rest, value, is_json);
    }
    let inner = write(&wrap(rest, value));
    let entry = match step {
        Step::Field(name) if is_json => format!("{}:{inner}", json!(name)),
        Step::Field(name) => format!("{name}: {inner}"),
        Step::Index(_) => inner,
    };
    let start = node.span.start;
    // A list whose dashes are not indented starts where its first item does, which may be a bracket too.
    let is_own_bracket = node.items().first().is_none_or(|first| first.span.start > start);
    if is_own_bracket && text.get(start..)?.starts_with(['{', '[']) {
        let end = end_of_last_entry(text, start)?;
        let separator = if text.get(..end)?.ends_with(['{', '[']) {
            ""
        } else if text.get(..end)?.ends_with(',') {
            " "
        } else {
            ", "
        };
        return Some((end..end, format!("{separator}{entry}")));
    }
    let (anchor, marker) = match step {
        Step::Field(_) => (node.entries().last()?.1.start, ""),
        Step::Index(_) => (text.get(..node.items().last()?.span.start)?.rfind('-')?, "- "),
    };
    let indent = text.get(..anchor)?.rsplit('\n').next()?.chars().count();
    let end = end_of_block(text, anchor, indent, marker.is_empty())?;
    Some((end..end, format!("\n{:indent$}{marker}{entry}", "")))
}

/// Returns the end of the last entry inside the brackets that open at `start`. Comments are skipped.
fn end_of_last_entry(text: &str, start: usize) -> Option<usize> {
    let (mut depth, mut end, mut until, mut escaped, mut previous) = (0, start, None, false, ' ');
    for (at, c) in text.get(start..)?.char_indices() {
        match (until, c) {
            (Some('"'), _) if escaped => escaped = false,
            (Some('"'), '\\') => escaped = true,
            (Some(closer), _) => until = (c != closer).then_some(closer),
            (None, '#') if previous.is_whitespace() => until = Some('\n'),
            (None, '"' | '\'') if !previous.is_alphanumeric() => until = Some(c),
            (None, '{' | '[') => depth += 1,
            (None, '}' | ']') if depth == 1 => return Some(end),
            (None, '}' | ']') => depth -= 1,
            _ => {}
        }
        if until != Some('\n') && !c.is_whitespace() {
            end = start + at + c.len_utf8();
        }
        previous = c;
    }
    None
}

/// Returns the end of the last line that belongs to the entry at `anchor`. A list in a map may have the same
/// indentation as its key.
fn end_of_block(text: &str, anchor: usize, indent: usize, is_map: bool) -> Option<usize> {
    let mut lines = text.get(anchor..)?.split('\n');
    let mut end = anchor + lines.next()?.len();
    let mut at = end;
    for line in lines {
        at += 1 + line.len();
        let content = line.trim_start();
        let depth = line.len() - content.len();
        if !content.is_empty() && (depth > indent || (is_map && depth == indent && content.starts_with("- ")))
        {
            end = at;
        } else if !content.is_empty() && !content.starts_with('#') {
            break;
        }
    }
    Some(end)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(text: &str, path: &str, value: Value) -> Result<String, Failure> {
        let steps = path.split('.').map(|step| step.parse().map_or_else(|_| step.into(), Step::Index));
        let source = Source::new("keys.yaml".into(), text);
        put(&source, source.parse()?, &steps.collect::<Vec<_>>(), &value).map(|(text, _)| text)
    }

    #[test]
    fn adds_a_record_in_each_style_and_keeps_comments() {
        let cases = [
            (
                "keys:\n  - id: a # first\n    x: 1\n\n# end\nz: 1\n",
                "keys:\n  - id: a # first\n    x: 1\n  - {id: \"b\"}\n\n# end\nz: 1\n",
            ),
            ("keys:\n- {id: a}\nz: 1", "keys:\n- {id: a}\n- {id: \"b\"}\nz: 1"),
            ("keys: [{id: 'a]'} # ]\n  ]\n", "keys: [{id: 'a]'}, {id: \"b\"} # ]\n  ]\n"),
            ("keys: [{id: a},]", "keys: [{id: a}, {id: \"b\"}]"),
        ];
        for (before, after) in cases {
            assert_eq!(edited(before, "0.keys.1", json!({"id": "b"})).expect(before), after);
        }
        assert_eq!(edited("keys: [] # none", "0.keys.0", json!(1)).unwrap(), "keys: [1] # none");
    }

    #[test]
    fn creates_what_is_missing() {
        let text = edited("a: 1\n---\nlist:\n- x\n", "1.api_keys.keys.0", json!("no")).unwrap();
        assert_eq!(text, "a: 1\n---\nlist:\n- x\napi_keys: {keys: [\"no\"]}\n");
    }

    #[test]
    fn sets_and_replaces_a_field() {
        let text = "keys:\n  - id: é\n    at: '2027-01-08' # soon\n  - {id: b}\n";
        assert_eq!(
            edited(text, "0.keys.0.at", json!("now")).unwrap(),
            text.replace("'2027-01-08'", "\"now\"")
        );
        assert_eq!(edited(text, "0.keys.1.at", json!("now")).unwrap(), text.replace("b}", "b, at: \"now\"}"));
    }

    #[test]
    fn indents_small_json_and_keeps_the_layout_of_large_json() {
        let small = edited(r#"{"keys":[]}"#, "0.keys.0", json!(1)).unwrap();
        assert_eq!(small, "{\n  \"keys\": [\n    1\n  ]\n}\n");
        let records = r#"{"a":"]"},"#.repeat(MOST_GROWTH / 10);
        let large = |last: &str| format!("{{\"keys\":[\n{records}{last}\n]}}\n");
        for (path, value, last) in [
            (format!("0.keys.{}", MOST_GROWTH / 10 + 1), json!({"id": "b"}), r#"{"at":"x"}, {"id":"b"}"#),
            (format!("0.keys.{}.at", MOST_GROWTH / 10), json!("y"), r#"{"at":"y"}"#),
            (format!("0.keys.{}.to", MOST_GROWTH / 10), json!("y"), r#"{"at":"x", "to":"y"}"#),
        ] {
            assert!(edited(&large(r#"{"at":"x"}"#), &path, value).unwrap() == large(last), "{path}");
        }
    }

    #[test]
    fn refuses_an_edit_that_would_change_another_record() {
        let failure =
            edited("keys:\n  - {id: a, at: &end x}\n  - {id: b, at: *end}\n", "0.keys.0.at", json!("y"))
                .unwrap_err();
        assert_eq!(failure.exit, Exit::Invalid);
    }
}
