//! The files that users give: their encodings, their syntax, and the configurations inside them.

mod bundle;
mod embedded;
mod encoding;
mod find;
mod location;
mod parse;
mod plugin;
mod position;
mod query;
mod recognize;
mod text;
mod tree;

pub use self::{
    bundle::{Bundle, File},
    find::PluginSelection,
    plugin::{EnvoyFormat, LoadedConfig, Plugin, Wrapper},
    text::Source,
    tree::{Node, Tree},
};
