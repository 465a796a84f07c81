//! Checks whether `allow_http` is harmless, because Istio's mTLS protects every call that it allows.
//!
//! The mesh's own cluster for a Service does not count. It falls back to plain text for a pod without a sidecar.

use super::{Workload, target::Target, tls, workload::proxy_of};
use crate::{
    check::{
        PluginContext,
        calls::{self, OutboundCall},
    },
    source::Wrapper,
};

pub fn is_confined_to_mtls(cx: &PluginContext<'_>) -> bool {
    if !matches!(cx.plugin.wrapper, Wrapper::Istio { .. }) {
        return false;
    }
    let (workload, proxy) = (Workload::of(cx.plugin.resource), proxy_of(cx, cx.plugin));
    let mut calls = calls::known(cx);
    let others = cx.loaded.settings.clusters.iter();
    let others = others.filter(|(_, cluster)| calls.iter().all(|call| call.cluster != **cluster));
    // These are the hosts that discovery found when the plugin was rendered.
    calls.extend(Vec::from_iter(
        others.filter_map(|(authority, cluster)| OutboundCall::to(authority, cluster, false)),
    ));
    // Only the rate-limit service is called by gRPC, and it needs no `allow_http`.
    calls.retain(|call| !call.url.tls && !call.url.is_loopback() && !call.is_grpc);
    let is_mutual = |call: &OutboundCall| {
        calls::outbound(&call.cluster).is_some_and(|(port, host)| {
            let entries = cx.of_kind("ServiceEntry");
            let entry = entries.into_iter().find(|entry| entry.texts("spec.hosts").any(|own| own == host));
            tls::requires_mtls(cx, &workload, proxy, &Target { call, host, port, entry, is_synthetic: false })
        })
    };
    !calls.is_empty() && calls.iter().all(is_mutual)
}
