//! Checks the other resources in the file that run before the plugin, or that change which requests it sees.

use super::Workload;
use crate::{
    check::{PluginContext, envoy, headers},
    source::{Node, Wrapper},
};

pub fn examine(cx: &PluginContext<'_>, workload: &Workload<'_>) {
    let removers = workload.patches(cx);
    headers::in_rendered_removal(cx, &removers);
    for policy in cx.of_kind("AuthorizationPolicy") {
        if let Some(action) = policy.get("spec.action").filter(|action| action.is_one_of(&["CUSTOM"])) {
            let problem = "a CUSTOM AuthorizationPolicy runs before the plugin, so its authorization \
                server never receives a verified identity and can receive a forged one";
            cx.warn(
                action,
                problem,
                "call OPA with `opa.url` instead, or render with `claimgate render istio --opa-grpc`",
            );
        }
    }
    for routes in ["VirtualService", "HTTPRoute", "GRPCRoute"].iter().flat_map(|kind| cx.of_kind(kind)) {
        headers::in_routes(cx, routes, &removers);
    }
    let filters = cx.of_kind("EnvoyFilter").into_iter().filter(|filter| workload.may_share_with(filter));
    for patch in filters.flat_map(|filter| filter.list("spec.configPatches")) {
        examine_patch(cx, patch, &removers);
    }
    let priority = |spec: &Node| spec.get("priority").and_then(|it| it.to_json().as_i64()).unwrap_or(0);
    let Wrapper::Istio { spec: own, .. } = cx.plugin.wrapper else { return };
    for other in ["WasmPlugin", "TrafficExtension"].iter().flat_map(|kind| cx.of_kind(kind)) {
        let is_earlier =
            |spec: &&Node| spec.text("phase") == Some("AUTHN") && priority(spec) >= priority(own);
        if let Some(spec) = other.get("spec").filter(is_earlier).filter(|_| workload.may_share_with(other)) {
            headers::in_earlier_filter(cx, spec, &removers);
        }
    }
}

fn examine_patch(cx: &PluginContext<'_>, patch: &Node, removers: &[&Node]) {
    let anchor = patch.get("match.listener.filterChain.filter.subFilter.name");
    let is_at_ours = anchor.and_then(Node::as_text).is_some_and(|name| is_our_filter(cx, name));
    let operation = patch.text("patch.operation").unwrap_or_default();
    if is_at_ours
        && (["REMOVE", "REPLACE"].contains(&operation) || patch.enabled("patch.value.disabled").is_some())
    {
        cx.warn(
            patch,
            "this EnvoyFilter patch removes, replaces or disables claimgate, so requests are not checked",
            "remove the patch",
        );
    }
    let Some(value) = patch.get("patch.value") else { return };
    if patch.text("applyTo") != Some("HTTP_FILTER") {
        headers::in_routes(cx, value, removers);
        return envoy::examine_routes(cx, value, |name| is_our_filter(cx, name));
    }
    envoy::examine_authorizer(cx, value);
    let is_first =
        operation == "INSERT_FIRST" || (operation == "INSERT_BEFORE" && (anchor.is_none() || is_at_ours));
    if is_first && patch.text("match.context") != Some("SIDECAR_OUTBOUND") {
        headers::in_earlier_filter(cx, value, removers);
    }
}

/// Istio names a plugin's filter `extensions.istio.io/KIND/NAMESPACE.NAME`, and may add `~` and a mark.
fn is_our_filter(cx: &PluginContext<'_>, filter: &str) -> bool {
    let plugin = cx.plugin;
    if let Wrapper::Istio { .. } = plugin.wrapper {
        let name = filter.rsplit('/').next().and_then(|it| it.split('~').next()?.split_once('.'));
        return name.is_some_and(|(_, name)| name == plugin.name);
    }
    let ancestors = plugin.resource.path_to(plugin.wasm_settings());
    ancestors.iter().any(|node| node.get("typed_config").is_some() && node.text("name") == Some(filter))
}
