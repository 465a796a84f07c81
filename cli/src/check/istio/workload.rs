//! Works out which proxies a resource applies to.

use serde_json::Value;

use crate::{
    check::{PluginContext, kubernetes},
    source::{Node, Plugin, Wrapper},
};

pub const ROOT_NAMESPACE: &str = "istio-system";
const GATEWAY_API: &str = "gateway.networking.k8s.io";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Proxy {
    Sidecar,
    Gateway,
    Waypoint,
}

impl Proxy {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sidecar => "a sidecar",
            Self::Gateway => "a gateway",
            Self::Waypoint => "a waypoint",
        }
    }
}

#[derive(Clone)]
pub struct Workload<'a> {
    resource: &'a Node,
    pub namespace: Option<&'a str>,
    labels: Vec<(&'a str, Value)>,
    pub targets: Vec<&'a Node>,
}

impl<'a> Workload<'a> {
    pub fn of(resource: &'a Node) -> Self {
        let spellings = [
            "spec.selector.matchLabels",
            "spec.workloadSelector.labels",
            "spec.workloadSelector.matchLabels",
        ];
        let selector = spellings.iter().find_map(|path| resource.get(path));
        let labels = selector.into_iter().flat_map(Node::entries);
        Self {
            resource,
            namespace: kubernetes::namespace(resource),
            labels: labels.map(|(key, _, value)| (key.as_str(), value.to_json())).collect(),
            targets: resource
                .list("spec.targetRefs")
                .iter()
                .chain(resource.non_empty("spec.targetRef"))
                .collect(),
        }
    }

    pub fn has_targets(&self) -> bool {
        !self.targets.is_empty()
    }

    /// Splits this into one workload for each target, because different plugins may guard the targets.
    pub fn parts(self) -> Vec<Self> {
        if !self.has_targets() {
            return vec![self];
        }
        self.targets.iter().map(|target| Self { targets: vec![target], ..self.clone() }).collect()
    }

    /// Returns whether the workload can be in this namespace. A resource without a namespace can be applied to any.
    pub fn may_be_in(&self, namespace: Option<&str>) -> bool {
        self.namespace.zip(namespace).is_none_or(|(own, other)| own == other)
    }

    /// Returns whether a word is a value of the selector, give or take a prefix or a suffix.
    pub fn resembles(&self, word: &str) -> bool {
        let mut values = self.labels.iter().filter_map(|(_, value)| value.as_str());
        values
            .any(|own| own == word || kubernetes::is_renamed(own, word) || kubernetes::is_renamed(word, own))
    }

    pub fn selects(&self, labels: Option<&Node>) -> bool {
        self.labels
            .iter()
            .all(|(key, value)| kubernetes::entry(labels, key).is_some_and(|it| it.to_json() == *value))
    }

    /// Returns whether another resource applies to every proxy that this one does.
    pub fn is_covered_by(&self, resource: &Node) -> bool {
        let other = Workload::of(resource);
        if !self.has_targets() {
            return (other.namespace == self.namespace || other.namespace == Some(ROOT_NAMESPACE))
                && !other.has_targets()
                && other.labels.iter().all(|label| self.labels.contains(label));
        }
        let is_same =
            |a: &Node, b: &Node| ["kind", "name"].iter().all(|field| a.text(field) == b.text(field));
        let is_named =
            |target: &&Node| other.targets.iter().any(|it| is_same(it, target) && other.is_valid(it));
        let is_for_all = |it: &&Node| it.is_kind("GatewayClass") && it.text("name") == Some("istio-waypoint");
        (other.namespace == self.namespace && self.targets.iter().all(is_named))
            || (other.namespace == Some(ROOT_NAMESPACE) && other.targets.iter().any(is_for_all))
    }

    /// Returns whether another resource could apply to any of these proxies. Two selectors exclude each other only
    /// if they require different values of one label.
    pub fn may_share_with(&self, resource: &Node) -> bool {
        let other = Workload::of(resource);
        let differs =
            |(key, value): &(&str, Value)| other.labels.iter().any(|it| it.0 == *key && it.1 != *value);
        let is_apart = self
            .namespace
            .zip(other.namespace)
            .is_some_and(|(a, b)| a != b && ![a, b].contains(&ROOT_NAMESPACE));
        !is_apart && !self.labels.iter().any(differs)
    }

    /// Does the same as `may_share_with`, and is more exact because the kind of proxy is known.
    pub fn may_share_proxy(&self, proxy: Proxy, resource: &Node) -> bool {
        let other = Workload::of(resource);
        let names_target_of = |a: &Workload<'_>, b: &Workload<'_>| {
            let is_target = |name: &Value| b.targets.iter().any(|it| it.text("name") == name.as_str());
            a.labels.is_empty() || a.labels.iter().any(|(_, value)| is_target(value))
        };
        let is_attached = match (proxy, self.has_targets(), other.has_targets()) {
            (Proxy::Sidecar, _, has_targets) => !has_targets && other.by_labels().is_none(),
            (_, true, true) => self.targets.iter().any(|own| {
                other.targets.iter().any(|it| {
                    // A Service and a Gateway can stand for the same waypoint, and the file need not show that.
                    if own.text("kind") == it.text("kind") {
                        own.text("name") == it.text("name")
                    } else {
                        proxy == Proxy::Waypoint
                    }
                })
            }),
            (Proxy::Waypoint, ..) => false,
            (Proxy::Gateway, true, false) => names_target_of(&other, self),
            (Proxy::Gateway, false, true) => names_target_of(self, &other),
            // A gateway in the root namespace is not among the pods that other namespaces select.
            (Proxy::Gateway, false, false) => {
                self.may_be_in(other.namespace)
                    || other.namespace == Some(ROOT_NAMESPACE)
                    || other.labels.iter().any(|label| self.labels.contains(label))
            }
        };
        is_attached && self.may_share_with(resource)
    }

    /// Returns the patches that apply to all of these proxies.
    pub fn patches<'s>(&self, cx: &PluginContext<'s>) -> Vec<&'s Node> {
        let filters = cx.of_kind("EnvoyFilter").into_iter().filter(|filter| self.is_covered_by(filter));
        filters.flat_map(|filter| filter.list("spec.configPatches")).collect()
    }

    /// Returns the kind of proxy, if the file shows it. Names are the weakest evidence, so they are tried last.
    pub fn proxy(&self, cx: &PluginContext<'_>) -> Option<Proxy> {
        self.by_gateways(cx)
            .or_else(|| self.by_labels())
            .or_else(|| self.by_patches(cx))
            .or_else(|| self.by_names())
    }

    fn by_gateways(&self, cx: &PluginContext<'_>) -> Option<Proxy> {
        if self.targets.iter().any(|target| !target.is_kind("Gateway")) {
            return Some(Proxy::Waypoint);
        }
        cx.of_kind("Gateway").into_iter().find_map(|gateway| {
            let name = gateway.text("metadata.name");
            let selects = |(key, value): &(&str, Value)| {
                let selector = gateway.get("spec.selector").into_iter().flat_map(Node::entries);
                selector.into_iter().any(|(other, _, node)| other == key && node.to_json() == *value)
                    || (key.ends_with("/gateway-name") && value.as_str() == name)
            };
            let is_it =
                self.targets.iter().any(|it| it.text("name") == name) || self.labels.iter().any(selects);
            let is_waypoint =
                gateway.text("spec.gatewayClassName").is_some_and(|class| class.contains("waypoint"));
            is_it.then_some(if is_waypoint { Proxy::Waypoint } else { Proxy::Gateway })
        })
    }

    /// Infers the kind of proxy from the labels that Istio itself puts on pods.
    fn by_labels(&self) -> Option<Proxy> {
        self.labels.iter().find_map(|(key, value)| match (*key, value.as_str()?) {
            ("gateway.istio.io/managed", "istio.io-mesh-controller") => Some(Proxy::Waypoint),
            (key, name) if key.ends_with("/gateway-name") && name.contains("waypoint") => {
                Some(Proxy::Waypoint)
            }
            (key, _) if key.ends_with("/gateway-name") => Some(Proxy::Gateway),
            (_, "ingressgateway" | "istio-ingressgateway") => Some(Proxy::Gateway),
            _ => None,
        })
    }

    fn by_patches(&self, cx: &PluginContext<'_>) -> Option<Proxy> {
        let own = cx
            .of_kind("EnvoyFilter")
            .into_iter()
            .filter(|it| self.is_covered_by(it) && Workload::of(it).is_covered_by(self.resource));
        own.flat_map(|filter| filter.list("spec.configPatches")).find_map(|patch| {
            match (patch.text("match.context"), patch.text("match.listener.name")) {
                (Some("WAYPOINT"), _) | (_, Some("main_internal")) => Some(Proxy::Waypoint),
                (Some("GATEWAY"), _) => Some(Proxy::Gateway),
                (Some("SIDECAR_INBOUND"), _) if !self.has_targets() => Some(Proxy::Sidecar),
                _ => None,
            }
        })
    }

    fn by_names(&self) -> Option<Proxy> {
        let targets = self.targets.iter().filter_map(|target| target.text("name"));
        targets.chain(self.labels.iter().filter_map(|(_, value)| value.as_str())).find_map(
            |name| match name {
                _ if name.contains("waypoint") => Some(Proxy::Waypoint),
                _ if name.contains("ingress") => Some(Proxy::Gateway),
                _ => None,
            },
        )
    }

    fn is_valid(&self, target: &Node) -> bool {
        let group = match target.text("kind") {
            Some("Gateway" | "GatewayClass") => GATEWAY_API,
            Some("ServiceEntry") => "networking.istio.io",
            Some("Service") => "",
            _ => return false,
        };
        target.text("group").filter(|it| *it != "core").unwrap_or_default() == group
            && target.text("namespace").is_none_or(|it| it.is_empty() || Some(it) == self.namespace)
    }

    /// Warns where the plugin attaches to nothing.
    pub fn examine(&self, cx: &PluginContext<'_>, proxy: Proxy) {
        for target in self.targets.iter().filter(|target| !self.is_valid(target)) {
            let remedy = format!(
                "refer to a Gateway with the group {GATEWAY_API}, or to a Service, in the plugin's \
                 namespace"
            );
            cx.warn(
                target,
                "Istio cannot attach the plugin to this target, so requests bypass claimgate",
                remedy,
            );
        }
        if proxy == Proxy::Waypoint && !self.has_targets() {
            let problem = "a waypoint ignores selectors, so the plugin does not run and requests are not \
                checked";
            cx.warn(
                self.resource,
                problem,
                "use `targetRefs` instead of a selector, or render with `--proxy waypoint --gateway NAME`",
            );
        }
    }
}

pub fn proxy_of(cx: &PluginContext<'_>, plugin: &Plugin<'_>) -> Proxy {
    let workload = Workload::of(plugin.resource);
    let traffic = if let Wrapper::Istio { spec, .. } = plugin.wrapper { spec.list("match") } else { &[] };
    let is_client = !traffic.is_empty() && traffic.iter().all(|it| it.text("mode") == Some("CLIENT"));
    workload.proxy(cx).unwrap_or(match (workload.has_targets(), is_client) {
        (true, true) => Proxy::Gateway,
        (true, false) => Proxy::Waypoint,
        (false, _) => Proxy::Sidecar,
    })
}
