//! A tree of matchers by their case-folded segments.

use foldhash::HashMap;

use super::{
    matcher::{Matcher, SegmentPattern, fold},
    segment::Segment,
};

#[derive(Default)]
pub struct Node {
    literals: HashMap<Vec<u8>, Node>,
    variable: Option<Box<Node>>,
    /// The positions of the matchers whose path ends here.
    pub matchers: Vec<usize>,
}

impl Node {
    pub fn insert(&mut self, matcher: &Matcher, position: usize) {
        let end = matcher.patterns.iter().fold(self, |node, pattern| match pattern {
            SegmentPattern::Literal(literal) => node.literals.entry(fold(literal).into_owned()).or_default(),
            SegmentPattern::Variable { .. } => node.variable.get_or_insert_default(),
        });
        end.matchers.push(position);
    }

    /// Visits this node and every node that the segments lead to. `visit` is also told whether they end there.
    pub fn descend(&self, segments: &[Segment<'_>], visit: &mut dyn FnMut(&Self, bool)) {
        visit(self, segments.is_empty());
        let [segment, rest @ ..] = segments else { return };
        if !self.literals.is_empty()
            && let Some(child) = self.literals.get(segment.folded())
        {
            child.descend(rest, visit);
        }
        if let Some(child) = self.variable.as_deref().filter(|_| !segment.whole.is_empty()) {
            child.descend(rest, visit);
        }
    }

    pub fn has_children(&self) -> bool {
        !self.literals.is_empty() || self.variable.is_some()
    }
}
