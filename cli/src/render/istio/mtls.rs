//! `--mtls`: the Services that the plugin must reach over Istio's mTLS, and the identity that each must prove.

use claimgate_core::outbound::Url;

use crate::{
    failure::{Exit, Failure},
    kubernetes_names::is_dns_name,
};

#[derive(Clone)]
pub struct Peer {
    host: String,
    spiffe_id: String,
}

impl Peer {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let is_workload = |id: &str| {
            let parts: Vec<_> = id.strip_prefix("spiffe://").unwrap_or_default().split('/').collect();
            matches!(parts[..], [_, "ns", _, "sa", _]) && parts.iter().all(|part| is_dns_name(part))
        };
        match text.split_once('=') {
            Some((host, id)) if is_workload(id) => {
                Ok(Self { host: host.to_ascii_lowercase(), spiffe_id: id.into() })
            }
            _ => Err("write it like idp.auth.svc=spiffe://cluster.local/ns/auth/sa/idp"),
        }
    }

    fn is_for(&self, url: &Url) -> bool {
        !url.tls && self.host == url.host
    }
}

/// Returns the identities that may answer for this URL. Without any, the URL does not use `--mtls`.
pub fn identities<'a>(peers: &'a [Peer], url: &Url) -> Vec<&'a str> {
    peers.iter().filter(|peer| peer.is_for(url)).map(|peer| peer.spiffe_id.as_str()).collect()
}

/// Fails if --mtls names a host that is not called. After a typing mistake, the real host would be called without
/// mTLS.
pub fn require_use(peers: &[Peer], urls: &[&Url]) -> Result<(), Failure> {
    let Some(peer) = peers.iter().find(|peer| !urls.iter().any(|url| peer.is_for(url))) else {
        return Ok(());
    };
    Err(Failure::new(
        Exit::Usage,
        format!("--mtls names {}, but no http:// URL in the configuration has this host", peer.host),
        "write the host as it is in the URL, without a port",
    ))
}
