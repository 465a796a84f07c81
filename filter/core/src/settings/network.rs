//! The URLs of a configuration, and the clusters that reach them.

use std::collections::BTreeMap;

use super::{Error, Within};
use crate::base::{
    outbound::{Endpoint, Url, UrlError},
    text::quote,
};

impl From<UrlError> for Error {
    fn from(error: UrlError) -> Self {
        let remedy = match error {
            UrlError::Malformed => "write it like https://host.example.com/path",
            UrlError::UserInfo => "remove them. To authenticate the fetch of a list, use `authorization_env`",
            UrlError::Insecure => "use https, or set `allow_http: true` if the mesh encrypts the connection",
        };
        Self::new(format!("the URL {error}"), remedy)
    }
}

/// Reads an origin from the configuration, and gives its usual spelling.
pub(crate) fn origin(text: &str) -> Result<String, Error> {
    let url = Url::parse(text)?;
    if url.target != "/" {
        return Err(Error::new("an origin cannot have a path", format!("write {}", quote(&url.origin()))));
    }
    Ok(url.origin())
}

/// Which URLs may be called, and through which clusters.
#[derive(Clone)]
pub struct Network {
    clusters: BTreeMap<String, String>,
    pub(crate) allow_http: bool,
}

impl Network {
    pub(crate) fn compile(clusters: &BTreeMap<String, String>, allow_http: bool) -> Result<Self, Error> {
        let mut lower_case = BTreeMap::new();
        for (host, cluster) in clusters {
            let is_authority =
                Url::parse(&format!("https://{host}")).is_ok() && !host.contains(['/', '?', '#']);
            if !is_authority || cluster.is_empty() {
                let remedy = "map host or host:port to a cluster's name, like `auth.example.com: idp`";
                return Err(Error::new("this entry does not map a valid host to a cluster", remedy))
                    .at(host.as_str())
                    .at("clusters");
            }
            lower_case.insert(host.to_ascii_lowercase(), cluster.clone());
        }
        Ok(Self { clusters: lower_case, allow_http })
    }

    pub fn endpoint(&self, url: &str) -> Result<Endpoint, UrlError> {
        self.reach(Url::parse(url)?, false)
    }

    /// For a call that carries no key and no credential: plain http to a Kubernetes Service will do too.
    pub(crate) fn in_cluster_endpoint(&self, url: &str) -> Result<Endpoint, UrlError> {
        let url = Url::parse(url)?;
        let is_service = url.host.ends_with(".svc") || url.host.ends_with(".svc.cluster.local");
        self.reach(url, is_service)
    }

    fn reach(&self, url: Url, may_be_plain: bool) -> Result<Endpoint, UrlError> {
        if !(url.tls || may_be_plain || self.allow_http || url.is_loopback()) {
            return Err(UrlError::Insecure);
        }
        let cluster = match self.mapped(&url) {
            Some(cluster) => cluster.to_owned(),
            None => format!("outbound|{}||{}", url.port, url.host),
        };
        Ok(Endpoint { url, cluster })
    }

    /// The cluster that the configuration names for this URL, if any.
    pub fn mapped(&self, url: &Url) -> Option<&str> {
        let with_port = self.clusters.get(&format!("{}:{}", url.host, url.port));
        with_port.or_else(|| self.clusters.get(&url.host)).map(String::as_str)
    }
}
