//! Matches a request by its host, method and path. Routes and resources both use it.

mod index;
mod leniency;
mod matcher;
mod segment;
mod stems;
mod tree;
mod variable;

pub use self::{
    index::{Found, Index, Target, ambiguous_between},
    matcher::{Matcher, PathKind, fold},
    variable::Variable,
};
