//! Finds claimgate configurations: bare, in Istio's resources, or in Envoy's.

use std::{cell::RefCell, ops::Range};

use claimgate_core::{
    Config,
    config::{self, Settings},
};

use super::{Node, Source, Tree};
use crate::{
    failure::{Exit, Failure},
    report::Report,
    system,
};

/// Stands in for a secret that only the proxy has. It is long enough for any use.
const UNKNOWN_SECRET: &str = "a-secret-that-only-the-proxy-knows";

#[derive(Clone, Copy)]
pub enum Wrapper<'a> {
    Bare,
    /// The part of a WasmPlugin or a TrafficExtension that holds `pluginConfig`, and its whole spec.
    Istio {
        wasm: &'a Node,
        spec: &'a Node,
    },
    /// Envoy's `PluginConfig`, and the document that it stands in.
    Envoy {
        plugin: &'a Node,
        document: &'a Node,
    },
}

pub struct Plugin<'a> {
    pub name: &'a str,
    pub wrapper: Wrapper<'a>,
    source: &'a Source,
    /// The configuration's value: a map, or for Envoy a string of JSON.
    node: &'a Node,
}

pub struct Loaded {
    pub settings: Settings,
    pub config: Config,
    /// The environment variables that it reads.
    pub variables: Vec<String>,
}

impl Loaded {
    pub fn warnings(&self) -> impl Iterator<Item = config::Warning> {
        config::warnings(&self.settings, system::now())
            .into_iter()
            .chain(config::unreachable_routes(&self.config))
    }
}

impl<'a> Plugin<'a> {
    pub fn all(source: &'a Source, documents: &'a [Node]) -> Result<Vec<Self>, Report> {
        let mut found = Vec::new();
        for document in documents {
            let nodes = document.descendants().into_iter();
            found.extend(nodes.filter_map(|node| {
                Self::in_istio(source, node).or_else(|| Self::in_envoy(source, node, document))
            }));
        }
        // Other Wasm plugins may stand beside ours.
        if found.iter().any(|(_, is_ours)| *is_ours) {
            found.retain(|(_, is_ours)| *is_ours);
        }
        let is_wrapped = |node: &Node| {
            ["apiVersion", "static_resources", "dynamic_resources"]
                .iter()
                .any(|field| node.get(field).is_some())
        };
        match documents {
            _ if !found.is_empty() => Ok(found.into_iter().map(|(plugin, _)| plugin).collect()),
            [node] if !is_wrapped(node) => Ok(vec![Self { name: "", wrapper: Wrapper::Bare, source, node }]),
            _ => {
                let remedy = "give one bare configuration, a WasmPlugin, a TrafficExtension, or an Envoy configuration with the Wasm filter";
                Err(Report::error(format!("{} holds no claimgate configuration", source.name), remedy))
            }
        }
    }

    /// The only configuration of a file, or the one with this name.
    pub fn one(source: &'a Source, documents: &'a [Node], name: Option<&str>) -> Result<Self, Failure> {
        let mut all = Self::all(source, documents)?;
        let names: Vec<_> = all.iter().map(|plugin| plugin.name).collect();
        all.retain(|plugin| name.is_none_or(|name| plugin.name == name));
        let only = all.pop().filter(|_| all.is_empty());
        only.ok_or_else(|| {
            Failure::new(
                Exit::Usage,
                format!("{} holds the plugins {names:?}", source.name),
                "choose one with --plugin",
            )
        })
    }

    fn in_istio(source: &'a Source, resource: &'a Node) -> Option<(Self, bool)> {
        let spec = resource.get("spec")?;
        let wasm = match resource.text("kind")? {
            "WasmPlugin" => spec,
            "TrafficExtension" => spec.get("wasm")?,
            _ => return None,
        };
        let name = resource.text("metadata.name").unwrap_or_default();
        let plugin = Self {
            name,
            wrapper: Wrapper::Istio { wasm, spec },
            source,
            node: wasm.get("pluginConfig").unwrap_or(wasm),
        };
        Some((plugin, names_us([Some(name), wasm.text("url")])))
    }

    fn in_envoy(source: &'a Source, plugin: &'a Node, document: &'a Node) -> Option<(Self, bool)> {
        let code = plugin.get("vm_config")?.get("code")?;
        let name = plugin.text("name").unwrap_or_default();
        let node = plugin.get("configuration.value").or(plugin.get("configuration")).unwrap_or(plugin);
        let is_ours = names_us([Some(name), code.text("local.filename"), code.text("remote.http_uri.uri")]);
        Some((Self { name, wrapper: Wrapper::Envoy { plugin, document }, source, node }, is_ours))
    }

    /// The bytes that the module would get.
    pub fn json(&self) -> String {
        match (self.wrapper, &self.node.tree) {
            (Wrapper::Istio { wasm, .. }, _) if wasm.get("pluginConfig").is_none() => String::new(),
            (Wrapper::Envoy { plugin, .. }, _) if plugin.get("configuration").is_none() => String::new(),
            (Wrapper::Envoy { .. }, Tree::Scalar(text)) => text.as_str().unwrap_or_default().to_owned(),
            _ => self.node.to_json().to_string(),
        }
    }

    /// With `needs_secrets` false, a variable that is not set here is taken to be set in the proxy.
    pub fn load(&self, needs_secrets: bool) -> Result<Loaded, Report> {
        let report =
            |error: config::Error| self.place(Report::error(&error.problem, &error.remedy), &error.path);
        if let Wrapper::Envoy { plugin, .. } = self.wrapper
            && let Some(kind) = plugin
                .get("configuration.@type")
                .filter(|kind| kind.to_json() != "type.googleapis.com/google.protobuf.StringValue")
        {
            let problem = "the module reads JSON text, and Envoy passes a Struct as binary protobuf";
            return Err(Report::error(problem, "use google.protobuf.StringValue, with JSON as its value")
                .at(self.source, kind.span.clone()));
        }
        let settings = Settings::parse(self.json().as_bytes()).map_err(report)?;
        let variables = RefCell::new(Vec::new());
        let env = |name: &str| {
            variables.borrow_mut().push(name.to_owned());
            let inline = self.passed(name).flatten().map(String::from);
            inline
                .or_else(|| std::env::var(name).ok())
                .or_else(|| (!needs_secrets).then(|| UNKNOWN_SECRET.into()))
        };
        let config = Config::compile(&settings, &env).map_err(|error| {
            let is_unset = error.problem.contains("is not set");
            report(if is_unset {
                config::Error { remedy: "export it for this command too".into(), ..error }
            } else {
                error
            })
        })?;
        Ok(Loaded { settings, config, variables: variables.into_inner() })
    }

    /// Whether the wrapper passes a variable to the module, and its value if that is written inline.
    pub fn passed(&self, name: &str) -> Option<Option<&'a str>> {
        match self.wrapper {
            Wrapper::Bare => Some(None),
            Wrapper::Istio { wasm, .. } => wasm
                .list("vm_config.env")
                .iter()
                .find(|entry| entry.text("name") == Some(name))
                .map(|entry| entry.text("value")),
            Wrapper::Envoy { plugin, .. } => {
                let variables = plugin.get("vm_config.environment_variables")?;
                let inline = variables.get("key_values").and_then(|values| values.text(name)).map(Some);
                inline.or_else(|| {
                    variables.list("host_env_keys").iter().any(|key| key.to_json() == name).then_some(None)
                })
            }
        }
    }

    pub fn place(&self, mut report: Report, path: &config::Path) -> Report {
        report.path = path.to_string();
        let span = if matches!(self.node.tree, Tree::Scalar(_)) {
            self.locate_in_string(path)
        } else {
            Some(self.node.locate(&path.0))
        };
        report.at(self.source, span.unwrap_or_else(|| self.node.span.clone()))
    }

    /// Finds the field in the embedded JSON, and then that line in the file. This works wherever the string
    /// is written without escapes or folding.
    fn locate_in_string(&self, path: &config::Path) -> Option<Range<usize>> {
        let inner = Source::new(String::new(), &self.json());
        let span = match inner.json_error() {
            None => inner.parse().ok()?.first()?.locate(&path.0),
            Some((_, at)) => at..at,
        };
        let mut at = self.node.span.start;
        let mut lines = inner.text.get(..span.start)?.split('\n').peekable();
        while let Some(line) = lines.next() {
            // The last piece is looked for with what follows it, since it may be nothing but indentation.
            let rest =
                if lines.peek().is_none() { inner.text.get(span.start..)?.lines().next()? } else { "" };
            let line = line.trim_start();
            at += self.source.text.get(at..)?.find(&format!("{line}{rest}"))? + line.len();
        }
        Some(at..at + span.len())
    }
}

fn names_us<const N: usize>(texts: [Option<&str>; N]) -> bool {
    texts.into_iter().flatten().any(|text| text.contains("claimgate"))
}
