//! A configuration that stands in its file as a string of JSON, which is how Envoy takes it.

use std::ops::Range;

use claimgate_core::config;

use super::{Node, Source};

/// The JSON is parsed once, however many reports point into it.
pub struct Embedded {
    inner: Source,
    /// The parsed JSON, or the offset of its syntax error.
    root: Result<Option<Node>, usize>,
    /// For each line, this holds the offset of its first visible character in the JSON and in the file. The list
    /// stops at the first line that the file writes with escapes or folding.
    lines: Vec<(usize, usize)>,
}

impl Embedded {
    pub fn new(outer: &Source, string: &Node, json: &str) -> Self {
        let inner = Source::new(String::new(), json);
        let root = match inner.json_error() {
            None => Ok(inner.parse().ok().and_then(|documents| documents.into_iter().next())),
            Some((_, at)) => Err(at),
        };
        let (mut inner_end, mut outer_end) = (0, string.span.start);
        let find = |line: &str| {
            let visible = line.trim_start();
            let outer_start = outer_end + outer.text.get(outer_end..)?.find(visible)?;
            let inner_start = inner_end + line.len() - visible.len();
            (inner_end, outer_end) = (inner_end + line.len() + 1, outer_start + visible.len());
            Some((inner_start, outer_start))
        };
        let lines = inner.text.split('\n').map_while(find).collect();
        Self { inner, root, lines }
    }

    /// Returns the place of a field in the file.
    pub fn locate(&self, path: &config::Path) -> Option<Range<usize>> {
        let span = match &self.root {
            Ok(root) => root.as_ref()?.locate(&path.0),
            Err(at) => *at..*at,
        };
        let (inner_start, outer_start) = self.lines.get(self.inner.position(span.start).line)?;
        let at = outer_start + span.start.saturating_sub(*inner_start);
        Some(at..at + span.len())
    }
}
