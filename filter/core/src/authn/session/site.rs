//! The origins at which browsers reach the application, and how our cookies are named there.

use crate::{
    base::text::to_json,
    settings::{Error, origin, sha256},
};

const NAME: &str = "claimgate.";
/// A browser accepts a cookie with this prefix only from the host itself, over https.
const HOST_ONLY: &str = "__Host-";

/// One of `login.origins`.
pub struct Site {
    pub origin: String,
    pub is_secure: bool,
    /// The names of all our cookies on this site start with this.
    pub cookie_prefix: String,
}

impl Site {
    pub fn compile(text: &str, tag: &str) -> Result<Self, Error> {
        if text.contains('*') {
            return Err(Error::new(
                "a login origin cannot contain a wildcard, because it is part of the redirect URI",
                "list each origin",
            ));
        }
        let origin = origin(text)?;
        let is_secure = origin.starts_with("https:");
        Ok(Self { cookie_prefix: cookie_prefix(is_secure, tag), origin, is_secure })
    }

    pub fn has_authority(&self, authority: &[u8]) -> bool {
        let default_port: &[u8] = if self.is_secure { b":443" } else { b":80" };
        let own = self.origin.split_once("://").map_or("", |(_, authority)| authority);
        authority.strip_suffix(default_port).unwrap_or(authority).eq_ignore_ascii_case(own.as_bytes())
    }
}

/// A short digest that keeps the cookies and refreshes of different clients apart.
pub fn tag(issuer: &str, client: &str) -> String {
    hex::encode(sha256(to_json(&[issuer, client]).as_bytes()).first_chunk::<4>().unwrap_or(&[0; 4]))
}

fn cookie_prefix(is_secure: bool, tag: &str) -> String {
    format!("{}{NAME}{tag}.", if is_secure { HOST_ONLY } else { "" })
}

/// Whether a cookie of this name belongs to claimgate, under this configuration or another.
pub fn is_ours(name: &[u8]) -> bool {
    name.strip_prefix(HOST_ONLY.as_bytes()).unwrap_or(name).starts_with(NAME.as_bytes())
}
