//! Finds other authentication on the same proxies: a second claimgate plugin, or leftovers of Istio's own.

use super::workload::{Proxy, Workload, proxy_of};
use crate::{
    check::PluginContext,
    source::{Node, Wrapper},
};

pub fn examine(cx: &PluginContext<'_>, workload: &Workload<'_>, proxy: Proxy) {
    for other in cx.earlier_plugins() {
        let is_in_istio =
            matches!(other.wrapper, Wrapper::Istio { .. }) || other.resource.is_kind("EnvoyFilter");
        // One EnvoyFilter may insert the filter in several contexts.
        let is_apart = !is_in_istio || std::ptr::eq(other.resource, cx.plugin.resource);
        if !is_apart && proxy_of(cx, other) == proxy && workload.may_share_proxy(proxy, other.resource) {
            let problem = format!(
                "the {} {} can run on the same proxy as this plugin. The first plugin to run removes API \
                 keys and cookies, so the second plugin does not receive them",
                other.resource.text("kind").unwrap_or_default(),
                other.resource.text("metadata.name").unwrap_or_default(),
            );
            let remedy = "delete one plugin from the file and from the cluster, or give the two selectors \
                different values for the same label";
            cx.warn(cx.plugin.resource, problem, remedy);
        }
    }

    let sharing = |kind| cx.of_kind(kind).into_iter().filter(|it| workload.may_share_proxy(proxy, it));
    for authentication in sharing("RequestAuthentication") {
        let problem = "this RequestAuthentication runs after claimgate. It rejects Bearer tokens and API \
            keys that do not match its own rules, even if claimgate accepted them";
        cx.warn(
            authentication,
            problem,
            "remove the RequestAuthentication, and add its issuers to `issuers` in the claimgate \
             configuration",
        );
    }
    let policies = sharing("AuthorizationPolicy").flat_map(|policy| policy.list("spec.rules"));
    let routes = cx
        .of_kind("VirtualService")
        .into_iter()
        .filter(|it| proxy == Proxy::Gateway && it.non_empty("spec.gateways").is_some());
    for attribute in policies.chain(routes).filter_map(token_attribute) {
        let problem = "this rule uses Istio's `request.auth` attributes, which claimgate does not set. \
            Every caller looks anonymous, so the rule denies all callers or never matches";
        cx.warn(
            attribute,
            problem,
            "move the rule to `routes` in the claimgate configuration, or match on an identity header",
        );
    }
}

fn token_attribute(rule: &Node) -> Option<&Node> {
    let is_attribute = |text: &str| text.trim_start_matches('@').starts_with("request.auth.");
    let mut fields = rule.descendants().into_iter().flat_map(Node::entries);
    let found = fields.find(|(name, _, value)| match name.as_str() {
        "requestPrincipals" | "notRequestPrincipals" => !value.items().is_empty(),
        "key" => value.as_text().is_some_and(is_attribute),
        _ => is_attribute(name),
    });
    found.map(|(.., value)| value)
}
