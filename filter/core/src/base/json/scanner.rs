//! Checks JSON's grammar (RFC 8259) and finds where each value ends. It decodes nothing.
//!
//! It takes exactly what serde_json takes as a raw value, within our limit on depth.

use std::borrow::Cow;

use super::Json;
use crate::base::{limits, scan::ByteClass};

/// The `after_` methods take a copy and return the new position, so the scanner itself can stay in registers.
#[derive(Clone, Copy)]
pub struct Scanner<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0, depth: 0 }
    }

    pub fn has_ended(&mut self) -> bool {
        self.peek().is_none()
    }

    /// Skips white space, and then consumes this byte if it comes next.
    pub fn consume(&mut self, byte: u8) -> bool {
        self.consume_if(|next| next == byte) || (self.peek() == Some(byte) && self.consume_if(|_| true))
    }

    pub fn value(&mut self) -> Option<Json<'a>> {
        let (first, start) = (self.peek()?, self.at);
        let has_escapes = first == b'"' && self.string()?;
        if first != b'"' {
            self.at = self.after_other(first)?;
        }
        Some(Json { text: self.text.get(start..self.at)?, has_escapes })
    }

    fn after_other(mut self, first: u8) -> Option<usize> {
        match first {
            b'-' | b'0'..=b'9' => self.number()?,
            b'[' => self.between(*b"[]", |scanner| scanner.value().map(drop))?,
            b'{' => self.between(*b"{}", Self::inner_member)?,
            _ => self.word()?,
        }
        Some(self.at)
    }

    /// Scans an object, and calls `member` with each name and its value.
    pub fn object(&mut self, mut member: impl FnMut(Cow<'a, str>, Json<'a>)) -> Option<()> {
        self.between(*b"{}", |scanner| {
            member(scanner.name()?, scanner.value()?);
            Some(())
        })
    }

    /// Skips one member of a nested object. Its name is not decoded, so it may hold a lone surrogate.
    fn inner_member(&mut self) -> Option<()> {
        self.value().filter(|name| name.text.starts_with('"') && self.consume(b':'))?;
        self.value().map(drop)
    }

    /// Reads a member's name, and consumes the colon after it.
    fn name(&mut self) -> Option<Cow<'a, str>> {
        let start = self.peek().filter(|first| *first == b'"').map(|_| self.at)?;
        let name = if self.string()? {
            Json { text: self.text.get(start..self.at)?, has_escapes: true }.string()?
        } else {
            self.text.get(start + 1..self.at - 1)?.into()
        };
        self.consume(b':').then_some(name)
    }

    fn between(
        &mut self,
        [open, close]: [u8; 2],
        mut item: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<()> {
        if !self.consume(open) || self.depth == limits::JSON_DEPTH {
            return None;
        }
        self.depth += 1;
        let mut has_more = self.peek() != Some(close);
        while has_more {
            item(self)?;
            has_more = self.consume(b',');
        }
        self.depth -= 1;
        self.consume(close).then_some(())
    }

    /// Skips a string, and returns whether it has escapes.
    fn string(&mut self) -> Option<bool> {
        self.at += 1;
        self.at += ByteClass::UNESCAPED.span_within(self.rest());
        let has_escapes = !self.consume_if(|byte| byte == b'"');
        if has_escapes {
            self.at = self.after_escaped()?;
        }
        Some(has_escapes)
    }

    /// Scans from a string's first escape, and returns the position after its closing quote.
    fn after_escaped(mut self) -> Option<usize> {
        while !self.consume_if(|byte| byte == b'"') {
            match self.rest() {
                [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => {}
                [b'\\', b'u', after @ ..] if after.get(..4)?.iter().all(u8::is_ascii_hexdigit) => {}
                _ => return None,
            }
            self.at += 2;
            self.at += ByteClass::UNESCAPED.span(self.rest());
        }
        Some(self.at)
    }

    fn number(&mut self) -> Option<()> {
        self.consume_if(|byte| byte == b'-');
        if !self.consume_if(|byte| byte == b'0') {
            self.digits()?;
        }
        if self.consume_if(|byte| byte == b'.') {
            self.digits()?;
        }
        if self.consume_if(|byte| matches!(byte, b'e' | b'E')) {
            self.consume_if(|byte| matches!(byte, b'+' | b'-'));
            self.digits()?;
        }
        Some(())
    }

    fn digits(&mut self) -> Option<()> {
        let count = ByteClass::DIGIT.span(self.rest());
        self.at += count;
        (count > 0).then_some(())
    }

    fn word(&mut self) -> Option<()> {
        let words = [&b"true"[..], b"false", b"null"];
        self.at += words.into_iter().find(|word| self.rest().starts_with(word))?.len();
        Some(())
    }

    /// Skips white space, and returns the next byte without consuming it.
    fn peek(&mut self) -> Option<u8> {
        if self.next()? <= b' ' {
            self.at = self.after_space();
        }
        self.next()
    }

    fn after_space(mut self) -> usize {
        while self.consume_if(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r')) {}
        self.at
    }

    fn consume_if(&mut self, fits: impl Fn(u8) -> bool) -> bool {
        let is_next = self.next().is_some_and(fits);
        self.at += usize::from(is_next);
        is_next
    }

    fn next(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    fn rest(&self) -> &'a [u8] {
        self.text.as_bytes().get(self.at..).unwrap_or_default()
    }
}
