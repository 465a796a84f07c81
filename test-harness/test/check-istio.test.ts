// What `check` says of the Istio resources around the plugin.
import { test } from "node:test";
import { httpFilter, wasmFilter } from "../src/rig/bootstrap.ts";
import { assertWarns } from "../src/rig/checking.ts";
import { example } from "../src/rig/examples.ts";
import { edited, manifests, resource, toYaml, without } from "../src/rig/istio.ts";
import { render } from "../src/rig/rendered.ts";
import { Signer } from "../src/rig/tokens.ts";

const [SIDECAR, EXTENSION, GATEWAY, WAYPOINT] = ["sidecar", "sidecar-traffic-extension", "gateway", "waypoint"].map(
  (name) => example(`istio/${name}.yaml`),
);
const PLUGIN = manifests(SIDECAR).at(-1);
const set = Object.assign;
const spec = (yaml, kind, change) => edited(yaml, kind, (resource) => set(resource.spec, change));
const plugin = (change, yaml = SIDECAR) => spec(yaml, "WasmPlugin", change);
const policy = (edit, yaml = SIDECAR) => edited(yaml, "AuthorizationPolicy", edit);
const rule = (change) => policy((it) => set(it.spec.rules[0], change));
const operation = (change) => policy((it) => set(it.spec.rules[0].to[0].operation, change));
const tls = (change) =>
  edited(SIDECAR, "DestinationRule", (it) => set(it.spec.trafficPolicy.portLevelSettings[0].tls, change));
const settings = (change, yaml = SIDECAR) => edited(yaml, "WasmPlugin", (it) => set(it.spec.pluginConfig, change));
const beside = (yaml, kind, body, namespace = "orders") =>
  `${yaml}---\n${toYaml([resource(kind, namespace, "more", body)])}`;
const patched = (patch) => beside(SIDECAR, "EnvoyFilter", { configPatches: [patch] });
const MANAGER = "envoy.filters.network.http_connection_manager";
const at = (name) => ({ listener: { filterChain: { filter: { name: MANAGER, subFilter: { name } } } } });

const INLINE_KEY = await render("istio", { issuers: [new Signer().issuer()] }, [
  "--image",
  "oci://a.test/b",
  "--selector",
  "a=b",
]);
const OPEN = /no AuthorizationPolicy in this file denies non-HTTP traffic/;
const THROTTLE = { failed_auth: { throttle: true } };
const OURS = `extensions.istio.io/wasmplugin/orders.${PLUGIN.metadata.name}`;
const BY_ROLE = { http: [{ match: [{ headers: { "x-identity-roles": { exact: "admin" } } }] }] };
const LUA = httpFilter("lua", "Lua", { inline_code: "get('x-identity-subject')" });
const target = (change) => [{ group: "gateway.networking.k8s.io", kind: "Gateway", name: "waypoint", ...change }];

/** The sidecar's policy, with an EnvoyFilter in the plugin's place. */
function inserted(operation, match) {
  const patch = { operation, value: wasmFilter(PLUGIN.spec.pluginConfig) };
  const configPatches = [{ applyTo: "HTTP_FILTER", match: { context: "SIDECAR_INBOUND", ...match }, patch }];
  return spec(without(SIDECAR, "WasmPlugin"), "EnvoyFilter", { configPatches });
}

for (const [name, text, expected] of [
  ["a sidecar without the policy", without(SIDECAR, "AuthorizationPolicy"), OPEN],
  ["a TrafficExtension without the policy", without(EXTENSION, "AuthorizationPolicy"), OPEN],
  ["a waypoint without the policy", without(WAYPOINT, "AuthorizationPolicy"), OPEN],
  ["an inserted filter without the policy", without(inserted("INSERT_FIRST"), "AuthorizationPolicy"), OPEN],
  ["a policy in another namespace", policy((it) => set(it.metadata, { namespace: "other" })), OPEN],
  ["a policy for the whole mesh", policy((it) => set(it.metadata, { namespace: "istio-system" }))],
  ["a policy for the whole namespace", policy((it) => delete it.spec.selector)],
  ["a policy for other pods", policy((it) => set(it.spec.selector.matchLabels, { app: "other" })), OPEN],
  ["a policy for some of the pods", policy((it) => set(it.spec.selector.matchLabels, { version: "v1" })), OPEN],
  ["a policy for another waypoint", policy((it) => set(it.spec.targetRefs[0], { name: "other" }), WAYPOINT), OPEN],
  ["a policy that a waypoint ignores", policy((it) => delete it.spec.targetRefs, WAYPOINT), OPEN],
  ["a dry run", policy((it) => set(it.metadata, { annotations: { "istio.io/dry-run": "true" } })), OPEN],
  ["a policy that only audits", policy((it) => set(it.spec, { action: "AUDIT" })), OPEN],
  ["a policy for some sources", rule({ from: [{ source: { namespaces: ["a"] } }] }), OPEN],
  ["a policy with a condition", rule({ when: [{ key: "source.ip", values: ["10.0.0.1"] }] }), OPEN],
  ["a policy for one port", operation({ ports: ["8080"] }), OPEN],
  ["a policy that exempts a port", operation({ notPorts: ["5432"] })],

  ["no phase", plugin({ phase: undefined }), /phase: AUTHN/],
  ["a late phase", spec(EXTENSION, "TrafficExtension", { phase: "STATS" }), /phase: AUTHN/],
  ["a network plugin", plugin({ type: "NETWORK" }), /receives no HTTP requests/],
  ["a match on ports", plugin({ match: [{ mode: "SERVER", ports: [{ number: 8080 }] }] }), /any other port/],
  ["a match on both modes", plugin({ match: [{ mode: "CLIENT_AND_SERVER" }] }), /outbound requests/],
  ["CLIENT on a sidecar", plugin({ match: [{ mode: "CLIENT" }] }), /sidecar receives bypass claimgate/],
  [
    "CLIENT with nothing to show a gateway",
    without(plugin({ match: [{ mode: "CLIENT" }] }), "EnvoyFilter"),
    /sidecar receives/,
  ],
  ["SERVER on a gateway", plugin({ match: [{ mode: "SERVER" }] }, GATEWAY), /gateway receives bypass claimgate/],
  ["CLIENT on a waypoint", plugin({ match: [{ mode: "CLIENT" }] }, WAYPOINT), /waypoint receives bypass claimgate/],
  ["ports on a waypoint", plugin({ match: [{ ports: [{ number: 80 }] }] }, WAYPOINT), /matches nothing/],
  [
    "a selector for a waypoint",
    plugin({ selector: { matchLabels: { "gateway.networking.k8s.io/gateway-name": "waypoint" } } }),
    /ignores selectors/,
  ],
  [
    "a target without its group",
    plugin({ targetRefs: target({ group: undefined }) }, WAYPOINT),
    /cannot attach the plugin to this target/,
  ],
  [
    "a target in another namespace",
    plugin({ targetRefs: target({ namespace: "a" }) }, WAYPOINT),
    /cannot attach the plugin to this target/,
  ],
  ["a TrafficExtension that fails open", EXTENSION.replace("FAIL_RELOAD", "FAIL_OPEN"), /when the module fails/],

  [
    "insecureSkipVerify",
    tls({ insecureSkipVerify: true }),
    /no DestinationRule makes the proxy verify the certificate/,
  ],
  [
    "sni without a name to check",
    tls({ subjectAltNames: undefined }),
    /no DestinationRule makes the proxy verify the certificate/,
  ],
  ["TLS turned off", tls({ mode: "DISABLE" }), /no DestinationRule makes the proxy verify the certificate/],
  ["an entry without its rule", without(SIDECAR, "DestinationRule"), /add the DestinationRule/],

  ["a throttle in a sidecar", settings(THROTTLE), /sidecar reads the client IP address.*X-Forwarded-For/],
  ["a throttle in a waypoint", settings(THROTTLE, WAYPOINT), /waypoint reads the client IP address/],
  ["a throttle on a trusted header", settings({ ...THROTTLE, trust_forwarded_for: true })],
  ["a word that Kubernetes takes for a boolean", SIDECAR.replace("- orders-api", "- no"), /as a boolean/],
  ["a key whose `n` Kubernetes takes for false", INLINE_KEY.replace('"n":', "n:"), /as a boolean/],
  ["that key as it is rendered", INLINE_KEY],
  ["a prefix that changed after rendering", settings({ headers: { prefix: "x-user-" } }), /does not remove all/],
  ["that word in quotes", SIDECAR.replace("- orders-api", '- "no"')],

  [
    "a route on an identity header",
    beside(without(GATEWAY, "EnvoyFilter"), "VirtualService", BY_ROLE),
    /header before claimgate replaces it/,
  ],
  ["that route after early removal", beside(GATEWAY, "VirtualService", BY_ROLE)],
  [
    "a script that is inserted first",
    patched({ applyTo: "HTTP_FILTER", patch: { operation: "INSERT_FIRST", value: LUA } }),
    /runs before/,
  ],
  [
    "another plugin that runs first",
    beside(SIDECAR, "WasmPlugin", {
      phase: "AUTHN",
      priority: 9,
      url: "oci://a.test/b",
      pluginConfig: { by: "x-identity-tenant" },
    }),
    /runs before/,
  ],
  [
    "a patch that removes the plugin",
    patched({ applyTo: "HTTP_FILTER", match: at(OURS), patch: { operation: "REMOVE" } }),
    /removes, replaces or disables claimgate/,
  ],
  [
    "a patch that disables the plugin on a route",
    patched({
      applyTo: "HTTP_ROUTE",
      patch: { operation: "MERGE", value: { typed_per_filter_config: { [OURS]: { disabled: true } } } },
    }),
    /`typed_per_filter_config` disables claimgate/,
  ],
  [
    "a patch with an internal redirect",
    patched({
      applyTo: "HTTP_ROUTE",
      patch: { operation: "MERGE", value: { route: { internal_redirect_policy: {} } } },
    }),
    /runs the filter again/,
  ],

  ["a filter that is inserted first", inserted("INSERT_FIRST")],
  ["a filter before the router", inserted("INSERT_BEFORE", at("envoy.filters.http.router"))],
  ["a filter after the router", inserted("INSERT_AFTER", at("envoy.filters.http.router")), /after the router/],
  [
    "a filter at an anchor that may be missing",
    inserted("INSERT_BEFORE", at("envoy.filters.http.jwt_authn")),
    /silently skips the patch/,
  ],
  ["a filter on one port", inserted("INSERT_FIRST", { listener: { portNumber: 8080 } }), /all other traffic bypasses/],
  [
    "a filter on outbound requests",
    inserted("INSERT_FIRST", { context: "SIDECAR_OUTBOUND" }),
    /SIDECAR_OUTBOUND, .* bypass claimgate/,
  ],
]) {
  test(`${name} gives ${expected ? "a" : "no"} warning`, () => assertWarns(text, expected));
}
