//! Checks whether a proxy is given the cluster of a host that the mesh knows.

use super::{Proxy, Workload, rendered, workload::ROOT_NAMESPACE};
use crate::{
    check::{PluginContext, hosts, kubernetes},
    source::Node,
};

pub const REFERENCED: &str = "envoyfilter.istio.io/referenced-services";

/// Returns whether a ServiceEntry or a DestinationRule is exported to the workload's namespace.
pub fn is_exported(resource: &Node, workload: &Workload<'_>, proxy: Proxy) -> bool {
    // A plugin in the root namespace runs in the sidecars of every namespace.
    let is_mesh_wide = proxy == Proxy::Sidecar && workload.namespace == Some(ROOT_NAMESPACE);
    let reader = if is_mesh_wide { Some("*") } else { workload.namespace };
    resource.non_empty("spec.exportTo").is_none()
        || includes(resource.texts("spec.exportTo"), kubernetes::namespace(resource), reader)
}

pub fn includes<'a>(
    mut exported: impl Iterator<Item = &'a str>,
    owner: Option<&str>,
    reader: Option<&str>,
) -> bool {
    exported.any(|it| it == "*" || (it == "." && owner == reader) || Some(it) == reader)
}

/// Warns if the proxy may get no cluster for a service. `service` is its namespace, if the file shows that, and its
/// host.
pub fn examine(
    cx: &PluginContext<'_>,
    workload: &Workload<'_>,
    proxy: Proxy,
    service: (Option<&str>, &str),
    port: u16,
) {
    let (_, host) = service;
    if proxy == Proxy::Sidecar {
        for sidecar in sidecars(cx, workload).into_iter().filter(|it| !imports(it, workload, service, port)) {
            let namespace = service.0.filter(|own| Some(*own) != workload.namespace).unwrap_or(".");
            cx.warn(
                sidecar.get("spec.egress").unwrap_or(sidecar),
                format!("this Sidecar hides {host} from the proxy, so the plugin's calls to it fail"),
                format!("add `{namespace}/{host}` to the `hosts` of an `egress` entry that has no `port`"),
            );
        }
        return;
    }
    let filters = cx.of_kind("EnvoyFilter").into_iter().filter(|filter| workload.is_covered_by(filter));
    // A gateway needs the annotation only if Istio filters its clusters, and a file does not show that setting.
    let is_needed = proxy == Proxy::Waypoint || rendered::is_plugin(cx);
    if is_needed && !filters.flat_map(referenced).any(|it| it == host) {
        cx.warn(
            cx.plugin.resource,
            format!(
                "no EnvoyFilter lists {host} as a referenced service, so {} may get no cluster for that \
                 host, and calls to it then fail",
                proxy.name()
            ),
            format!(
                "add the host to the EnvoyFilter's annotation {REFERENCED}, as `claimgate render istio` \
                 does"
            ),
        );
    }
}

pub fn referenced(filter: &Node) -> impl Iterator<Item = &str> {
    let listed = kubernetes::annotation(filter, REFERENCED).into_iter().flat_map(|all| all.split(','));
    listed.filter_map(|it| it.rsplit('/').next())
}

/// Returns the Sidecar resources that may apply. A pod gets the one that selects it, or else the one of its
/// namespace, or else the one of the root namespace.
fn sidecars<'a>(cx: &PluginContext<'a>, workload: &Workload<'_>) -> Vec<&'a Node> {
    let all = cx.of_kind("Sidecar");
    let has_selector = |it: &&Node| it.non_empty("spec.workloadSelector.labels").is_some();
    let within = |namespace| all.iter().copied().filter(move |it| kubernetes::namespace(it) == namespace);
    let mut found: Vec<_> =
        within(workload.namespace).filter(|it| has_selector(it) && workload.may_share_with(it)).collect();
    if !found.iter().any(|it| workload.is_covered_by(it)) {
        found.extend(
            within(workload.namespace).chain(within(Some(ROOT_NAMESPACE))).find(|it| !has_selector(it)),
        );
    }
    found
}

fn imports(sidecar: &Node, workload: &Workload<'_>, (owner, host): (Option<&str>, &str), port: u16) -> bool {
    let fits = |pattern: &str| {
        let (namespace, name) = pattern.split_once('/').unwrap_or_default();
        let is_within = match namespace {
            "*" | "" => true,
            "." => owner.is_none() || workload.namespace.is_none() || owner == workload.namespace,
            named => owner.is_none_or(|owner| owner == named),
        };
        is_within && hosts::covers_host(name, host)
    };
    let imports = |listener: &Node| {
        let (excluded, included): (Vec<_>, Vec<_>) =
            listener.texts("hosts").partition(|it| it.starts_with('~'));
        (listener.port("port.number").is_none_or(|own| own == port)
            || listener.text("port.protocol") == Some("HTTP_PROXY"))
            && included.into_iter().any(fits)
            && !excluded.into_iter().any(|it| fits(it.trim_start_matches('~')))
    };
    sidecar.non_empty("spec.egress").is_none() || sidecar.list("spec.egress").iter().any(imports)
}
