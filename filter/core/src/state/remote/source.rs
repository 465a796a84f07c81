//! Where a remote document comes from, and how long it is kept.

use std::{fmt, rc::Rc};

use sha2::{Digest, Sha256};

use super::content::{Content, DocumentKind, Opener, Parser};
use crate::{
    base::{
        outbound::{Call, Endpoint},
        time::Millis,
    },
    settings::{self, Error, Network, Within},
};

#[derive(Clone)]
pub enum Location {
    Url(Endpoint),
    /// The address comes from the server metadata at one of `documents`, which must name one of `issuers`.
    Discovered {
        documents: [Endpoint; 2],
        issuers: Vec<String>,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Timing {
    pub(super) ttl: Millis,
    pub(super) max_stale: Millis,
    pub(super) cooldown: Millis,
    pub(crate) timeout: Millis,
}

impl Timing {
    pub(crate) fn compile(settings: &settings::Cache, default_ttl: Millis) -> Result<Self, Error> {
        Ok(Self {
            ttl: settings.ttl.map_or(Ok(default_ttl), settings::Duration::positive).at("ttl")?,
            max_stale: settings.max_stale.0,
            cooldown: settings.refetch_cooldown.positive().at("refetch_cooldown")?,
            timeout: settings.timeout.as_timeout().at("timeout")?,
        })
    }
}

#[derive(Clone)]
pub struct Source {
    pub kind: DocumentKind,
    pub location: Location,
    /// An optional document may not exist, so it is fetched only once a request needs it.
    pub is_optional: bool,
    /// For a metadata document, these are the names of the endpoints that it must list.
    pub endpoints: Vec<&'static str>,
    /// These endpoints are called only if the metadata lists them.
    pub optional_endpoints: Vec<&'static str>,
    pub(super) parse: Parser,
    pub(super) open: Opener,
    authorization: Option<String>,
    pub(super) timing: Timing,
    /// The digest of everything that decides which document a fetch returns.
    digest: [u8; 32],
}

impl Source {
    pub(super) fn new<T: Content>(
        location: Location,
        authorization: Option<String>,
        timing: Timing,
        network: &Network,
    ) -> Self {
        let kind = T::kind();
        // Plugins and configuration versions share a copy exactly when they would fetch the same one.
        let (Endpoint { url, cluster }, issuers) = match &location {
            Location::Url(endpoint) => (endpoint, &[][..]),
            Location::Discovered { documents: [first, _], issuers } => (first, &issuers[..]),
        };
        let identity = (url.origin(), &url.target, cluster, issuers, &authorization, network.allow_http);
        let digest = Sha256::digest(crate::base::text::to_json(&identity)).into();
        Self {
            kind,
            parse: |body| Ok(Rc::new(T::parse(body)?)),
            open: |pages| Some(Rc::new(T::open(pages)?)),
            location,
            is_optional: false,
            endpoints: Vec::new(),
            optional_endpoints: Vec::new(),
            authorization,
            timing,
            digest,
        }
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.digest == other.digest && self.kind == other.kind && self.timing == other.timing
    }

    /// Tells this source from others of its kind.
    pub(crate) fn id(&self) -> u64 {
        self.digest.first_chunk().copied().map_or(0, u64::from_le_bytes)
    }

    /// The key under which earlier releases store this document. It is only read.
    pub(super) fn released_key(&self) -> String {
        let form = if self.kind.is_list() { 2 } else { 1 };
        format!("claimgate/{form}/{}/{}", self.kind.name(), hex::encode(self.digest))
    }

    pub fn call(&self, endpoint: Endpoint) -> Call {
        Call {
            endpoint,
            authorization: self.authorization.clone(),
            body: None,
            frame: None,
            content_type: Call::JSON,
            timeout: self.timing.timeout,
            most_bytes: self.kind.most_bytes(),
        }
    }
}

/// Shows the URL without its query, or the issuer whose keys are discovered.
impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.location {
            Location::Url(endpoint) => endpoint.url.fmt(f),
            Location::Discovered { issuers, .. } => f.write_str(issuers.first().map_or("", String::as_str)),
        }
    }
}
