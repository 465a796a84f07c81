//! The rules of routes that serve MCP or FHIR.

use super::{Accept, Auth, Condition, Either, Filled, List, Needs, RateLimit, StepUp};

settings! {
    /// The rules for the tools of an MCP server.
    #[derive(Default)]
    #[serde(default)]
    pub struct Mcp {
        /// Lists the rules for tools. A `tools/call` must meet the first rule that matches the tool's name,
        /// and also the requirements of the route.
        /// Default: none.
        pub tools: Filled<Tool>,
        /// Selects what happens to a call of a tool that matches no rule.
        pub other_tools: OtherTools,
    }

    /// The requirements for calling some tools of an MCP server.
    ///
    /// If a tool's name matches a rule only in a different letter case, the call must meet that rule too. If
    /// one call in a batch is denied, the filter denies the entire batch.
    #[derive(Clone)]
    pub struct Tool {
        /// Lists the names of the tools. `*` matches any number of characters, and `?` matches one character.
        pub name: Filled<String>,
        /// Selects whether these tools can be called. Only `required` and `deny` are valid here.
        #[serde(default)]
        pub auth: Auth,
        /// Lists the kinds of credential that can call these tools.
        /// Default: all that the route accepts.
        #[serde(default)]
        pub accept: Filled<Accept>,
        /// Names the issuers whose tokens and sessions can call these tools. It does not restrict API keys.
        /// Default: all that the route accepts.
        #[serde(default)]
        pub issuers: Filled<String>,
        /// Lists the required scopes. With a plain list, the caller needs all of them.
        /// Default: none.
        #[serde(default)]
        pub scopes: Either<Filled<String>, Needs>,
        /// Lists the required roles. With a plain list, the caller needs at least one of them.
        /// Default: none.
        #[serde(default)]
        pub roles: Either<Filled<String>, Needs>,
        /// Lists the required groups. With a plain list, the caller needs at least one of them.
        /// Default: none.
        #[serde(default)]
        pub groups: Either<Filled<String>, Needs>,
        /// Lists conditions on the caller's claims. The caller must meet all of them.
        /// Default: none.
        #[serde(default)]
        pub claims: Filled<Condition>,
        /// Requires a stronger or more recent login for these tools.
        /// Default: none.
        pub step_up: Option<StepUp>,
        /// Sets rate limits that count each call of these tools. The rate limits of the route apply as well.
        /// Default: none.
        pub rate_limit: Option<Filled<RateLimit>>,
    }

    /// What happens to a call of a tool that matches no rule.
    #[derive(Clone, Copy, Default, PartialEq, Eq)]
    #[cfg_attr(feature = "schema", derive(serde::Serialize))]
    pub enum OtherTools {
        /// The call only has to meet the requirements of the route.
        #[default]
        Allow,
        /// The call gets 403.
        Deny,
    }

    /// The settings of a FHIR route.
    #[derive(Default)]
    #[serde(default)]
    pub struct Fhir {
        /// Lists the checks that the FHIR server or OPA performs, because the filter cannot perform them.
        ///
        /// A request that needs a check which is not listed gets 403 `fhir_undecidable`. For an allowed
        /// request, the `x-identity-fhir-delegated` header lists the checks that the server must perform.
        /// Default: none.
        pub delegate: List<Delegation>,
    }

    /// A check that the FHIR server or OPA performs instead of the filter.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub enum Delegation {
        /// Allows batch and transaction bundles from a caller with any resource scope. The server must
        /// authorize each entry.
        Bundles,
        /// Allows `$operation`, `_query`, and polling or canceling a bulk job, for a caller with any scope on
        /// the resource type. The server must authorize the operation.
        Operations,
        /// Allows `_include`, `_revinclude`, `_has`, `_filter`, `_list`, `_contained`, `_cascade` and chained
        /// parameters. The server must check the other resource types against the scopes.
        Includes,
        /// Allows scopes with parameters, such as `user/Observation.rs?category=laboratory`. The server must
        /// apply the parameters in `x-identity-scopes`.
        ScopeParameters,
        /// Allows the use of a `patient/` scope beyond the patient's own Patient resource. The server must
        /// restrict the request to the patient in `x-identity-patient`.
        PatientCompartment,
        /// Allows HAPI's next-page requests, `?_getpages=ID`, from a caller with any search scope. The server
        /// must serve a page only to the caller that ran the search.
        Paging,
    }
}
