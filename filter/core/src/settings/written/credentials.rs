//! Token locations, revocation, DPoP, and the caching of fetched data.

use std::collections::BTreeMap;

use super::{Duration, Filled, Instant, List, forms};
use crate::{
    base::time::{HOUR, MINUTE, SECOND},
    settings::Algorithm,
};

settings! {
    /// A location in a request that can contain a token.
    ///
    /// In a header or a cookie, the token can have `Bearer` and a space before it. The filter removes a token
    /// from the query or the subprotocols before the request goes to OPA or the application.
    #[derive(Clone, PartialEq, Eq)]
    pub enum TokenSource {
        /// The token is in the `Authorization` header, with the `Bearer` or `DPoP` scheme.
        Authorization,
        /// The token is a WebSocket subprotocol in the `Sec-WebSocket-Protocol` header. Only a route's
        /// `token_from` can list this location.
        WebsocketProtocol,
        /// The token is the value of the named header.
        Header(String),
        /// The token is the value of the named cookie. The CSRF check applies to such requests.
        Cookie(String),
        /// The token is the value of the named query parameter. Only a route's `token_from` can list this
        /// location, because URLs often appear in logs.
        Query(String),
    }

    /// The caching of a JWKS, a discovery document, an API key list or a revocation list.
    ///
    /// The filter fetches the data at startup, and again after four fifths of its lifetime. If the filter has
    /// no usable copy, the requests that need the data get 503.
    #[serde(default)]
    pub struct Cache {
        /// Sets the longest lifetime of a fetched copy. It must be greater than zero.
        ///
        /// If the response has a shorter `Cache-Control: max-age`, the filter uses that lifetime, but never
        /// less than `refetch_cooldown`.
        ///
        /// For an API key list or a revocation list, `no-cache` and `no-store` count as `max-age=0`. For a
        /// JWKS or a discovery document, the filter ignores both directives, and also a `max-age=0` that
        /// comes with them.
        /// Default: `10m` in `key_cache`, and `1m` in `cache`.
        pub ttl: Option<Duration>,
        /// Sets how long the filter keeps using an expired copy while its fetches fail.
        ///
        /// A copy can also expire while nothing refreshes it, for example before a rollback to an earlier
        /// URL. In that case, a request first waits for one fetch.
        pub max_stale: Duration,
        /// Sets the shortest time between two fetches that an unknown `kid` or API key causes. It must be
        /// greater than zero.
        ///
        /// The request with the unknown `kid` or API key waits for the fetch that it causes.
        pub refetch_cooldown: Duration,
        /// Sets the timeout of each HTTP call, from `1ms` to `1m`.
        ///
        /// A request waits for a fetch for at most twice this time, plus one second.
        ///
        /// An issuer's `key_cache.timeout` also applies to its introspection calls, and sets the timeouts of
        /// the calls for `login`. A pushed authorization request uses this timeout. A code exchange gets five
        /// times as long, up to one minute. A token refresh or a revocation gets 30 seconds, or this timeout
        /// if it is longer.
        pub timeout: Duration,
    }

    /// The credentials that the filter no longer accepts.
    #[derive(Default)]
    #[serde(default)]
    pub struct Revoked {
        /// Lists revoked tokens by their `jti` claim. Use it when a token has leaked.
        /// Default: none.
        pub token_ids: List<String>,
        /// Lists revoked subjects of any issuer, and revoked owners of API keys. Use it when a user has left.
        /// Default: none.
        pub subjects: List<String>,
        /// Lists revoked API keys by the `id` of their record. Use it when a key has leaked.
        /// Default: none.
        pub api_keys: List<String>,
        /// Lists revoked OAuth clients of any issuer by their ID. Use it when a client has been deleted.
        /// Default: none.
        pub clients: List<String>,
        /// Lists revoked sessions by their `sid` claim. Use it when a user has signed out.
        /// Default: none.
        pub sessions: List<String>,
        /// Maps a subject to a time, and rejects the subject's credentials that were issued earlier. Use it
        /// when a password has changed.
        ///
        /// A token without `iat` and an API key without `created_at` count as issued earlier. For a browser
        /// session, the filter compares the time of the login, and not the time of a refresh.
        /// Default: none.
        pub issued_before: BTreeMap<String, Instant>,
        /// Sets the URL of a revocation list, whose entries are added to the inline entries.
        ///
        /// The URL must serve a JSON object of at most 30 MiB. The object needs at least one of the fields
        /// `token_ids`, `subjects`, `api_keys`, `clients`, `sessions` and `issued_before`.
        /// Default: none.
        pub url: Option<String>,
        /// Names the environment variable that contains the `Authorization` header for `url`. A value without
        /// a space is sent as a Bearer token.
        /// Default: none.
        pub authorization_env: Option<String>,
        /// Configures how the filter fetches and caches the list at `url`.
        pub cache: Cache,
    }

    /// The settings for DPoP proofs (RFC 9449).
    #[serde(default)]
    pub struct Dpop {
        /// Selects whether clients can or must use DPoP. A route's `dpop` overrides this field.
        #[serde(deserialize_with = "forms::false_as_off")]
        pub mode: DpopMode,
        /// Lists the origins that the `htu` claim of a proof can start with. Set it in production, because
        /// the client chooses the `Host` header.
        /// Default: the scheme and host of the request.
        pub origins: List<String>,
        /// Lists the signature algorithms that a proof can use.
        /// Default: all except `ES512`.
        pub algorithms: Filled<Algorithm>,
        /// Sets how far in the past the `iat` claim of a proof can be. It must be greater than zero.
        pub max_age: Duration,
        /// Sets how far in the future the `iat` claim of a proof can be.
        pub clock_skew: Duration,
        /// Requires each proof to contain a nonce that the filter has issued.
        /// Default: none.
        pub nonce: Option<Nonce>,
    }

    /// Whether clients can or must use DPoP.
    ///
    /// In every mode, the filter rejects a DPoP-bound token that is sent with the `Bearer` scheme.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    #[cfg_attr(feature = "schema", derive(serde::Serialize))]
    pub enum DpopMode {
        /// The filter rejects requests that use DPoP. It also reads `false` as `off`, because Kubernetes
        /// converts an unquoted `off` to `false`.
        Off,
        /// The filter accepts both bearer tokens and DPoP-bound tokens.
        Allowed,
        /// The filter rejects tokens that are not DPoP-bound. This does not affect API keys. In `dpop.mode`, it
        /// also does not affect browser sessions.
        Required,
    }

    /// The server nonces for DPoP proofs.
    pub struct Nonce {
        /// Names the environment variable that contains the secret for nonces. The secret needs at least 16
        /// bytes, and must be the same on all replicas.
        pub secret_env: String,
        /// Sets how often the nonce changes. It must be greater than zero.
        ///
        /// The filter accepts the previous nonce for one more period. The response to such a request contains
        /// the new nonce, and has `Cache-Control: no-store`.
        #[serde(default = "Duration::of::<{ 5 * MINUTE }>")]
        pub period: Duration,
    }
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            ttl: None,
            max_stale: Duration(HOUR),
            refetch_cooldown: Duration(10 * SECOND),
            timeout: Duration(3 * SECOND),
        }
    }
}

impl Default for Dpop {
    fn default() -> Self {
        Self {
            mode: DpopMode::Allowed,
            origins: List::default(),
            algorithms: Filled::default(),
            max_age: Duration(MINUTE),
            clock_skew: Duration(30 * SECOND),
            nonce: None,
        }
    }
}
