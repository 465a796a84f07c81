//! The structured event that each decision leaves for the access log. It holds no secret.

use std::ops::Deref;

use crate::{
    base::json::ObjectWriter,
    identity::Identity,
    verdict::{Caller, McpNames, Refusal},
};

const USUAL_BYTES: usize = 256;

/// Without a peer and MCP names, this event is the same for every request of one identity, so it is cached with the
/// headers.
pub fn allowed(identity: Option<&Identity>, peer: Option<&str>, mcp: Option<&McpNames>) -> String {
    let notice = identity.is_some_and(|identity| identity.groups_left_out).then_some("groups_overage");
    let decision = [("outcome", Some("allowed")), ("notice", notice)];
    let mut caller = identity.map(Identity::caller::<&str>).unwrap_or_default();
    caller.peer = caller.peer.or(peer);
    event(&decision, mcp, &members_of(&caller))
}

/// `outcome` is `refused`, `shadowed`, `closed` for an open stream, or `withheld` for a list that was not passed on.
pub fn refused(refusal: &Refusal, route: Option<&str>, outcome: &str, burst: bool) -> String {
    let decision = [
        ("outcome", Some(outcome)),
        ("reason", Some(refusal.reason.name())),
        ("detail", Some(&refusal.detail)),
        ("route", route),
        ("notice", burst.then_some("failed_auth_burst")),
    ];
    event(&decision, Some(&refusal.mcp), &members_of(&refusal.caller))
}

/// A name and its value. A member without a value is left out of the event.
type Member<'a> = (&'static str, Option<&'a str>);

fn event(decision: &[Member<'_>], mcp: Option<&McpNames>, caller: &[Member<'_>]) -> String {
    let mut event = ObjectWriter::with_capacity(USUAL_BYTES);
    event.optional_strings(decision);
    if let Some(McpNames { tool, resource, prompt }) = mcp {
        event.optional_strings(&[
            ("tool", tool.as_deref()),
            ("resource", resource.as_deref()),
            ("prompt", prompt.as_deref()),
        ]);
    }
    event.optional_strings(caller);
    event.finish()
}

fn members_of(caller: &Caller<impl Deref<Target = str>>) -> [Member<'_>; 10] {
    [
        ("method", caller.method),
        ("subject", caller.subject.as_deref()),
        ("issuer", caller.issuer.as_deref()),
        ("client", caller.client.as_deref()),
        ("tenant", caller.tenant.as_deref()),
        ("kid", caller.kid.as_deref()),
        ("jti", caller.jti.as_deref()),
        ("key_id", caller.key_id.as_deref()),
        ("actor", caller.actor.as_deref()),
        ("peer", caller.peer.as_deref()),
    ]
}
