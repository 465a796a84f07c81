//! Reads JSON into the types of the settings, and says where and how it does not fit.
//!
//! serde_json checks the syntax and decodes single values. Its own deserializer is not given the types: it
//! reports a mismatch only as text, and a copy of it for each type would be a sixth of the module.

mod mismatch;

use std::borrow::Cow;

use serde::de::{
    self, DeserializeOwned, DeserializeSeed, Error as _, Expected, MapAccess, SeqAccess, Unexpected, Visitor,
    value::{MapAccessDeserializer, StrDeserializer},
};
use serde_json::{Number, value::RawValue};

use self::mismatch::{Mismatch, bad_syntax};
use super::Error;
use crate::base::json::without_bom;

/// What serde's own visitors of a struct say that they expect.
const STRUCT: &str = "struct";

type Names = &'static [&'static str];

pub fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    Ok(T::deserialize(&mut Reader::new(bytes)?)?)
}

/// Holds the part of a well-formed JSON text that has not been read yet.
struct Reader<'a>(&'a str);

/// A single value, or the start of one that holds others.
enum Token<'a> {
    Null,
    Bool(bool),
    Whole(u64),
    Number(f64),
    Text(Cow<'a, str>),
    List,
    Object,
}

impl Token<'_> {
    fn instead_of(&self, expected: &dyn Expected) -> Mismatch {
        let found = match *self {
            Self::Null => Unexpected::Unit,
            Self::Bool(value) => Unexpected::Bool(value),
            Self::Whole(value) => Unexpected::Unsigned(value),
            Self::Number(value) => Unexpected::Float(value),
            Self::Text(ref text) => Unexpected::Str(text),
            Self::List => Unexpected::Seq,
            Self::Object => Unexpected::Map,
        };
        Mismatch::invalid_type(found, expected)
    }
}

impl<'a> Reader<'a> {
    fn new(bytes: &'a [u8]) -> Result<Self, Mismatch> {
        let text = str::from_utf8(without_bom(bytes)).map_err(bad_syntax)?;
        serde_json::from_str(text).map(|value: &RawValue| Self(value.get())).map_err(bad_syntax)
    }

    /// Consumes the next token if it is this one.
    fn consume(&mut self, token: &str) -> bool {
        self.0 = self.0.trim_start_matches([' ', '\t', '\r', '\n', ',', ':']);
        self.0.strip_prefix(token).map(|rest| self.0 = rest).is_some()
    }

    fn raw(&mut self) -> Result<&'a str, Mismatch> {
        self.consume("");
        let mut reader = serde_json::Deserializer::from_str(self.0);
        let raw = <&RawValue as de::Deserialize>::deserialize(&mut reader).map_err(bad_syntax)?.get();
        self.0 = self.0.get(raw.len()..).unwrap_or_default();
        Ok(raw)
    }

    fn token(&mut self) -> Result<Token<'a>, Mismatch> {
        if self.consume("[") {
            return Ok(Token::List);
        } else if self.consume("{") {
            return Ok(Token::Object);
        }
        let raw = self.raw()?;
        Ok(match raw.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(text) if !text.contains('\\') => Token::Text(text.into()),
            Some(_) => Token::Text(serde_json::from_str(raw).map_err(bad_syntax)?),
            None if raw == "null" => Token::Null,
            None if raw == "true" || raw == "false" => Token::Bool(raw == "true"),
            None => {
                let number: Number = serde_json::from_str(raw).map_err(bad_syntax)?;
                number.as_u64().map_or(Token::Number(number.as_f64().unwrap_or_default()), Token::Whole)
            }
        })
    }

    fn text(&mut self, expected: &dyn Expected) -> Result<Cow<'a, str>, Mismatch> {
        match self.token()? {
            Token::Text(text) => Ok(text),
            other => Err(other.instead_of(expected)),
        }
    }

    /// serde reads a list as a struct's fields in their order, so `cors: []` loads. For a list, this returns the
    /// names of the fields.
    fn open_struct(&mut self, fields: Names) -> Result<Option<Names>, Mismatch> {
        match self.token()? {
            Token::Object => Ok(None),
            Token::List => Ok(Some(fields)),
            other => Err(other.instead_of(&STRUCT)),
        }
    }

    /// Reads the list or the object that was just opened, to its end.
    fn entries<T>(
        &mut self,
        read: impl FnOnce(&mut Entries<'_, 'a>) -> Result<T, Mismatch>,
    ) -> Result<T, Mismatch> {
        let mut entries =
            Entries { reader: self, name: "".into(), implied: None, count: 0, has_ended: false };
        let value = read(&mut entries)?;
        entries.finish().map(|()| value)
    }
}

struct Entries<'r, 'a> {
    reader: &'r mut Reader<'a>,
    /// The name of the member that is being read.
    name: Cow<'a, str>,
    /// The names that are left, where a list stands for an object.
    implied: Option<Names>,
    count: usize,
    has_ended: bool,
}

impl Entries<'_, '_> {
    fn has_more(&mut self) -> bool {
        self.has_ended = self.has_ended || self.reader.consume("]") || self.reader.consume("}");
        !self.has_ended
    }

    fn next_name(&mut self) -> Result<bool, Mismatch> {
        if self.has_more() {
            self.name = match &mut self.implied {
                Some(names) => names.split_off_first().copied().unwrap_or_default().into(),
                None => self.reader.text(&"a name")?,
            };
        }
        Ok(!self.has_ended)
    }

    fn finish(mut self) -> Result<(), Mismatch> {
        if self.has_more() {
            return Err(Mismatch::custom("there is too much here; give each value an item of its own"));
        }
        Ok(())
    }
}

impl<'a> SeqAccess<'a> for Entries<'_, 'a> {
    type Error = Mismatch;

    fn next_element_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>, Mismatch> {
        if !self.has_more() {
            return Ok(None);
        }
        self.count += 1;
        seed.deserialize(&mut *self.reader).map(Some).map_err(|error| error.in_item(self.count - 1))
    }
}

impl<'a> MapAccess<'a> for Entries<'_, 'a> {
    type Error = Mismatch;

    fn next_key_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<Option<S::Value>, Mismatch> {
        if !self.next_name()? {
            return Ok(None);
        }
        let key = seed.deserialize(StrDeserializer::<Mismatch>::new(&self.name));
        key.map(Some).map_err(|error| error.in_field(&self.name))
    }

    fn next_value_seed<S: DeserializeSeed<'a>>(&mut self, seed: S) -> Result<S::Value, Mismatch> {
        seed.deserialize(&mut *self.reader).map_err(|error| error.in_field(&self.name))
    }
}

impl<'a> de::Deserializer<'a> for &mut Reader<'a> {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match self.token()? {
            Token::Null => visitor.visit_unit(),
            Token::Bool(value) => visitor.visit_bool(value),
            Token::Whole(value) => visitor.visit_u64(value),
            Token::Number(value) => visitor.visit_f64(value),
            Token::Text(text) => visitor.visit_str(&text),
            Token::List => self.entries(|items| visitor.visit_seq(items)),
            Token::Object => self.entries(|members| visitor.visit_map(members)),
        }
    }

    fn deserialize_str<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        let text = self.text(&visitor)?;
        visitor.visit_str(&text)
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        if self.consume("null") { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match self.token()? {
            Token::List => self.entries(|items| visitor.visit_seq(items)),
            other => Err(other.instead_of(&visitor)),
        }
    }

    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        let implied = self.open_struct(fields)?;
        let value = self.entries(|members| {
            members.implied = implied;
            visitor.visit_map(members)
        });
        value.map_err(|error| if implied.is_some() { Token::List.instead_of(&STRUCT) } else { error })
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        match self.token()? {
            Token::Text(word) => visitor.visit_enum(StrDeserializer::new(&word)),
            Token::Object => self.entries(|member| visitor.visit_enum(MapAccessDeserializer::new(member))),
            other => Err(other.instead_of(&format!("one of {}", variants.join(", ")).as_str())),
        }
    }

    /// This is how a `RawValue` asks for its text, which only serde_json can give it.
    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Mismatch> {
        let mut reader = serde_json::Deserializer::from_str(self.raw()?);
        reader.deserialize_newtype_struct(name, visitor).map_err(bad_syntax)
    }

    serde::forward_to_deserialize_any! {
        <V: Visitor<'a>>
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char string bytes byte_buf unit unit_struct tuple
        tuple_struct map identifier ignored_any
    }
}

#[cfg(test)]
mod tests;
