//! `require_tls`: whether a credential came over TLS, and which headers are believed about that.

use crate::{
    base::{
        address::is_edge_proxy,
        host::{Connection, Transport},
        request::Request,
    },
    verdict::{Context, Reason, Refusal},
};

/// A proxy that faces clients adds one of these. The sidecar of a calling workload adds neither.
const ADDED_BY_GATEWAYS: [&str; 2] = ["x-forwarded-for", "x-envoy-external-address"];

pub fn check(cx: &Context<'_>, request: &Request<'_>, trust_forwarded_for: bool) -> Result<(), Refusal> {
    let found = protection(cx.host, request, trust_forwarded_for);
    let (Ok(description) | Err(description)) = found;
    cx.check("require_tls", found.is_ok(), Reason::TlsRequired, &|| ("https".into(), description.into()))
}

/// Describes how the request arrived. The description is an `Err` if that does not count as TLS.
fn protection(
    host: &dyn Connection,
    request: &Request<'_>,
    trust_forwarded_for: bool,
) -> Result<&'static str, &'static str> {
    let is_from_gateway = || ADDED_BY_GATEWAYS.iter().any(|name| request.header(name).is_some());
    match (host.transport(), request.came_over_tls()) {
        (Transport::Plain, true) if !trust_forwarded_for && !is_edge_proxy(host, request) => {
            Err("a connection without TLS, whose X-Forwarded-Proto is trusted only with \
                 `trust_forwarded_for`")
        }
        (_, true) => Ok("https"),
        // A workload speaks plain HTTP to its own sidecar, so the scheme is http although the network sees mTLS.
        (Transport::MutualTls, false) if !is_from_gateway() => Ok("mTLS"),
        (_, false) => Err("http"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::headers;

    struct Peer(Transport, &'static str);

    impl Connection for Peer {
        fn source_address(&self) -> Option<String> {
            Some(self.1.into())
        }

        fn certificate_sha256(&self) -> Option<String> {
            None
        }

        fn transport(&self) -> Transport {
            self.0
        }
    }

    #[test]
    fn the_scheme_is_believed_only_from_a_hop_that_can_know_it() {
        use Transport::{MutualTls, Plain, Tls};
        // Envoy reports an address that it took from X-Forwarded-For with the port 0.
        let (connected, claimed) = ("192.0.2.1:5000", "192.0.2.1:0");
        for (peer, scheme, forwarded_for, is_trusted, expected) in [
            (Peer(MutualTls, connected), "http", None, false, true),
            (Peer(MutualTls, claimed), "http", Some("192.0.2.1"), true, false),
            (Peer(MutualTls, claimed), "https", Some("192.0.2.1"), false, true),
            (Peer(Tls, connected), "https", None, false, true),
            (Peer(Tls, connected), "http", None, false, false),
            (Peer(Plain, connected), "https", None, false, false),
            (Peer(Plain, claimed), "https", Some("192.0.2.1"), false, false),
            (Peer(Plain, connected), "https", Some("junk"), false, false),
            (Peer(Plain, connected), "https", Some("192.0.2.9:80"), false, false),
            (Peer(Plain, claimed), "https", Some("192.0.2.1"), true, true),
            (Peer(Plain, claimed), "https", Some("192.0.2.1,10.0.0.1"), false, true),
            (Peer(Plain, connected), "http", Some("192.0.2.1"), true, false),
        ] {
            let mut sent = vec![("x-forwarded-proto", scheme)];
            sent.extend(forwarded_for.map(|value| ("x-forwarded-for", value)));
            let found = protection(&peer, &Request::new(&headers("GET /", &sent)), is_trusted);
            assert_eq!(found.is_ok(), expected, "{} {sent:?}: {found:?}", peer.1);
        }
    }
}
