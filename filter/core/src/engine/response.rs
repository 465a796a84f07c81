//! The headers that the stages collect for a request's response, whoever ends up sending it.

use crate::{authz::RateLimitStatus, base::time::Millis};

#[derive(Default)]
pub struct ResponseHeaders {
    /// The cookies of a refreshed session. A refresh token may work only once, so the browser must get them.
    pub set_cookies: Vec<String>,
    /// The nonce for the client's next DPoP proof.
    pub dpop_nonce: Option<String>,
    /// The status of the rate limit that has the fewest requests left.
    rate_limit: Option<RateLimitStatus>,
}

impl ResponseHeaders {
    pub fn note_rate_limit(&mut self, status: RateLimitStatus) {
        if self.rate_limit.is_none_or(|known| status.remaining < known.remaining) {
            self.rate_limit = Some(status);
        }
    }

    /// The headers that renew the client's credentials. Every response gets them, a refusal too.
    pub fn renewals(&self) -> Vec<(&'static str, String)> {
        let mut headers = Vec::new();
        for cookie in &self.set_cookies {
            headers.push(("set-cookie", cookie.clone()));
        }
        if let Some(nonce) = &self.dpop_nonce {
            headers.push(("dpop-nonce", nonce.clone()));
        }
        headers
    }

    /// The headers for a response that the application or Envoy sends.
    pub fn for_forwarded(&self, now: Millis) -> Vec<(&'static str, String)> {
        let mut headers = self.renewals();
        if !headers.is_empty() {
            headers.push(("cache-control", "no-store".into()));
        }
        if let Some(status) = self.rate_limit {
            headers.extend(status.headers(now));
        }
        headers
    }
}
