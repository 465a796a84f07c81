//! Finds YAML that this command accepts, and that Envoy or Kubernetes rejects or reads in another way.

use std::ops::Range;

use serde_saphyr::granit_parser::{Event, Parser, ScalarStyle};

use crate::{
    report::Report,
    source::{Bundle, EnvoyFormat, Node, Plugin, Wrapper},
};

/// These words are text in YAML 1.2, and booleans in YAML 1.1, which Envoy and Kubernetes read.
const OLD_BOOLEANS: [&str; 6] = ["y", "n", "yes", "no", "on", "off"];

pub fn examine(bundle: &Bundle, plugin: &Plugin<'_>) -> Vec<Report> {
    let mut found = Vec::new();
    let mut warn = |span: Range<usize>, problem: &str, remedy: &str| {
        found.push(Report::warning(problem, remedy).at(plugin.source, span));
    };
    let is_kubernetes = plugin.resource.get("kind").is_some();
    if let (Wrapper::Envoy { plugin: holder, format: EnvoyFormat::Native }, Some(node)) =
        (plugin.wrapper, plugin.node)
    {
        let kind = holder.text("configuration.@type");
        if kind.is_none() || (kind.is_some_and(|it| it.ends_with("StringValue")) && node.as_text().is_none())
        {
            let remedy = "set `@type` to type.googleapis.com/google.protobuf.StringValue, and write the \
                JSON in quotes or after `value: |`";
            warn(
                node.span.clone(),
                "Envoy rejects a `configuration` that is not a string with an `@type`",
                remedy,
            );
        }
        if !is_kubernetes {
            let file = bundle.files.iter().find(|file| std::ptr::eq(&file.source, plugin.source));
            in_envoy(plugin, file.map_or(&[], |file| &file.documents), &mut warn);
        }
    }
    if let Some(settings) = plugin.node.filter(|_| is_kubernetes) {
        in_kubernetes(plugin, settings, &mut warn);
    }
    found
}

type Warn<'a> = &'a mut dyn FnMut(Range<usize>, &str, &str);

fn in_envoy(plugin: &Plugin<'_>, documents: &[Node], warn: Warn<'_>) {
    if let Some(second) = documents.get(1) {
        warn(
            second.span.clone(),
            "Envoy reads only the first document of a YAML file, so it ignores this document",
            "keep only one document in the file",
        );
    }
    if plugin.resource.get("static_resources").is_some() {
        let holders = plugin.resource.entries().iter().filter(|(name, span, _)| {
            let is_ignored =
                plugin.source.text.get(..span.start).is_some_and(|it| it.trim_end().ends_with("!ignore"));
            !is_ignored && !is_bootstrap_field(name)
        });
        for (_, span, _) in holders {
            warn(
                span.clone(),
                "Envoy rejects this unknown top-level field",
                "if the field only defines YAML anchors, tag it with `!ignore`",
            );
        }
    }
    let events: Vec<_> = Parser::new_from_str(&plugin.source.text).map_while(Result::ok).collect();
    let has_aliases = events.iter().any(|(event, _)| event.is_alias());
    for (event, span) in &events {
        let span = span.byte_range().unwrap_or_default();
        match (event.tag().map(|tag| tag.suffix()), event) {
            (Some("ignore"), _) if has_aliases => {}
            (Some("ignore"), _) => warn(
                span,
                "Envoy ignores this field, because it has the tag `!ignore`",
                "remove the tag, or remove the field",
            ),
            (Some(_), _) => warn(
                span,
                "Envoy does not apply YAML tags, so it can read this value as a different type",
                "remove the tag, and put the value in quotes if it is a string",
            ),
            (None, Event::Scalar { value, style: ScalarStyle::Plain { .. }, .. }) => {
                if value == "<<" {
                    warn(
                        span,
                        "Envoy does not support the YAML merge key `<<`, and rejects it as an unknown field",
                        "write the merged fields here explicitly",
                    );
                } else if is_old_boolean(value) {
                    warn(
                        span,
                        "Envoy reads this unquoted word as a boolean",
                        "write true or false, or put the word in quotes if it is a string",
                    );
                } else if is_doubtful_number(value) {
                    warn(
                        span,
                        "YAML parsers disagree about this number format, so Envoy can read a different \
                         value",
                        "write a decimal number without leading zeros or underscores, or put the value in \
                         quotes",
                    );
                }
            }
            _ => {}
        }
    }
}

fn in_kubernetes(plugin: &Plugin<'_>, settings: &Node, warn: Warn<'_>) {
    // An unquoted `mode: off` is harmless, because the module reads a `mode` of false as off.
    let mode = settings.get("mode").map(|mode| &mode.span);
    for node in settings.descendants() {
        // Field names are checked too, because a JWK has a field named `n` or `y`.
        let names = node.entries().iter().map(|(name, span, _)| (name.as_str(), span));
        for (text, span) in names.chain(node.as_text().map(|text| (text, &node.span))) {
            let is_plain = plugin.source.text.get(span.clone()) == Some(text);
            if is_plain && mode != Some(span) && (is_old_boolean(text) || is_doubtful_number(text)) {
                warn(
                    span.clone(),
                    "Kubernetes reads this unquoted string as a boolean or a number",
                    "put the string in quotes",
                );
            }
        }
    }
}

/// YAML 1.1 reads only three spellings of each word as a boolean, such as `no`, `No` and `NO`.
fn is_old_boolean(text: &str) -> bool {
    let rest = text.get(1..).unwrap_or_default();
    OLD_BOOLEANS.contains(&text.to_lowercase().as_str())
        && (rest == rest.to_lowercase() || text == text.to_uppercase())
}

/// Returns whether YAML parsers disagree on this text. Some read a leading zero as octal, and only some read
/// `1_000`, `0o17` and `0b11` as numbers.
fn is_doubtful_number(text: &str) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit() || b == b'_');
    let is_marked = ["0o", "0b", "0"].iter().any(|mark| text.strip_prefix(mark).is_some_and(is_digits));
    is_marked || (is_digits(text) && text.contains('_') && !text.starts_with('_'))
}

/// Returns false for the names that people usually give to a field that only holds YAML anchors. A list of Envoy's
/// real fields would go out of date with each release.
fn is_bootstrap_field(name: &str) -> bool {
    let words = ["anchor", "common", "defaults", "definitions", "shared", "template"];
    name.starts_with(|c: char| c.is_ascii_lowercase())
        && !name.contains('-')
        && !words.iter().any(|it| name.contains(it))
}
