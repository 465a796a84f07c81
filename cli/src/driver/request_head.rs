//! The method, the URL and the headers of a request that the command makes up.

use claimgate_core::Header;

#[derive(Clone)]
pub struct RequestHead {
    pub method: String,
    pub scheme: String,
    pub authority: String,
    /// The path and the query.
    pub target: String,
    /// The headers, with their names in lower case.
    pub headers: Vec<(String, String)>,
}

impl RequestHead {
    pub const REMEDY: &str = "write it like https://api.example.com/orders or /orders";

    /// Returns `None` if `url` is neither a URL nor a path. A path is appended to `base`.
    pub fn new(method: &str, url: &str, base: &str, mut headers: Vec<(String, String)>) -> Option<Self> {
        // The path is taken as it is written, because odd paths are often what needs explaining.
        let url = url.split('#').next().unwrap_or_default();
        let url =
            if url.starts_with('/') { format!("{}{url}", base.trim_end_matches('/')) } else { url.into() };
        let (scheme, rest) = url.split_once("://")?;
        let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let host = headers.iter().position(|(name, _)| name == "host").map(|index| headers.remove(index).1);
        Some(Self {
            method: method.into(),
            scheme: scheme.into(),
            authority: host.unwrap_or(authority.into()),
            target: if target.starts_with('/') { target.into() } else { format!("/{target}") },
            headers,
        })
    }

    pub fn path(&self) -> &str {
        self.target.split('?').next().unwrap_or_default()
    }

    pub fn to_headers(&self) -> Vec<Header> {
        let pseudo = [
            (":method", &self.method),
            (":scheme", &self.scheme),
            (":authority", &self.authority),
            (":path", &self.target),
        ];
        let all = pseudo.into_iter().chain(self.headers.iter().map(|(name, value)| (name.as_str(), value)));
        all.map(|(name, value)| (name.to_owned(), value.clone().into_bytes())).collect()
    }
}
