//! OAuth protected resources.

use super::{Filled, List};

settings! {
    /// An OAuth protected resource (RFC 9728).
    pub struct Resource {
        /// Sets the public URL of the resource, without a query or a fragment. The resource covers every path
        /// below this URL, and the longest match applies.
        pub resource: String,
        /// Lists the audiences for requests to this resource, which replace the issuer's `audiences`. A
        /// token's `aud` claim must contain at least one of them.
        ///
        /// This field does not affect API keys. The filter ignores a trailing slash after a bare origin, but
        /// not after a path. `claimgate check` warns if an audience differs from `resource` only by such a
        /// slash.
        /// Default: the issuer's `audiences`.
        #[serde(default)]
        pub audiences: Filled<String>,
        /// Restricts the resource to requests for these hosts. Set it if one proxy serves unrelated hosts.
        ///
        /// Without this field, the resource also covers its path on every other host, unless another resource
        /// covers that path there. This prevents a client from bypassing the audience check with a different
        /// `Host` header.
        /// Default: any host.
        #[serde(default)]
        pub hosts: Filled<String>,
        /// Lists the URLs of the authorization servers in the metadata. It restricts nothing, so use a
        /// route's `issuers` for that.
        ///
        /// The default list omits an issuer after its `accept_until`. It also omits an issuer that has
        /// `any_tenant` or is not a URL.
        /// Default: the configured issuers.
        #[serde(default)]
        pub authorization_servers: Filled<String>,
        /// Lists the scopes in the metadata. It does not make any scope required.
        /// Default: none.
        #[serde(default)]
        pub scopes_supported: List<String>,
        /// Lists the scopes that a `WWW-Authenticate` challenge asks for if the route has no `scopes`.
        /// Default: the value of `scopes_supported`.
        pub default_scopes: Option<List<String>>,
        /// Sets the metadata URL in `WWW-Authenticate` challenges. Use it if you publish the metadata
        /// somewhere else.
        /// Default: the well-known URL of the resource.
        pub metadata_url: Option<String>,
        /// Sets a name for people to read. It appears only in the metadata.
        /// Default: none.
        pub resource_name: Option<String>,
        /// Sets the URL of the resource's documentation. It appears only in the metadata.
        /// Default: none.
        pub resource_documentation: Option<String>,
        /// Announces in the metadata that the resource supports certificate-bound tokens (RFC 8705). It does
        /// not change any check.
        #[serde(default)]
        pub tls_client_certificate_bound_access_tokens: bool,
    }
}
