//! The document that tells a client how to get a token for a resource.

use serde::Serialize;

use super::Resource;
use crate::{
    authn::AuthnConfig,
    authz::route::{Routes, Target},
    base::{request::Request, text::to_json, time::Millis},
    reply::Reply,
    settings::{Algorithm, DpopMode},
};

#[derive(Serialize)]
struct Metadata<'a> {
    resource: &'a str,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    authorization_servers: Vec<&'a str>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    scopes_supported: &'a [String],
    bearer_methods_supported: [&'static str; 1],
    #[serde(skip_serializing_if = "Option::is_none")]
    resource_name: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    resource_documentation: Option<&'a str>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    dpop_signing_alg_values_supported: Vec<&'static str>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    dpop_bound_access_tokens_required: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    tls_client_certificate_bound_access_tokens: bool,
}

impl Resource {
    /// The answer at the well-known path. It is public, so every origin may read it.
    pub(super) fn answer(
        &self,
        authn: &AuthnConfig,
        routes: &Routes,
        request: &Request<'_>,
        now: Millis,
    ) -> Reply {
        const METHODS: &str = "GET, HEAD, OPTIONS";
        let reply = match request.method {
            b"GET" | b"HEAD" => Reply::json(200, self.metadata(authn, routes, now))
                .with("cache-control", "public, max-age=300"),
            b"OPTIONS" => Reply::empty(204)
                .with("access-control-allow-methods", METHODS)
                .with("access-control-allow-headers", "*, authorization")
                .with("access-control-max-age", "86400"),
            _ => Reply::empty(405).with("allow", METHODS),
        };
        reply.with("access-control-allow-origin", "*")
    }

    fn metadata(&self, authn: &AuthnConfig, routes: &Routes, now: Millis) -> String {
        let in_service =
            authn.issuers.servers.iter().filter(|(_, until)| until.is_none_or(|until| now < until));
        let own = [(":method", "GET"), (":authority", &self.url.host), (":path", self.url.path())];
        let own = own.map(|(name, value)| (name.to_owned(), value.as_bytes().to_vec()));
        let found = routes.find(&Target::new(&Request::new(&own)));
        let acceptance = &found.map_or(routes.default_rule(), |found| found.rule).acceptance;
        let dpop = acceptance.dpop;
        to_json(&Metadata {
            resource: &self.identifier,
            authorization_servers: if self.servers.is_empty() {
                in_service.map(|(issuer, _)| issuer.as_ref()).collect()
            } else {
                self.servers.iter().map(String::as_str).collect()
            },
            scopes_supported: &authn.scopes_to_ask(&self.scopes, None, acceptance),
            bearer_methods_supported: ["header"],
            resource_name: self.name.as_deref(),
            resource_documentation: self.documentation.as_deref(),
            dpop_signing_alg_values_supported: Algorithm::names(if dpop == DpopMode::Off {
                &[]
            } else {
                &authn.dpop.algorithms
            }),
            dpop_bound_access_tokens_required: dpop == DpopMode::Required,
            tls_client_certificate_bound_access_tokens: self.certificate_bound,
        })
    }
}
