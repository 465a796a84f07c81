//! The listener for a startup probe that succeeds only once the plugin has loaded.
//!
//! Envoy reports ready even if it rejected the plugin, and then answers every request with 500. The module defines
//! its counters when it accepts a configuration, so the probe asks Envoy's admin interface for one of them. A
//! kubelet cannot do that itself: the interface listens on loopback, and answers 200 for no match too.

use std::net::{Ipv4Addr, SocketAddr};

use serde_json::{Value, json};

use crate::json::with;

pub const NAME: &str = "claimgate_startup_probe";
/// The ports of Istio's own listeners and of its agent.
const ISTIO_PORTS: [u16; 10] = [15000, 15001, 15002, 15004, 15006, 15008, 15020, 15021, 15053, 15090];

/// `prometheus_stats` is the cluster by which Istio's bootstrap reaches the admin interface.
const SCRIPT: &str = r#"function envoy_on_request(handle)
  local query = {[":method"] = "GET", [":path"] = "/stats?filter=claimgate_allowed", [":authority"] = "localhost"}
  local _, counters = handle:httpCall("prometheus_stats", query, "", 1000)
  local is_loaded = counters ~= nil and counters:find("claimgate_allowed", 1, true) ~= nil
  handle:respond({[":status"] = is_loaded and "200" or "503"}, "")
end
"#;

pub fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let parsed = text.parse().map(|port: u16| (Ipv4Addr::UNSPECIFIED, port).into()).or_else(|_| text.parse());
    match parsed {
        Ok::<SocketAddr, _>(address) if ISTIO_PORTS.contains(&address.port()) => {
            Err("Istio uses this port. Choose another port, such as 15099")
        }
        Ok(address) if address.port() != 0 && address.ip().is_unspecified() => Ok(address),
        _ => Err("use a port like 15099, or [::]:15099 for IPv6-only pods"),
    }
}

pub fn listener(address: SocketAddr) -> Value {
    let filter = |name: &str, kind: &str, settings: Value| {
        let url = format!("type.googleapis.com/envoy.extensions.filters.{name}.v3.{kind}");
        json!({"name": format!("envoy.filters.{name}"), "typed_config": with(json!({"@type": url}), settings)})
    };
    let filters = [
        filter("http.lua", "Lua", json!({"default_source_code": {"inline_string": SCRIPT}})),
        filter("http.router", "Router", Value::Null),
    ];
    // There is no route, so nothing that arrives here can be forwarded.
    let settings = json!({"stat_prefix": NAME, "route_config": {}, "http_filters": filters});
    let manager = filter("network.http_connection_manager", "HttpConnectionManager", settings);
    json!({
        "name": NAME,
        "address": {"socket_address": {"address": address.ip(), "port_value": address.port()}},
        "filter_chains": [{"filters": [manager]}],
    })
}
