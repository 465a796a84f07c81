//! The files of a description, and the references between them. A file is read when a reference needs it.

use std::{
    cell::RefCell,
    collections::{HashMap, HashSet},
    fmt::Display,
    ops::Range,
    path::{Path, PathBuf},
};

use claimgate_core::config::Step;
use typed_arena::Arena;

use crate::{
    report::Report,
    source::{Node, Source, Tree},
};

const MOST_REFERENCES: usize = 32;

pub struct File {
    source: Source,
    root: Node,
    /// The folder from which the file's relative references are resolved.
    folder: PathBuf,
}

/// A value as it is written, which may be a reference.
#[derive(Clone, Copy)]
pub struct ValueRef<'a> {
    file: &'a File,
    pub node: &'a Node,
}

pub struct Member<'a> {
    pub name: &'a str,
    name_span: Range<usize>,
    pub value: ValueRef<'a>,
}

pub struct Files<'a> {
    arena: &'a Arena<File>,
    by_path: RefCell<HashMap<PathBuf, &'a File>>,
}

impl<'a> ValueRef<'a> {
    pub fn error(self, problem: impl Display, remedy: impl Display) -> Report {
        Report::error(problem, remedy).at(&self.file.source, self.node.span.clone())
    }

    /// Returns the child with exactly this name, which may contain dots.
    fn child(self, step: &Step) -> Option<Self> {
        self.node.child(step).map(|(node, _)| Self { node, ..self })
    }
}

impl Member<'_> {
    /// Points a report at the member's name.
    pub fn locate_report(&self, report: Report) -> Report {
        report.at(&self.value.file.source, self.name_span.clone())
    }
}

impl<'a> Files<'a> {
    pub fn new(arena: &'a Arena<File>) -> Self {
        Self { arena, by_path: RefCell::default() }
    }

    /// Takes in a file that was read from `path`, and returns its one document.
    pub fn add(&self, source: Source, path: &Path) -> Result<ValueRef<'a>, Report> {
        let documents = if source.text.trim().is_empty() { Vec::new() } else { source.parse()? };
        let [root] = <[Node; 1]>::try_from(documents).map_err(|_| {
            Report::error(
                format!("{} must contain exactly one document", source.name),
                "put one YAML or JSON document in the file",
            )
        })?;
        let folder = path.parent().unwrap_or(Path::new("")).to_owned();
        let file = &*self.arena.alloc(File { source, root, folder });
        self.by_path.borrow_mut().extend(path.canonicalize().ok().map(|path| (path, file)));
        Ok(ValueRef { file, node: &file.root })
    }

    /// Follows any references, and returns the value at their end.
    pub fn value(&self, part: ValueRef<'a>) -> Result<ValueRef<'a>, Report> {
        Ok(self.layers(part, &mut 0)?.pop().unwrap_or(part))
    }

    /// Returns an object's member. A member next to a `$ref` overrides the one in the referenced object.
    pub fn member(&self, part: ValueRef<'a>, name: &str) -> Result<Option<ValueRef<'a>>, Report> {
        Ok(self.layers(part, &mut 0)?.into_iter().find_map(|layer| layer.child(&name.into())))
    }

    pub fn text(&self, part: ValueRef<'a>, name: &str) -> Result<Option<&'a str>, Report> {
        let value = self.member(part, name)?.map(|member| self.value(member)).transpose()?;
        Ok(value.and_then(|value| value.node.as_text()))
    }

    /// Returns each value as text. A number becomes its digits.
    pub fn texts(&self, parts: &[ValueRef<'a>]) -> Result<Vec<String>, Report> {
        let text =
            |ValueRef { node, .. }| node.as_text().map_or_else(|| node.to_json().to_string(), String::from);
        parts.iter().map(|part| self.value(*part).map(text)).collect()
    }

    /// Returns the items of a list. `name` describes the list in the error if it is not one.
    pub fn items(&self, part: ValueRef<'a>, name: &str) -> Result<Vec<ValueRef<'a>>, Report> {
        let list = self.value(part)?;
        match &list.node.tree {
            Tree::List(items) => Ok(items.iter().map(|node| ValueRef { node, ..list }).collect()),
            _ => Err(list.error(format!("{name} must be a list"), "put the items in square brackets")),
        }
    }

    /// Returns the members of an object and of the objects that its `$ref` leads to, or `None` if the value is not
    /// an object.
    pub fn entries(&self, part: ValueRef<'a>) -> Result<Option<Vec<Member<'a>>>, Report> {
        let (mut entries, mut names) = (Vec::new(), HashSet::from(["$ref"]));
        for layer in self.layers(part, &mut 0)? {
            let Tree::Map(own) = &layer.node.tree else { return Ok(None) };
            for (name, span, node) in own.iter().filter(|(name, ..)| names.insert(name)) {
                entries.push(Member { name, name_span: span.clone(), value: ValueRef { node, ..layer } });
            }
        }
        Ok(Some(entries))
    }

    /// Returns the value, followed by each value that its chain of `$ref` leads to. `followed` counts the
    /// references, so that a circle is detected.
    fn layers(&self, part: ValueRef<'a>, followed: &mut usize) -> Result<Vec<ValueRef<'a>>, Report> {
        let mut layers = vec![part];
        while let Some(reference) = layers.last().and_then(|last| last.child(&"$ref".into())) {
            *followed += 1;
            if *followed > MOST_REFERENCES {
                let problem = format!(
                    "this `$ref` is circular, or is part of a chain of more than {MOST_REFERENCES} \
                     references"
                );
                return Err(reference.error(problem, "make the chain of references end at a value"));
            }
            layers.push(self.target(reference, followed)?);
        }
        Ok(layers)
    }

    fn target(&self, reference: ValueRef<'a>, followed: &mut usize) -> Result<ValueRef<'a>, Report> {
        let nowhere = || {
            reference.error(
                "this `$ref` cannot be resolved",
                "refer to an existing value, in quotes, like 'orders.yaml#/get'",
            )
        };
        let text = reference.node.as_text().ok_or_else(nowhere)?;
        let (address, pointer) = text.split_once('#').unwrap_or((text, ""));
        let mut part = match address {
            "" => ValueRef { node: &reference.file.root, ..reference },
            _ => self.open(reference, address)?,
        };
        let pointer = percent_decode(pointer);
        let mut tokens = pointer.split('/');
        tokens.next().filter(|start| start.is_empty()).ok_or_else(nowhere)?;
        for token in tokens {
            let child = |part: ValueRef<'a>| match (&part.node.tree, token.parse()) {
                (Tree::List(_), Ok(index)) => part.child(&Step::Index(index)),
                _ => part.child(&Step::Field(token.replace("~1", "/").replace("~0", "~"))),
            };
            part = match child(part) {
                Some(next) => next,
                None => self.layers(part, followed)?.into_iter().find_map(child).ok_or_else(nowhere)?,
            };
        }
        Ok(part)
    }

    fn open(&self, reference: ValueRef<'a>, address: &str) -> Result<ValueRef<'a>, Report> {
        if address.starts_with("//") || address.split('/').next().is_some_and(|first| first.contains(':')) {
            let remedy =
                "download the file and refer to it by its path, or bundle the description into one file";
            return Err(reference.error("this `$ref` is a URL, but `check` reads only local files", remedy));
        }
        let path = reference.file.folder.join(percent_decode(address));
        // Only a regular file is read, because a device or a pipe might never end.
        let real = path.canonicalize().ok().filter(|real| real.is_file()).ok_or_else(|| {
            let problem = format!("this `$ref` cannot be resolved: {} is not a file", path.display());
            reference.error(problem, "use a path that is relative to the file that contains the reference")
        })?;
        if let Some(file) = self.by_path.borrow().get(&real) {
            return Ok(ValueRef { file, node: &file.root });
        }
        let mut source = Source::read(&real)
            .map_err(|failure| reference.error(failure.report.message, failure.report.remedy))?;
        source.name = path.display().to_string();
        self.add(source, &path)
    }
}

fn percent_decode(text: &str) -> String {
    percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned()
}
