//! Renders the EnvoyFilter. It removes forged headers before a route is chosen, inserts OPA, adds the listener for
//! the startup probe, and asks for clusters.

use serde_json::{Value, json};

use super::options::{Options, Proxy};
use crate::{json::with, reserved_headers::ReservedHeaders, startup_probe};

const MANAGER: &str = "envoy.filters.network.http_connection_manager";

pub fn render(reserved: &ReservedHeaders, opa: Option<Value>, hosts: &[String], options: &Options) -> Value {
    let manager = json!({"typed_config": {
        "@type": "type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
        "early_header_mutation_extensions": [reserved.early_removal()],
    }});
    let mut patches = vec![json!({
        "applyTo": "NETWORK_FILTER",
        "match": inbound(options.proxy, json!({"name": MANAGER})),
        "patch": {"operation": "MERGE", "value": manager},
    })];
    patches.extend(opa.map(|opa| insert(opa, options.proxy)).unwrap_or_default());
    // With the context ANY, Istio would add the listener once for each direction.
    let context = if options.proxy == Proxy::Gateway { "GATEWAY" } else { "SIDECAR_INBOUND" };
    patches.extend(options.probe_port.map(|address| {
        json!({
            "applyTo": "LISTENER",
            "match": {"context": context},
            "patch": {"operation": "ADD", "value": startup_probe::listener(address)},
        })
    }));
    let spec = with(options.target("workloadSelector", "labels"), json!({"configPatches": patches}));
    let mut filter = options.resource("networking.istio.io/v1alpha3", "EnvoyFilter", "", spec);
    // A waypoint, or a gateway with filtered clusters, gets only the clusters that something refers to.
    if let Some(metadata) =
        filter.get_mut("metadata").filter(|_| options.proxy != Proxy::Sidecar && !hosts.is_empty())
    {
        let annotations = json!({"envoyfilter.istio.io/referenced-services": hosts.join(",")});
        *metadata = with(metadata.take(), json!({"annotations": annotations}));
    }
    filter
}

fn insert(opa: Value, proxy: Proxy) -> Vec<Value> {
    let at = |name: Option<&Value>| json!({"name": MANAGER, "subFilter": {"name": name}});
    // The patch is anchored at the router. The plugin's own name differs between Istio versions, and Istio silently
    // skips a patch whose anchor is missing.
    let mut patches = vec![json!({
        "applyTo": "HTTP_FILTER",
        "match": inbound(proxy, at(Some(&json!("envoy.filters.http.router")))),
        "patch": {"operation": "INSERT_BEFORE", "value": opa},
    })];
    // In an ambient mesh a sidecar has the tunnel's listener too. Its other listeners can have any name, so
    // the filter goes into all of them, and is taken out of that one.
    if proxy == Proxy::Sidecar {
        let tunnel = json!({"name": "connect_terminate", "filterChain": {"filter": at(opa.get("name"))}});
        patches.push(json!({
            "applyTo": "HTTP_FILTER",
            "match": {"context": "SIDECAR_INBOUND", "listener": tunnel},
            "patch": {"operation": "REMOVE"},
        }));
    }
    patches
}

/// Matches this filter on the chains that the plugin guards.
fn inbound(proxy: Proxy, filter: Value) -> Value {
    let chain = json!({"filterChain": {"filter": filter}});
    match proxy {
        Proxy::Sidecar => json!({"context": "SIDECAR_INBOUND", "listener": chain}),
        Proxy::Gateway => json!({"context": "GATEWAY", "listener": chain}),
        // Istio versions differ in the context that they give a waypoint. Its other listener, connect_terminate,
        // sees only the tunnel's CONNECT.
        Proxy::Waypoint => {
            json!({"context": "ANY", "listener": with(json!({"name": "main_internal"}), chain)})
        }
    }
}
