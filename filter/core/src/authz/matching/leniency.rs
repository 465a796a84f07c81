//! The differences in spelling that a server may ignore when it compares paths.

use std::ops::BitOr;

/// A set of such differences, with one bit for each.
#[derive(Clone, Copy)]
pub struct Leniency(usize);

impl Leniency {
    pub const NONE: Self = Self(0);
    pub const CASE: Self = Self(1);
    pub const FINAL_SLASH: Self = Self(2);
    /// Needless percent-encoding, such as `%61` for `a`.
    pub const ENCODING: Self = Self(4);

    pub fn only_if(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }
}

impl BitOr for Leniency {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// For each of the eight sets, the position of the first matcher that a server with that leniency would choose.
/// The strictest server comes first, and the most lenient one last.
#[derive(Default)]
pub struct FirstMatches(pub [Option<usize>; 8]);

impl FirstMatches {
    /// Records a matcher for every server that has at least the leniency which it needs.
    pub fn add(&mut self, position: usize, Leniency(needed): Leniency) {
        for (leniency, first) in self.0.iter_mut().enumerate() {
            if leniency & needed == needed {
                *first = Some(first.map_or(position, |earlier| earlier.min(position)));
            }
        }
    }
}
