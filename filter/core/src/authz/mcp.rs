//! Rules for the tools, resources and prompts of an MCP server.

mod arguments;
mod body;
pub mod lists;
mod patterns;
pub mod session;
mod uri;

use std::{cell::LazyCell, rc::Rc};

pub use self::body::McpBody;
use self::{
    arguments::{ArgumentCondition, check_unambiguous},
    lists::Visibility,
    patterns::Patterns,
    session::{SessionKeys, session_ids},
};
use super::json_rpc::unreadable;
pub use super::json_rpc::{Message, Target, names_of};
use crate::{
    base::{
        json::Json,
        limits,
        request::Request,
        text::{quote, quote_or_none},
    },
    identity::Identity,
    settings::{self, Auth, Environment, Error, McpKind, McpRule, Within, each},
    verdict::{Context, Reason, Refusal},
};

/// `R` is the rule of a route. A tool has the same kind of rule, which this module stores and never looks into.
pub struct Mcp<R> {
    patterns: Rc<Patterns>,
    entries: Vec<Entry<R>>,
    pub filters_lists: bool,
    pub has_json_rpc_errors: bool,
    pub gives_opa_arguments: bool,
    pub session_keys: Option<Rc<SessionKeys>>,
    keeps_arguments: bool,
}

struct Entry<R> {
    is_denied: bool,
    arguments: Vec<ArgumentCondition>,
    /// This is the kind and the patterns, as in `tool delete_*`.
    label: String,
    rule: R,
}

/// A rule that a message has met. Both are known by their index.
pub struct MetRule {
    pub message: usize,
    rule: usize,
}

/// Makes the rule of a route from the requirements of an MCP rule, its kind and its patterns.
type CompileRule<'a, R> = &'a mut dyn FnMut(&settings::Route, McpKind, &str) -> Result<R, Error>;

/// Checks the caller against one rule. The reason is for a credential that the rule does not accept.
type CheckRule<'a, R> = &'a dyn Fn(&R, Reason) -> Result<(), Refusal>;

impl<R> Mcp<R> {
    pub fn compile(
        settings: &settings::Mcp,
        environment: Environment<'_>,
        compile: CompileRule<'_, R>,
    ) -> Result<Self, Error> {
        let (mut patterns, mut entries) = (Patterns::default(), Vec::new());
        for kind in McpKind::ALL {
            patterns.closed.extend(settings.denies_others(kind).then_some(kind));
            each(kind.field(), &settings.rules(kind), |written| {
                written.patterns.iter().try_for_each(|pattern| patterns.add(entries.len(), kind, pattern))?;
                entries.push(Entry::compile(written, kind, compile)?);
                Ok(())
            })?;
        }
        let secrets = &settings.session_secret_env;
        Ok(Self {
            patterns: Rc::new(patterns),
            filters_lists: settings.filter_lists,
            has_json_rpc_errors: settings.json_rpc_errors,
            gives_opa_arguments: settings.opa_arguments,
            session_keys: (!secrets.is_empty())
                .then(|| SessionKeys::compile(secrets, environment).map(Rc::new))
                .transpose()?,
            keeps_arguments: settings.opa_arguments
                || entries.iter().any(|entry| !entry.arguments.is_empty()),
            entries,
        })
    }

    pub fn rules(&self) -> impl Iterator<Item = &R> {
        self.entries.iter().map(|entry| &entry.rule)
    }

    pub fn rule(&self, met: &MetRule) -> Option<&R> {
        self.entries.get(met.rule).map(|entry| &entry.rule)
    }

    /// Returns what the headers say about the body that is to come.
    pub fn expected_body(&self, request: &Request<'_>) -> Result<McpBody, Refusal> {
        McpBody::of(request, self.keeps_arguments)
    }

    pub fn check_session(
        &self,
        cx: &Context<'_>,
        request: &Request<'_>,
        caller: Option<&Identity>,
    ) -> Result<(), Refusal> {
        if let Some(keys) = &self.session_keys {
            return keys.check(cx, request, caller);
        }
        // A GET reads a session's stream and a DELETE ends it. Nothing shows here that the session is anonymous.
        if caller.is_none() && request.method != b"POST" && session_ids(request).next().is_some() {
            let detail = "without `mcp.session_secret_env`, reading or ending a session needs a credential";
            return Err(Refusal::new(Reason::MissingCredential, detail).in_json_rpc());
        }
        Ok(())
    }

    /// Checks each message against the rules for its target.
    pub(super) fn authorize(
        &self,
        cx: &Context<'_>,
        messages: &[Message],
        asks_opa: bool,
        check_rule: CheckRule<'_, R>,
    ) -> Result<Vec<MetRule>, Refusal> {
        if messages.len() > limits::MCP_RESOURCES && (asks_opa || self.patterns.restricts(McpKind::Resource))
        {
            return Err(unreadable(format!(
                "the request names more than {} resources",
                limits::MCP_RESOURCES
            )));
        }
        let mut met = Vec::new();
        for (index, message) in messages.iter().enumerate() {
            let Some(target) = &message.target else { continue };
            let rules = self.authorize_target(cx, target, message.arguments.as_deref(), check_rule);
            let rules = rules.map_err(|mut refusal| {
                name_target(&mut refusal, message);
                refusal
            })?;
            met.extend(rules.into_iter().map(|rule| MetRule { message: index, rule }));
        }
        Ok(met)
    }

    /// Returns the index of each rule that applies to the target.
    fn authorize_target(
        &self,
        cx: &Context<'_>,
        target: &Target,
        arguments: Option<&str>,
        check_rule: CheckRule<'_, R>,
    ) -> Result<Vec<usize>, Refusal> {
        let (kind, name) = (target.kind, target.kind.name());
        let reason = match kind {
            McpKind::Tool => Reason::McpToolDenied,
            McpKind::Resource => Reason::McpResourceDenied,
            McpKind::Prompt => Reason::McpPromptDenied,
        };
        let expected = || format!("a {name} that `mcp` allows");
        let found = self.patterns.find(target);
        let found = found.map_err(|actual| cx.fail(name, reason, &|| (expected(), actual.clone())))?;
        let entries = || found.rules.iter().filter_map(|index| self.entries.get(*index));
        let is_denied = (found.is_other && self.patterns.closed.contains(&kind))
            || entries().any(|entry| entry.is_denied);
        cx.check(name, !is_denied, reason, &|| (expected(), quote(&target.loggable())))?;

        // Arguments can be large, and most tools have no condition that reads them.
        let parsed = LazyCell::new(|| Json::parse(arguments?.as_bytes()).ok());
        // Arguments come first, so that nobody signs in for more scopes only to be denied for an argument.
        let mut conditions = entries().filter(|_| !target.is_completion).flat_map(|entry| &entry.arguments);
        conditions.try_for_each(|condition| condition.check(cx, *parsed))?;
        entries().try_for_each(|entry| check_rule(&entry.rule, reason))?;
        if self.gives_opa_arguments && arguments.is_some() {
            check_unambiguous(*parsed)?;
        }
        Ok(found.rules)
    }

    /// Decides once for each rule whether lists name its targets, so that filtering needs no identity.
    pub(super) fn visibility(&self, cx: &Context<'_>, is_within_reach: &dyn Fn(&R) -> bool) -> Visibility {
        let listed: Vec<_> =
            self.entries.iter().map(|entry| !entry.is_denied && is_within_reach(&entry.rule)).collect();
        cx.pass("lists", &|| {
            let rules = self.entries.iter().zip(&listed).filter(|(_, is_listed)| !**is_listed);
            let others = self.patterns.closed.iter().map(|kind| format!("other {}", kind.field()));
            let hidden = Vec::from_iter(rules.map(|(entry, _)| entry.label.clone()).chain(others));
            let hidden = if hidden.is_empty() { "nothing".into() } else { hidden.join("; ") };
            ("only what this caller can use".into(), format!("hidden: {hidden}"))
        });
        Visibility { patterns: Rc::clone(&self.patterns), listed }
    }
}

impl<R> Entry<R> {
    fn compile(written: &McpRule<'_>, kind: McpKind, compile: CompileRule<'_, R>) -> Result<Self, Error> {
        let auth = written.requirements.auth;
        if !matches!(auth, Auth::Required | Auth::Deny) {
            let problem = format!(
                "a {} cannot be public or optional, because using it always needs a credential",
                kind.name()
            );
            return Err(Error::new(problem, "write required or deny")).at("auth");
        }
        if auth == Auth::Deny && !written.arguments.is_empty() {
            return Err(Error::new(
                "`auth: deny` cannot be combined with `arguments`, because it denies every call",
                "remove `auth`, and list the allowed values under `arguments`",
            ))
            .at("auth");
        }
        let patterns = written.patterns.join(",");
        Ok(Self {
            is_denied: auth == Auth::Deny,
            arguments: each("arguments", written.arguments, ArgumentCondition::compile)?,
            label: format!("{} {patterns}", kind.name()),
            rule: compile(&written.requirements, kind, &patterns)?,
        })
    }
}

/// Completes a refusal by the rule for this message's target. Released tool rules keep their error bodies.
pub fn name_target(refusal: &mut Refusal, message: &Message) {
    refusal.mcp = names_of(std::slice::from_ref(message)).unwrap_or_default();
    refusal.is_json_rpc |= message.target.as_ref().is_some_and(|target| target.kind != McpKind::Tool);
}

/// A request without a credential can find out what the server offers, and can use none of it.
pub fn authorize_anonymous(cx: &Context<'_>, messages: &[Message]) -> Result<(), Refusal> {
    messages.iter().try_for_each(|message| {
        cx.check("MCP method", message.may_be_anonymous(), Reason::MissingCredential, &|| {
            ("the handshake or a list, without a credential".into(), quote_or_none(message.method.as_deref()))
        })
        .map_err(|mut refusal| {
            name_target(&mut refusal, message);
            refusal.in_json_rpc()
        })
    })
}
