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
            let remedy = "give it the `@type` of a StringValue, and JSON in quotes or after `value: |`";
            warn(node.span.clone(), "Envoy refuses a configuration that is not typed text", remedy);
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
        warn(second.span.clone(), "Envoy reads only the first document of a file", "keep one document");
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
                "Envoy refuses a field that it does not know",
                "to hold anchors, tag it `!ignore`",
            );
        }
    }
    let events: Vec<_> = Parser::new_from_str(&plugin.source.text).map_while(Result::ok).collect();
    let has_aliases = events.iter().any(|(event, _)| event.is_alias());
    for (event, span) in &events {
        let span = span.byte_range().unwrap_or_default();
        match (event.tag().map(|tag| tag.suffix()), event) {
            (Some("ignore"), _) if has_aliases => {}
            (Some("ignore"), _) => warn(span, "Envoy leaves this field out", "remove the tag, or the field"),
            (Some(_), _) => warn(span, "Envoy does not apply tags", "remove the tag, and put text in quotes"),
            (None, Event::Scalar { value, style: ScalarStyle::Plain { .. }, .. }) => {
                if value == "<<" {
                    warn(
                        span,
                        "Envoy does not merge with `<<`, and refuses it as a field",
                        "write the fields out",
                    );
                } else if is_old_boolean(value) {
                    warn(span, "Envoy reads this as a boolean", "write true or false, or put it in quotes");
                } else if is_doubtful_number(value) {
                    warn(
                        span,
                        "Envoy reads this number in another way",
                        "write plain decimal, or put it in quotes",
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
                warn(span.clone(), "Kubernetes reads this as a boolean or a number", "put it in quotes");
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
