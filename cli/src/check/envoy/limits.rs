//! Checks Envoy's buffer limits and its overload manager, where one field depends on another.

use super::fields::CONNECTIONS_MONITOR;
use crate::{body_size, check::PluginContext, source::Node};

/// The second name is deprecated, and still works.
const ROUTE_LIMITS: [&str; 2] = ["request_body_buffer_limit", "per_request_buffer_limit_bytes"];
/// The type of a resource monitor, and the field that it requires.
const MONITOR_LIMITS: [(&str, &str); 2] = [
    (".FixedHeapConfig", "max_heap_size_bytes"),
    (".DownstreamConnectionsConfig", "max_active_downstream_connections"),
];

fn number(node: &Node) -> Option<usize> {
    node.scalar_text()?.parse().ok()
}

/// Warns if Envoy's buffers are too small for the bodies that the filter reads. Its defaults are large enough.
///
/// `ancestors` are the nodes around the plugin, which include its listener.
pub fn examine_body_buffer(cx: &PluginContext<'_>, manager: &Node, ancestors: &[&Node]) {
    let (Some(needed), Some(routes)) =
        (body_size::largest_read(&cx.loaded.settings), manager.get("route_config"))
    else {
        return;
    };
    // The file does not show which of Envoy's routes leads to the MCP or FHIR server, so any one will do.
    let mut raised = ROUTE_LIMITS.iter().flat_map(|field| routes.all(field)).filter_map(number);
    // Envoy 1.36 applies a route's limit only in the router, which is too late if a filter after ours waits.
    let mut from_ours =
        manager.list("http_filters").iter().skip_while(|it| !it.contains(cx.plugin.wasm_settings()));
    let has_later_authorizer = from_ours.any(|filter| filter.is_extension("ext_authz"));
    if !has_later_authorizer && raised.any(|limit| limit >= needed) {
        return;
    }
    let of_connection = ancestors.iter().find_map(|node| node.get("per_connection_buffer_limit_bytes"));
    let of_stream = manager.get("http2_protocol_options.initial_stream_window_size");
    // Envoy takes a limit of 0 to mean no limit.
    let is_too_small = |limit: &&Node| number(limit).is_some_and(|bytes| (1..needed).contains(&bytes));
    if let Some(limit) = of_connection.into_iter().chain(of_stream).find(is_too_small) {
        let remedy = if has_later_authorizer {
            format!(
                "raise this limit to at least {needed}. A limit on the route is not enough, because Envoy \
                 1.36 applies it too late when ext_authz follows claimgate"
            )
        } else {
            format!(
                "set `request_body_buffer_limit` on the route to at least {needed}, as `claimgate render \
                 envoy` does"
            )
        };
        cx.warn(
            limit,
            format!(
                "this buffer limit is too small. The filter reads MCP or FHIR bodies of up to {needed} \
                 bytes, but Envoy responds with 413 to a body over this limit"
            ),
            remedy,
        );
    }
}

pub fn examine_overload_manager(cx: &PluginContext<'_>) {
    let Some(manager) = cx.plugin.resource.get("overload_manager") else { return };
    for monitor in manager.list("resource_monitors") {
        let Some(settings) = monitor.get("typed_config") else { continue };
        let kind = settings.text("@type").unwrap_or_default();
        if kind.ends_with(".DownstreamConnectionsConfig") && monitor.text("name") != Some(CONNECTIONS_MONITOR)
        {
            cx.warn(
                monitor,
                "this resource monitor has the wrong `name`, so Envoy does not use it to limit connections",
                format!("set `name` to {CONNECTIONS_MONITOR}"),
            );
        }
        for (_, field) in MONITOR_LIMITS.iter().filter(|(name, _)| kind.ends_with(name)) {
            if settings.non_empty(field).is_none() {
                cx.warn(
                    settings,
                    format!("Envoy rejects this resource monitor, because `{field}` is missing"),
                    "add the field to `typed_config`",
                );
            }
        }
    }
    let monitors: Vec<_> =
        manager.list("resource_monitors").iter().filter_map(|it| it.text("name")).collect();
    for trigger in manager.list("actions").iter().flat_map(|action| action.list("triggers")) {
        if trigger.text("name").is_none_or(|name| !monitors.contains(&name)) {
            cx.warn(
                trigger,
                "Envoy rejects this trigger, because its `name` does not match any resource monitor",
                "use a name from `resource_monitors`, or remove the action",
            );
        }
    }
}
