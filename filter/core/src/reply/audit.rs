//! The structured event that each decision leaves for the access log. It holds no secret.

use std::ops::Deref;

use crate::{
    base::json::Writer,
    identity::Identity,
    verdict::{Caller, Refusal},
};

/// Without a tool it is the same for every request of one identity, so it is made once and cached with the headers.
pub fn allowed(identity: &Identity, tool: Option<&str>) -> String {
    Writer::json(|json| {
        json.text("outcome", Some("allowed"));
        json.text("notice", identity.groups_left_out.then_some("groups_overage"));
        json.text("tool", tool);
        write_caller(json, &identity.caller::<&str>());
    })
}

pub fn refused(refusal: &Refusal, route: Option<&str>, shadow: bool, burst: bool) -> String {
    Writer::json(|json| {
        json.text("outcome", Some(if shadow { "shadowed" } else { "refused" }));
        json.text("reason", Some(refusal.reason.name()));
        json.text("detail", Some(&refusal.detail));
        json.text("route", route);
        json.text("notice", burst.then_some("failed_auth_burst"));
        json.text("tool", refusal.tool.as_deref());
        write_caller(json, &refusal.caller);
    })
}

fn write_caller(json: &mut Writer, caller: &Caller<impl Deref<Target = str>>) {
    json.text("method", caller.method);
    json.text("subject", caller.subject.as_deref());
    json.text("issuer", caller.issuer.as_deref());
    json.text("client", caller.client.as_deref());
    json.text("tenant", caller.tenant.as_deref());
    json.text("kid", caller.kid.as_deref());
    json.text("jti", caller.jti.as_deref());
    json.text("key_id", caller.key_id.as_deref());
}
