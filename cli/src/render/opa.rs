//! The filter that `--opa-grpc` adds.

use claimgate_core::outbound::Url;
use serde_json::{Value, json};

/// Returns Envoy's ext_authz filter for OPA's gRPC service. It rejects every request while OPA is unavailable.
pub fn ext_authz(cluster: &str, opa: &Url) -> Value {
    json!({
        "name": "envoy.filters.http.ext_authz",
        "typed_config": {
            "@type": "type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz",
            "transport_api_version": "V3",
            "failure_mode_allow": false,
            "status_on_error": {"code": "ServiceUnavailable"},
            "grpc_service": {"envoy_grpc": {"cluster_name": cluster, "authority": opa.authority()}, "timeout": "1s"},
        },
    })
}
