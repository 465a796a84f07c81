//! Rules for the single tools of an MCP server.

use std::rc::Rc;

use wildmatch::WildMatch;

pub use super::json_rpc::Message;
use super::{
    BodyCheck,
    json_rpc::{self, unreadable},
    matching::fold,
};
use crate::{
    base::{limits, request::Request, text::quote},
    settings::{self, Auth, Error, OtherTools, Within, each},
    verdict::{Context, Reason, Refusal},
};

/// `R` is the rule of a route. A tool has the same kind of rule, which this module stores and never looks into.
pub struct Mcp<R> {
    tools: Vec<Tool<R>>,
    denies_others: bool,
}

struct Tool<R> {
    /// Each pattern as it is written, and as a server that ignores letter case compares it.
    patterns: Vec<[WildMatch; 2]>,
    is_denied: bool,
    rule: R,
}

/// How much of an MCP request is known.
#[derive(Clone)]
pub enum McpBody {
    /// Its messages are in the body that is still to come.
    Unread,
    /// Its method carries no message.
    Bodiless,
    Read(Rc<[Message]>),
}

fn folded(text: &str) -> String {
    String::from_utf8_lossy(&fold(text.as_bytes())).into_owned()
}

impl<R> Mcp<R> {
    /// `compile` makes the rule of a route that has a tool's requirements and its label.
    pub fn compile(
        settings: &settings::Mcp,
        compile: &mut dyn FnMut(settings::Route, String) -> Result<R, Error>,
    ) -> Result<Self, Error> {
        let tools = each("tools", &settings.tools, |tool| {
            if !matches!(tool.auth, Auth::Required | Auth::Deny) {
                return Err(Error::new(
                    "a tool cannot be public or optional, because an MCP route always requires a credential",
                    "write required or deny",
                ))
                .at("auth");
            }
            let settings::Tool {
                name,
                auth,
                accept,
                issuers,
                scopes,
                roles,
                groups,
                claims,
                step_up,
                rate_limit,
            } = tool.clone();
            let rate_limit = Some(rate_limit.map_or(settings::Switch::Off, settings::Switch::With));
            let route = settings::Route {
                auth,
                accept,
                issuers,
                scopes,
                roles,
                groups,
                claims,
                step_up,
                rate_limit,
                ..Default::default()
            };
            let patterns =
                name.iter().map(|name| [WildMatch::new(name), WildMatch::new(&folded(name))]).collect();
            Ok(Tool { patterns, is_denied: auth == Auth::Deny, rule: compile(route, name.join(","))? })
        })?;
        Ok(Self { tools, denies_others: settings.other_tools == OtherTools::Deny })
    }

    pub fn rules(&self) -> impl Iterator<Item = &R> {
        self.tools.iter().map(|tool| &tool.rule)
    }

    /// The first rule that fits a tool's name, and the first that fits it in any letter case.
    pub fn rules_of(&self, name: &str) -> [Option<&R>; 2] {
        self.tools_named(name).map(|tool| Some(&tool?.rule))
    }

    fn tools_named(&self, name: &str) -> [Option<&Tool<R>>; 2] {
        let first = |fits: &dyn Fn(&[WildMatch; 2]) -> bool| {
            self.tools.iter().position(|tool| tool.patterns.iter().any(fits))
        };
        let any_case = folded(name);
        let (exact, loose) =
            (first(&|[own, _]| own.matches(name)), first(&|[_, own]| own.matches(&any_case)));
        [exact, loose.filter(|_| loose != exact)].map(|place| self.tools.get(place?))
    }

    /// Checks each call against its tool's rules, through `check_rule`.
    pub(super) fn authorize(
        &self,
        cx: &Context<'_>,
        messages: &[Message],
        check_rule: &dyn Fn(&R) -> Result<(), Refusal>,
    ) -> Result<(), Refusal> {
        for name in messages.iter().filter_map(|message| message.tool.as_deref()) {
            let tools @ [exact, _] = self.tools_named(name);
            let is_denied =
                (exact.is_none() && self.denies_others) || tools.iter().flatten().any(|tool| tool.is_denied);
            cx.check("tool", !is_denied, Reason::McpToolDenied, &|| {
                ("a tool that `mcp` allows".into(), quote(name))
            })
            .and_then(|()| tools.into_iter().flatten().try_for_each(|tool| check_rule(&tool.rule)))
            .map_err(|refusal| refusal.about_tool(name))?;
        }
        Ok(())
    }
}

impl McpBody {
    /// What the headers say about the body that is to come.
    pub(super) fn of(request: &Request<'_>) -> Result<Self, Refusal> {
        if request.is_upgrade() {
            return Err(unreadable("tool calls inside a WebSocket cannot be checked"));
        }
        if request.method != b"POST" {
            return Ok(Self::Bodiless);
        }
        json_rpc::check_form(request).map(|()| Self::Unread)
    }

    pub fn messages(&self) -> &[Message] {
        if let Self::Read(messages) = self { messages } else { &[] }
    }
}

impl BodyCheck for McpBody {
    fn most_bytes(&self) -> usize {
        if matches!(self, Self::Unread) { limits::MCP_BODY_BYTES } else { 0 }
    }

    fn reason(&self) -> Reason {
        Reason::McpBodyUnreadable
    }

    fn too_large(&self) -> Refusal {
        match self {
            Self::Unread => unreadable(format!("the body is over {} bytes", self.most_bytes())),
            _ => unreadable("only a POST request can have a body"),
        }
    }

    fn check(&self, request: &Request<'_>, body: &[u8]) -> Result<Option<Vec<Message>>, Refusal> {
        matches!(self, Self::Unread).then(|| json_rpc::read(request, body)).transpose()
    }
}
