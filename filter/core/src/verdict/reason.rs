//! Every reason for a refusal. Status, challenge, body, counter, log field and hint derive from it.

/// The reasons that a client cannot tell apart by status and error code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ErrorClass {
    BadRequest,
    Missing,
    Invalid,
    Issuer,
    Audience,
    Claim,
    Proof,
    Nonce,
    StepUp,
    RolesClaim,
    Role,
    Scope,
    Forbidden,
    Limited,
    Unavailable,
}

macro_rules! reasons {
    ($($variant:ident $name:literal $class:ident $description:literal $hint:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Reason { $($variant),* }

        impl Reason {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name in counters and logs.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            pub(crate) fn class(self) -> ErrorClass {
                match self { $(Self::$variant => ErrorClass::$class),* }
            }

            /// What the client is told. It holds nothing from the request or the configuration.
            pub fn description(self) -> &'static str {
                match self { $(Self::$variant => $description),* }
            }

            /// What the operator can do about it.
            pub fn hint(self) -> &'static str {
                match self { $(Self::$variant => $hint),* }
            }
        }
    };
}

reasons! {
    AmbiguousPath "ambiguous_path" BadRequest "The request path is ambiguous"
        "Servers could read this path in ways that fall under different rules. Send it without dot segments, doubled slashes, semicolons or encoded slashes, or cover every reading with one `prefix` route.";
    PathTooLong "path_too_long" BadRequest "The request path is over the limit of 16384 bytes"
        "Move the data into the query or the body.";
    MultipleCredentials "multiple_credentials" BadRequest "The request has more than one credential"
        "Send one token or one API key. Where the application has a key header of its own, give the route `accept: [jwt]`.";
    CredentialInQuery "credential_in_query" BadRequest "Credentials are not accepted in the query"
        "Send the credential in a header, and replace it: URLs end up in logs. A route's `token_from` can allow the query.";
    TlsRequired "tls_required" Forbidden "Credentials are accepted only over TLS"
        "Call the https address, and replace the credential. If TLS ends before Envoy, trust that proxy's X-Forwarded-Proto with xff_num_trusted_hops, or with `trust_forwarded_for` in a sidecar.";
    CrossSiteRequest "cross_site_request" Forbidden "A cookie does not authenticate a request from another site"
        "Send the credential in a header, or list the page's origin in `cors.origins`, with `allow_credentials`.";
    MissingCredential "missing_credential" Missing "Authentication is required"
        "Send a token or an API key, or give the route `auth: public` or `auth: optional`.";
    MalformedCredential "malformed_credential" Invalid "The credential is malformed"
        "Send the scheme, a space and the credential, with nothing after it.";
    CredentialNotAccepted "credential_not_accepted" Invalid "This kind of credential is not accepted here"
        "Send a kind that the route's `accept` lists. API keys need an `api_keys` section, tokens an issuer.";

    TokenTooLarge "token_too_large" Invalid "The token is over the limit of 32768 bytes"
        "Have the provider put fewer groups or roles into the token.";
    TokenTooDeep "token_too_deep" Invalid "The token is nested past the limit of 32 levels"
        "Have the provider flatten the claim.";
    MalformedToken "malformed_token" Invalid "The token is malformed"
        "Send a signed JWT, or give the issuer `introspection`. Many providers issue opaque tokens unless the client asks for an audience or a resource.";
    EncryptedToken "encrypted_token" Invalid "The token is encrypted"
        "Give the issuer `introspection`, or turn off access-token encryption at the provider (OpenIddict: DisableAccessTokenEncryption).";
    AlgorithmNotAllowed "algorithm_not_allowed" Invalid "The token's algorithm is not allowed"
        "List the algorithm in the issuer's `algorithms`. HS256 and none are never accepted.";
    UnsupportedHeader "unsupported_header" Invalid "The token has a critical header that is not supported"
        "Have the provider leave out `crit`.";
    GraphToken "graph_token" Invalid "The token is for Microsoft Graph and cannot be verified"
        "Have the client ask for a scope of your own API, such as api://APP_ID/.default.";
    WrongTokenType "wrong_token_type" Invalid "The token is not an access token"
        "Send the access token, not the ID or refresh token, or correct the issuer's `typ`.";
    UnknownIssuer "unknown_issuer" Issuer "The token's issuer is not trusted"
        "Add the issuer, spelled exactly as in the token's `iss`, or add its tenant to `tenants`.";
    IssuerRetired "issuer_retired" Invalid "The token's issuer is no longer accepted"
        "Move the client to the new issuer, or postpone `accept_until`.";
    IssuerNotAccepted "issuer_not_accepted" Issuer "The token's issuer is not accepted here"
        "Add the issuer's name to the route's `issuers`.";
    UnknownKey "unknown_key" Invalid "The token's signing key is not known"
        "Check that the issuer's JWKS publishes this kid for this algorithm. Tokens of Okta's org server cannot be verified: use a custom authorization server.";
    TooManyKeys "too_many_keys" Invalid "The token fits more keys than the limit of 16"
        "Have the provider put a distinct kid on each key and into each token.";
    BadSignature "bad_signature" Invalid "The token's signature is not valid"
        "The token was changed, or signed with another key. Check that `jwks_uri` belongs to this issuer.";
    TokenExpired "token_expired" Invalid "The token has expired"
        "Get a new token. If new tokens fail, compare the clocks with `clock_skew`.";
    TokenNotYetValid "token_not_yet_valid" Invalid "The token is not valid yet"
        "Its nbf or iat is in the future. Compare the clocks with `clock_skew`.";
    WrongAudience "wrong_audience" Audience "The token is for another audience"
        "Have the client ask for a token for this API, or add the audience to `audiences`.";
    WrongClient "wrong_client" Audience "The token was issued to another client"
        "Add the client to the issuer's `clients`.";
    TokenInactive "token_inactive" Invalid "The token is not active"
        "Its issuer does not know it, or it is expired or revoked there. Some providers say the same when the introspecting client is not among the token's audiences.";
    MissingClaim "missing_claim" Claim "The token lacks a required claim"
        "Have the provider add the claim to access tokens, or take it out of `required_claims`. A user's token always needs a subject: Keycloak sends `sub` only to clients with its `basic` scope.";
    InvalidClaim "invalid_claim" Invalid "The token has a claim of the wrong form"
        "Times must be numbers, the issuer a string, and the audience a string or a list of strings.";
    InvalidSubject "invalid_subject" Invalid "The token's subject is not valid"
        "The subject must not be empty, and must fit `subject_format`. `claims.subject` picks another claim.";
    TenantMismatch "tenant_mismatch" Invalid "The token's tenant does not match its issuer"
        "The tid claim must name the tenant in iss. Get the token from that tenant.";
    TokenRevoked "token_revoked" Invalid "The token has been revoked"
        "Its jti is in `revoked.token_ids`. Get a new token.";
    SubjectRevoked "subject_revoked" Invalid "The credential has been revoked"
        "Its subject or owner is in `revoked.subjects`.";
    ClientRevoked "client_revoked" Invalid "The credential has been revoked"
        "Its client is in `revoked.clients`.";
    SessionRevoked "session_revoked" Invalid "The credential has been revoked"
        "Its sid is in `revoked.sessions`. Sign in again.";
    IssuedBeforeCutoff "issued_before_cutoff" Invalid "The credential has been revoked"
        "It is older than its subject's instant in `revoked.issued_before`, or does not say how old it is. Get a new one.";

    InvalidApiKey "invalid_api_key" Invalid "Invalid API key"
        "No record matches. If this is an opaque token, give its issuer `introspection`. If it is a key, check that the key is whole, and that the pepper is the one it was created with. A salted record is found only by a key that names its id, or through `key import --salted`.";
    ApiKeyTooLarge "api_key_too_large" Invalid "The API key is over the limit of 1024 bytes"
        "Issue a key with `claimgate key new`.";
    ApiKeyExpired "api_key_expired" Invalid "The API key has expired"
        "Issue a new key with `claimgate key new` or `claimgate key rotate`.";
    ApiKeyRevoked "api_key_revoked" Invalid "The API key has been revoked"
        "Its record has `revoked_at`, or its id is in `revoked.api_keys`. Issue a new key.";
    ApiKeyLifetime "api_key_lifetime" Invalid "The API key has a longer life than is allowed"
        "Its record has no `expires_at`, or one past `api_keys.max_lifetime`. Issue a key with `--expires`.";
    TestKeyRefused "test_key_refused" Invalid "Test keys are not accepted here"
        "Use an sk_live_ key, or set `api_keys.allow_test_keys`.";

    SessionInvalid "session_invalid" Missing "Authentication is required"
        "The session's cookie is changed or cut, or was sealed with another secret, issuer or client. All replicas need the same `login.cookie_secret_env`.";
    SessionEnded "session_ended" Missing "The session has ended"
        "It is past `login.max_age`, its token has expired without a refresh token, or the provider refused the refresh. A navigation signs in again.";
    SessionTooLarge "session_too_large" BadRequest "The session is over the limit of 32000 bytes"
        "Have the provider put fewer groups or roles into its tokens, or into only one of them.";
    SessionNotKept "session_not_kept" BadRequest "The browser did not keep the session's cookies"
        "The browser, or a proxy before Envoy, drops cookies of this size. Have the provider put less into its tokens.";
    LoginUnknown "login_unknown" BadRequest "This sign-in is already over, or was not started in this browser"
        "The callback was used before, came after 15 minutes, or came without its cookie. If every sign-in fails, the host that users open is missing from `login.origins`.";
    LoginDenied "login_denied" Forbidden "The identity provider did not sign you in"
        "The detail has the provider's words: the user declined, is not assigned to the client, or a scope is unknown there.";
    LoginInvalid "login_invalid" BadRequest "The identity provider's answer is not valid"
        "The detail names the check that failed: the response's iss, the code, or the ID token's signature, audience, times or nonce.";

    DpopRequired "dpop_required" Invalid "A DPoP-bound token is required"
        "Use the DPoP scheme with a bound token, or give the route `dpop: allowed`.";
    DpopNotAccepted "dpop_not_accepted" Invalid "DPoP is not accepted here"
        "Send an unbound Bearer token, or give the route `dpop: allowed`.";
    BoundTokenAsBearer "bound_token_as_bearer" Invalid "The token is bound to a key and needs a DPoP proof"
        "Send it with the DPoP scheme and a DPoP header.";
    TokenNotBound "token_not_bound" Invalid "The token is not bound to a DPoP key"
        "Send a proof to the token endpoint too, so that the token gets cnf.jkt.";
    DpopKeyMismatch "dpop_key_mismatch" Invalid "The token is bound to another key"
        "Sign the proof with the key that was used at the token endpoint.";
    DpopProofMissing "dpop_proof_missing" Proof "Exactly one DPoP proof is required"
        "Send one DPoP header.";
    DpopProofTooLarge "dpop_proof_too_large" Proof "The DPoP proof is over the limit of 8192 bytes"
        "Leave certificates and extra claims out of the proof.";
    DpopProofInvalid "dpop_proof_invalid" Proof "The DPoP proof is not valid"
        "A proof is a JWT of type dpop+jwt, signed by the public jwk in its header, with jti, htm, htu, iat and ath.";
    DpopProofMismatch "dpop_proof_mismatch" Proof "The DPoP proof is for another request"
        "Its htm, htu and ath must match this request. Behind a load balancer, list the public origins in `dpop.origins`.";
    DpopProofExpired "dpop_proof_expired" Proof "The DPoP proof is too old, or from the future"
        "Make a new proof for each request, and compare the client's clock with `dpop.max_age` and `dpop.clock_skew`.";
    DpopReplayed "dpop_replayed" Proof "The DPoP proof was already used"
        "Make a new proof for each request, retries included.";
    DpopNonceRequired "dpop_nonce_required" Nonce "The DPoP proof needs a current nonce"
        "Repeat the request with the value of the DPoP-Nonce header. All replicas need the same nonce secret.";
    DpopShareUsed "dpop_share_used" Limited "Too many DPoP proofs from this client"
        "One identity holds its whole share of the replay table. Raise `limits.dpop_replay_entries` or shorten `dpop.max_age`.";
    DpopTableFull "dpop_table_full" Unavailable "The DPoP replay table is full"
        "Raise `limits.dpop_replay_entries` or shorten `dpop.max_age`.";
    CertificateMismatch "certificate_mismatch" Invalid "The token is bound to another client certificate"
        "Connect with the certificate that was used at the token endpoint. This Envoy must terminate that TLS connection.";
    UnsupportedConfirmation "unsupported_confirmation" Invalid "The token's binding cannot be checked"
        "Only cnf.jkt and cnf.x5t#S256 are supported.";

    RouteDenied "route_denied" Forbidden "This request is not allowed"
        "Its route has `auth: deny`. Put a route for what may pass before that one.";
    UnmatchedRequest "unmatched_request" Forbidden "This request is not allowed"
        "No route matches, and `unmatched` is `deny`. Add a route, or send the path as the route spells it.";
    InsufficientScope "insufficient_scope" Scope "The credential lacks a required scope"
        "Have the client ask for the scope, or add it to the key's record.";
    InsufficientRole "insufficient_role" Role "The caller lacks a required role"
        "Grant the role, or add an entry to `role_mappings`.";
    MissingRolesClaim "missing_roles_claim" RolesClaim "The token has no roles"
        "Have the provider add roles to access tokens, or point `claims.roles` at them.";
    InsufficientGroup "insufficient_group" Forbidden "The caller is not in a required group"
        "Add the caller to the group, or point `claims.groups` at the right claim.";
    GroupsOverage "groups_overage" Forbidden "The token's groups were left out by its issuer"
        "Entra ID leaves out the groups of a user who has over 200. Emit only groups assigned to the application, or use app roles.";
    ClaimMismatch "claim_mismatch" Forbidden "The credential does not meet a condition of this route"
        "Compare the claim with the route's `claims`.";
    StepUpRequired "step_up_required" StepUp "A stronger or more recent sign-in is required"
        "Have the user sign in again, with the `acr_values` and `max_age` of the challenge. Tokens need acr and auth_time.";
    FhirUnknownRequest "fhir_unknown_request" Forbidden "The request is not a known FHIR interaction"
        "Check the method, the resource type and the id, or put a route for this path before the FHIR route.";
    FhirUndecidable "fhir_undecidable" Forbidden "The FHIR request cannot be authorized by its scopes alone"
        "If the FHIR server or OPA enforces this itself, list it in the route's `fhir.delegate`.";
    FhirBodyUnreadable "fhir_body_unreadable" BadRequest "A search body must be a plain form within the limit of 65536 bytes"
        "Send application/x-www-form-urlencoded without compression.";
    McpToolDenied "mcp_tool_denied" Forbidden "This tool is not allowed"
        "Its rule has `auth: deny`, or it has none and `mcp.other_tools` is `deny`. If the rule's `accept` or `issuers` refused it, use another credential.";
    McpBodyUnreadable "mcp_body_unreadable" BadRequest "An MCP request must be plain, unambiguous JSON within the limit of 1048576 bytes"
        "POST application/json in UTF-8 without compression. No member may be repeated, or differ from method, params or name only in case.";
    McpHeaderMismatch "mcp_header_mismatch" BadRequest "Mcp-Method or Mcp-Name does not match the body"
        "Send the body's own method and name in these headers, or leave them out.";
    OpaDenied "opa_denied" Forbidden "The request is denied by policy"
        "OPA answered false, or the rule is undefined. Check the policy and the path in `opa.url`.";

    RateLimited "rate_limited" Limited "The rate limit is exceeded"
        "Wait for Retry-After, or raise `rate_limit`.";
    RateLimitTableFull "rate_limit_table_full" Limited "The rate-limit table is full"
        "Raise `limits.rate_limit_entries`.";
    SourceThrottled "source_throttled" Limited "Too many failed attempts from this address"
        "Wait for Retry-After. If many clients share the address, make Envoy see their own, or raise `failed_auth.threshold`.";

    KeysUnavailable "keys_unavailable" Unavailable "The issuer's keys are not available"
        "The detail names the failed fetch. Check the cluster, its TLS settings and the provider.";
    ApiKeysUnavailable "api_keys_unavailable" Unavailable "The API keys are not available"
        "The detail names the failed fetch of `api_keys.url`.";
    RevocationsUnavailable "revocations_unavailable" Unavailable "The revocation list is not available"
        "The detail names the failed fetch of `revoked.url`.";
    IntrospectionUnavailable "introspection_unavailable" Unavailable "The token's issuer cannot be asked about it"
        "The detail names the failed call. Status 401 means a wrong `client_id` or secret. Too many calls at once: raise `limits.introspections`.";
    LoginUnavailable "login_unavailable" Unavailable "The identity provider is not available"
        "The detail names the failed call. invalid_client means a wrong `login.client_id` or secret, and invalid_request often a redirect URI that is not registered.";
    FleetUnavailable "fleet_unavailable" Unavailable "The rate-limit service is not available"
        "The detail names the failure. Check the service, its Redis, that its cluster speaks HTTP/2, and that it has what `claimgate render ratelimit` prints.";
    OpaUnavailable "opa_unavailable" Unavailable "The policy service is not available"
        "Check that OPA runs, that its cluster exists, and `opa.timeout`.";
    TooManyWaiters "too_many_waiters" Unavailable "The limit of waiting requests is reached"
        "A fetch is slow. Check the provider, or raise `limits.waiters`.";
    StoreUnavailable "store_unavailable" Unavailable "A shared counter could not be updated"
        "Workers kept overwriting each other's update. Retry, and report it if it lasts.";
}

impl Reason {
    /// Whether the client presented a credential that is not valid.
    pub(crate) fn is_failed_authentication(self) -> bool {
        matches!(
            self.class(),
            ErrorClass::Invalid
                | ErrorClass::Issuer
                | ErrorClass::Audience
                | ErrorClass::Claim
                | ErrorClass::Proof
        )
    }
}
