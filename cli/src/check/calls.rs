//! Lists the hosts that a plugin calls, with the cluster for each.

use claimgate_core::{
    outbound::{Endpoint, Url},
    remote::Location,
};

use super::PluginContext;

pub struct OutboundCall {
    pub url: Url,
    pub cluster: String,
    pub is_grpc: bool,
}

/// Returns the port and the host in a cluster name like `outbound|443||auth.example.com`.
pub fn outbound(cluster: &str) -> Option<(u16, &str)> {
    let ["outbound", port, _, host] = cluster.split('|').collect::<Vec<_>>()[..] else { return None };
    Some((port.parse().ok()?, host))
}

/// Returns one call for each origin that the configuration names. Origins that only discovery finds are missing.
pub fn known(cx: &PluginContext<'_>) -> Vec<OutboundCall> {
    let fleet = cx.loaded.config.fleet_endpoint();
    let call = |Endpoint { url, cluster }: &Endpoint| OutboundCall {
        url: url.clone(),
        cluster: cluster.clone(),
        is_grpc: fleet.is_some_and(|fleet| fleet.cluster == *cluster),
    };
    let mut calls: Vec<_> = cx.endpoints().map(call).collect();
    calls.sort_by_key(|call| call.url.origin());
    calls.dedup_by_key(|call| call.url.origin());
    calls
}

/// Returns whether an issuer's metadata could name this URL. An https issuer may not name a plain http URL.
pub fn may_be_discovered(cx: &PluginContext<'_>, url: &Url) -> bool {
    cx.loaded.config.sources().iter().any(|source| {
        matches!(&source.location, Location::Discovered { documents: [first, _], .. } if url.tls || !first.url.tls)
    })
}

impl OutboundCall {
    /// Makes a call from a `host:port` without a scheme. The scheme is inferred from the ports, because `render
    /// istio` gives a TLS host a cluster port of 20000 or more.
    pub fn to(authority: &str, cluster: &str, is_grpc: bool) -> Option<Self> {
        let plain = Url::parse(&format!("http://{authority}")).ok()?;
        let port = outbound(cluster).map(|(port, _)| port);
        let is_tls = plain.port == 443 || port.is_some_and(|port| port >= 20_000 && port != plain.port);
        let url = if is_tls { Url::parse(&format!("https://{authority}")).ok()? } else { plain };
        Some(Self { url, cluster: cluster.to_owned(), is_grpc })
    }
}
