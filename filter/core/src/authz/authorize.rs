//! Checks an identity against the requirements of its route.

use std::rc::Rc;

use super::{
    BodyCheck, fhir,
    mcp::{McpBody, Message},
    requirement::RequiredNames,
    route::{Action, Rule, Rules},
};
use crate::{
    authn::AuthnConfig,
    base::{
        request::Request,
        text::{Text, holds, holds_any, quote, quote_all},
    },
    identity::{Identity, IdentityHeaders, PreparedIdentity},
    verdict::{Context, ErrorInfo, Reason, Refusal},
};

/// Proof that an identity passed its rule. Nothing else in the crate can make one, and a request with an
/// identity is forwarded in `enforce` mode only through one.
#[derive(Clone)]
pub struct Permit {
    prepared: Rc<PreparedIdentity>,
    fhir: Option<Rc<fhir::FhirAccess>>,
    mcp: Option<McpBody>,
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
        match &self.mcp {
            Some(McpBody::Read(_)) => None,
            Some(stage) => Some(Box::new(stage.clone())),
            None => self.fhir()?.body_check(),
        }
    }

    /// Whether only the body can tell what the request asks for.
    pub fn has_unread_messages(&self) -> bool {
        matches!(self.mcp, Some(McpBody::Unread))
    }

    /// The messages of an MCP request, once its body has been read.
    pub fn messages(&self) -> &[Message] {
        self.mcp.as_ref().map_or(&[], McpBody::messages)
    }

    /// The MCP tools that the request calls, joined by commas.
    pub fn tools(&self) -> Option<String> {
        let tools: Vec<_> = self.messages().iter().filter_map(|message| message.tool.as_deref()).collect();
        (!tools.is_empty()).then(|| tools.join(","))
    }
}

pub fn authorize(
    cx: &Context<'_>,
    request: &Request<'_>,
    rules: Rules<'_>,
    prepared: &Rc<PreparedIdentity>,
) -> Result<Permit, Refusal> {
    let identity = &prepared.identity;
    check_requirements(cx, request, rules.rule, identity)?;
    rules.additional.map_or(Ok(()), |rule| check_requirements(cx, request, rule, identity))?;
    let mut permit = Permit { prepared: Rc::clone(prepared), fhir: None, mcp: None };
    match &rules.rule.action {
        Action::Fhir(fhir) => permit.fhir = Some(Rc::new(fhir.authorize(cx, request, identity)?)),
        Action::Mcp(_) => permit.mcp = Some(McpBody::of(request)?),
        Action::Forward | Action::Refresh => {}
    }
    Ok(permit)
}

/// Checks each tool that the body of an MCP request calls against that tool's own rule.
pub fn authorize_messages(
    cx: &Context<'_>,
    request: &Request<'_>,
    rule: &Rule,
    authn: &AuthnConfig,
    permit: &Permit,
    messages: &Rc<[Message]>,
) -> Result<Permit, Refusal> {
    if let Some(mcp) = rule.mcp() {
        let identity = &permit.prepared.identity;
        mcp.authorize(cx, messages, &|tool| check_tool(cx, request, authn, [rule, tool], identity))?;
    }
    Ok(Permit { mcp: Some(McpBody::Read(Rc::clone(messages))), ..permit.clone() })
}

fn check_tool(
    cx: &Context<'_>,
    request: &Request<'_>,
    authn: &AuthnConfig,
    [route, tool]: [&Rule; 2],
    identity: &Identity,
) -> Result<(), Refusal> {
    cx.check(
        "tool's credential",
        !tool.restricts_credentials || authn.accepts(&tool.acceptance, identity),
        Reason::McpToolDenied,
        &|| (format!("a credential that {} accepts", quote(&tool.label)), identity.method.name().into()),
    )?;
    check_requirements(cx, request, tool, identity).map_err(|mut refusal| {
        // An agent asks for just what the challenge names, and must not lose what the route needs.
        if let ErrorInfo::Scopes(scopes) = &mut refusal.info {
            let mut all = route.scopes.sufficient(&identity.scopes);
            scopes.retain(|scope| !all.contains(scope));
            all.append(scopes);
            *scopes = all;
        }
        refusal
    })
}

fn check_requirements(
    cx: &Context<'_>,
    request: &Request<'_>,
    rule: &Rule,
    identity: &Identity,
) -> Result<(), Refusal> {
    check(cx, "scopes", &rule.scopes, &identity.scopes, Reason::InsufficientScope)
        .map_err(|refusal| refusal.with_info(ErrorInfo::Scopes(rule.scopes.sufficient(&identity.scopes))))?;
    check_roles(cx, &rule.roles, identity)?;
    let reason = if identity.groups_left_out { Reason::GroupsOverage } else { Reason::InsufficientGroup };
    check(cx, "groups", &rule.groups, &identity.groups, reason)?;
    rule.conditions.iter().try_for_each(|condition| condition.check(cx, request, identity))?;
    // Step-up is checked last, so that nobody signs in again only to be denied for another reason.
    rule.step_up.as_ref().map_or(Ok(()), |step_up| step_up.check(cx, identity))
}

fn check_roles(cx: &Context<'_>, requirement: &RequiredNames, identity: &Identity) -> Result<(), Refusal> {
    let held = &identity.roles;
    if identity.roles_unstated {
        return check(cx, "roles", requirement, held, Reason::MissingRolesClaim)
            .map_err(|r| r.with_info(ErrorInfo::Claim("roles".into())));
    }
    check(cx, "roles", requirement, held, Reason::InsufficientRole).map_err(|refusal| {
        let absent = requirement.all_of.iter().find(|role| !holds(held, role));
        let required = absent.map_or_else(|| requirement.any_of.clone(), |role| vec![role.clone()]);
        refusal.with_info(ErrorInfo::Role { required, held: held.iter().map(Text::to_string).collect() })
    })
}

fn check(
    cx: &Context<'_>,
    name: &'static str,
    requirement: &RequiredNames,
    held: &[Text],
    reason: Reason,
) -> Result<(), Refusal> {
    if requirement.is_empty() {
        return Ok(());
    }
    let passed = requirement.all_of.iter().all(|name| holds(held, name))
        && (requirement.any_of.is_empty() || holds_any(held, &requirement.any_of));
    cx.check(name, passed, reason, &|| {
        let lists = [("all of", &requirement.all_of), ("any of", &requirement.any_of)]
            .into_iter()
            .filter(|(_, names)| !names.is_empty());
        let expected: Vec<_> = lists.map(|(kind, names)| format!("{kind} {}", quote_all(names))).collect();
        (expected.join(", and "), quote_all(held))
    })
}
