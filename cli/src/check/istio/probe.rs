//! Checks the listener that `--probe-port` adds. If it is lost or changed, new pods are never ready, or always
//! ready.

use std::net::SocketAddr;

use super::{Proxy, rendered::RENDER_AGAIN};
use crate::{check::PluginContext, source::Node, startup_probe};

/// Istio's agent answers probes on these ports.
const AGENT_PORTS: [u16; 2] = [15020, 15021];

pub fn is_added_by(patch: &Node) -> bool {
    patch.descendants().iter().any(|node| node.as_text() == Some(startup_probe::NAME))
}

fn address(patch: &Node) -> Option<SocketAddr> {
    let socket = patch.get("patch.value.address.socket_address")?;
    let address = SocketAddr::new(socket.text("address")?.parse().ok()?, socket.port("port_value")?);
    startup_probe::address(&address.to_string()).ok()
}

pub fn examine_patch(cx: &PluginContext<'_>, patch: &Node, proxy: Proxy) {
    let context = if proxy == Proxy::Gateway { "GATEWAY" } else { "SIDECAR_INBOUND" };
    let is_intact = patch.text("applyTo") == Some("LISTENER")
        && patch.text("match.context") == Some(context)
        && patch.text("patch.operation") == Some("ADD")
        && address(patch).is_some_and(|it| {
            patch.get("patch.value").map(Node::to_json) == Some(startup_probe::listener(it))
        });
    if !is_intact {
        let problem = "this patch differs from the startup probe listener that was rendered, so the probe \
            may not show whether the plugin has loaded";
        cx.warn(patch, problem, RENDER_AGAIN);
    }
}

/// Checks that something listens on the port of an `istio-proxy` container's startup probe. `patches` are the
/// EnvoyFilter patches for its pod.
pub fn examine_container(cx: &PluginContext<'_>, container: &Node, patches: &[&Node]) {
    let Some(probe) = container.get("startupProbe.httpGet") else { return };
    let mut listening =
        patches.iter().filter_map(|patch| address(patch)).map(|it| it.port()).chain(AGENT_PORTS);
    if let Some(port) = probe.port("port").filter(|port| !listening.any(|own| own == *port)) {
        let problem = format!(
            "the startup probe uses port {port}, but nothing in this file makes the proxy listen on that \
             port, so these pods never start"
        );
        cx.warn(probe, problem, format!("render with --probe-port {port}"));
    }
}
