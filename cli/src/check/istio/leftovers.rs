//! Finds rendered resources that nothing uses any more, which shows that their user was lost.

use super::{
    Workload,
    rendered::{filters, made_up},
    tls, visibility,
};
use crate::{
    check::{Site, shape},
    source::Node,
};

pub fn examine(site: &Site<'_>) {
    let plugins = || site.found.chosen.iter().chain(&site.found.skipped);
    let is_guarded = |filter: &Node| {
        let parts = Workload::of(filter).parts();
        parts.iter().all(|part| plugins().any(|plugin| part.is_covered_by(plugin.resource)))
    };
    for filter in filters(site).into_iter().filter(|filter| !is_guarded(filter)) {
        let problem = "this EnvoyFilter is for proxies that no plugin in this file covers, so their requests pass unchecked";
        site.warn(filter, problem, "give it and the plugin the same namespace and selector or targets");
    }

    let callers = || plugins().map(|plugin| plugin.resource).chain(site.of_kind("EnvoyFilter"));
    let clusters: Vec<_> = callers()
        .flat_map(Node::descendants)
        .filter_map(Node::as_text)
        .filter(|it| it.contains("||"))
        .collect();
    let is_called = |end: &str| clusters.iter().any(|text| text.split('"').any(|name| name.ends_with(end)));
    let lost = |node: &Node, what: String| {
        let problem = format!("nothing uses {what}, so the setting or the patch that did may have been lost");
        site.warn(node, problem, "restore that, or remove this");
    };
    for entry in site.of_kind("ServiceEntry") {
        let name = entry.text("metadata.name").unwrap_or_default();
        let is_ours = |host: &&str| {
            made_up(host).is_some_and(|(label, owner)| name.contains(&format!("{owner}-{label}")))
        };
        for host in entry.texts("spec.hosts").filter(is_ours) {
            let ports = entry.list("spec.ports").iter().filter_map(|it| shape::port(it, "number"));
            ports
                .filter(|port| !is_called(&format!("|{port}||{host}")))
                .for_each(|port| lost(entry, format!("the port {port} of {host}")));
        }
    }
    for filter in filters(site) {
        let unused = visibility::referenced(filter).filter(|host| !is_called(&format!("||{host}")));
        unused.for_each(|host| lost(filter, format!("the host {host:?} in this annotation")));
    }
    let credentials: Vec<_> =
        site.of_kind("DestinationRule").into_iter().flat_map(|it| it.all("credentialName")).collect();
    for secret in site.of_kind("Secret") {
        let name = secret.text("metadata.name").and_then(|it| it.strip_suffix(tls::AUTHORITY_SUFFIX));
        let is_of_entry = |name: &&str| {
            site.of_kind("ServiceEntry").iter().any(|it| it.text("metadata.name") == Some(name))
        };
        if name
            .filter(is_of_entry)
            .is_some_and(|name| !credentials.iter().any(|it| it.as_text() == Some(name)))
        {
            lost(secret, "the certificate authority in this Secret".into());
        }
    }
}
