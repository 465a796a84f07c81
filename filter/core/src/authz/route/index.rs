//! Finds the first of many matchers in a time that does not grow with their number.
//!
//! A path has readings that differ in structure (see `readings`). These must all lead to one matcher.
//! Servers also differ in whether they mind letter case, a final slash or needless percent-encoding. Those
//! spellings are common and harmless, so where they lead to different matchers the strictest applies.
//! A custom verb is held to its own matcher and to that of its resource (see `stems`).

use foldhash::HashMap;

use super::{
    matcher::{Matcher, Part, Reach, ends_in, fold},
    stems,
};
use crate::{
    base::{
        limits, readings,
        request::Request,
        text::{percent_decode, quote},
    },
    verdict::{Reason, Refusal},
};

/// What a server must overlook for a matcher to match, as bits.
const CASE: usize = 1;
const FINAL_SLASH: usize = 2;
const ENCODING: usize = 4;

/// For each combination of those bits, the first matcher that such a server would pick.
type Picks = [Option<usize>; 8];

/// Places of matchers. `None` stands for no match.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Found {
    One(Option<usize>),
    /// That of a custom verb and that of its resource, where neither is as strict as the other.
    Both(Option<usize>, Option<usize>),
}

/// What matchers look at.
pub struct Target<'a> {
    request: &'a Request<'a>,
    method: &'a [u8],
}

impl<'a> Target<'a> {
    pub fn new(request: &'a Request<'a>) -> Self {
        Self { request, method: request.method }
    }

    pub fn with_method(self, method: &'a [u8]) -> Self {
        Self { method, ..self }
    }
}

/// A tree of case-folded segments.
#[derive(Default)]
struct Node {
    literals: HashMap<Vec<u8>, Node>,
    variable: Option<Box<Node>>,
    /// The matchers whose path ends here.
    places: Vec<usize>,
}

pub struct Index {
    matchers: Vec<Matcher>,
    by_host: HashMap<Vec<u8>, Node>,
    /// The matchers without a host, or with a wildcard.
    any_host: Node,
}

impl Index {
    pub fn new(matchers: Vec<Matcher>) -> Self {
        let (mut by_host, mut any_host) = (HashMap::<_, Node>::default(), Node::default());
        for (place, matcher) in matchers.iter().enumerate() {
            if matcher.hosts.is_empty() || matcher.hosts.iter().any(|host| host.starts_with('.')) {
                any_host.insert(matcher, place);
            } else {
                matcher.hosts.iter().for_each(|host| {
                    by_host.entry(host.clone().into_bytes()).or_default().insert(matcher, place)
                });
            }
        }
        Self { matchers, by_host, any_host }
    }

    pub fn matchers(&self) -> &[Matcher] {
        &self.matchers
    }

    /// `covers(a, b)` says whether applying `a` is at least as strict as applying `b`.
    pub fn resolve(
        &self,
        target: &Target<'_>,
        covers: &dyn Fn(Option<usize>, Option<usize>) -> bool,
        label: &dyn Fn(Option<usize>) -> String,
    ) -> Result<Found, Refusal> {
        if target.request.path.len() > limits::PATH_BYTES {
            return Err(Refusal::new(
                Reason::PathTooLong,
                format!("the path has {} bytes", target.request.path.len()),
            ));
        }
        let ambiguous = |detail: String| Refusal::new(Reason::AmbiguousPath, detail);
        let either = |a, b| ambiguous_between(&label(a), &label(b));
        if !target.request.path.starts_with(b"/") {
            return Err(ambiguous("the request has no path that starts with a slash".into()));
        }
        let others = readings::others(target.request.path).ok_or_else(|| {
            ambiguous(format!("the path has more readings than the limit of {}", limits::PATH_READINGS))
        })?;
        let strictest = |path: &[u8]| {
            let picks = self.picks(target, path);
            let covers_all =
                |&pick: &Option<usize>| picks.iter().all(|&other| other == pick || covers(pick, other));
            let [exact, .., loose] = picks;
            picks.into_iter().find(covers_all).ok_or_else(|| either(exact, loose))
        };
        let with_stems = |path: &[u8]| {
            let own = strictest(path)?;
            let stems = stems::of(path, own.and_then(|place| self.matchers.get(place)));
            stems.iter().try_fold(Found::One(own), |found, stem| match (found, strictest(stem)?) {
                (Found::One(a), b) if a == b || covers(a, b) => Ok(found),
                (Found::One(a), b) if covers(b, a) => Ok(Found::One(b)),
                (Found::One(a), b) => Ok(Found::Both(a, b)),
                (Found::Both(a, b), c) if [a, b].into_iter().any(|own| own == c || covers(own, c)) => {
                    Ok(found)
                }
                (Found::Both(_, b), c) => Err(either(b, c)),
            })
        };
        let found = with_stems(target.request.path)?;
        for reading in &others {
            let other = with_stems(reading)?;
            if other != found {
                let [Found::One(a) | Found::Both(_, a), Found::One(b) | Found::Both(_, b)] = [found, other];
                return Err(either(a, b));
            }
        }
        Ok(found)
    }

    fn picks(&self, target: &Target<'_>, path: &[u8]) -> Picks {
        let inner = path.strip_suffix(b"/").unwrap_or(path);
        let host = &*target.request.host();
        let walk =
            Walk { index: self, host, method: target.method, inner, final_slash: inner.len() < path.len() };
        let mut picks = Picks::default();
        for root in self.by_host.get(host).into_iter().chain([&self.any_host]) {
            walk.visit(root, segments(inner), &mut picks);
        }
        picks
    }
}

pub fn ambiguous_between(a: &str, b: &str) -> Refusal {
    Refusal::new(Reason::AmbiguousPath, format!("the path could fall under {} or {}", quote(a), quote(b)))
}

fn segments(path: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    path.split(|&byte| byte == b'/').skip(1)
}

struct Walk<'a> {
    index: &'a Index,
    host: &'a [u8],
    method: &'a [u8],
    /// The path without a final slash.
    inner: &'a [u8],
    final_slash: bool,
}

impl Walk<'_> {
    fn visit<'p>(&self, node: &Node, mut rest: impl Iterator<Item = &'p [u8]> + Clone, picks: &mut Picks) {
        let segment = rest.next();
        for &place in &node.places {
            let Some(overlooked) =
                self.index.matchers.get(place).and_then(|m| self.fit(m, segment.is_none()))
            else {
                continue;
            };
            for (_, pick) in picks.iter_mut().enumerate().filter(|(bits, _)| bits & overlooked == overlooked)
            {
                *pick = Some(pick.map_or(place, |earlier| earlier.min(place)));
            }
        }
        let Some(segment) = segment else { return };
        if let Some(child) = node.literals.get(fold(&percent_decode(segment)).as_ref()) {
            self.visit(child, rest.clone(), picks);
        }
        if let Some(child) = node.variable.as_deref().filter(|_| !segment.is_empty()) {
            self.visit(child, rest, picks);
        }
    }

    /// What must be overlooked for a matcher that the tree led to, or `None` if it does not match at all.
    fn fit(&self, matcher: &Matcher, at_end: bool) -> Option<usize> {
        let mut overlooked = match matcher.reach {
            Reach::Prefix => 0,
            Reach::Exact { .. } if !at_end => return None,
            Reach::Exact { final_slash } if final_slash == self.final_slash => 0,
            Reach::Exact { .. } => FINAL_SLASH,
        };
        if !matcher.takes_method(self.method) || !matcher.takes_host(self.host) {
            return None;
        }
        for (part, segment) in matcher.parts.iter().zip(segments(self.inner)) {
            match part {
                Part::Literal(literal) if literal != segment => {
                    if *literal != *percent_decode(segment) {
                        overlooked |= CASE;
                    }
                    if readings::decode(segment, readings::is_unreserved) != segment {
                        overlooked |= ENCODING;
                    }
                }
                Part::Variable { ending, .. } if !ending.is_empty() => {
                    overlooked |= fit_ending(segment, ending.as_bytes())?
                }
                _ => {}
            }
        }
        Some(overlooked)
    }
}

/// What must be overlooked for a segment to have this ending, or `None` if it does not have it at all.
fn fit_ending(segment: &[u8], ending: &[u8]) -> Option<usize> {
    let decoded = percent_decode(segment);
    let has_other_case = !ends_in(&decoded, ending);
    // A server that decodes first may take the ending for part of a query.
    let is_encoded =
        !ends_in(&fold(segment), &fold(ending)) || decoded.iter().any(|byte| b"?#".contains(byte));
    ends_in(&fold(&decoded), &fold(ending))
        .then(|| usize::from(has_other_case) * CASE + usize::from(is_encoded) * ENCODING)
}

impl Node {
    fn insert(&mut self, matcher: &Matcher, place: usize) {
        let end = matcher.parts.iter().fold(self, |node, part| match part {
            Part::Literal(literal) => node.literals.entry(fold(literal).into_owned()).or_default(),
            Part::Variable { .. } => node.variable.get_or_insert_default(),
        });
        end.places.push(place);
    }
}
