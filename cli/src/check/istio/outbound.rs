//! Checks whether Istio makes a working cluster for each host that the plugin calls.

use claimgate_core::outbound::Url;

use super::{
    Proxy, Workload,
    rendered::{self, RENDER_AGAIN},
    target::Target,
    tls, visibility,
};
use crate::{
    check::{
        PluginContext,
        calls::{self, OutboundCall},
        certificates, clusters, hosts, kubernetes,
    },
    source::Node,
};

pub fn examine(cx: &PluginContext<'_>, workload: &Workload<'_>, proxy: Proxy) {
    let mut calls = calls::known(cx);
    for (authority, cluster) in &cx.loaded.settings.clusters {
        let is_known = calls.iter().any(|call| call.cluster == *cluster);
        match OutboundCall::to(authority, cluster, false).filter(|_| !is_known) {
            Some(call) if calls::may_be_discovered(cx, &call.url) => calls.push(call),
            Some(_) if rendered::is_plugin(cx) => cx.warn_at_setting(
                &["clusters", authority],
                "the filter does not call this host. A setting that used it may have been removed by \
                 mistake",
                "restore the setting, or remove this entry from `clusters`",
            ),
            _ => {}
        }
    }
    calls.extend(rendered::authorizer_calls(cx, workload));
    for call in &calls {
        examine_call(cx, workload, proxy, call);
    }
}

fn examine_call(cx: &PluginContext<'_>, workload: &Workload<'_>, proxy: Proxy, call: &OutboundCall) {
    let OutboundCall { url, cluster, .. } = call;
    let added = workload.patches(cx).into_iter().filter(|patch| patch.text("applyTo") == Some("CLUSTER"));
    if let Some(added) =
        added.filter_map(|it| it.get("patch.value")).find(|it| it.text("name") == Some(cluster))
    {
        clusters::examine_endpoints(cx, added);
        return clusters::examine(cx, added, call);
    }
    let is_known = cx.endpoints().any(|endpoint| endpoint.cluster == *cluster);
    let missing = |what: String| {
        let problem = format!(
            "{what}, so Istio does not create the cluster '{cluster}', and calls to {} fail",
            url.origin()
        );
        // `render` keeps an entry of `clusters` whose host it does not know.
        let stale = if is_known { "" } else { ", or remove the host from `clusters` if nothing calls it" };
        cx.warn(cx.plugin.wasm_settings(), problem, format!("{RENDER_AGAIN}{stale}"));
    };
    let Some((port, host)) = calls::outbound(cluster) else {
        return missing("no EnvoyFilter in this file adds a cluster with this name".into());
    };
    let mut entries = cx.of_kind("ServiceEntry");
    entries.retain(|entry| entry.texts("spec.hosts").any(|it| it == host));
    let is_declared = !entries.is_empty();
    entries.retain(|entry| visibility::is_exported(entry, workload, proxy));
    let own_first = |entry: &&Node| kubernetes::namespace(entry) != workload.namespace;
    entries.sort_by_key(own_first);
    // Istio merges the entries that one namespace has for a host.
    let nearest = entries.first().and_then(|entry| kubernetes::namespace(entry));
    entries.retain(|entry| kubernetes::namespace(entry) == nearest);
    let ports = entries.iter().flat_map(|entry| entry.list("spec.ports").iter().map(move |it| (*entry, it)));
    let with_port: Vec<_> = ports.filter(|(_, it)| it.port("number") == Some(port)).collect();
    let is_mapped = !is_known || cx.loaded.config.network().mapped(url).is_some();
    let is_synthetic = rendered::is_synthetic(cx, port, host, url);
    let target = Target { call, host, port, entry: with_port.first().map(|(entry, _)| *entry), is_synthetic };
    let owner = match (target.entry, service_name(host)) {
        (Some(_), _) => {
            for (entry, declared) in with_port {
                examine_entry(cx, entry, declared, &Target { entry: Some(entry), ..target });
            }
            nearest
        }
        _ if !entries.is_empty() => {
            return missing(format!("the ServiceEntry for {host} has no port {port}"));
        }
        _ if is_declared => {
            return missing(format!("the ServiceEntry for {host} is not exported to this proxy"));
        }
        (None, Some((name, namespace))) => {
            let is_other = url.host != name
                && !format!("{}.", url.host).starts_with(&format!("{name}.{namespace}.svc."));
            let is_service = url.host.split('.').nth(2) == Some("svc");
            if (is_service && is_other) || (!is_other && port != url.port && rendered::is_plugin(cx)) {
                let problem = format!(
                    "calls to {} go to the cluster '{cluster}', which belongs to a different Service or \
                     port",
                    url.origin()
                );
                cx.warn(cx.plugin.wasm_settings(), problem, RENDER_AGAIN);
            }
            examine_service(cx, workload, (name, namespace), port, call);
            Some(namespace)
        }
        // By naming one of Istio's clusters, the operator says that a ServiceEntry elsewhere provides it.
        _ if is_mapped && !is_synthetic && !url.host.contains(".svc") && tls::rules(cx, host).is_empty() => {
            None
        }
        _ => return missing(format!("no ServiceEntry in this file has the host {host}")),
    };
    visibility::examine(cx, workload, proxy, (owner, host), port);
    if target.entry.is_some() || !tls::rules(cx, host).is_empty() || (url.tls && !is_mapped) {
        tls::examine(cx, workload, proxy, &target);
    }
}

/// Returns the name and the namespace in a host like `name.namespace.svc.cluster.local`.
fn service_name(host: &str) -> Option<(&str, &str)> {
    let [name, namespace, "svc", _, ..] = host.split('.').collect::<Vec<_>>()[..] else { return None };
    Some((name, namespace))
}

fn examine_entry(cx: &PluginContext<'_>, entry: &Node, port: &Node, target: &Target<'_>) {
    let (Target { call, is_synthetic, .. }, url) = (target, &target.call.url);
    let addresses = || target.addresses();
    let protocol = port.text("protocol").unwrap_or_default().to_ascii_uppercase();
    let is_http2 = ["GRPC", "HTTP2"].contains(&protocol.as_str());
    let number = port.port("number");
    let problem = match entry.text("spec.resolution").unwrap_or("NONE") {
        "NONE" | "DYNAMIC_DNS" => Some("has a `resolution` that gives the host no address".into()),
        "STATIC" if entry.non_empty("spec.workloadSelector").is_some() => None,
        "STATIC"
            if addresses().next().is_none()
                || !addresses().all(|it| hosts::is_address(it) || it.starts_with("unix:")) =>
        {
            Some("has `resolution: STATIC` without IP addresses".into())
        }
        _ if call.is_grpc && !is_http2 => Some("does not declare its port as GRPC".into()),
        _ if !is_synthetic => None,
        _ if entry.list("spec.hosts").len() > 1 => Some("also lists other hosts for the same address".into()),
        _ if !call.is_grpc && protocol != "HTTP" => Some("does not declare its port as HTTP".into()),
        _ if entry.text("spec.location") == Some("MESH_INTERNAL") => {
            Some("has `location: MESH_INTERNAL`, which makes Istio use mTLS".into())
        }
        // The URL has the entry's own host if an authorizer has no `authority`. The real address is then unknown.
        _ if entry.texts("spec.hosts").any(|host| host == url.host) => None,
        _ if addresses().next().is_none() || !addresses().all(|address| leads_to(address, url)) => {
            Some(format!("points to an address other than {}", url.host))
        }
        _ if port.port("targetPort").or(number) != Some(url.port)
            || entry.list("spec.endpoints").iter().any(|it| it.non_empty("ports").is_some()) =>
        {
            Some(format!("points to a port other than {}", url.port))
        }
        _ => None,
    };
    if let Some(problem) = problem {
        cx.warn(
            entry,
            format!("the ServiceEntry for {} {problem}, so calls to that host fail", url.origin()),
            RENDER_AGAIN,
        );
    }
    if url.tls
        && number != Some(url.port)
        && entry.texts("spec.hosts").any(|host| host == url.host)
        && number >= Some(20_000)
    {
        cx.warn(
            entry,
            format!(
                "this ServiceEntry uses the real host name {}, so it changes how other workloads reach \
                 that host",
                url.host
            ),
            "run `claimgate render istio` again, which gives the ServiceEntry a generated host name",
        );
    }
}

fn leads_to(address: &str, url: &Url) -> bool {
    let host = url.host.trim_end_matches('.');
    let is_completed = service_name(address).is_some() && address.starts_with(&format!("{host}."));
    certificates::names_host(address, url) || is_completed || (url.is_loopback() && address == "127.0.0.1")
}

fn examine_service(
    cx: &PluginContext<'_>,
    workload: &Workload<'_>,
    named: (&str, &str),
    port: u16,
    call: &OutboundCall,
) {
    let (name, namespace) = named;
    let mut services = cx.of_kind("Service");
    services.retain(|it| kubernetes::namespace(it).or(workload.namespace).is_none_or(|own| own == namespace));
    let with_name =
        |fits: &dyn Fn(&str) -> bool| services.iter().find(|it| it.text("metadata.name").is_some_and(fits));
    let fail = |service: &Node, problem: String, remedy: &str| {
        cx.warn(service, format!("{problem}, so calls to {} fail", call.url.origin()), remedy);
    };
    let Some(service) = with_name(&|own| own == name) else {
        let has_port = |it: &&&Node| it.list("spec.ports").iter().any(|it| it.port("port") == Some(port));
        if let Some(renamed) = with_name(&|own| kubernetes::is_renamed(own, name)).filter(has_port) {
            fail(
                renamed,
                format!("this Service is no longer named {name}"),
                "change the URL to the new name of the Service, and render again",
            );
        }
        return;
    };
    let declared = service.list("spec.ports").iter().find(|it| it.port("port") == Some(port));
    if service.text("spec.type") == Some("ExternalName") {
        let real = service.text("spec.externalName").unwrap_or("its real host");
        fail(
            service,
            "Istio does not create a cluster for an ExternalName Service".into(),
            &format!("use {real} directly in the URL"),
        );
    } else if service.text("spec.clusterIP") == Some("None")
        || service.texts("spec.clusterIPs").any(|it| it == "None")
    {
        let problem = "this Service is headless, and Istio's cluster for it has no address";
        fail(
            service,
            problem.into(),
            "create a ClusterIP Service for the server and use it in the URL, or render with --mtls",
        );
    } else if declared.is_none() {
        fail(
            service,
            format!("this Service has no port {port}"),
            "correct the port in the URL, and render again",
        );
    } else if call.is_grpc
        && declared.is_some_and(|it| !["grpc", "http2", "kubernetes.io/h2c"].contains(&protocol(it)))
    {
        fail(
            service,
            format!("port {port} of this Service is not declared as gRPC"),
            "set `appProtocol: grpc` on the port",
        );
    } else if let Some(exported) = kubernetes::annotation(service, "networking.istio.io/exportTo")
        && !visibility::includes(exported.split(',').map(str::trim), Some(namespace), workload.namespace)
    {
        fail(
            service,
            "this Service is not exported to the plugin's namespace".into(),
            "add the plugin's namespace to the annotation networking.istio.io/exportTo",
        );
    }
}

/// Returns the protocol that a Service's port declares.
pub fn protocol(port: &Node) -> &str {
    port.text("appProtocol").or_else(|| port.text("name")?.split('-').next()).unwrap_or_default()
}
