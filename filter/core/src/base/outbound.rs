//! URLs, and the HTTP calls that the engine asks its host to make.

use std::{fmt, net::IpAddr};

use crate::base::{
    text::{printable, quote},
    time::Millis,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    pub tls: bool,
    /// The host is in lower case. An IPv6 address keeps its brackets.
    pub host: String,
    pub port: u16,
    /// The path and the query, as given.
    pub target: String,
}

#[derive(Debug, thiserror::Error)]
pub enum UrlError {
    #[error("is not an absolute http or https URL")]
    Malformed,
    #[error("holds a user name or a password")]
    UserInfo,
    #[error("is plain http to a host that is not loopback")]
    Insecure,
}

impl Url {
    pub fn parse(text: &str) -> Result<Self, UrlError> {
        let uri: http::Uri = text.parse().map_err(|_| UrlError::Malformed)?;
        let tls = match uri.scheme_str() {
            Some("https") => true,
            Some("http") => false,
            _ => return Err(UrlError::Malformed),
        };
        let authority =
            uri.authority().filter(|authority| !authority.host().is_empty()).ok_or(UrlError::Malformed)?;
        let port = match authority.as_str().strip_prefix(authority.host()) {
            _ if authority.as_str().contains('@') => return Err(UrlError::UserInfo),
            Some("" | ":") => default_port(tls),
            _ => authority.port_u16().ok_or(UrlError::Malformed)?,
        };
        let target =
            uri.query().map_or_else(|| uri.path().to_owned(), |query| format!("{}?{query}", uri.path()));
        Ok(Self { tls, host: authority.host().to_ascii_lowercase(), port, target })
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls { "https" } else { "http" }
    }

    /// The host, with the port unless it is the scheme's default.
    pub fn authority(&self) -> String {
        if self.port == default_port(self.tls) {
            self.host.clone()
        } else {
            format!("{}:{}", self.host, self.port)
        }
    }

    pub fn origin(&self) -> String {
        format!("{}://{}", self.scheme(), self.authority())
    }

    pub fn path(&self) -> &str {
        self.target.split('?').next().unwrap_or_default()
    }

    pub fn address(&self) -> Option<IpAddr> {
        self.host.trim_matches(['[', ']']).parse().ok()
    }

    pub fn is_loopback(&self) -> bool {
        self.host == "localhost" || self.address().is_some_and(|address| address.is_loopback())
    }
}

/// Leaves out the query, which may hold a signature or a key.
impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.origin(), self.path())
    }
}

fn default_port(tls: bool) -> u16 {
    if tls { 443 } else { 80 }
}

/// A URL and the Envoy cluster that reaches it.
#[derive(Clone, Debug)]
pub struct Endpoint {
    pub url: Url,
    pub cluster: String,
}

/// An outbound HTTP call. It has no `Debug`, because its headers may hold a credential.
pub struct Call {
    pub endpoint: Endpoint,
    pub authorization: Option<String>,
    /// The body to post. A call without a body or a frame is a GET.
    pub body: Option<String>,
    /// A gRPC message, in place of `body`.
    pub frame: Option<Vec<u8>>,
    pub content_type: &'static str,
    pub timeout: Millis,
    /// The host does not read a longer response.
    pub most_bytes: usize,
}

impl Call {
    pub const JSON: &str = "application/json";
    pub const FORM: &str = "application/x-www-form-urlencoded";
    pub const GRPC: &str = "application/grpc";

    pub fn payload(&self) -> Option<&[u8]> {
        self.frame.as_deref().or(self.body.as_deref().map(str::as_bytes))
    }

    pub fn method(&self) -> &'static str {
        if self.payload().is_some() { "POST" } else { "GET" }
    }

    /// Every header but the pseudo-headers.
    pub fn headers(&self) -> Vec<(&'static str, &str)> {
        let mut headers = vec![
            ("accept", "application/json, application/jwk-set+json"),
            ("user-agent", concat!("claimgate/", env!("CARGO_PKG_VERSION"))),
        ];
        headers.extend(self.payload().map(|_| ("content-type", self.content_type)));
        headers.extend(self.frame.as_ref().map(|_| ("te", "trailers")));
        headers.extend(self.authorization.as_deref().map(|value| ("authorization", value)));
        headers
    }
}

pub struct Response {
    pub status: u16,
    pub cache_control: String,
    pub body: Vec<u8>,
}

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error(
        "Envoy has no cluster {}; add it (in Istio: a ServiceEntry), or map the host to another under `clusters`. \
         In Istio, a cluster is also missing if a Sidecar resource or `exportTo` hides its host, or if its Service \
         is of type ExternalName or lacks that port",
        quote(.0)
    )]
    UnknownCluster(String),
    #[error(
        "the cluster {} has no healthy host, or its circuit breaker is overflowing. In Istio, the cluster of a \
         headless Service never has a host",
        quote(.0)
    )]
    NoHealthyHost(String),
    #[error("the connection was reset")]
    Reset,
    #[error("the response is over the limit of {0} bytes")]
    TooLarge(usize),
    #[error("{}", status_text(*.0, .1))]
    Status(u16, String),
    #[error("{0}")]
    Other(String),
}

impl CallError {
    pub fn of_grpc(status: &str, message: &str) -> Self {
        Self::Other(format!("gRPC status {}: {}", printable(status, 4), printable(message, 400)))
    }
}

/// The result of a call.
pub type Answer = Result<Response, CallError>;

/// Returns the body of a response with status 200, or says what came instead. `None` means that the wait ended.
pub(crate) fn successful_body(answer: Option<&Answer>) -> Result<&[u8], String> {
    match answer {
        Some(Ok(response)) if response.status == 200 => Ok(&response.body),
        Some(Ok(response)) => Err(response.as_error().to_string()),
        Some(Err(error)) => Err(error.to_string()),
        None => Err("a timeout".into()),
    }
}

impl Response {
    pub fn ok(self) -> Result<Self, CallError> {
        if self.status == 200 { Ok(self) } else { Err(self.as_error()) }
    }

    pub fn as_error(&self) -> CallError {
        // Envoy explains its own failures, such as a refused certificate, in the body. A server's words
        // are not repeated: they could echo the credential.
        let body = String::from_utf8_lossy(&self.body);
        let from_envoy = ["upstream ", "no healthy upstream"].iter().any(|start| body.starts_with(start));
        CallError::Status(self.status, if from_envoy { printable(&body, 400) } else { String::new() })
    }
}

fn status_text(status: u16, explanation: &str) -> String {
    match status {
        300..400 => format!("status {status}; redirects are not followed, so configure the final URL"),
        _ if explanation.is_empty() => format!("status {status}"),
        _ => format!("status {status}: {explanation}"),
    }
}
