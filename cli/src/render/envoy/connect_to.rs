//! `--connect-to`: makes Envoy reach a host at another address than the one in its URL.

use claimgate_core::outbound::Url;

use crate::{
    failure::{Exit, Failure},
    render::deployment::{Deployment, address},
};

#[derive(Clone)]
pub struct ConnectTo {
    from: Url,
    to: Url,
}

impl ConnectTo {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        // Neither side has a scheme, so neither has a default port.
        let side =
            |text: &str| address(text).ok().filter(|url| text.eq_ignore_ascii_case(&host_and_port(url)));
        text.split_once('=')
            .and_then(|(from, to)| Some(Self { from: side(from)?, to: side(to)? }))
            .ok_or("write it like 127.0.0.1:9400=provider:9400")
    }

    fn is_for(&self, url: &Url) -> bool {
        self.from.host == url.host && self.from.port == url.port
    }
}

fn host_and_port(url: &Url) -> String {
    format!("{}:{}", url.host, url.port)
}

/// Returns the address that Envoy connects to for this URL. Only its host and its port are used.
pub fn destination<'a>(mappings: &'a [ConnectTo], url: &'a Url) -> &'a Url {
    mappings.iter().find(|mapping| mapping.is_for(url)).map_or(url, |mapping| &mapping.to)
}

pub fn check(mappings: &[ConnectTo], deployment: &Deployment) -> Result<(), Failure> {
    let called = || deployment.endpoints.iter().map(|endpoint| &endpoint.url);
    for (index, mapping) in mappings.iter().enumerate() {
        let from = host_and_port(&mapping.from);
        if mappings.iter().take(index).any(|earlier| earlier.is_for(&mapping.from)) {
            return Err(Failure::new(
                Exit::Usage,
                format!("--connect-to names {from} twice"),
                "remove one of the two options",
            ));
        }
        if !called().any(|url| mapping.is_for(url)) {
            let problem = format!("--connect-to names {from}, which the filter does not call");
            let known: Vec<_> = called().map(host_and_port).collect();
            return Err(Failure::new(Exit::Usage, problem, format!("use one of these addresses: {known:?}")));
        }
        // The module allows plain http to loopback, and cannot see that the cluster leads elsewhere.
        let is_plain = called().any(|url| mapping.is_for(url) && !url.tls);
        if is_plain && deployment.config.network().endpoint(&mapping.to.origin()).is_err() {
            return Err(Failure::new(
                Exit::Invalid,
                format!(
                    "--connect-to would send plain HTTP to {}, which is not a loopback address",
                    mapping.to.host
                ),
                "use an https URL, or set `allow_http: true` if you trust everyone on that network",
            ));
        }
    }
    Ok(())
}
