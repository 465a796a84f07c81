//! Parses a source as YAML or JSON, and explains its syntax errors.

use std::ops::Range;

use serde_json::Value;
use serde_saphyr::Location;

use super::{Node, Source, Tree};
use crate::report::Report;

impl Source {
    /// Returns the documents of the file. Empty ones are left out.
    pub fn parse(&self) -> Result<Vec<Node>, Report> {
        if self.text.trim().is_empty() {
            return Err(Report::error(
                format!("{} is empty", self.name),
                "pass a file that contains a configuration or API keys",
            ));
        }
        // YAML would forgive a comment or a final comma, and the module, which reads this file too, would not.
        if self.name.ends_with(".json")
            && let Some((error, at)) = self.json_error()
        {
            return Err(Report::error(format!("this is not valid JSON: {error}"), "correct the syntax")
                .at(self, at..at));
        }
        // Only true and false are booleans, so that `mode: off` and a role `no` stay text.
        let options = serde_saphyr::options! {
            strict_booleans: true,
            leading_zero_numbers_as_strings: true,
            with_snippet: false,
            budget: serde_saphyr::budget! { max_events: 20_000_000, max_nodes: 10_000_000 },
        };
        let mut documents: Vec<Node> = serde_saphyr::from_str_multiple_with_options(&self.text, options)
            .map_err(|error| self.syntax_error(&error))?;
        documents.retain(|document| !matches!(document.tree, Tree::Scalar(Value::Null)));
        Ok(documents)
    }

    fn syntax_error(&self, error: &serde_saphyr::Error) -> Report {
        // Text that is pasted from a web page often has no-break spaces, which look like plain ones.
        if let Some((at, space)) = self.text.match_indices('\u{A0}').next() {
            let report = Report::error(
                "this character is a no-break space (U+00A0), which YAML does not treat as a space",
                "replace it with a normal space",
            );
            return report.at(self, at..at + space.len());
        }
        let full = error.without_snippet().render_with_formatter(&serde_saphyr::UserMessageFormatter);
        let message = full.rsplit_once(" at line ").map_or(full.as_str(), |(message, _)| message);
        let remedies = [
            ("duplicate", "remove one of the two fields"),
            ("tabs", "indent with spaces"),
            ("``", "remove the Markdown fence"),
        ];
        let remedy = remedies.into_iter().find(|(cause, _)| message.contains(cause));
        let remedy = remedy.map_or(
            "correct the syntax. A string that contains `{`, `:` or `#` needs quotes",
            |(_, remedy)| remedy,
        );
        let report = Report::error(format!("this is not valid YAML or JSON: {message}"), remedy);
        report.at(self, error.location().map_or(0..0, |location| self.span_of_position(location)))
    }

    /// Returns why the text is not valid JSON, and the offset of the error.
    pub fn json_error(&self) -> Option<(serde_json::Error, usize)> {
        let error = serde_json::from_str::<serde::de::IgnoredAny>(&self.text).err()?;
        let line: usize =
            self.text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
        let at = line + error.column().saturating_sub(1);
        Some((error, at))
    }

    fn span_of_position(&self, location: Location) -> Range<usize> {
        let mut lines = self.text.split_inclusive('\n');
        let line: usize =
            lines.by_ref().take((location.line() as usize).saturating_sub(1)).map(str::len).sum();
        let column: usize = lines
            .next()
            .unwrap_or_default()
            .chars()
            .take((location.column() as usize).saturating_sub(1))
            .map(char::len_utf8)
            .sum();
        line + column..line + column
    }
}
