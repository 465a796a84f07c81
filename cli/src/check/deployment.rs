//! Mistakes in the Envoy or Istio resources around a configuration.

use claimgate_core::{outbound::Endpoint, remote::Location};

use super::Findings;
use crate::{
    report::Report,
    source::{Loaded, Node, Plugin, Source, Wrapper},
};

pub fn examine(source: &Source, plugin: &Plugin<'_>, loaded: &Loaded, findings: &mut Findings) {
    let (node, field) = match plugin.wrapper {
        Wrapper::Bare => return,
        Wrapper::Istio { wasm, .. } => (wasm, "vmConfig.env"),
        Wrapper::Envoy { plugin, .. } => (plugin, "vm_config.environment_variables"),
    };
    for name in loaded.variables.iter().filter(|name| plugin.passed(name).is_none()) {
        let report = Report::error(
            format!("the variable {name} is not passed to the module"),
            format!("add it to `{field}`"),
        );
        findings.errors.push(report.at(source, node.span.clone()));
    }

    let mut warn = |node: &Node, problem: &str, remedy: &str| {
        findings.warnings.push(Report::warning(problem, remedy).at(source, node.span.clone()));
    };
    let policies =
        ["fail_strategy", "failure_policy", "fail_open"].into_iter().filter_map(|field| node.get(field));
    for policy in policies.filter(|policy| policy.to_json() == "FAIL_OPEN" || policy.to_json() == true) {
        warn(policy, "requests pass unchecked when the module fails", "use FAIL_RELOAD");
    }
    match plugin.wrapper {
        Wrapper::Istio { spec, .. }
            if spec.get("match").is_none()
                && spec.get("target_refs").or(spec.get("target_ref")).is_none() =>
        {
            let problem = "without `match`, the plugin also runs on a sidecar's outbound requests";
            warn(spec, problem, "add `match: [{mode: SERVER}]` for a sidecar, or CLIENT for a gateway");
        }
        Wrapper::Envoy { plugin, document } if document.get("static_resources").is_some() => {
            for Endpoint { url, cluster } in endpoints(loaded) {
                let clusters = document.list("static_resources.clusters");
                match clusters.iter().find(|known| known.text("name") == Some(cluster)) {
                    None if document.get("dynamic_resources.cds_config").is_none() => {
                        warn(
                            plugin,
                            &format!("there is no cluster '{cluster}' for {url}"),
                            "`claimgate render envoy` writes it",
                        );
                    }
                    Some(known) if url.tls && !checks_certificates(known) => {
                        let problem =
                            format!("the cluster '{cluster}' does not check the certificate of {}", url.host);
                        warn(
                            known,
                            &problem,
                            "give it TLS with trusted_ca and match_typed_subject_alt_names",
                        );
                    }
                    _ => {}
                }
            }
        }
        _ => {}
    }
}

/// The endpoints that are known without asking any server.
fn endpoints(loaded: &Loaded) -> impl Iterator<Item = &Endpoint> {
    let fetched = loaded.config.sources().iter().map(|source| match &source.location {
        Location::Url(endpoint) | Location::Discovered { documents: [endpoint, _], .. } => endpoint,
    });
    fetched.chain(loaded.config.opa_endpoint())
}

fn checks_certificates(cluster: &Node) -> bool {
    let has = |fields: &[&str]| {
        cluster.descendants().iter().any(|node| fields.iter().any(|field| node.get(field).is_some()))
    };
    has(&["trusted_ca", "system_root_certs", "validation_context_sds_secret_config"])
        && has(&[
            "match_typed_subject_alt_names",
            "match_subject_alt_names",
            "auto_sni_san_validation",
            "auto_san_validation",
        ])
}

pub fn custom_policies(source: &Source, documents: &[Node]) -> impl Iterator<Item = Report> {
    let policies = documents.iter().filter(|document| document.text("kind") == Some("AuthorizationPolicy"));
    policies.filter_map(|policy| policy.get("spec.action")).filter(|action| action.to_json() == "CUSTOM").map(|action| {
        let problem = "a CUSTOM policy runs before the plugin, so its authorizer sees identity headers that clients forged";
        Report::warning(problem, "use `opa.url`, or `claimgate render istio --opa-grpc`").at(source, action.span.clone())
    })
}
