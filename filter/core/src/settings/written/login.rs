//! Browser login.

use std::collections::BTreeMap;

use super::{Duration, Filled, Scalar};
use crate::base::time::HOUR;

settings! {
    /// The settings for browser login with OpenID Connect.
    pub struct Login {
        /// Names the entry of `issuers` at which users sign in. It is required if there are several issuers.
        ///
        /// The issuer must support discovery, and cannot have tenants. Its `key_cache.timeout` sets the
        /// timeouts of the calls to the provider.
        /// Default: the only issuer.
        pub issuer: Option<String>,
        /// Sets the client ID of the application at the provider.
        pub client_id: String,
        /// Names the environment variable that contains the client secret. Without it, the client is a public
        /// client and keeps no refresh token.
        ///
        /// The filter sends the secret with HTTP Basic authentication. It sends the secret in the form body
        /// if the provider offers only that method.
        /// Default: none.
        pub client_secret_env: Option<String>,
        /// Lists every origin at which users open the application, such as `https://app.example.com`.
        /// Wildcards are not supported.
        ///
        /// The filter builds redirect URIs only from this list. It selects the origin that matches the
        /// request's host, or else the `X-Forwarded-Host` header. If neither matches, it uses the first
        /// origin.
        pub origins: Filled<String>,
        /// Lists the scopes that the filter requests at login. The list must contain `openid`.
        ///
        /// Most providers issue a refresh token only if you request `offline_access`. Providers that follow
        /// OpenID Connect strictly also need `prompt: consent` in `parameters`.
        /// Default: `[openid, profile, email]`.
        #[serde(default)]
        pub scopes: Filled<String>,
        /// Adds parameters to the authorization request, such as `audience`, `resource` or `prompt`.
        ///
        /// A parameter does not guarantee a result. Without pushed authorization requests (PAR), a user can
        /// even remove it. So also require the result on a route.
        ///
        /// You cannot set `client_id`, `client_secret`, `code_challenge`, `code_challenge_method`, `max_age`,
        /// `nonce`, `redirect_uri`, `request`, `request_uri`, `response_mode`, `response_type`, `scope` or
        /// `state`.
        /// Default: none.
        #[serde(default)]
        pub parameters: BTreeMap<String, Scalar>,
        /// Names the environment variables that contain the cookie secrets. Each secret needs at least 32
        /// bytes.
        ///
        /// The first secret encrypts new cookies. Any listed secret can decrypt them. All replicas need the
        /// same secrets. Anyone who has a secret can create a session for any user.
        pub cookie_secret_env: Filled<String>,
        /// Sets the path under which the filter serves `/login`, `/callback`, `/logout` and `/session`. Write
        /// it without a trailing slash.
        ///
        /// The filter serves these four endpoints on every host, before it looks at any route.
        /// Default: `/oauth2`.
        pub path: Option<String>,
        /// Sets how long after the login a session ends, even if its tokens are refreshed. It must be greater
        /// than zero.
        #[serde(default = "Duration::of::<{ 12 * HOUR }>")]
        pub max_age: Duration,
    }
}
