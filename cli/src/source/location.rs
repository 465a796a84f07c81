//! Points a report at a place in a source.

use std::ops::Range;

use claimgate_core::config;

use super::{Node, Source, position::Position};
use crate::report::{FileLocation, Report};

/// A longer line is not shown in a report. A compact JSON file, for example, is one very long line.
const LONGEST_EXCERPT: usize = 2000;

impl Source {
    /// Returns the line that holds a position, and the bytes to mark in it.
    fn excerpt(&self, position: Position, length: usize) -> Option<(String, Range<usize>)> {
        let (before, after) = self.text.split_at_checked(position.offset)?;
        let start = Some(before).filter(|_| position.column <= LONGEST_EXCERPT)?.rsplit('\n').next()?;
        let end = after.bytes().chain([b'\n']).take(LONGEST_EXCERPT).position(|byte| byte == b'\n')?;
        Some((format!("{start}{}", after.get(..end)?), start.len()..start.len() + length.min(end)))
    }
}

impl Report {
    pub fn at(self, source: &Source, span: Range<usize>) -> Self {
        let position = source.position(span.start);
        self.with_location(FileLocation {
            file: source.name.clone(),
            line: source.lines_before + position.line + 1,
            column: position.column + 1,
            excerpt: source.excerpt(position, span.len()),
        })
    }

    pub fn in_field(mut self, source: &Source, document: &Node, path: &config::Path) -> Self {
        self.path = path.to_string();
        self.at(source, document.locate(&path.0))
    }
}
