//! Checks whether a request can get from a listener, through the filters and a route, to a cluster with an address.

use std::collections::BTreeSet;

use super::fields::{self, ROUTER};
use crate::{
    check::{PluginContext, clusters},
    source::Node,
};

const PATH_MATCHERS: [&str; 6] =
    ["prefix", "path", "safe_regex", "connect_matcher", "path_separated_prefix", "path_match_policy"];

pub fn examine(cx: &PluginContext<'_>, manager: &Node) {
    let document = cx.plugin.resource;
    if manager.non_empty("stat_prefix").is_none() {
        cx.warn(manager, "Envoy rejects a connection manager without `stat_prefix`", "add `stat_prefix`");
    }
    let filters = manager.list("http_filters");
    let first_router = filters.iter().position(|filter| filter.is_extension(ROUTER));
    let is_typed =
        |filter: &Node| ["typed_config", "config_discovery"].iter().any(|it| filter.non_empty(it).is_some());
    if first_router.is_none_or(|at| at + 1 != filters.len()) {
        let node = manager.get("http_filters").unwrap_or(manager);
        cx.warn(
            node,
            "Envoy rejects `http_filters` unless the router is the last filter and appears only once",
            "put one router filter at the end of `http_filters`",
        );
    }
    for filter in filters.iter().filter(|filter| !is_typed(filter)) {
        cx.warn(
            filter,
            "this filter has no `typed_config`, so Envoy cannot tell which filter to load",
            "add `typed_config` with the filter's `@type`",
        );
    }
    let sources = ["route_config.virtual_hosts", "route_config.vhds", "rds", "scoped_routes"];
    if sources.iter().all(|field| manager.non_empty(field).is_none()) {
        cx.warn(
            manager,
            "this listener has no routes, so no request reaches the application",
            "add `route_config`",
        );
    }
    examine_hosts(cx, manager.list("route_config.virtual_hosts"));
    examine_listeners(cx, document.list("static_resources.listeners"));

    let clusters = document.list("static_resources.clusters");
    clusters.iter().for_each(|cluster| clusters::examine_endpoints(cx, cluster));
    if document.get("static_resources").is_some() && document.get("dynamic_resources.cds_config").is_none() {
        let called = manager.all("envoy_grpc").into_iter().filter_map(|service| service.text("cluster_name"));
        for name in destinations(manager).into_iter().chain(called) {
            if !clusters.iter().any(|cluster| cluster.text("name") == Some(name)) {
                cx.warn(
                    manager,
                    format!("this connection manager uses the cluster '{name}', which does not exist"),
                    "add the cluster, or correct its name",
                );
            }
        }
    }
}

fn examine_hosts(cx: &PluginContext<'_>, hosts: &[Node]) {
    let mut seen = BTreeSet::new();
    for domain in hosts.iter().flat_map(|host| host.list("domains")) {
        if !seen.insert(domain.as_text()) || domain.as_text() == Some("") {
            cx.warn(
                domain,
                "this entry of `domains` is empty or a duplicate. Envoy rejects duplicate domains",
                "remove the entry, so that each domain is listed once",
            );
        }
    }
    for matcher in hosts.iter().flat_map(|host| host.list("routes")).filter_map(|route| route.get("match")) {
        if PATH_MATCHERS.iter().all(|field| matcher.get(field).is_none_or(|it| it.to_json().is_null())) {
            cx.warn(
                matcher,
                "Envoy rejects a route whose `match` has no path condition",
                "add a path condition, such as `prefix: /`",
            );
        }
    }
}

fn examine_listeners(cx: &PluginContext<'_>, listeners: &[Node]) {
    let mut addresses = BTreeSet::new();
    for listener in listeners {
        if let Some(address) = listener.get("address.socket_address")
            && address.port("port_value").is_some_and(|port| port > 0)
            && !addresses.insert(address.to_json().to_string())
        {
            cx.warn(
                address,
                "Envoy rejects two listeners with the same address",
                "remove one listener, or change its address",
            );
        }
        let mut matches = BTreeSet::new();
        for chain in listener.list("filter_chains") {
            let traffic = chain.non_empty("filter_chain_match").map(|it| it.to_json().to_string());
            if !matches.insert(traffic) && listener.get("filter_chain_matcher").is_none() {
                cx.warn(
                    chain,
                    "Envoy rejects two filter chains that match the same connections",
                    "remove one filter chain, or change its `filter_chain_match`",
                );
            }
            let filters = chain.list("filters").iter().rev().skip(1);
            for manager in filters.filter(|filter| filter.is_extension("http_connection_manager")) {
                cx.warn(
                    manager,
                    "Envoy rejects a filter chain that has another filter after the connection manager",
                    "move the connection manager to the end of `filters`",
                );
            }
            examine_certificate(cx, chain);
        }
    }
}

fn examine_certificate(cx: &PluginContext<'_>, chain: &Node) {
    let Some(socket) = chain.get("transport_socket").filter(|it| it.is_extension("transport_sockets.tls"))
    else {
        return;
    };
    let has = |node: &Node, path: &str| {
        node.get(path).is_some_and(|it| it.entries().iter().any(|(name, ..)| it.non_empty(name).is_some()))
    };
    let is_whole = |it: &Node| {
        has(it, "pkcs12")
            || (has(it, "certificate_chain") && (has(it, "private_key") || has(it, "private_key_provider")))
    };
    let common = socket.get("typed_config.common_tls_context").unwrap_or(socket);
    let inline = common.list("tls_certificates");
    let is_discovered = ["tls_certificate_sds_secret_configs", "custom_tls_certificate_selector"]
        .iter()
        .any(|it| common.non_empty(it).is_some());
    if !is_discovered && (inline.is_empty() || !inline.iter().all(is_whole)) {
        cx.warn(
            socket,
            "Envoy rejects a TLS listener without a certificate and a private key",
            "add `tls_certificates`",
        );
    }
    if let Some(kind) = socket.get("typed_config.@type")
        && fields::is_type(kind, "transport_sockets.tls.v3.UpstreamTlsContext")
    {
        cx.warn(
            kind,
            "Envoy rejects an UpstreamTlsContext in the `transport_socket` of a listener",
            "change `@type` to DownstreamTlsContext",
        );
    }
}

pub fn destinations(tree: &Node) -> Vec<&str> {
    let proxies = tree.descendants().into_iter().filter(|filter| filter.is_extension("tcp_proxy"));
    let actions =
        tree.all("route").into_iter().chain(proxies.filter_map(|filter| filter.get("typed_config")));
    let names = actions.flat_map(|action| {
        let weighted =
            action.list("weighted_clusters.clusters").iter().filter_map(|cluster| cluster.text("name"));
        weighted.chain(action.text("cluster"))
    });
    names.collect()
}
