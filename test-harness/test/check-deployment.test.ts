// What `check` says when manifests are joined, overlaid or written by hand. The command's own tests change
// each rendered field in turn; these add the resources that `render` does not write.
import assert from "node:assert/strict";
import { test } from "node:test";
import { parse } from "yaml";
import { assertWarns, check, place } from "../src/rig/checking.ts";
import { example } from "../src/rig/examples.ts";
import { edited, manifests, resource, toYaml, without } from "../src/rig/istio.ts";
import { claimgate } from "../src/rig/process.ts";
import { render } from "../src/rig/rendered.ts";
import { keyHash } from "../src/rig/tokens.ts";

const MINIMAL = parse(example("examples/minimal.yaml"));
const IMAGE = "oci://registry.example.com/claimgate:0.1.0";
const options = (words) => ["--offline", "--image", IMAGE, "--namespace", "shop", ...words.split(" ")];
const istio = (words, settings) => render("istio", { ...MINIMAL, ...settings }, options(words));
const join = (...parts) => parts.map((part) => (typeof part === "string" ? part : toYaml([part]))).join("---\n");
const set = Object.assign;

const ORDERS = await istio("--name orders --selector app=orders");
const BILLING = await istio("--name billing --selector app=billing");
const GATEWAY = await istio("--name edge --proxy gateway --gateway edge");
const WAYPOINT = await istio("--name waypoint --proxy waypoint --gateway waypoint");
const FLEET = await istio("--name orders --selector app=orders", { fleet: { url: "http://limits.infra.svc:8081" } });
const PEPPERED = await istio("--name orders --selector app=orders --tcp-port 5432 --probe-port 15099", {
  api_keys: { url: "https://config.example.com/keys", pepper_env: "PEPPER" },
});

const own = (kind, spec, namespace = "shop") => resource(kind, namespace, "own", spec);
const core = (kind, name, spec, namespace = "shop") => ({
  apiVersion: "v1",
  kind,
  metadata: { name, namespace },
  spec,
});
const selecting = (app) => ({ selector: { matchLabels: { app } } });
const policy = (rule, more, namespace) => own("AuthorizationPolicy", { rules: [rule], ...more }, namespace);
const PRINCIPALS = { from: [{ source: { requestPrincipals: ["*"] } }] };
const sidecar = (hosts, more, namespace) => own("Sidecar", { egress: [{ hosts }], ...more }, namespace);
const limits = (spec, name = "limits") =>
  core("Service", name, { ports: [{ name: "grpc", port: 8081 }], ...spec }, "infra");
const service = (...ports) => core("Service", "orders", { selector: { app: "orders" }, ports });
const gateway = (name) => ({
  ...core("Gateway", name, { gatewayClassName: "istio" }),
  apiVersion: "gateway.networking.k8s.io/v1",
});
const namespace = (labels) => ({ apiVersion: "v1", kind: "Namespace", metadata: { name: "shop", labels } });
const AMBIENT = { "istio.io/dataplane-mode": "ambient" };
const metadata = (change) => edited(ORDERS, "WasmPlugin", (it) => set(it.metadata, change));

function deployment({ name = "orders", labels = { app: name }, annotations, proxy } = {}) {
  const containers = [{ name: "app" }, ...(proxy ? [{ name: "istio-proxy", image: "auto", ...proxy }] : [])];
  const template = { metadata: { labels, annotations }, spec: { containers } };
  return { ...core("Deployment", name, { template }), apiVersion: "apps/v1" };
}
const PEPPER = { env: [{ name: "PEPPER", valueFrom: { secretKeyRef: { name: "a", key: "b" } } }] };
const probing = (port) => deployment({ proxy: { ...PEPPER, startupProbe: { httpGet: { path: "/", port } } } });

/** The least that an operator would write without `render`. */
const byHand = (settings, ...more) =>
  join(
    own("WasmPlugin", {
      ...selecting("orders"),
      url: IMAGE,
      phase: "AUTHN",
      match: [{ mode: "SERVER" }],
      pluginConfig: { ...MINIMAL, ...settings },
    }),
    policy({ to: [{ operation: { methods: ["TRACE"] } }] }, { action: "DENY" }),
    ...more,
  );
const ENTRY = {
  hosts: ["auth.example.com"],
  resolution: "DNS",
  ports: [{ number: 443, name: "https", protocol: "HTTPS" }],
};
const RULE = { host: "*.example.com", trafficPolicy: { tls: { mode: "SIMPLE" } } };

for (const [name, text, expected] of [
  ["two applications with their own names", join(ORDERS, BILLING)],
  ["a sidecar, a gateway and a waypoint", join(ORDERS, GATEWAY, WAYPOINT)],
  ["the same names in two namespaces", join(ORDERS, ORDERS.replaceAll("namespace: shop", "namespace: test"))],
  ["one of two plugins deleted", join(without(ORDERS, "WasmPlugin"), BILLING), /no plugin in this file selects/],
  [
    "a WasmPlugin beside its TrafficExtension",
    join(ORDERS, manifests(await istio("--name orders --selector app=orders --traffic-extension")).at(-1)),
    /WasmPlugin orders can run on the same proxy/,
  ],
  ["selectors on different labels", join(ORDERS, await istio("--name web --selector tier=web")), /same proxy/],
  [
    "two plugins on one waypoint",
    join(WAYPOINT, await istio("--name b --proxy waypoint --gateway waypoint")),
    /same proxy/,
  ],
  ["plugins on two waypoints", join(WAYPOINT, await istio("--name b --proxy waypoint --gateway other"))],

  [
    "another issuer",
    ORDERS.replace("https://auth.example.com/", "https://login.example.com/"),
    /no ServiceEntry.*login/,
  ],
  [
    "another issuer, also under `clusters`",
    ORDERS.replace("https://auth.", "https://login.").replace("auth.example.com:443", "login.example.com:443"),
    /points to an address other than login/,
  ],
  [
    "a second entry for the host, with another address",
    join(ORDERS, own("ServiceEntry", { ...manifests(ORDERS)[0].spec, endpoints: [{ address: "other.test" }] })),
    /points to an address other than/,
  ],
  ["no ServiceEntry", without(ORDERS, "ServiceEntry"), /no ServiceEntry in this file/],
  ["a plugin by hand, without an entry", byHand({}), /no ServiceEntry in this file/],
  ["a plugin by hand, with its entry", byHand({}, own("ServiceEntry", ENTRY), own("DestinationRule", RULE))],
  [
    "an entry that another namespace shares",
    byHand({}, own("ServiceEntry", ENTRY, "infra"), own("DestinationRule", RULE, "infra")),
  ],
  ["a cluster that the operator names", byHand({ clusters: { "auth.example.com": "outbound|443||auth.example.com" } })],

  ["a policy on request principals", join(ORDERS, policy(PRINCIPALS, selecting("orders"))), /request\.auth/],
  ["that policy for the whole mesh", join(ORDERS, policy(PRINCIPALS, {}, "istio-system")), /request\.auth/],
  ["that policy for other pods", join(ORDERS, policy(PRINCIPALS, selecting("billing")))],
  ["that policy behind a waypoint", join(WAYPOINT, policy(PRINCIPALS, selecting("orders")))],
  [
    "a policy on claims",
    join(ORDERS, policy({ when: [{ key: "request.auth.claims[a]", values: ["b"] }] })),
    /request\.auth/,
  ],
  [
    "a policy on an identity header",
    join(ORDERS, policy({ when: [{ key: "request.headers[x-identity-roles]", values: ["a"] }] })),
  ],
  ["a RequestAuthentication", join(ORDERS, own("RequestAuthentication", selecting("orders"))), /runs after claimgate/],
  ["one in another namespace", join(ORDERS, own("RequestAuthentication", {}, "other"))],

  ["a name in capitals", metadata({ name: "Orders_Auth" }), /`metadata\.name` is not valid/],
  [
    "a namespace with a dot",
    ORDERS.replaceAll("namespace: shop", "namespace: a.b"),
    /`metadata\.namespace` is not valid/,
  ],
  ["a long label", metadata({ labels: { a: "x".repeat(64) } }), /the label "a"/],
  ["a label that is a number", metadata({ labels: { version: 1 } }), /the label "version"/],
  ["a long name in a host", ORDERS.replaceAll("orders.internal", `${"x".repeat(70)}.internal`), /at most 63/],
  ["a misspelt field", ORDERS.replace("failStrategy", "failstrategy"), /"failstrategy" is not a valid field/],

  ["a Sidecar for istio-system alone", join(ORDERS, sidecar(["istio-system/*"])), /Sidecar hides auth-example-com/],
  ["a Sidecar for its namespace", join(ORDERS, sidecar(["./*"]))],
  ["a Sidecar that hides a Service", join(FLEET, sidecar(["./*"])), /add `infra\/limits\.infra\.svc/],
  ["a Sidecar that names that Service", join(FLEET, sidecar(["shop/*", "infra/*.svc.cluster.local"]))],
  ["a Sidecar that excludes the host", join(ORDERS, sidecar(["*/*", "~./*.internal"])), /Sidecar hides/],
  [
    "a Sidecar for one port",
    join(ORDERS, own("Sidecar", { egress: [{ port: { number: 80 }, hosts: ["./*"] }] })),
    /hides/,
  ],
  ["a Sidecar for other pods", join(ORDERS, sidecar(["~/*"], { workloadSelector: { labels: { app: "a" } } }))],
  ["the mesh's Sidecar", join(ORDERS, sidecar(["istio-system/*"], {}, "istio-system")), /Sidecar hides/],
  ["the mesh's Sidecar, overridden", join(ORDERS, sidecar(["istio-system/*"], {}, "istio-system"), sidecar(["./*"]))],
  ["a Sidecar beside a gateway", join(GATEWAY, sidecar(["istio-system/*"]))],

  ["a ClusterIP Service", join(FLEET, limits())],
  ["a headless Service", join(FLEET, limits({ clusterIP: "None" })), /headless.*ClusterIP Service/],
  [
    "an ExternalName Service",
    join(FLEET, limits({ type: "ExternalName", externalName: "a.test" })),
    /use a\.test directly/,
  ],
  ["a Service without the port", join(FLEET, limits({ ports: [{ port: 80 }] })), /has no port 8081/],
  ["a Service with a prefix", join(FLEET, limits({}, "prod-limits")), /no longer named limits/],
  ["a Gateway", join(GATEWAY, gateway("edge"))],
  ["a Gateway with a prefix", join(GATEWAY, gateway("prod-edge")), /the reference matches nothing/],

  ["the application", join(ORDERS, deployment(), service({ name: "http", port: 80 }))],
  ["a namespace with injection", join(namespace({ "istio-injection": "enabled" }), ORDERS)],
  ["a namespace without injection", join(namespace({ "istio-injection": "disabled" }), ORDERS), /no sidecar/],
  ["a sidecar's plugin in ambient mode", join(namespace(AMBIENT), ORDERS), /--proxy waypoint/],
  ["a waypoint's plugin in ambient mode", join(namespace(AMBIENT), WAYPOINT)],
  ["an unrelated workload", join(ORDERS, deployment({ name: "redis" }))],
  ["pods with other labels", join(ORDERS, deployment({ labels: { app: "orders-v2" } })), /selects none of the pods/],
  [
    "pods without a sidecar",
    join(ORDERS, deployment({ annotations: { "sidecar.istio.io/inject": "false" } })),
    /no sidecar/,
  ],
  [
    "a port that skips the sidecar",
    join(
      ORDERS,
      deployment({ annotations: { "traffic.sidecar.istio.io/excludeInboundPorts": "8080" } }),
      service({ port: 80, targetPort: 8080 }),
    ),
    /port 8080 bypass the sidecar/,
  ],
  ["a TCP port that is closed", join(ORDERS, deployment(), service({ name: "tcp-db", port: 5432 })), /--tcp-port 5432/],
  [
    "an HTTP port that is exempt",
    join(PEPPERED, probing(15099), service({ name: "http", port: 5432 })),
    /exempts port 5432/,
  ],
  ["pods without the variable", join(PEPPERED, deployment()), /no environment variable PEPPER/],
  ["pods with the variable and the probe", join(PEPPERED, probing(15099))],
  ["a probe on another port", join(PEPPERED, probing(15098)), /--probe-port 15098/],
]) {
  test(`${name} gives ${expected ? "a" : "no"} warning`, () => assertWarns(text, expected));
}

test("a name that is used twice is an error, at each later use", async () => {
  const second = await istio("--name orders --selector app=billing");
  const { code, errors } = await check(join(ORDERS, second));
  assert.deepEqual([code, errors.length], [3, manifests(second).length]);
  assert.match(errors.at(-1).message, /earlier WasmPlugin .* also named "orders"/);
  assert.ok(errors.every(({ line }) => line > ORDERS.split("\n").length));
});

test("render and check warn of a resource that is too large to apply", async () => {
  const withKeys = (length) => ({
    api_keys: {
      keys: Array.from({ length }, (_, n) => ({ id: `key-${n}`, owner: "a-partner", hash: keyHash(`${n}`) })),
    },
  });
  await assertWarns(await istio("--name a --selector a=b", withKeys(2000)));
  for (const [length, expected] of [
    [2500, /annotations are limited to 256 KiB/],
    [15_000, /etcd's limit/],
  ]) {
    const input = JSON.stringify(withKeys(length));
    const { stdout, stderr } = await claimgate(["render", "istio", "-", ...options("--name a --selector a=b")], {
      input,
    });
    assert.match(stderr, expected);
    await assertWarns(stdout, expected);
  }
});

test("a null, or a list in an object's place, gets a warning wherever the module accepts one", async () => {
  const key = (id) => ({ id, owner: "a", hash: keyHash(id), expires_at: null, description: null });
  for (const [settings, path] of [
    [{ routes: [{ prefix: null, hosts: ["a.example"], auth: "public" }] }, "routes[0].prefix"],
    [{ routes: [{ path: "/a", step_up: { acr: "mfa", max_age: null } }] }, "routes[0].step_up.max_age"],
    [{ routes: [{ path: "/a", mcp: null }] }, "routes[0].mcp"],
    [{ opa: null }, "opa"],
    [{ rate_limit: null }, "rate_limit"],
    [{ revoked: { url: null } }, "revoked.url"],
    [{ issuers: [{ ...MINIMAL.issuers[0], accept_until: null }] }, "issuers[0].accept_until"],
    [{ api_keys: { keys: [key("a"), key("b")] } }, "api_keys.keys[0].expires_at"],
    [{ routes: [[]] }, "routes[0]"],
    [{ routes: [{ path: "/a", mcp: [] }] }, "routes[0].mcp"],
    [{ cors: [] }, "cors"],
    [{ rate_limit: [[100, "1m"]] }, "rate_limit[0]"],
  ]) {
    const { code, warnings } = await check({ ...MINIMAL, ...settings }, "--strict");
    assert.deepEqual([code, warnings.map((it) => it.path)], [1, [path]]);
    assert.match(warnings[0].message, /\(null\)|instead of an object/);
  }
  await assertWarns({ ...MINIMAL, routes: [{ name: null, path: "/a", claims: [{ claim: ["a", "b"] }] }] });
  const template = `${example("examples/minimal.yaml")}routes:\n  - prefix:\n    hosts: [a.example]\n    auth: public\n`;
  assert.deepEqual((await check(template)).warnings.map(place), ["6:5 routes[0].prefix"]);
  for (const command of [
    ["envoy", "-", "--offline"],
    ["istio", "-", ...options("--name a --selector a=b")],
  ])
    assert.match((await claimgate(["render", ...command], { input: template })).stderr, /routes\[0\]\.prefix: .*null/);
});
