//! Looks up values in a tree in the way that Envoy and Kubernetes would read them.

use serde_json::Value;

use super::{Node, Tree};

impl Node {
    pub fn as_text(&self) -> Option<&str> {
        if let Tree::Scalar(value) = &self.tree { value.as_str() } else { None }
    }

    /// Returns any scalar as text, because Envoy reads a number with or without quotes.
    pub fn scalar_text(&self) -> Option<String> {
        let Tree::Scalar(value) = &self.tree else { return None };
        Some(value.as_str().map_or_else(|| value.to_string(), String::from))
    }

    pub fn port(&self, path: &str) -> Option<u16> {
        self.get(path)?.scalar_text()?.parse().ok()
    }

    pub fn texts(&self, path: &str) -> impl Iterator<Item = &str> + use<'_> {
        self.list(path).iter().filter_map(Node::as_text)
    }

    /// Returns a field unless it is absent, null or empty. Protobuf treats those three alike.
    pub fn non_empty(&self, path: &str) -> Option<&Node> {
        self.get(path).filter(|node| match &node.tree {
            Tree::Scalar(value) => !value.is_null() && value != "",
            Tree::List(items) => !items.is_empty(),
            Tree::Map(entries) => !entries.is_empty(),
        })
    }

    /// Returns a field if it is true, in any spelling of YAML 1.1.
    pub fn enabled(&self, path: &str) -> Option<&Node> {
        self.get(path).filter(|node| {
            matches!(node.tree, Tree::Scalar(Value::Bool(true)))
                || node.is_one_of(&["true", "yes", "y", "on"])
        })
    }

    /// Compares without regard to case, as Envoy does with the name of an enum's value.
    pub fn is_one_of(&self, names: &[&str]) -> bool {
        self.as_text().is_some_and(|text| names.iter().any(|name| text.eq_ignore_ascii_case(name)))
    }

    pub fn is_kind(&self, kind: &str) -> bool {
        self.text("kind") == Some(kind)
    }

    /// Returns whether an extension's name or type holds this text.
    pub fn is_extension(&self, part: &str) -> bool {
        ["name", "typed_config.@type", "typed_config.type_url"]
            .iter()
            .any(|field| self.text(field).is_some_and(|text| text.contains(part)))
    }

    /// Returns the values of all fields with this name, at any depth.
    pub fn all(&self, field: &str) -> Vec<&Node> {
        self.descendants().into_iter().filter_map(|node| node.get(field)).collect()
    }

    pub fn contains(&self, inner: &Node) -> bool {
        !self.path_to(inner).is_empty()
    }

    /// Returns the nodes from `inner` up to this one. The list is empty if `inner` is not inside this node.
    pub fn path_to(&self, inner: &Node) -> Vec<&Node> {
        if std::ptr::eq(self, inner) {
            return vec![self];
        }
        let Some(mut path) = self.children().map(|child| child.path_to(inner)).find(|path| !path.is_empty())
        else {
            return Vec::new();
        };
        path.push(self);
        path
    }

    /// Returns the Kubernetes resources in a document, which may be a list of them.
    pub fn resources(&self) -> Vec<&Node> {
        match self.get("items").unwrap_or(self).items() {
            [] => vec![self],
            items => items.iter().flat_map(Node::resources).collect(),
        }
    }
}
