//! An object that is split into its members.

use std::borrow::Cow;

use arcstr::ArcStr;

use super::{Error, Json, Scanner, diagnose};
use crate::base::{sort::sorted_by, text::Text};

/// An object with up to this many members is searched linearly. A larger one is sorted first.
const LINEAR_SEARCH_LIMIT: usize = 32;

pub struct Object<'a> {
    members: Vec<Member<'a>>,
    /// The [`NameTag::bit`] of each member. Most names that are asked for are absent, and this tells so at once.
    present: u64,
    /// The members are sorted by [`order`] if they are many, or if two have one tag. Otherwise they are as written.
    is_sorted: bool,
    /// This is the whole text, if it is shared. Strings can then point into it, and need no copy.
    shared: Option<&'a ArcStr>,
}

/// Copies an object's text into the form that [`Object::sharing`] takes.
pub fn share(bytes: &[u8]) -> Result<ArcStr, Error> {
    str::from_utf8(bytes).map(ArcStr::from).map_err(|_| diagnose(bytes))
}

#[derive(Clone)]
struct Member<'a> {
    tag: NameTag,
    name: Cow<'a, str>,
    value: Json<'a>,
}

/// A name's length and three of its bytes, which tell nearly all names apart without a call to compare memory.
#[derive(Clone, Copy, PartialEq, Eq)]
struct NameTag(u32);

impl NameTag {
    /// A name of up to this many bytes is fully identified by its tag.
    const BYTES: usize = 3;

    fn of(name: &str) -> Self {
        let (bytes, length) = (name.as_bytes(), name.len());
        let (Some(&first), Some(&middle), Some(&last)) = (bytes.first(), bytes.get(length / 2), bytes.last())
        else {
            return Self(0);
        };
        Self(u32::from_le_bytes([first, middle, last, length.min(0xff) as u8]))
    }

    /// Hashes the tag to one of 64 bits. The factor was chosen so that no two of the usual claims share a bit.
    fn bit(self) -> u64 {
        1 << (self.0.wrapping_mul(0x5c0d_090b) >> 26)
    }
}

/// Names that are members of a claim reach the application in this order.
fn order(name: &str) -> (usize, Option<&u8>, Option<&u8>, &str) {
    (name.len().min(0xffff), name.as_bytes().first(), name.as_bytes().last(), name)
}

impl<'a> Object<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        Self::split(str::from_utf8(bytes).map_err(|_| diagnose(bytes))?)
    }

    pub fn sharing(text: &'a ArcStr) -> Result<Self, Error> {
        Self::split(text).map(|object| Self { shared: Some(text), ..object })
    }

    /// Turns a string that was read from the object into one that can outlive the object.
    pub fn keep(&self, text: &str) -> Text {
        self.shared.and_then(|whole| whole.try_substr_from(text)).unwrap_or_else(|| text.into())
    }

    pub(super) fn split(text: &'a str) -> Result<Self, Error> {
        let (mut scanner, mut members) = (Scanner::new(text), Vec::<Member<'_>>::with_capacity(16));
        let (mut present, mut is_sorted) = (0, false);
        let scanned = scanner.object(|name, value| {
            let tag = NameTag::of(&name);
            is_sorted = is_sorted
                || members.len() == LINEAR_SEARCH_LIMIT
                || (present & tag.bit() != 0 && members.iter().any(|member| member.tag == tag));
            present |= tag.bit();
            members.push(Member { tag, name, value });
        });
        scanned.filter(|()| scanner.has_ended()).ok_or_else(|| diagnose(text.as_bytes()))?;
        if is_sorted {
            sort(&mut members)?;
        }
        Ok(Self { members, present, is_sorted, shared: None })
    }

    pub fn get(&self, name: &str) -> Option<Json<'a>> {
        let tag = NameTag::of(name);
        if self.present & tag.bit() == 0 { None } else { self.search(tag, name).map(|member| member.value) }
    }

    fn search(&self, tag: NameTag, name: &str) -> Option<&Member<'a>> {
        if self.is_sorted {
            return self.bisect(name);
        }
        let member = self.members.iter().find(|member| member.tag == tag)?;
        (name.len() <= NameTag::BYTES || member.name == name).then_some(member)
    }

    fn bisect(&self, name: &str) -> Option<&Member<'a>> {
        self.members.get(self.members.binary_search_by_key(&order(name), |member| order(&member.name)).ok()?)
    }

    pub fn string(&self, name: &str) -> Option<Cow<'a, str>> {
        self.get(name)?.string()
    }

    /// The members come in the [`order`] of their names.
    pub fn members(&self) -> impl Iterator<Item = (&str, Json<'a>)> {
        in_order(&self.members).into_iter().map(|member| (&*member.name, member.value))
    }

    /// The names come in no particular order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.members.iter().map(|member| &*member.name)
    }
}

fn in_order<'m, 'a>(members: &'m [Member<'a>]) -> Vec<&'m Member<'a>> {
    sorted_by(members, |a, b| order(&a.name).cmp(&order(&b.name)))
}

fn sort(members: &mut Vec<Member<'_>>) -> Result<(), Error> {
    *members = in_order(members).into_iter().cloned().collect();
    let twice = members.iter().zip(members.iter().skip(1)).find(|(a, b)| a.name == b.name);
    twice.map_or(Ok(()), |(twice, _)| Err(Error::Duplicate(twice.name.to_string())))
}
