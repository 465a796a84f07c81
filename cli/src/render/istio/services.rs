//! The ServiceEntries and DestinationRules that give Istio a cluster for each outbound host.
//!
//! Each has a synthetic name, which `render` makes up. An entry for the real one would change how everything else
//! reaches that host: ztunnel ignores `exportTo`, and in a sidecar it hides the entries and rules of other
//! namespaces.

use std::collections::{BTreeMap, BTreeSet};

use claimgate_core::outbound::Url;
use serde_json::{Value, json};

use super::{mtls, names, options::Options};
use crate::{json::with, output::print_message, render::authorities::CertificateAuthorities};

const API: &str = "networking.istio.io/v1";

struct Port {
    number: u16,
    url: Url,
    is_grpc: bool,
}

struct ExternalHost {
    /// The synthetic host name.
    host: String,
    /// The end of the names of this host's resources. It must stay the same, so that they replace those of an
    /// earlier release.
    suffix: String,
    ports: Vec<Port>,
}

pub struct Services<'a> {
    options: &'a Options,
    authorities: &'a CertificateAuthorities,
    /// The hosts that the mesh does not know yet, by their real names.
    external: BTreeMap<String, ExternalHost>,
    hosts: BTreeSet<String>,
}

impl<'a> Services<'a> {
    pub fn new(options: &'a Options, authorities: &'a CertificateAuthorities) -> Self {
        Self { options, authorities, external: BTreeMap::new(), hosts: BTreeSet::new() }
    }

    pub fn refer_to(&mut self, cluster: &str) {
        self.hosts.extend(cluster.rsplit('|').next().map(String::from));
    }

    /// Returns the name of the cluster that will reach this URL.
    pub fn cluster(&mut self, url: &Url, is_grpc: bool) -> String {
        let (host, number) = match names::of_service(&url.host, &self.options.namespace) {
            Some(service) if !self.has_tls(url) => (service, url.port),
            _ => self.add(url, is_grpc),
        };
        let cluster = format!("outbound|{number}||{host}");
        self.hosts.insert(host);
        cluster
    }

    /// Returns whether the proxy adds TLS or Istio's mTLS to calls to this URL.
    fn has_tls(&self, url: &Url) -> bool {
        url.tls || !mtls::identities(&self.options.mtls, url).is_empty()
    }

    fn add(&mut self, url: &Url, is_grpc: bool) -> (String, u16) {
        // Two hosts can have the same label, like a-b.example.com and a.b.example.com, so later ones get a number.
        let label = names::label(&url.host);
        let same_label = self.external.keys().filter(|host| names::label(host) == label).count();
        let is_plain = !self.has_tls(url);
        let mark = if same_label == 0 { String::new() } else { format!("-{}", same_label + 1) };
        let entry = self.external.entry(url.host.clone()).or_insert_with(|| ExternalHost {
            host: format!("{label}{mark}.{}{}", self.options.name(), names::SYNTHETIC_DOMAIN),
            suffix: format!("-{}{mark}", names::slug(&url.host)),
            ports: Vec::new(),
        });
        if let Some(port) =
            entry.ports.iter().find(|it| it.url.origin() == url.origin() && it.is_grpc == is_grpc)
        {
            return (entry.host.clone(), port.number);
        }
        if is_plain && names::may_be_service(url) {
            let service = url.host.split('.').take(2).collect::<Vec<_>>().join(".");
            print_message(&format!(
                "warning: {} is treated as an external host, so the filter calls it over plain HTTP, \
                 without Istio mTLS. If it is a Kubernetes Service, write {service}.svc, or map the host \
                 to its cluster under `clusters`",
                url.host
            ));
        }
        let mut number = names::port(url);
        while entry.ports.iter().any(|port| port.number == number) {
            number = number.checked_add(1).unwrap_or(1);
        }
        entry.ports.push(Port { number, url: url.clone(), is_grpc });
        (entry.host.clone(), number)
    }

    pub fn hosts(&self) -> Vec<String> {
        self.hosts.iter().cloned().collect()
    }

    pub fn resources(&self) -> Vec<Value> {
        let mut resources = Vec::new();
        for entry in self.external.values() {
            let Some(Port { url, .. }) = entry.ports.first() else { continue };
            resources.push(self.options.resource(
                API,
                "ServiceEntry",
                &entry.suffix,
                self.service_entry(entry, url),
            ));
            resources.extend(self.tls_resources(entry, url));
        }
        resources
    }

    fn service_entry(&self, entry: &ExternalHost, url: &Url) -> Value {
        let port = |port: &Port| {
            let protocol = if port.is_grpc { "GRPC" } else { "HTTP" };
            let name = format!("{}-{}", protocol.to_lowercase(), port.number);
            json!({"number": port.number, "name": name, "protocol": protocol, "targetPort": port.url.port})
        };
        let (resolution, address) = match url.address() {
            Some(address) => ("STATIC", address.to_string()),
            None if url.is_loopback() => ("STATIC", "127.0.0.1".into()),
            None => {
                ("DNS", names::of_service(&url.host, &self.options.namespace).unwrap_or(url.host.clone()))
            }
        };
        json!({
            "hosts": [entry.host],
            "exportTo": ["."],
            "location": "MESH_EXTERNAL",
            "ports": entry.ports.iter().map(port).collect::<Vec<_>>(),
            "resolution": resolution,
            "endpoints": [{"address": address}],
        })
    }

    /// Returns the DestinationRule, preceded by a Secret if the host has a private authority. Plain HTTP needs
    /// neither.
    fn tls_resources(&self, entry: &ExternalHost, url: &Url) -> Vec<Value> {
        let mut resources = Vec::new();
        let mut spec = json!({"host": entry.host, "exportTo": ["."]});
        // This is what Istio takes by default. Without it, `istioctl analyze` says that nothing is verified.
        let mut authority = json!({"caCertificates": "system"});
        if let Some(pem) = self.authorities.private(url).filter(|_| entry.ports.iter().any(|it| it.url.tls)) {
            // Istio looks for the authority under the credential's name with this ending.
            let metadata = self.options.metadata(&format!("{}-cacert", entry.suffix));
            resources.push(json!({"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "stringData": {"cacert": pem}}));
            authority = json!({"credentialName": format!("{}{}", self.options.name(), entry.suffix)});
            // Without a selector, Istio would give a sidecar no TLS at all.
            if self.options.gateway.is_none() {
                spec = with(spec, self.options.target("workloadSelector", "matchLabels"));
            }
        }
        let setting = |port: &Port| {
            let tls = match &mtls::identities(&self.options.mtls, &port.url)[..] {
                [] => with(simple_tls(&port.url), authority.clone()),
                identities => json!({"mode": "ISTIO_MUTUAL", "subjectAltNames": identities}),
            };
            json!({"port": {"number": port.number}, "tls": tls})
        };
        let settings: Vec<_> =
            entry.ports.iter().filter(|port| self.has_tls(&port.url)).map(setting).collect();
        if !settings.is_empty() {
            spec = with(spec, json!({"trafficPolicy": {"portLevelSettings": settings}}));
            resources.push(self.options.resource(API, "DestinationRule", &entry.suffix, spec));
        }
        resources
    }
}

/// With `sni` alone, Istio would not check the certificate's name.
fn simple_tls(url: &Url) -> Value {
    match url.address() {
        Some(address) => json!({"mode": "SIMPLE", "subjectAltNames": [address]}),
        None => json!({"mode": "SIMPLE", "sni": url.host, "subjectAltNames": [url.host]}),
    }
}
