//! Checks JSON's grammar (RFC 8259) and finds where each value ends. It decodes nothing.
//!
//! It takes exactly what serde_json takes as a raw value, within our limit on depth.

use std::borrow::Cow;

use super::Json;
use crate::base::{limits, scan::Class};

pub struct Scanner<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
    /// How many it has passed.
    escapes: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0, depth: 0, escapes: 0 }
    }

    pub fn has_ended(&mut self) -> bool {
        self.peek().is_none()
    }

    /// Passes white space, and this byte if it comes next.
    #[inline]
    pub fn passes(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == Some(byte);
        self.at += usize::from(is_next);
        is_next
    }

    pub fn value(&mut self) -> Option<Json<'a>> {
        let (first, start, escapes) = (self.peek()?, self.at, self.escapes);
        match first {
            b'"' => self.string()?,
            b'-' | b'0'..=b'9' => self.number()?,
            b'[' => self.between(*b"[]", |scanner| scanner.value().map(drop))?,
            b'{' => self.between(*b"{}", Self::member)?,
            _ => self.word()?,
        }
        Some(Json { text: self.text.get(start..self.at)?, has_escapes: self.escapes > escapes })
    }

    /// Hands over each name and its value.
    pub fn object(&mut self, mut member: impl FnMut(Cow<'a, str>, Json<'a>)) -> Option<()> {
        self.between(*b"{}", |scanner| {
            member(scanner.name()?, scanner.value()?);
            Some(())
        })
    }

    /// One of an inner object, whose name need not be one that can be decoded.
    fn member(&mut self) -> Option<()> {
        self.value().filter(|name| name.text.starts_with('"') && self.passes(b':'))?;
        self.value().map(drop)
    }

    /// Passes the colon too.
    fn name(&mut self) -> Option<Cow<'a, str>> {
        let (start, escapes) = (self.peek().filter(|first| *first == b'"').map(|_| self.at)?, self.escapes);
        self.string()?;
        let name = if self.escapes == escapes {
            self.text.get(start + 1..self.at - 1)?.into()
        } else {
            Json { text: self.text.get(start..self.at)?, has_escapes: true }.string()?
        };
        self.passes(b':').then_some(name)
    }

    fn between(
        &mut self,
        [open, close]: [u8; 2],
        mut item: impl FnMut(&mut Self) -> Option<()>,
    ) -> Option<()> {
        if !self.passes(open) || self.depth == limits::JSON_DEPTH {
            return None;
        }
        self.depth += 1;
        let mut has_more = self.peek() != Some(close);
        while has_more {
            item(self)?;
            has_more = self.passes(b',');
        }
        self.depth -= 1;
        self.passes(close).then_some(())
    }

    fn string(&mut self) -> Option<()> {
        self.at += 1;
        loop {
            self.at += Class::UNESCAPED.span(self.rest());
            if self.takes(|byte| byte == b'"') {
                return Some(());
            }
            self.escape()?;
        }
    }

    #[cold]
    fn escape(&mut self) -> Option<()> {
        match self.rest() {
            [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => {}
            [b'\\', b'u', after @ ..] if after.get(..4)?.iter().all(u8::is_ascii_hexdigit) => {}
            _ => return None,
        }
        self.at += 2;
        self.escapes += 1;
        Some(())
    }

    fn number(&mut self) -> Option<()> {
        self.takes(|byte| byte == b'-');
        if !self.takes(|byte| byte == b'0') {
            self.digits()?;
        }
        if self.takes(|byte| byte == b'.') {
            self.digits()?;
        }
        if self.takes(|byte| matches!(byte, b'e' | b'E')) {
            self.takes(|byte| matches!(byte, b'+' | b'-'));
            self.digits()?;
        }
        Some(())
    }

    fn digits(&mut self) -> Option<()> {
        let count = Class::DIGIT.span(self.rest());
        self.at += count;
        (count > 0).then_some(())
    }

    fn word(&mut self) -> Option<()> {
        let words = [&b"true"[..], b"false", b"null"];
        self.at += words.into_iter().find(|word| self.rest().starts_with(word))?.len();
        Some(())
    }

    /// Passes white space, and tells the byte after it.
    #[inline]
    fn peek(&mut self) -> Option<u8> {
        match *self.text.as_bytes().get(self.at)? {
            ..=b' ' => self.after_space(),
            byte => Some(byte),
        }
    }

    #[cold]
    fn after_space(&mut self) -> Option<u8> {
        while self.takes(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r')) {}
        self.rest().first().copied()
    }

    #[inline]
    fn takes(&mut self, fits: impl Fn(u8) -> bool) -> bool {
        let is_next = self.text.as_bytes().get(self.at).is_some_and(|byte| fits(*byte));
        self.at += usize::from(is_next);
        is_next
    }

    fn rest(&self) -> &'a [u8] {
        self.text.as_bytes().get(self.at..).unwrap_or_default()
    }
}
