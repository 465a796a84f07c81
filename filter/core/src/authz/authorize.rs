//! Checks an identity against the requirements of its route.

use std::rc::Rc;

use super::{
    BodyCheck, any_of, claim_checks,
    downstream::Downstream,
    fhir,
    mcp::{Mcp, Message, MetRule, lists::Visibility},
    route::{Action, Rule, Rules},
};
use crate::{
    authn::AuthnConfig,
    base::{request::Request, text::quote},
    identity::{Identity, IdentityHeaders, Method, PreparedIdentity},
    verdict::{Context, Reason, Refusal},
};

/// Proof that an identity passed its rule. Nothing else in the crate can make one, and a request with an
/// identity is forwarded in `enforce` mode only through one.
#[derive(Clone)]
pub struct Permit {
    prepared: Rc<PreparedIdentity>,
    fhir: Option<Rc<fhir::FhirAccess>>,
}

impl Permit {
    pub fn prepared(&self) -> &Rc<PreparedIdentity> {
        &self.prepared
    }

    pub(super) fn fhir(&self) -> Option<&fhir::FhirAccess> {
        self.fhir.as_deref()
    }

    /// A header for this request alone, beside those of its identity.
    pub fn header(&self, identity_headers: &IdentityHeaders) -> Option<(String, String)> {
        self.fhir()?.delegated().map(|names| (identity_headers.fhir_delegated.clone(), names))
    }

    /// What the body still has to pass.
    pub fn body_check(&self) -> Option<Box<dyn BodyCheck>> {
        self.fhir()?.body_check()
    }
}

/// What a rule's requirements are checked against, besides the identity.
#[derive(Clone, Copy)]
pub struct Authorizer<'a> {
    pub cx: &'a Context<'a>,
    pub request: &'a Request<'a>,
    pub authn: &'a AuthnConfig,
    pub downstream: &'a Downstream,
}

impl Authorizer<'_> {
    pub fn authorize(&self, rules: Rules<'_>, prepared: &Rc<PreparedIdentity>) -> Result<Permit, Refusal> {
        let (&Self { cx, request, .. }, identity) = (self, &prepared.identity);
        self.check_rule(rules.rule, identity)?;
        if let Some(additional) = rules.additional.filter(|rule| !rule.is_public_for(self.downstream)) {
            self.check_rule(additional, identity)?;
        }
        let fhir = match &rules.rule.action {
            Action::Fhir(fhir) => Some(Rc::new(fhir.authorize(cx, request, identity)?)),
            Action::Mcp(_) | Action::Forward | Action::Refresh => None,
        };
        Ok(Permit { prepared: Rc::clone(prepared), fhir })
    }

    /// Checks each message of an MCP request against the rules for its tool, resource or prompt.
    pub fn authorize_messages(
        &self,
        route: &Rule,
        permit: &Permit,
        messages: &[Message],
    ) -> Result<Vec<MetRule>, Refusal> {
        let Some(mcp) = route.mcp() else { return Ok(Vec::new()) };
        let (&Self { cx, request, .. }, identity) = (self, &permit.prepared.identity);
        mcp.authorize(cx, messages, route.asks_opa, &|rule, reason| {
            let name =
                if reason == Reason::McpToolDenied { "tool's credential" } else { "rule's credential" };
            cx.check(name, self.is_accepted(rule, identity), reason, &|| {
                (format!("a credential that {} accepts", quote(&rule.label)), identity.method.name().into())
            })?;
            claim_checks::check_all(cx, request, rule, identity)
                .map_err(|refusal| claim_checks::with_route_scopes(refusal, route, identity))
        })
    }

    /// Decides what the lists of an MCP server may name for this caller.
    pub fn visibility(&self, mcp: &Mcp<Rule>, caller: Option<&Identity>, is_traced: bool) -> Visibility {
        let untraced = &self.cx.untraced();
        mcp.visibility(if is_traced { self.cx } else { untraced }, &|rule| match caller {
            // Signing in can bring any scope, but it is not known to bring a role, a group or a claim.
            None => {
                !rule.restricts_credentials
                    && rule.roles.is_empty()
                    && rule.groups.is_empty()
                    && rule.conditions.is_empty()
            }
            Some(identity) if !self.is_accepted(rule, identity) => false,
            // An API key and a certificate cannot ask for a scope or a step-up.
            Some(identity) if matches!(identity.method, Method::ApiKey | Method::Mtls) => {
                claim_checks::check_all(untraced, self.request, rule, identity).is_ok()
            }
            Some(identity) => claim_checks::check_attributes(untraced, self.request, rule, identity).is_ok(),
        })
    }

    fn check_rule(&self, rule: &Rule, identity: &Identity) -> Result<(), Refusal> {
        let &Self { cx, request, authn, downstream } = self;
        if rule.alternatives.is_empty() {
            return claim_checks::check_all(cx, request, rule, identity);
        }
        claim_checks::check_scopes(cx, rule, identity)?;
        claim_checks::check_attributes(cx, request, rule, identity)?;
        // What a client cannot change is checked first. A failed scope or step-up is then all that is missing.
        let check_caller = |cx: &Context<'_>, alternative: &Rule| {
            authn.check_accepted(cx, &alternative.acceptance, identity)?;
            claim_checks::check_attributes(cx, request, alternative, identity)?;
            claim_checks::check_scopes(cx, alternative, identity)?;
            claim_checks::check_step_up(cx, alternative, identity)
        };
        any_of::check(cx, rule, downstream, &check_caller)
            .map_err(|refusal| claim_checks::with_route_scopes(refusal, rule, identity))?;
        claim_checks::check_step_up(cx, rule, identity)
    }

    fn is_accepted(&self, rule: &Rule, identity: &Identity) -> bool {
        !rule.restricts_credentials
            || self.authn.check_accepted(&self.cx.untraced(), &rule.acceptance, identity).is_ok()
    }
}
