//! Checks the pods, Services and Gateways that the plugin is meant for, if the file has them.

use super::{Proxy, Workload, outbound, probe};
use crate::{
    check::{PluginContext, kubernetes},
    source::{Node, Wrapper},
};

const CONTROLLERS: [&str; 5] = ["Deployment", "StatefulSet", "DaemonSet", "ReplicaSet", "Rollout"];
const HTTP: [&str; 5] = ["http", "http2", "grpc", "grpc-web", "kubernetes.io/h2c"];
const NOT_HTTP: [&str; 6] = ["tcp", "tls", "https", "mongo", "mysql", "redis"];

pub fn examine(cx: &PluginContext<'_>, workload: &Workload<'_>, proxy: Proxy) {
    examine_references(cx, workload);
    if proxy != Proxy::Sidecar {
        return;
    }
    let controllers: Vec<_> = CONTROLLERS.iter().flat_map(|kind| cx.of_kind(kind)).collect();
    let is_selected = |it: &&&Node| {
        workload.may_be_in(kubernetes::namespace(it))
            && workload.selects(it.get("spec.template.metadata.labels"))
    };
    let selected: Vec<_> =
        controllers.iter().filter(is_selected).filter_map(|it| it.get("spec.template")).collect();
    // Only a controller with a similar name or label counts. A file may deploy other things, such as OPA, and leave
    // the application to another file.
    let is_meant = |controller: &&&Node| {
        let labels = controller.get("spec.template.metadata.labels").into_iter().flat_map(Node::entries);
        let name = controller.text("metadata.name").unwrap_or_default();
        let mut words = labels.filter_map(|(.., value)| value.as_text()).chain([name]);
        name == cx.plugin.name
            || kubernetes::is_renamed(cx.plugin.name, name)
            || words.any(|word| workload.resembles(word))
    };
    if let Some(meant) = controllers.iter().find(is_meant).filter(|_| selected.is_empty()) {
        let name = meant.text("metadata.name").unwrap_or_default();
        let problem = format!(
            "the plugin selects none of the pods in this file, so requests to {name} bypass claimgate"
        );
        cx.warn(
            cx.plugin.resource,
            problem,
            "put the plugin in the namespace of the pods, and use the labels of the pod template in its \
             selector",
        );
    }
    examine_namespace(cx, workload, &selected);
    selected.into_iter().for_each(|pod| examine_pod(cx, workload, pod));
}

/// In ambient mode a pod has no proxy that could run a plugin.
fn examine_namespace(cx: &PluginContext<'_>, workload: &Workload<'_>, pods: &[&Node]) {
    let label = |resource: &Node, key| {
        kubernetes::entry(resource.get("metadata.labels"), key).and_then(Node::scalar_text)
    };
    let is_own = |it: &&Node| workload.namespace.is_some() && it.text("metadata.name") == workload.namespace;
    let Some(namespace) = cx.of_kind("Namespace").into_iter().find(is_own) else { return };
    let asks_for_sidecar =
        |it: &Node| ["sidecar.istio.io/inject", "istio.io/rev"].iter().any(|key| label(it, key).is_some());
    let has_no_sidecars = match label(namespace, "istio-injection").as_deref() {
        Some(injection) => injection == "disabled",
        None => {
            label(namespace, "istio.io/dataplane-mode").as_deref() == Some("ambient")
                && !pods.iter().any(|pod| asks_for_sidecar(pod))
        }
    };
    if has_no_sidecars {
        let problem = "the pods in this namespace get no sidecar, so the plugin does not run and requests \
            are not checked";
        cx.warn(
            namespace,
            problem,
            "label the namespace with `istio-injection: enabled`, or render with --proxy waypoint",
        );
    }
}

fn examine_references(cx: &PluginContext<'_>, workload: &Workload<'_>) {
    let targets = workload.targets.iter().filter_map(|it| Some((it.text("kind")?, it.get("name")?)));
    let pull_secret = cx.plugin.wasm_settings().get("imagePullSecret").map(|name| ("Secret", name));
    for (kind, reference) in targets.chain(pull_secret) {
        let wanted = reference.as_text().unwrap_or_default();
        let mut candidates = cx.of_kind(kind);
        candidates.retain(|it| kind != "Secret" || it.text("type").is_some_and(|it| it.contains("docker")));
        let named = || {
            candidates.iter().filter_map(|it| Some((it.text("metadata.name")?, kubernetes::namespace(it))))
        };
        let is_moved = |(name, _): &(&str, _)| *name == wanted || kubernetes::is_renamed(name, wanted);
        if !named().any(|(name, namespace)| name == wanted && workload.may_be_in(namespace))
            && let Some((name, _)) = named().find(is_moved)
        {
            let problem = format!(
                "the plugin refers to the {kind} {wanted}, but the {kind} {name} in this file has a \
                 different name or namespace, so the reference matches nothing"
            );
            cx.warn(
                reference,
                problem,
                format!("use the current name of the {kind}, and put the plugin in the same namespace"),
            );
        }
    }
}

fn examine_pod(cx: &PluginContext<'_>, workload: &Workload<'_>, pod: &Node) {
    let marked = |key| {
        ["metadata.labels", "metadata.annotations"].iter().find_map(|it| kubernetes::entry(pod.get(it), key))
    };
    let refusal = marked("sidecar.istio.io/inject").filter(|it| it.scalar_text().as_deref() == Some("false"));
    let mut containers = ["spec.containers", "spec.initContainers"].iter().flat_map(|it| pod.list(it));
    let proxy = containers.find(|it| it.text("name") == Some("istio-proxy"));
    // `istioctl kube-inject` writes the whole container, and turns injection off.
    let has_own_proxy = proxy.is_some_and(|it| it.get("args").is_some());
    if let Some(cause) = refusal.or(pod.enabled("spec.hostNetwork")).filter(|_| !has_own_proxy) {
        cx.warn(
            cause,
            "this setting prevents sidecar injection, so these pods get no sidecar and their requests \
             bypass claimgate",
            "remove this setting from the pod template",
        );
    }
    let ports = service_ports(cx, workload, pod);
    for (port, _) in ports.iter().filter(|(_, protocol)| !NOT_HTTP.contains(protocol)) {
        let lists = |it: &Node| {
            it.as_text().is_some_and(|all| all.split(',').any(|own| own.trim().parse() == Ok(*port)))
        };
        let excluded = marked("traffic.sidecar.istio.io/excludeInboundPorts").filter(|it| lists(it));
        let included = marked("traffic.sidecar.istio.io/includeInboundPorts");
        if let Some(cause) = excluded.or(included.filter(|it| it.as_text() != Some("*") && !lists(it))) {
            let problem = format!(
                "this annotation lets requests to port {port} bypass the sidecar, so claimgate does not \
                 check them"
            );
            cx.warn(
                cause,
                problem,
                "let the sidecar capture the port, and use `auth: public` for routes that need no \
                 credential",
            );
        }
    }
    for (policy, exempt) in super::tcp::exemptions(cx, workload) {
        for (port, protocol) in &ports {
            if exempt.contains(port) && HTTP.contains(protocol) {
                let problem = format!(
                    "this AuthorizationPolicy exempts port {port} from the rule that denies non-HTTP \
                     traffic, but a Service declares that port as HTTP"
                );
                cx.warn(policy, problem, "use --tcp-port only for ports that are not HTTP");
            } else if !exempt.contains(port) && NOT_HTTP.contains(protocol) {
                let problem = format!(
                    "this AuthorizationPolicy denies non-HTTP traffic on port {port}, but a Service \
                     declares that port as {protocol}, so its connections fail"
                );
                cx.warn(
                    policy,
                    problem,
                    format!("render with --tcp-port {port}. claimgate does not protect that port"),
                );
            }
        }
    }
    examine_variables(cx, pod, proxy);
    proxy.into_iter().for_each(|container| probe::examine_container(cx, container, &workload.patches(cx)));
}

/// Returns the pod's ports that a Service leads to, each with its declared protocol.
fn service_ports<'a>(cx: &PluginContext<'a>, workload: &Workload<'_>, pod: &Node) -> Vec<(u16, &'a str)> {
    let leads_here = |service: &&Node| {
        let has = |(key, _, value): &(String, _, Node)| {
            kubernetes::entry(pod.get("metadata.labels"), key)
                .is_some_and(|own| own.as_text() == value.as_text())
        };
        workload.may_be_in(kubernetes::namespace(service))
            && service.non_empty("spec.selector").is_some_and(|selector| selector.entries().iter().all(has))
    };
    let number = |port: &Node| {
        let mut declared = pod.list("spec.containers").iter().flat_map(|container| container.list("ports"));
        let named =
            port.text("targetPort").and_then(|name| declared.find(|it| it.text("name") == Some(name)));
        let number = named.and_then(|it| it.port("containerPort"));
        number.or(port.port("targetPort")).or(port.port("port"))
    };
    let ports = cx.of_kind("Service").into_iter().filter(leads_here).flat_map(|it| it.list("spec.ports"));
    ports.filter_map(|port| Some((number(port)?, outbound::protocol(port)))).collect()
}

fn examine_variables(cx: &PluginContext<'_>, pod: &Node, proxy: Option<&Node>) {
    let Wrapper::Istio { wasm, .. } = cx.plugin.wrapper else { return };
    let is_set = |name: &str| {
        proxy.is_some_and(|it| {
            it.non_empty("envFrom").is_some() || it.list("env").iter().any(|it| it.text("name") == Some(name))
        }) || kubernetes::annotation(pod, "proxy.istio.io/config").is_some_and(|config| config.contains(name))
    };
    let from_host = wasm.list("vmConfig.env").iter().filter(|it| it.text("valueFrom") == Some("HOST"));
    for name in from_host.filter_map(|it| it.text("name")).filter(|name| !is_set(name)) {
        let problem = format!(
            "the istio-proxy container of these pods has no environment variable {name}, so the plugin \
             cannot load"
        );
        cx.warn(
            proxy.unwrap_or(pod),
            problem,
            "add the variable to the `env` of a container named istio-proxy in the pod template",
        );
    }
}
