//! The ways around the plugin in Istio's resources.

mod conflicts;
mod envoy_filter;
mod leftovers;
mod neighbours;
mod outbound;
mod plain_http;
mod pods;
mod probe;
mod rendered;
mod target;
mod tcp;
mod tls;
mod visibility;
mod workload;

pub use self::plain_http::is_confined_to_mtls;
use self::workload::{Proxy, Workload, proxy_of};
use super::{Site, envoy, headers};
use crate::source::Node;

pub fn examine_plugin(site: &Site<'_>, wasm: &Node, spec: &Node) {
    if spec.text("phase") != Some("AUTHN") {
        let problem = "outside the AUTHN phase, Istio's policies can run first and see identity headers that clients forged";
        site.warn(spec.get("phase").unwrap_or(spec), problem, "set `phase: AUTHN`");
    }
    if let Some(kind) = wasm.get("type").filter(|kind| kind.is_one_of(&["NETWORK"])) {
        site.warn(kind, "as a network filter the module sees no request", "remove `type`");
    }
    let proxy = proxy_of(site, site.plugin);
    examine_match(site, spec, proxy);
    examine_workload(site, &Workload::of(site.plugin.resource), proxy);
}

fn examine_match(site: &Site<'_>, spec: &Node, proxy: Proxy) {
    let (inbound, outbound) =
        if proxy == Proxy::Gateway { ("CLIENT", "SERVER") } else { ("SERVER", "CLIENT") };
    let (traffic, place) = (spec.list("match"), spec.get("match").unwrap_or(spec));
    let guarding: Vec<_> = traffic.iter().filter(|it| it.text("mode") != Some(outbound)).collect();
    if !traffic.is_empty() && guarding.is_empty() {
        let problem =
            format!("with `mode: {outbound}`, the requests that {} receives pass unchecked", proxy.name());
        site.warn(place, problem, format!("use `mode: {inbound}`, or render it with the right --proxy"));
    } else if !traffic.is_empty() && guarding.iter().all(|it| it.filled("ports").is_some()) {
        let problem = match proxy {
            Proxy::Waypoint => {
                "on a waypoint, a plugin with `ports` matches nothing, and requests pass unchecked"
            }
            _ => "requests to any other port pass unchecked, and with forged identity headers",
        };
        site.warn(place, problem, "remove `ports`, and use `routes` for what needs no credential");
    } else if proxy == Proxy::Sidecar
        && (traffic.is_empty() || traffic.iter().any(|it| it.text("mode") != Some(inbound)))
    {
        let problem = "without `mode: SERVER`, the plugin also runs on a sidecar's outbound requests";
        site.warn(place, problem, "add `match: [{mode: SERVER}]` for a sidecar, or CLIENT for a gateway");
    }
}

/// For a filter that an EnvoyFilter inserts.
pub fn examine_patch(site: &Site<'_>) {
    let resource = site.plugin.resource;
    envoy::examine_filter(site, &resource.path_to(site.plugin.holder()));
    let workload = Workload::of(resource);
    let patches = resource.list("spec.configPatches");
    let Some(own) = patches.iter().find(|patch| patch.contains(site.plugin.holder())) else { return };
    // An extension that is only defined here is inserted by another patch, under its name.
    let inserts = |patch: &&Node| {
        patch.text("applyTo") == Some("HTTP_FILTER")
            && patch.text("patch.value.name") == own.text("patch.value.name")
    };
    let Some(patch) = [own].into_iter().chain(workload.patches(site)).find(inserts) else {
        return site.warn(
            own,
            "no patch in this file makes this an HTTP filter",
            "use `claimgate render istio`",
        );
    };
    let anchor = patch.text("match.listener.filterChain.filter.subFilter.name");
    let is_router = anchor.map(|name| name.contains(envoy::ROUTER));
    let problem = match (patch.text("patch.operation").unwrap_or_default(), is_router) {
        ("INSERT_FIRST" | "INSERT_BEFORE", None) => None,
        ("ADD", _) | ("INSERT_AFTER", None | Some(true)) => Some("the filter comes after the router, where it never runs"),
        (_, Some(false)) => Some("where this patch's anchor is missing, Istio leaves the filter out without a word"),
        ("INSERT_FIRST", _) => None,
        ("INSERT_BEFORE", _) => site.of_kind("AuthorizationPolicy").into_iter().any(|policy| headers::are_named_in(site, policy))
            .then_some("the filter comes after Istio's policies, which then see identity headers that clients forged"),
        _ => Some("this operation inserts no filter"),
    };
    if let Some(problem) = problem {
        site.warn(patch, problem, "use INSERT_FIRST without a `subFilter`, or `claimgate render istio`");
    }
    for limit in envoy_filter::limits(patch) {
        site.warn(limit, "whatever this does not match passes unchecked", "remove it");
    }
    let context = patch.text("match.context");
    let proxy = proxy_of(site, site.plugin);
    let wanted = if proxy == Proxy::Gateway { "GATEWAY" } else { "SIDECAR_INBOUND" };
    match context {
        None | Some("ANY") if proxy == Proxy::Sidecar => {
            site.warn(patch, "the filter also runs on a sidecar's outbound requests", "set its `context`");
        }
        Some(context) if ![wanted, "ANY", "WAYPOINT"].contains(&context) => {
            let problem = format!("in {context}, the requests that {} receives pass unchecked", proxy.name());
            site.warn(patch, problem, format!("use the context {wanted}"));
        }
        _ => {}
    }
    examine_workload(site, &workload, proxy);
}

fn examine_workload(site: &Site<'_>, workload: &Workload<'_>, proxy: Proxy) {
    workload.examine(site, proxy);
    // A gateway has a TCP way only where the operator wrote a TCP or passthrough server, and it sees the real address.
    if proxy != Proxy::Gateway {
        tcp::examine(site, workload, proxy);
        site.warn_of_throttle(proxy.name(), "throttle at the gateway");
    }
    neighbours::examine(site, workload);
    outbound::examine(site, workload, proxy);
    envoy_filter::examine(site, workload, proxy);
    leftovers::examine(site);
    conflicts::examine(site, workload, proxy);
    pods::examine(site, workload, proxy);
}
