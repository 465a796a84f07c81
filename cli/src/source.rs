//! The files that users give: their encodings, their syntax, and the configurations inside them.

mod bundle;
mod embedded;
mod encoding;
mod find;
mod ours;
mod parse;
mod place;
mod plugin;
mod position;
mod query;
mod text;
mod tree;

pub use self::{
    bundle::{Bundle, File},
    find::Found,
    plugin::{Form, Loaded, Plugin, Wrapper},
    text::Source,
    tree::{Node, Tree},
};
