//! Preflights, and refusals that browsers may read. In Istio the CORS filter runs after us.

use super::Reply;
use crate::{
    base::request::Request,
    settings::{self, Error, Origins},
};

const EXPOSED: &str = "WWW-Authenticate, DPoP-Nonce, Retry-After, RateLimit-Limit, RateLimit-Remaining, RateLimit-Reset, RateLimit-Policy";

pub struct Cors {
    allow_preflight: bool,
    origins: Origins,
}

impl Cors {
    pub fn compile(settings: &settings::Cors) -> Result<Self, Error> {
        Ok(Self { allow_preflight: settings.allow_preflight, origins: Origins::compile(settings)? })
    }

    /// Returns the method that a preflight announces, if it may pass. A browser's preflight never has a body.
    pub fn preflight<'a>(&self, request: &Request<'a>) -> Option<&'a [u8]> {
        let is_preflight = self.allow_preflight
            && request.method == b"OPTIONS"
            && request.header("origin").is_some()
            && request.header("content-length").is_none_or(|length| length == b"0")
            && ["transfer-encoding", "upgrade"].into_iter().all(|name| request.header(name).is_none());
        is_preflight.then(|| request.header("access-control-request-method")).flatten()
    }

    pub fn make_readable(&self, request: &Request<'_>, reply: Reply) -> Reply {
        if self.origins.is_empty() {
            return reply;
        }
        let reply = reply.with("vary", "Origin");
        let Some(origin) = request.header("origin").and_then(|origin| self.origins.find(origin)) else {
            return reply;
        };
        let exposed = if request.grpc_web().is_some() {
            format!("{EXPOSED}, grpc-status, grpc-message")
        } else {
            EXPOSED.into()
        };
        let reply =
            reply.with("access-control-allow-origin", origin).with("access-control-expose-headers", exposed);
        if self.origins.allow_credentials {
            reply.with("access-control-allow-credentials", "true")
        } else {
            reply
        }
    }
}
