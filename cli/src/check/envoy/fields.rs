//! Checks what Envoy requires of the fields that `render` writes. `envoy --mode validate` checks all other fields.

use crate::{
    check::{
        PluginContext, certificates,
        constraints::{
            self,
            Constraint::{Any, Distinct, Enum, Satisfies},
            DURATION, Field, HOST, PORT,
        },
        hosts, kubernetes,
    },
    reserved_headers,
    source::Node,
};

const TYPE_PREFIX: &str = "type.googleapis.com/";
pub const ROUTER: &str = "filters.http.router";
pub const MANAGER: &str = "envoy.filters.network.http_connection_manager";
const MANAGER_TYPE: &str = "filters.network.http_connection_manager.v3.HttpConnectionManager";
pub const CONNECTIONS_MONITOR: &str = "envoy.resource_monitors.global_downstream_max_connections";
const HTTP_OPTIONS: &str = "envoy.extensions.upstreams.http.v3.HttpProtocolOptions";

/// Each name of an extension comes with its valid types, which are written without `envoy.extensions.`.
const TYPES: [(&str, &[&str]); 8] = [
    (MANAGER, &[MANAGER_TYPE]),
    ("envoy.filters.http.router", &["filters.http.router.v3.Router"]),
    ("envoy.filters.http.ext_authz", &["filters.http.ext_authz.v3.ExtAuthz"]),
    ("envoy.access_loggers.stdout", &["access_loggers.stream.v3.StdoutAccessLog"]),
    ("envoy.resource_monitors.fixed_heap", &["resource_monitors.fixed_heap.v3.FixedHeapConfig"]),
    (CONNECTIONS_MONITOR, &["resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig"]),
    (reserved_headers::EXTENSION, &["http.early_header_mutation.header_mutation.v3.HeaderMutation"]),
    (
        "envoy.transport_sockets.tls",
        &["transport_sockets.tls.v3.UpstreamTlsContext", "transport_sockets.tls.v3.DownstreamTlsContext"],
    ),
];

const TLS_VERSION: constraints::Constraint = Enum("TLS_AUTO TLSv1_0 TLSv1_1 TLSv1_2 TLSv1_3");
const LISTENING: constraints::Constraint = Satisfies(hosts::is_address, "an IP address");
const SIZE: constraints::Constraint = Satisfies(|it| it.parse::<u64>().is_ok(), "a number of bytes");
const POSITIVE: constraints::Constraint =
    Satisfies(|it| it.parse::<u64>().is_ok_and(|it| it > 0), "an integer above 0");
const HTTP2_WINDOW: constraints::Constraint = Satisfies(
    |it| it.parse::<i32>().is_ok_and(|it| it >= 65_535),
    "a number of bytes from 65535 to 2147483647",
);
/// With a threshold of 0, the action would always be in force.
const THRESHOLD: constraints::Constraint =
    Satisfies(|it| it.parse::<f64>().is_ok_and(|it| it > 0.0 && it <= 1.0), "a number above 0 and at most 1");

/// These constraints apply to a bootstrap, to a file of listeners, and to the value of an EnvoyFilter's patch.
const FIELDS: &[Field] = &[
    (
        "**.typed_config.@type!",
        Satisfies(|it| it.starts_with(TYPE_PREFIX), "a type, like type.googleapis.com/envoy..."),
    ),
    ("**.connect_timeout|stream_idle_timeout|request_headers_timeout|idle_timeout", DURATION),
    ("**.per_connection_buffer_limit_bytes|request_body_buffer_limit", SIZE),
    ("**.http2_protocol_options.initial_stream_window_size|initial_connection_window_size", HTTP2_WINDOW),
    ("**.http2_protocol_options.max_concurrent_streams", POSITIVE),
    ("overload_manager.refresh_interval", DURATION),
    ("overload_manager.resource_monitors", Distinct("name")),
    ("overload_manager.resource_monitors.*.name!", Any),
    ("overload_manager.resource_monitors.*.typed_config!", Any),
    ("overload_manager.resource_monitors.*.typed_config.max_heap_size_bytes", POSITIVE),
    ("overload_manager.resource_monitors.*.typed_config.max_active_downstream_connections", POSITIVE),
    ("overload_manager.actions", Distinct("name")),
    (
        "overload_manager.actions.*.name!",
        Satisfies(
            |it| it.starts_with("envoy.overload_actions."),
            "an action, like envoy.overload_actions.shrink_heap",
        ),
    ),
    ("overload_manager.actions.*.triggers!", Distinct("name")),
    ("overload_manager.actions.*.triggers.*.threshold|scaled!", Any),
    ("overload_manager.actions.*.triggers.*.threshold.value!", THRESHOLD),
    ("**.socket_address.address!", HOST),
    ("**.socket_address.port_value|named_port!", Any),
    ("**.socket_address.port_value", Satisfies(|it| it.parse::<u16>().is_ok(), "a port")),
    ("admin.address.socket_address|pipe!", Any),
    ("admin.address.socket_address.address", LISTENING),
    ("static_resources.listeners", Distinct("name")),
    ("static_resources.listeners.*.address|internal_listener|api_listener!", Any),
    ("static_resources.listeners.*.address.socket_address|pipe|envoy_internal_address!", Any),
    ("static_resources.listeners.*.address.socket_address.address", LISTENING),
    ("static_resources.listeners.*.filter_chains|default_filter_chain|api_listener!", Any),
    ("**.filter_chains.*.filters!", Any),
    ("**.filter_chains.*.filters.*.name!", Any),
    ("**.http_filters.*.name!", Any),
    ("**.early_header_mutation_extensions.*.name!", Any),
    ("**.early_header_mutation_extensions.*.typed_config!", Any),
    ("**.mutations.*.remove_on_match.key_matcher.safe_regex.regex!", Any),
    ("**.early_header_mutation_extensions.*.typed_config.mutations.*.remove|append|remove_on_match!", Any),
    ("**.upgrade_configs", Distinct("upgrade_type")),
    ("**.upgrade_configs.*.upgrade_type!", Any),
    ("**.access_log.*.typed_config!", Any),
    ("**.log_format.json_format|text_format|text_format_source!", Any),
    ("**.virtual_hosts.*.name!", Any),
    ("**.virtual_hosts.*.domains!", Any),
    ("**.virtual_hosts.*.routes|matcher|require_tls!", Any),
    ("**.virtual_hosts.*.routes.*.match!", Any),
    ("**.virtual_hosts.*.routes.*.route|redirect|direct_response|non_forwarding_action|filter_action!", Any),
    (
        "**.virtual_hosts.*.routes.*.match.prefix",
        Satisfies(|it| it.is_empty() || it.starts_with('/'), "a path"),
    ),
    (
        "**.virtual_hosts.*.routes.*.route.cluster|weighted_clusters|cluster_header|cluster_specifier_plugin|inline_cluster_specifier_plugin!",
        Any,
    ),
    ("**.virtual_hosts.*.routes.*.route.timeout", DURATION),
    ("**.failure_policy", Enum("FAIL_RELOAD FAIL_CLOSED FAIL_OPEN UNSPECIFIED")),
    (
        "**.vm_config.runtime",
        Satisfies(
            |it| {
                it.is_empty()
                    || matches!(it.strip_prefix("envoy.wasm.runtime."), Some("v8" | "wamr" | "wasmtime"))
            },
            "envoy.wasm.runtime.v8",
        ),
    ),
    ("**.vm_config.code!", Any),
    ("**.vm_config.code.local|remote!", Any),
    ("**.vm_config.code.local.filename|inline_bytes|inline_string|environment_variable!", Any),
    ("**.transport_api_version", Enum("V3 AUTO")),
    ("**.status_on_error.code!", Satisfies(is_status, "the name of an HTTP status, like ServiceUnavailable")),
    ("**.grpc_service.envoy_grpc|google_grpc!", Any),
    ("**.grpc_service.envoy_grpc.cluster_name!", Any),
    ("**.grpc_service.timeout", DURATION),
    ("static_resources.clusters", Distinct("name")),
    ("static_resources.clusters.*.name!", Any),
    ("static_resources.clusters.*.type", Enum("STATIC STRICT_DNS LOGICAL_DNS EDS ORIGINAL_DST")),
    ("**.dns_lookup_family", Enum("V4_PREFERRED AUTO V4_ONLY V6_ONLY ALL")),
    ("**.load_assignment.cluster_name!", Any),
    ("**.lb_endpoints.*.endpoint!", Any),
    ("**.lb_endpoints.*.endpoint.address!", Any),
    ("**.lb_endpoints.*.endpoint.address.socket_address|pipe|envoy_internal_address!", Any),
    ("**.lb_endpoints.*.endpoint.address.socket_address.port_value", PORT),
    ("**.explicit_http_config.http_protocol_options|http2_protocol_options|http3_protocol_options!", Any),
    ("**.transport_socket.name!", Any),
    ("**.tls_params.tls_maximum_protocol_version|tls_minimum_protocol_version", TLS_VERSION),
    ("**.alpn_protocols.*", Satisfies(|it| !it.is_empty(), "a protocol, like h2")),
    ("**.trusted_ca.filename|inline_string|inline_bytes|environment_variable!", Any),
    ("**.trusted_ca.inline_string", Satisfies(certificates::is_pem, "certificates in PEM format")),
    ("**.match_typed_subject_alt_names.*.san_type!", Enum("DNS IP_ADDRESS URI EMAIL OTHER_NAME")),
    ("**.match_typed_subject_alt_names.*.matcher!", Any),
];

pub fn examine(cx: &PluginContext<'_>, root: &Node) {
    let reject = |node: &Node, problem: &str, remedy: &str| {
        cx.warn(node, format!("Envoy rejects or cannot use this configuration: {problem}"), remedy);
    };
    for (node, problem, remedy) in constraints::violations(root, FIELDS) {
        reject(node, &problem, &remedy);
    }
    for node in root.descendants().into_iter().filter(|node| !node.entries().is_empty()) {
        if let Some((name, types)) = node.text("name").and_then(|own| TYPES.iter().find(|it| it.0 == own))
            && let Some(kind) = node.non_empty("typed_config.@type")
            && !is_wrapper(kind)
            && !types.iter().any(|known| is_type(kind, known))
        {
            let remedy = format!("set `@type` to {TYPE_PREFIX}envoy.extensions.{}", types.join(" or "));
            reject(kind, &format!("`@type` does not match the extension {name}"), &remedy);
        }
        if let Some(options) = kubernetes::entry(Some(node), HTTP_OPTIONS)
            && options.text("@type") != Some(&format!("{TYPE_PREFIX}{HTTP_OPTIONS}"))
        {
            reject(
                options,
                "the `@type` of these HTTP protocol options is missing or wrong",
                &format!("set `@type` to {TYPE_PREFIX}{HTTP_OPTIONS}"),
            );
        }
    }
}

pub fn is_manager_type(kind: &Node) -> bool {
    is_type(kind, MANAGER_TYPE)
}

pub fn is_type(kind: &Node, name: &str) -> bool {
    kind.as_text().and_then(|it| it.strip_prefix(TYPE_PREFIX)?.strip_prefix("envoy.extensions."))
        == Some(name)
}

/// Returns whether this type wraps an extension of any other type.
fn is_wrapper(kind: &Node) -> bool {
    kind.as_text().is_some_and(|it| it.ends_with(".TypedStruct") || it.ends_with(".ExtensionWithMatcher"))
}

fn is_status(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_uppercase() || c.is_ascii_digit())
        && text.bytes().all(|b| b.is_ascii_alphanumeric())
}
