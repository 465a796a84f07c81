//! Follows a JSON-RPC message of any size in constant memory, and notices if its result holds a list.

use super::page::LISTS;
use crate::{
    authz::json_rpc::id_text,
    base::{json::Json, limits},
};

/// The scanner does not validate the JSON. A list is passed on only after the real parser has read it.
#[derive(Default)]
pub struct Scanner {
    /// The list's opening bracket has been seen.
    pub has_list: bool,
    /// The outermost value has ended.
    pub is_complete: bool,
    /// The `id` of the message as JSON. A batch has none.
    pub id: Option<String>,
    is_batch: bool,
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
    /// The text since the last punctuation, if that is on a level which matters.
    token: Vec<u8>,
    member: Member,
    /// The current member of the result has the name of a list.
    is_in_list_member: bool,
}

/// The member of the message that the scanner is in.
#[derive(Default, PartialEq)]
enum Member {
    Id,
    Result,
    #[default]
    Other,
}

const IN_MESSAGE: usize = 1;
const IN_RESULT: usize = 2;

impl Scanner {
    pub fn push(&mut self, mut bytes: &[u8]) {
        while let Some((&byte, rest)) = bytes.split_first() {
            bytes = rest;
            if self.is_in_string {
                self.is_in_string = self.is_escaped || byte != b'"';
                self.is_escaped = !self.is_escaped && byte == b'\\';
            } else if matches!(byte, b'{' | b'[' | b'}' | b']' | b':' | b',') {
                self.on_punctuation(byte);
                self.token.clear();
                continue;
            } else if byte.is_ascii_whitespace() {
                continue;
            } else {
                self.is_in_string = byte == b'"';
            }
            if self.level() <= IN_RESULT && self.token.len() <= limits::MCP_NAME_BYTES {
                self.token.push(byte);
            } else if self.is_in_string && !self.is_escaped {
                // Most of a large message is in long strings.
                bytes = bytes
                    .get(memchr::memchr2(b'"', b'\\', bytes).unwrap_or(bytes.len())..)
                    .unwrap_or_default();
            }
        }
    }

    /// The depth within a message, whether or not the message is in a batch.
    fn level(&self) -> usize {
        self.depth.saturating_sub(usize::from(self.is_batch))
    }

    fn on_punctuation(&mut self, byte: u8) {
        match (byte, self.level()) {
            (b':', IN_MESSAGE) => {
                self.member = match self.name().as_str() {
                    "id" => Member::Id,
                    "result" => Member::Result,
                    _ => Member::Other,
                };
                self.is_in_list_member = false;
            }
            (b':', IN_RESULT) if self.member == Member::Result => {
                let name = self.name();
                self.is_in_list_member = LISTS.iter().any(|(list, ..)| *list == name);
            }
            (b',' | b'}', IN_MESSAGE) if self.member == Member::Id && !self.is_batch => {
                self.id = Json::parse(&self.token).ok().and_then(id_text);
            }
            (b'[', IN_RESULT) => self.has_list |= self.is_in_list_member,
            _ => {}
        }
        match byte {
            b'{' | b'[' => {
                if self.depth == 0 {
                    (self.is_batch, self.is_complete) = (byte == b'[', false);
                }
                self.depth = self.depth.saturating_add(1);
            }
            b'}' | b']' => {
                self.is_complete |= self.depth == 1;
                self.depth = self.depth.saturating_sub(1);
            }
            _ => {}
        }
    }

    fn name(&self) -> String {
        Json::parse(&self.token).ok().and_then(Json::string).unwrap_or_default().into_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_value_is_not_kept() {
        let mut scanner = Scanner::default();
        scanner.push(br#"{"result":{"text":""#);
        scanner.push(&[b'x'; 10_000]);
        assert!(scanner.token.len() <= limits::MCP_NAME_BYTES + 1);
    }

    #[test]
    fn the_id_is_that_of_a_single_message() {
        for (text, id) in [(r#"{"id":7,"jsonrpc":"2.0"}"#, Some("7")), (r#"[{"id":7}]"#, None)] {
            let mut scanner = Scanner::default();
            scanner.push(text.as_bytes());
            assert_eq!(scanner.id.as_deref(), id);
        }
    }
}
