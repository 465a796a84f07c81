//! The options of `render istio`, and the parts of a resource that they determine.

use std::net::SocketAddr;

use clap::ValueEnum;
use serde_json::{Map, Value, json};

use super::{mtls, names};
use crate::startup_probe;

pub const DEFAULT_NAME: &str = "claimgate";

#[derive(clap::Args)]
pub struct Options {
    /// Where the module was pushed, like oci://registry.example.com/claimgate:0.1.0
    #[arg(long, value_name = "URL")]
    pub image: String,
    /// The kind of proxy
    #[arg(long, value_enum, default_value_t = Proxy::Sidecar)]
    pub proxy: Proxy,
    /// A label of the pods, for a sidecar or a classic gateway; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = label, required_unless_present = "gateway")]
    pub selector: Vec<(String, String)>,
    /// The name of the Gateway resource, for a waypoint or a Gateway API gateway
    #[arg(long, value_name = "NAME", conflicts_with = "selector")]
    pub gateway: Option<String>,
    /// The namespace of the pods or the Gateway
    #[arg(long, default_value = "default", value_parser = names::namespace)]
    pub namespace: String,
    /// The name of the plugin, and the start of the other resources' names. Each plugin in a namespace needs its own [default: claimgate]
    #[arg(long, value_parser = names::plugin)]
    pub name: Option<String>,
    /// Write a TrafficExtension (Istio 1.30 and later) in place of a WasmPlugin
    #[arg(long)]
    pub traffic_extension: bool,
    /// The Secret with the registry's credentials
    #[arg(long, value_name = "NAME")]
    pub pull_secret: Option<String>,
    /// A port that is not HTTP, and stays open to anyone: the pod's for a sidecar, the Service's for a waypoint; may be repeated
    #[arg(long, value_name = "PORT", value_delimiter = ',', value_parser = clap::value_parser!(u16).range(1..))]
    pub tcp_port: Vec<u16>,
    /// Answer on this port with 200 once the plugin has loaded, for the proxy's startup probe
    #[arg(long, value_name = "PORT", value_parser = startup_probe::address)]
    pub probe_port: Option<SocketAddr>,
    /// Call this host of an http:// URL only over Istio's mTLS, and require this identity of it; may be repeated
    #[arg(long, value_name = "HOST=SPIFFE_ID", value_parser = mtls::Peer::parse)]
    pub mtls: Vec<mtls::Peer>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Proxy {
    Sidecar,
    Gateway,
    Waypoint,
}

fn label(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(key, value)| (key.to_owned(), value.to_owned()))
        .ok_or("write it like app=orders")
}

impl Options {
    pub fn name(&self) -> &str {
        self.name.as_deref().unwrap_or(DEFAULT_NAME)
    }

    /// The labels select all that one rendering wrote, for `kubectl apply --prune` and `kubectl delete`.
    pub fn metadata(&self, suffix: &str) -> Value {
        let labels =
            json!({"app.kubernetes.io/name": "claimgate", "app.kubernetes.io/instance": self.name()});
        json!({"name": format!("{}{suffix}", self.name()), "namespace": self.namespace, "labels": labels})
    }

    pub fn resource(&self, api: &str, kind: &str, suffix: &str, spec: Value) -> Value {
        json!({"apiVersion": api, "kind": kind, "metadata": self.metadata(suffix), "spec": spec})
    }

    /// Returns the fields that select the workload. The caller names them, because each kind of resource spells a
    /// selector differently.
    pub fn target(&self, selector: &str, labels: &str) -> Value {
        match &self.gateway {
            Some(name) => {
                json!({"targetRefs": [{"group": "gateway.networking.k8s.io", "kind": "Gateway", "name": name}]})
            }
            None => {
                json!({selector: {labels: Map::from_iter(self.selector.iter().map(|(key, value)| (key.clone(), json!(value))))}})
            }
        }
    }
}
