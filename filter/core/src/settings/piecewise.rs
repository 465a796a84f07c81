//! Reads an object of long lists one item at a time, so that neither its text nor its items are in memory
//! all at once.

use serde::de::DeserializeOwned;

use super::{Error, Within, from_json};
use crate::base::pieces::Pieces;

/// The callback gets a member's name and the JSON of one item. An entry of an object comes as an object of its own.
type OnItem<'a> = &'a mut dyn FnMut(&str, &[u8]) -> Result<(), Error>;

/// Hands over the items of each member that is a list or an object, and returns the document without them.
pub fn from_pieces<T: DeserializeOwned>(body: Pieces<'_>, on_item: OnItem<'_>) -> Result<T, Error> {
    let mut splitter = ItemSplitter::default();
    body.try_for_each(|piece| piece.iter().try_for_each(|&byte| splitter.push(byte, on_item)))?;
    from_json(&splitter.outline)
}

/// Splits a document into its items and its outline, which is all the rest. It checks nothing itself: every
/// byte but the commas between items goes to an item or to the outline, and those are then parsed as JSON.
#[derive(Default)]
struct ItemSplitter {
    outline: Vec<u8>,
    /// The last string of the outline starts here. Before a bracket, that string is the member's name.
    last_string: usize,
    is_object: bool,
    depth: usize,
    in_string: bool,
    is_escaped: bool,
    open: Option<Member>,
}

struct Member {
    name: String,
    is_list: bool,
    item: Vec<u8>,
    index: usize,
}

impl ItemSplitter {
    fn push(&mut self, byte: u8, on_item: OnItem<'_>) -> Result<(), Error> {
        match (byte, &mut self.open) {
            _ if self.in_string => {
                self.in_string = self.is_escaped || byte != b'"';
                self.is_escaped = !self.is_escaped && byte == b'\\';
            }
            (b'"', _) => (self.in_string, self.last_string) = (true, self.outline.len()),
            (b'[' | b'{', None) if self.is_object && self.depth == 1 => {
                self.open(byte);
                return Ok(());
            }
            (b'[' | b'{', _) => {
                self.is_object |= self.depth == 0 && byte == b'{';
                self.depth += 1;
            }
            (b',', Some(member)) if self.depth == 2 => return member.emit_item(on_item),
            (b']' | b'}', Some(member)) if self.depth == 2 => {
                if member.index > 0 || !member.is_blank() {
                    member.emit_item(on_item)?;
                }
                (self.open, self.depth) = (None, 1);
            }
            (b']' | b'}', _) => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        self.open.as_mut().map_or(&mut self.outline, |member| &mut member.item).push(byte);
        Ok(())
    }

    fn open(&mut self, bracket: u8) {
        let written = self.outline.get(self.last_string..).unwrap_or_default().trim_ascii_end();
        let name = written.strip_suffix(b":").and_then(|name| from_json(name).ok()).unwrap_or_default();
        self.open = Some(Member { name, is_list: bracket == b'[', item: Vec::new(), index: 0 });
        self.outline.push(bracket);
        (self.depth, self.last_string) = (2, self.outline.len());
    }
}

impl Member {
    fn is_blank(&self) -> bool {
        self.item.iter().all(|byte| b" \t\r\n".contains(byte))
    }

    fn emit_item(&mut self, on_item: OnItem<'_>) -> Result<(), Error> {
        let result = if self.is_blank() || self.item.starts_with("\u{FEFF}".as_bytes()) {
            Err(Error::new("this is not valid JSON: an item is missing", "correct the syntax"))
        } else if self.is_list {
            on_item(&self.name, &self.item).at(self.index)
        } else {
            on_item(&self.name, &[b"{", &self.item[..], b"}"].concat())
        };
        self.item.clear();
        self.index += 1;
        result.at(self.name.as_str())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::Value;

    use super::*;
    use crate::testing::{in_pieces, json_values, seeded};

    /// The document, put together again from its outline and its items.
    fn rebuilt(text: &str, piece_bytes: usize) -> Result<Value, Error> {
        let mut items = Vec::new();
        let mut outline: Value = in_pieces(text.as_bytes(), piece_bytes, |body| {
            from_pieces(body, &mut |name, json| {
                from_json::<Value>(json).map(|item| items.push((name.to_owned(), item)))
            })
        })?;
        for (name, item) in items {
            match (&mut outline[name], item) {
                (Value::Array(list), item) => list.push(item),
                (Value::Object(object), Value::Object(entry)) => object.extend(entry),
                // A later member of the same name has taken its place.
                _ => {}
            }
        }
        Ok(outline)
    }

    proptest! {
        #![proptest_config(seeded(2048))]

        #[test]
        fn loses_nothing_wherever_the_pieces_end(value in json_values(), piece_bytes in 1..20usize) {
            let text = format!("{value:#}");
            prop_assert_eq!(rebuilt(&text, piece_bytes).unwrap(), from_json::<Value>(text.as_bytes()).unwrap());
        }

        #[test]
        fn takes_only_json(text in r#"\{"a":[\[{]("a"|"a":1|1|[\[\]{},:"\\ \x0c\u{FEFF}]){0,5}[\]}]?\}?"#) {
            prop_assert_eq!(rebuilt(&text, 3).is_ok(), serde_json::from_str::<Value>(&text).is_ok());
        }
    }

    #[test]
    fn an_error_names_its_item() {
        let error = rebuilt(r#"{"n": 1, "k\u0065ys" : [1, [2], tru]}"#, 4).unwrap_err();
        assert_eq!(error.path.to_string(), "keys[2]");
    }
}
