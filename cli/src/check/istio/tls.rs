//! Checks whether the DestinationRule for an outbound host adds TLS, and checks the right certificate.

use base64::{Engine, engine::general_purpose::STANDARD};

use super::{Proxy, Workload, rendered::RENDER_AGAIN, target::Target, visibility, workload::ROOT_NAMESPACE};
use crate::{
    check::{
        PluginContext,
        certificates::{self, ExpectedServer},
        hosts, kubernetes,
    },
    source::Node,
};

/// Istio looks for a credential's authorities in the Secret whose name has this ending.
pub const AUTHORITY_SUFFIX: &str = "-cacert";

/// Returns the rules for exactly this host. A short name stands for a Service in the rule's namespace.
pub fn rules<'a>(cx: &PluginContext<'a>, host: &str) -> Vec<&'a Node> {
    let is_for = |rule: &&Node| {
        let own = rule.text("spec.host").unwrap_or_default();
        own == host
            || kubernetes::namespace(rule).is_some_and(|it| host.starts_with(&format!("{own}.{it}.svc.")))
    };
    cx.of_kind("DestinationRule").into_iter().filter(is_for).collect()
}

pub fn examine(cx: &PluginContext<'_>, workload: &Workload<'_>, proxy: Proxy, target: &Target<'_>) {
    let Target { call, entry, .. } = target;
    let rules = applying(cx, workload, proxy, target);
    if rules.is_empty() && (call.url.tls || needs_mtls(target)) {
        let remedy = "add the DestinationRule that `claimgate render istio` generates, for the same \
            namespace and pods as the plugin";
        cx.warn(entry.unwrap_or(cx.plugin.wasm_settings()), unchecked(target), remedy);
    }
    for rule in rules {
        let tls = settings(rule, target);
        if !call.url.tls {
            examine_plain(cx, tls, target);
        } else if tls.text("mode") != Some("ISTIO_MUTUAL") || target.is_synthetic {
            examine_names(cx, tls, target);
            examine_credential(cx, rule, tls, proxy, target.is_synthetic);
        }
    }
}

/// Returns whether the proxy reaches the host only over Istio's mTLS, and only at a workload that it can name.
pub fn requires_mtls(
    cx: &PluginContext<'_>,
    workload: &Workload<'_>,
    proxy: Proxy,
    target: &Target<'_>,
) -> bool {
    // A Service needs no `subjectAltNames`, because Istio knows its identities.
    let is_required = |rule: &&Node| {
        let tls = settings(rule, target);
        names_identities(tls) || (target.entry.is_none() && tls.text("mode") == Some("ISTIO_MUTUAL"))
    };
    let rules = applying(cx, workload, proxy, target);
    !rules.is_empty() && rules.iter().all(is_required)
}

/// Returns the TLS settings for the target's port, or the rule itself if it has none. A port's settings completely
/// replace the general ones.
fn settings<'a>(rule: &'a Node, target: &Target<'_>) -> &'a Node {
    let of_ports = rule.list("spec.trafficPolicy.portLevelSettings").iter();
    let mut policies = of_ports.filter(|it| it.port("port.number") == Some(target.port));
    let policy = policies.next().or(rule.get("spec.trafficPolicy"));
    policy.and_then(|policy| policy.get("tls")).unwrap_or(rule)
}

fn names_identities(tls: &Node) -> bool {
    let identities = tls.list("subjectAltNames");
    let is_identity = |name: &Node| name.as_text().is_some_and(|it| it.starts_with("spiffe://"));
    tls.text("mode") == Some("ISTIO_MUTUAL") && !identities.is_empty() && identities.iter().all(is_identity)
}

/// Returns the DestinationRules that apply to the target. Istio looks in the client's namespace, in the host's and
/// in the root namespace, and prefers an exact host.
fn applying<'a>(
    cx: &PluginContext<'a>,
    workload: &Workload<'_>,
    proxy: Proxy,
    target: &Target<'_>,
) -> Vec<&'a Node> {
    let applies = |rule: &&Node| {
        let namespace = kubernetes::namespace(rule);
        let is_found = namespace == workload.namespace
            || namespace == Some(ROOT_NAMESPACE)
            || target.entry.is_none_or(|entry| namespace == kubernetes::namespace(entry));
        let has_selector = rule.non_empty("spec.workloadSelector.matchLabels").is_some();
        is_found
            && visibility::is_exported(rule, workload, proxy)
            && (!has_selector || workload.is_covered_by(rule))
    };
    let mut rules: Vec<_> = rules(cx, target.host).into_iter().filter(applies).collect();
    if rules.is_empty() {
        let is_wider =
            |rule: &&Node| rule.text("spec.host").is_some_and(|it| hosts::covers_host(it, target.host));
        rules.extend(cx.of_kind("DestinationRule").into_iter().filter(is_wider).filter(applies));
    }
    rules
}

fn unchecked(target: &Target<'_>) -> String {
    format!(
        "no DestinationRule makes the proxy verify the certificate of {}, so calls fail or trust the wrong \
         server",
        target.call.url.host
    )
}

/// Returns whether the target was rendered with `--mtls`, which is the only way that a plain http Service gets a
/// synthetic name. Istio adds no mTLS to such an entry by itself.
fn needs_mtls(target: &Target<'_>) -> bool {
    target.is_synthetic && target.addresses().any(|address| address.ends_with(".svc.cluster.local"))
}

fn examine_plain(cx: &PluginContext<'_>, tls: &Node, target: &Target<'_>) {
    let mode = tls.text("mode").unwrap_or("DISABLE");
    let is_mutual = names_identities(tls);
    if needs_mtls(target) && !is_mutual {
        cx.warn(
            tls,
            unchecked(target),
            "in the DestinationRule, set `mode: ISTIO_MUTUAL` and list SPIFFE IDs in `subjectAltNames`",
        );
    } else if target.is_synthetic && !is_mutual && mode != "DISABLE" {
        cx.warn(
            tls,
            format!(
                "this DestinationRule adds TLS to the calls to {}, but that URL uses plain HTTP",
                target.call.url.origin()
            ),
            RENDER_AGAIN,
        );
    }
}

fn examine_names(cx: &PluginContext<'_>, tls: &Node, target: &Target<'_>) {
    let names =
        tls.non_empty("subjectAltNames").or(target.entry.and_then(|it| it.non_empty("spec.subjectAltNames")));
    // Without `sni`, Istio checks the certificate against the request's host.
    let is_checked = matches!(tls.text("mode"), Some("SIMPLE" | "MUTUAL"))
        && tls.enabled("insecureSkipVerify").is_none()
        && (names.is_some() || tls.non_empty("sni").is_none());
    if !is_checked {
        let remedy = "in the DestinationRule, set `mode: SIMPLE` and `subjectAltNames`, and remove any \
            `insecureSkipVerify`. For a private CA, render with --private-ca";
        return cx.warn(tls, unchecked(target), remedy);
    }
    let aliases = (!target.is_synthetic).then(|| target.addresses().chain([target.host]).collect());
    let server = ExpectedServer { url: &target.call.url, aliases };
    let names = names.into_iter().flat_map(Node::items);
    server.examine_names(cx, names.map(|name| (name, name.as_text().unwrap_or_default())).collect());
    if tls.non_empty("sni").is_some() {
        server.examine_sni(cx, tls);
    }
}

fn examine_credential(cx: &PluginContext<'_>, rule: &Node, tls: &Node, proxy: Proxy, is_synthetic: bool) {
    let is_mutual = tls.text("mode") == Some("MUTUAL");
    if let Some(file) = tls.non_empty("caCertificates") {
        if tls.non_empty("credentialName").is_some() {
            cx.warn(
                file,
                "Istio rejects a DestinationRule that has both `caCertificates` and `credentialName`",
                "remove one of the two fields",
            );
        } else if !file.as_text().is_some_and(|it| it == "system" || it.contains('/')) {
            cx.warn(
                file,
                "`caCertificates` is not `system` or a file path, so the proxy cannot find the CA \
                 certificates",
                "use `system`, or the full path of the CA file",
            );
        }
    }
    let Some(credential) = tls.non_empty("credentialName") else {
        if is_mutual && tls.non_empty("clientCertificate").is_none() {
            cx.warn(tls, "Istio rejects `mode: MUTUAL` without a client certificate", "use `mode: SIMPLE`");
        }
        return;
    };
    let name = credential.as_text().unwrap_or_default();
    if proxy == Proxy::Sidecar
        && rule.non_empty("spec.workloadSelector.matchLabels").is_none()
        && !name.contains("://")
    {
        let problem = "this DestinationRule has a `credentialName` but no `workloadSelector`, so Istio \
            configures no TLS for a sidecar";
        cx.warn(credential, problem, "add a `workloadSelector` with the labels that the plugin selects");
    }
    if !is_synthetic || name.contains("://") {
        return;
    }
    let is_it = |secret: &&Node| {
        let own = secret.text("metadata.name").unwrap_or_default();
        [own, own.trim_end_matches(AUTHORITY_SUFFIX)].contains(&name)
            && kubernetes::namespace(secret) == kubernetes::namespace(rule)
    };
    let find = |kind| cx.of_kind(kind).into_iter().find(is_it);
    match find("Secret") {
        None if ["ExternalSecret", "SealedSecret"].into_iter().any(|kind| find(kind).is_some()) => {}
        None => cx.warn(
            credential,
            format!(
                "this file has no Secret {name}{AUTHORITY_SUFFIX} in the namespace of this \
                 DestinationRule, so calls to the host fail"
            ),
            "add the Secret, or change `credentialName` to match the name of the Secret",
        ),
        Some(secret) if !has_value(secret, &["cacert", "ca.crt"]) => {
            cx.warn(
                secret,
                "this Secret has no certificate in `cacert`, so calls to the host fail",
                RENDER_AGAIN,
            );
        }
        Some(secret) if is_mutual && !has_value(secret, &["cert", "tls.crt"]) => {
            cx.warn(
                tls,
                "`mode: MUTUAL` needs a client certificate, but the Secret does not contain one",
                "use `mode: SIMPLE`",
            );
        }
        Some(_) => {}
    }
}

fn has_value(secret: &Node, keys: &[&str]) -> bool {
    keys.iter().any(|key| {
        let text = |field| kubernetes::entry(secret.get(field), key).and_then(Node::as_text);
        let decoded = || String::from_utf8(STANDARD.decode(text("data")?.replace('\n', "")).ok()?).ok();
        text("stringData").map(String::from).or_else(decoded).is_some_and(|pem| certificates::is_pem(&pem))
    })
}
