//! What a route requires of a request.

use crate::{
    authn::{Acceptance, AuthnConfig},
    authz::{
        condition::Condition, fhir::Fhir, matching::Matcher, mcp::Mcp, rate_limit::Limit,
        requirement::RequiredNames, step_up::StepUp,
    },
    identity::IdentityHeaders,
    settings::{self, Auth, By, DpopMode, Error, Settings, Switch, Within, each},
};

pub enum Action {
    Forward,
    /// The request is forwarded after its SMART scopes are checked.
    Fhir(Fhir),
    /// The request is forwarded after each call in its body is checked.
    Mcp(Mcp<Rule>),
    /// The filter refetches the remote documents, and answers the request itself.
    Refresh,
}

pub struct Rule {
    pub label: String,
    pub auth: Auth,
    pub acceptance: Acceptance,
    /// The route has `accept` or `issuers`.
    pub restricts_credentials: bool,
    pub scopes: RequiredNames,
    pub roles: RequiredNames,
    pub groups: RequiredNames,
    pub conditions: Vec<Condition>,
    pub step_up: Option<StepUp>,
    pub limits: Vec<Limit>,
    pub asks_opa: bool,
    pub action: Action,
}

impl Rule {
    pub(super) fn compile(
        route: &settings::Route,
        label: String,
        matcher: &Matcher,
        settings: &Settings,
        authn: &AuthnConfig,
        identity_headers: &mut IdentityHeaders,
    ) -> Result<Self, Error> {
        let counter = matcher.fingerprint();
        let mut rule =
            Self::compile_requirements(route, label, matcher, &counter, settings, authn, identity_headers)?;
        if let Some(mcp) = &route.mcp {
            if route.auth != Auth::Required || !matches!(rule.action, Action::Forward) {
                return Err(Error::new(
                    "MCP tool rules need a route that requires a credential and is not a FHIR route",
                    "make the route `required`, without `fhir`",
                ))
                .at("mcp");
            }
            let mut of_tool = |tool: settings::Route, name: String| {
                let (label, counter) = (format!("{}, tool {name}", rule.label), format!("{counter} {name}"));
                Self::compile_requirements(&tool, label, matcher, &counter, settings, authn, identity_headers)
            };
            rule.action = Action::Mcp(Mcp::compile(mcp, &mut of_tool).at("mcp")?);
        }
        Ok(rule)
    }

    /// Compiles all but `mcp`, so it serves for a tool too. `counter` keeps the rule's own rate limits apart.
    fn compile_requirements(
        route: &settings::Route,
        label: String,
        matcher: &Matcher,
        counter: &str,
        settings: &Settings,
        authn: &AuthnConfig,
        identity_headers: &mut IdentityHeaders,
    ) -> Result<Self, Error> {
        let conditions = each("claims", &route.claims, |condition| {
            Condition::compile(condition, matcher, identity_headers)
        })?;
        let rule = Self {
            acceptance: authn.acceptance(route, &label, identity_headers)?,
            label,
            restricts_credentials: !route.accept.is_empty() || !route.issuers.is_empty(),
            auth: route.auth,
            scopes: RequiredNames::compile(&route.scopes, RequiredNames::all)
                .and_then(RequiredNames::of_scopes)
                .at("scopes")?,
            roles: RequiredNames::compile(&route.roles, RequiredNames::any).at("roles")?,
            groups: RequiredNames::compile(&route.groups, RequiredNames::any).at("groups")?,
            conditions,
            step_up: route
                .step_up
                .as_ref()
                .map(|step_up| StepUp::compile(step_up, identity_headers))
                .transpose()
                .at("step_up")?,
            limits: limits(route, counter, settings, identity_headers).at("rate_limit")?,
            asks_opa: match (route.opa, &settings.opa) {
                (Some(true), None) => {
                    Err(Error::new("this route uses OPA, but OPA is not configured", "set `opa.url`"))
                        .at("opa")?
                }
                (wanted, opa) => opa.is_some() && wanted != Some(false),
            },
            action: action(route, matcher).at("fhir")?,
        };
        rule.check_consistency(route)?;
        Ok(rule)
    }

    fn check_consistency(&self, route: &settings::Route) -> Result<(), Error> {
        let unused_because = match self.auth {
            Auth::Public => Some(("public", "a public route does not read credentials")),
            Auth::Deny => Some(("deny", "every request is denied")),
            _ => None,
        };
        if let Some(((auth, why), field)) = unused_because.zip(self.field_needing_credential(route)) {
            let problem = format!("`auth: {auth}` cannot be combined with `{field}`, because {why}");
            return Err(Error::new(problem, "remove that field, or make the route `required`")).at("auth");
        }
        if self.auth == Auth::Optional && matches!(self.action, Action::Fhir(_)) {
            return Err(Error::new(
                "a FHIR route cannot be optional, because a request without a token has no SMART scopes",
                "make the route `required`",
            ))
            .at("auth");
        }
        Ok(())
    }

    /// Returns the first field that has no effect unless the rule reads a credential.
    fn field_needing_credential(&self, route: &settings::Route) -> Option<&'static str> {
        let counts_callers =
            |limit: &Limit| !limit.is_global && (limit.by != By::Address || self.auth == Auth::Deny);
        let fields = [
            ("scopes", !self.scopes.is_empty()),
            ("roles", !self.roles.is_empty()),
            ("groups", !self.groups.is_empty()),
            ("claims", !self.conditions.is_empty()),
            ("step_up", self.step_up.is_some()),
            ("issuers", self.acceptance.names_issuers()),
            ("fhir", matches!(self.action, Action::Fhir(_))),
            ("accept", !route.accept.is_empty()),
            ("opa", route.opa == Some(true)),
            ("dpop", route.dpop == Some(DpopMode::Required)),
            ("rate_limit", self.limits.iter().any(counts_callers)),
        ];
        fields.iter().find(|(_, is_set)| *is_set).map(|(field, _)| *field)
    }

    pub fn mcp(&self) -> Option<&Mcp<Self>> {
        if let Action::Mcp(mcp) = &self.action { Some(mcp) } else { None }
    }

    /// Whether the rule requires scopes, roles, groups, claims or a step-up.
    pub fn checks_claims(&self) -> bool {
        [&self.scopes, &self.roles, &self.groups].into_iter().any(|required| !required.is_empty())
            || !self.conditions.is_empty()
            || self.step_up.is_some()
    }

    pub(super) fn has_requirements(&self) -> bool {
        self.checks_claims() || self.acceptance.names_issuers() || !matches!(self.action, Action::Forward)
    }

    /// Whether every request that passes this rule is sure to pass `other` too.
    pub(super) fn is_as_strict_as(&self, other: &Self) -> bool {
        self.auth == Auth::Deny || (!other.checks_claims() && self.is_as_strict_except_for_claims(other))
    }

    pub(super) fn is_as_strict_except_for_claims(&self, other: &Self) -> bool {
        let keeps_limits = other
            .limits
            .iter()
            .all(|limit| limit.is_global || self.limits.iter().any(|own| own.is_same(limit)));
        (other.auth == Auth::Public && (keeps_limits || self.auth >= Auth::Required))
            || (self.auth >= other.auth
                && self.acceptance.is_as_strict_as(&other.acceptance)
                && matches!(other.action, Action::Forward)
                && (self.asks_opa || !other.asks_opa || matches!(self.action, Action::Refresh))
                && keeps_limits)
    }
}

fn limits(
    route: &settings::Route,
    counter: &str,
    settings: &Settings,
    identity_headers: &mut IdentityHeaders,
) -> Result<Vec<Limit>, Error> {
    match (&route.rate_limit, &settings.rate_limit) {
        (Some(Switch::With(own)), _) => Limit::compile_all(own, Some(counter), settings, identity_headers),
        (Some(Switch::On), _) => {
            Err(Error::new("`true` is not a rate limit", "write {requests, per}, or false for no limit"))
        }
        (None, Some(global)) => Limit::compile_all(global, None, settings, identity_headers),
        (Some(Switch::Off), _) | (None, None) => Ok(Vec::new()),
    }
}

fn action(route: &settings::Route, matcher: &Matcher) -> Result<Action, Error> {
    let delegated = match &route.fhir {
        Switch::Off => return Ok(Action::Forward),
        Switch::On => &[][..],
        Switch::With(fhir) => &fhir.delegate,
    };
    if route.prefix.is_none() {
        return Err(Error::new("a FHIR route needs a base path", "set it in `prefix`, like /fhir"));
    }
    Ok(Action::Fhir(Fhir::new(matcher.depth(), delegated)))
}
