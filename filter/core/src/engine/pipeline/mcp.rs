//! The stages for the messages of an MCP request, and the edits that its headers and its response need.

use std::{borrow::Cow, rc::Rc};

use super::Pipeline;
use crate::{
    authz::{
        Permit,
        mcp::{
            self, McpBody, Message, MetRule,
            lists::Expected,
            session::{Endpoint, SESSION_HEADER, split_tag},
        },
    },
    engine::{
        admission::Admission,
        mcp_response::{ListPolicy, McpResponse},
        stage::{NextLimit, Stage},
    },
    identity::Identity,
    reply::audit,
    settings::{Audit, By, Mode},
    verdict::{Refusal, RequestIds, StageResult},
};

impl Pipeline<'_> {
    /// Makes the checks that need only the headers. It does nothing on a route without `mcp`.
    pub(super) fn check_mcp_headers(&mut self, caller: Option<&Identity>) -> Result<(), Refusal> {
        let Some(mcp) = self.rules.rule.mcp() else { return Ok(()) };
        let body = mcp.expected_body(self.request)?;
        // Shadow mode promises to deny nothing and to change no response, so it holds no body and tags no session.
        if self.state.mode == Mode::Enforce {
            mcp.check_session(self.cx, self.request, caller)?;
            self.state.mcp = Some(body);
        }
        Ok(())
    }

    /// The messages of an MCP request, once its body has been read.
    pub(super) fn messages(&self) -> &[Message] {
        self.state.mcp.as_ref().map_or(&[], McpBody::messages)
    }

    pub(super) fn authorize_anonymous_mcp(&mut self) -> StageResult<Stage> {
        if self.state.mcp.is_none() {
            self.check_mcp_headers(None)?;
        }
        mcp::authorize_anonymous(self.cx, self.messages())?;
        Ok(Stage::Forward(None))
    }

    pub(super) fn authorize_messages(&mut self, permit: &Permit) -> StageResult<Stage> {
        let rules = self.authorizer().authorize_messages(self.rules.rule, permit, self.messages())?.into();
        Ok(Stage::LimitMessage { permit: permit.clone(), rules, next: NextLimit::default() })
    }

    pub(super) fn limit_message(
        &mut self,
        permit: &Permit,
        rules: &Rc<[MetRule]>,
        next: &mut NextLimit,
    ) -> StageResult<Stage> {
        let mcp = self.rules.rule.mcp();
        let mut limits = rules
            .iter()
            .filter_map(|met| Some((met.message, mcp?.rule(met)?)))
            .flat_map(|(message, rule)| rule.limits.iter().map(move |limit| (message, limit)));
        let Some((message, limit)) = limits.nth(next.index) else {
            return Ok(Stage::AskPolicy { permit: permit.clone(), number: 0, call: None });
        };
        let identity = Some(&permit.prepared().identity).filter(|_| limit.by != By::Address);
        self.count(limit, next, identity).map_err(|not_ready| {
            not_ready.edit(|refusal| {
                if let Some(message) = self.messages().get(message) {
                    mcp::name_target(refusal, message);
                }
            })
        })?;
        Ok(Stage::LimitMessage { permit: permit.clone(), rules: Rc::clone(rules), next: next.following() })
    }

    /// Completes the admission of a request whose MCP rules are enforced.
    pub(super) fn admit_mcp(&self, admission: &mut Admission) {
        let Some((mcp, body)) = self.rules.rule.mcp().zip(self.state.mcp.as_ref()) else { return };
        let caller = self.state.caller.as_ref().map(|caller| &caller.identity);
        let peer = self.state.downstream.peer.as_deref();
        if let Some(names) = mcp::names_of(body.messages()).filter(|_| self.config.audit == Audit::All) {
            admission.own_audit = Some(audit::allowed(caller, peer, Some(&names)));
        }

        let mut replace = |name: &'static str, value: &str| {
            admission.remove.push(Cow::Borrowed(name));
            admission.added.push((name.into(), value.into()));
        };
        if mcp.session_keys.is_some()
            && let Some((id, _)) = self.request.header(SESSION_HEADER).and_then(split_tag)
        {
            replace(SESSION_HEADER, id);
        }
        // The headers go on before the body shows whether a list is asked for.
        if mcp.filters_lists {
            replace("accept-encoding", "identity");
        }
        if mcp.filters_lists || mcp.session_keys.is_some() {
            admission.mcp_response = Some(Box::new(McpResponse {
                caller: self.state.caller.clone(),
                session_binding: mcp.session_keys.clone().map(|keys| (keys, Endpoint::of(self.request))),
                lists: mcp.filters_lists.then(|| {
                    let expected = self.expected_response();
                    // A request is admitted twice, and only the second time knows its messages.
                    let is_traced = expected != Expected::NoList && self.state.has_forwarded_headers;
                    ListPolicy {
                        expected,
                        visibility: self.authorizer().visibility(mcp, caller, is_traced),
                        request_ids: body.ids().cloned().unwrap_or(RequestIds::Unknown),
                        route: self.rules.rule.label.clone(),
                        peer: self.state.downstream.peer.as_ref().map(Rc::clone),
                    }
                }),
            }));
            // No stage follows that would show which rules hide something.
            self.cx.flush_trace();
        }
    }

    fn expected_response(&self) -> Expected {
        match self.messages() {
            [] if self.request.method == b"GET" => Expected::MaybeList,
            messages if !messages.iter().any(Message::asks_for_list) => Expected::NoList,
            messages if messages.iter().all(Message::asks_for_list) => Expected::List,
            _ => Expected::MaybeList,
        }
    }
}
