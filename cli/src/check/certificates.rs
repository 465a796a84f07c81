//! Which names a cluster asks its server for, and accepts in the certificate.

use base64::{Engine, engine::general_purpose::STANDARD};
use claimgate_core::outbound::Url;

use super::{PluginContext, hosts};
use crate::source::Node;

pub struct ExpectedServer<'a> {
    pub url: &'a Url,
    /// A cluster of the operator's own may know the server by the address that it connects to. A rendered one
    /// has `None`, and uses only the URL's host.
    pub aliases: Option<Vec<&'a str>>,
}

impl ExpectedServer<'_> {
    fn is_named(&self, name: &str) -> bool {
        // A SPIFFE ID is a sound name for a server, and says nothing of its host.
        name.contains("://")
            || names_host(name, self.url)
            || self.aliases.iter().flatten().any(|alias| hosts::covers_host(name, alias))
    }

    pub fn examine_names(&self, cx: &PluginContext<'_>, names: Vec<(&Node, &str)>) {
        let is_tolerated = self.aliases.is_some() && names.iter().any(|(_, name)| self.is_named(name));
        if let Some((node, _)) = names.iter().find(|(_, name)| !is_tolerated && !self.is_named(name)) {
            let host = &self.url.host;
            cx.warn(
                node,
                format!("this expects a certificate for another name than {host}"),
                format!("list only {host}"),
            );
        }
    }

    /// Most providers share their addresses with others, and choose the certificate by SNI.
    pub fn examine_sni(&self, cx: &PluginContext<'_>, tls: &Node) {
        let sni = tls.non_empty("sni");
        if sni.and_then(Node::as_text).map_or(self.aliases.is_none(), |name| !self.is_named(name)) {
            let host = &self.url.host;
            let problem =
                format!("the server is not asked for the certificate of {host}, so it may send another");
            cx.warn(sni.unwrap_or(tls), problem, format!("set `sni: {host}`"));
        }
    }
}

pub fn names_host(name: &str, url: &Url) -> bool {
    match url.address() {
        Some(address) => name.parse() == Ok(address),
        None => name != "*" && hosts::covers_host(name.trim_end_matches('.'), url.host.trim_end_matches('.')),
    }
}

pub fn is_pem(text: &str) -> bool {
    let mut lines =
        text.lines().map(str::trim).skip_while(|line| *line != "-----BEGIN CERTIFICATE-----").skip(1);
    let body: String = lines.clone().take_while(|line| !line.starts_with("-----")).collect();
    lines.any(|line| line == "-----END CERTIFICATE-----")
        && STANDARD.decode(body).is_ok_and(|der| !der.is_empty())
}
