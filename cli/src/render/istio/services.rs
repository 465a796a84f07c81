//! The ServiceEntries and DestinationRules that give Istio a cluster for each outbound host.

use std::collections::{BTreeMap, BTreeSet};

use claimgate_core::outbound::Url;
use serde_json::{Value, json};

use super::Options;
use crate::render::with;

const API: &str = "networking.istio.io/v1";
const CLUSTER_DOMAIN: &str = ".cluster.local";

struct Port {
    number: u16,
    url: Url,
    is_grpc: bool,
}

pub struct Services<'a> {
    options: &'a Options,
    /// The hosts that the mesh does not know yet.
    external: BTreeMap<String, Vec<Port>>,
    hosts: BTreeSet<String>,
}

impl<'a> Services<'a> {
    pub fn new(options: &'a Options) -> Self {
        Self { options, external: BTreeMap::new(), hosts: BTreeSet::new() }
    }

    pub fn refer_to(&mut self, cluster: &str) {
        self.hosts.extend(cluster.rsplit('|').next().map(String::from));
    }

    /// The name of the cluster that will reach this URL.
    pub fn cluster(&mut self, url: &Url, is_grpc: bool) -> String {
        let (host, number) = self.service(url);
        if url.tls || self.mesh_name(&url.host).is_none() {
            self.external.entry(host.clone()).or_default().push(Port { number, url: url.clone(), is_grpc });
        }
        self.hosts.insert(host);
        self.cluster_name(url)
    }

    pub fn cluster_name(&self, url: &Url) -> String {
        let (host, number) = self.service(url);
        format!("outbound|{number}||{host}")
    }

    /// The host and the port of the service for this URL.
    fn service(&self, url: &Url) -> (String, u16) {
        let host = match self.mesh_name(&url.host) {
            Some(service) if !url.tls => service,
            None if url.address().is_none() && !url.is_loopback() => url.host.clone(),
            // An address cannot be a service's name, and a Kubernetes Service's name is taken.
            _ => format!("{}.{}.internal", slug(&url.host), self.options.name),
        };
        // Where the proxy adds TLS, the service gets a port of its own, so that the application's own HTTPS
        // to that host is not wrapped a second time.
        (host, if url.tls { 20_000 + url.port % 10_000 } else { url.port })
    }

    /// The full name of a Kubernetes Service.
    fn mesh_name(&self, host: &str) -> Option<String> {
        if host.strip_suffix(CLUSTER_DOMAIN).unwrap_or(host).ends_with(".svc") {
            return Some(format!("{}{CLUSTER_DOMAIN}", host.trim_end_matches(CLUSTER_DOMAIN)));
        }
        (!host.contains(['.', ':']) && host != "localhost")
            .then(|| format!("{host}.{}.svc{CLUSTER_DOMAIN}", self.options.namespace))
    }

    pub fn hosts(&self) -> Vec<String> {
        self.hosts.iter().cloned().collect()
    }

    pub fn resources(&self) -> Vec<Value> {
        let mut resources = Vec::new();
        for (host, ports) in &self.external {
            let Some(Port { url, .. }) = ports.first() else { continue };
            let suffix = format!("-{}", slug(&url.host));
            resources.push(self.options.resource(
                API,
                "ServiceEntry",
                &suffix,
                self.service_entry(host, url, ports),
            ));
            let settings: Vec<_> = ports.iter().filter(|port| port.url.tls).map(tls).collect();
            if !settings.is_empty() {
                let spec = json!({"host": host, "exportTo": ["."], "trafficPolicy": {"portLevelSettings": settings}});
                resources.push(self.options.resource(API, "DestinationRule", &suffix, spec));
            }
        }
        resources
    }

    fn service_entry(&self, host: &str, url: &Url, ports: &[Port]) -> Value {
        let port = |port: &Port| {
            let protocol = if port.is_grpc { "GRPC" } else { "HTTP" };
            let name = format!("{}-{}", protocol.to_lowercase(), port.number);
            json!({"number": port.number, "name": name, "protocol": protocol, "targetPort": port.url.port})
        };
        let address = url
            .address()
            .map(|address| address.to_string())
            .or_else(|| url.is_loopback().then(|| "127.0.0.1".into()));
        let resolution = match (address, self.mesh_name(&url.host)) {
            (Some(address), _) => json!({"resolution": "STATIC", "endpoints": [{"address": address}]}),
            (None, Some(service)) => json!({"resolution": "DNS", "endpoints": [{"address": service}]}),
            (None, None) => json!({"resolution": "DNS"}),
        };
        let ports: Vec<_> = ports.iter().map(port).collect();
        with(
            json!({"hosts": [host], "exportTo": ["."], "location": "MESH_EXTERNAL", "ports": ports}),
            resolution,
        )
    }
}

/// With `sni` alone, Istio would not check the certificate's name.
fn tls(port: &Port) -> Value {
    let tls = match port.url.address() {
        Some(address) => json!({"mode": "SIMPLE", "subjectAltNames": [address]}),
        None => json!({"mode": "SIMPLE", "sni": port.url.host, "subjectAltNames": [port.url.host]}),
    };
    json!({"port": {"number": port.number}, "tls": tls})
}

fn slug(host: &str) -> String {
    host.replace(|c: char| !c.is_ascii_alphanumeric(), "-").trim_matches('-').to_owned()
}
