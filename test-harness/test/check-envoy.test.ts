// What `check` says of the Envoy configuration around the filter.
import assert from "node:assert/strict";
import { test } from "node:test";
import { parse } from "yaml";
import { httpFilter, listener, typed } from "../src/rig/bootstrap.ts";
import { assertWarns } from "../src/rig/checking.ts";
import { example } from "../src/rig/examples.ts";
import { scratchFile, tool } from "../src/rig/paths.ts";
import { run } from "../src/rig/process.ts";

const TEXT = example("envoy/minimal.yaml");

/** The rendered example after an edit, as a file of the operator's own: without the early removal, unless asked. */
function own(edit, { settings, removesEarly } = {}) {
  const bootstrap = parse(TEXT);
  const { listeners, clusters } = bootstrap.static_resources;
  const manager = listeners[0].filter_chains[0].filters[0].typed_config;
  const [filters, [host]] = [manager.http_filters, manager.route_config.virtual_hosts];
  const [ours, { config }] = [filters[0], filters[0].typed_config];
  config.configuration.value = JSON.stringify({ ...JSON.parse(config.configuration.value), ...settings });
  if (!removesEarly) delete manager.early_header_mutation_extensions;
  edit({ listeners, clusters, manager, filters, ours, config, host, route: host.routes[0] });
  return bootstrap;
}

const set = Object.assign;
const matching = (name) => (it) => set(it.route.match, { headers: [{ name, string_match: { exact: "admin" } }] });
const before = (filter) => (it) => it.filters.unshift(filter);
const OFF = { typed_per_filter_config: { claimgate: typed("envoy.config.route.v3.FilterConfig", { disabled: true }) } };
const LUA = httpFilter("lua", "Lua", { default_source_code: { inline_string: 'h:headers():get("X-Identity-Roles")' } });
const AUTHZ = httpFilter("ext_authz", "ExtAuthz");
const CUSTOM = { headers: { prefix: "x-user-" }, claim_headers: [{ claim: "plan", header: "x-plan" }] };
const THROTTLE = { failed_auth: { throttle: true } };
const trustsHeader = (it) => delete it.manager.use_remote_address;
const removing = (mutation) => (it) => {
  matching("x-identity-roles")(it);
  const type = "envoy.extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation";
  it.manager.early_header_mutation_extensions = [{ name: "own", typed_config: typed(type, { mutations: [mutation] }) }];
};
const MAPPED = { settings: { clusters: { "auth.example.com": "idp" } } };
const renaming =
  (exact) =>
  ({ clusters: [, idp] }) => {
    const context = idp.transport_socket.typed_config;
    idp.name = "idp";
    idp.load_assignment.endpoints[0].lb_endpoints[0].endpoint.address.socket_address.address = "sso.corp.test";
    context.common_tls_context.validation_context.match_typed_subject_alt_names[0].matcher = { exact };
    delete context.sni;
  };
const TCP = { name: "envoy.filters.network.tcp_proxy", typed_config: { cluster: "application" } };

for (const [name, expected, edit, options] of [
  ["a file without early removal", undefined, () => {}],
  [
    "a route on an identity header",
    /matches on the x-identity-roles header before claimgate/,
    matching("x-identity-roles"),
  ],
  ["a route on a look-alike", /header before claimgate replaces it/, matching("X_Identity.Roles")],
  ["a route on a custom prefix", /header before claimgate replaces it/, matching("x-user-roles"), { settings: CUSTOM }],
  ["a route on a claim header", /header before claimgate replaces it/, matching("x_plan"), { settings: CUSTOM }],
  ["a route on another header", undefined, matching("x-identity-roles"), { settings: CUSTOM }],
  ["a route after early removal", undefined, matching("x-identity-roles"), { removesEarly: true }],
  [
    "a route after an outdated removal",
    /header before claimgate replaces it/,
    matching("x-plan"),
    { settings: CUSTOM, removesEarly: true },
  ],
  ["an outdated removal", /does not remove all/, () => {}, { settings: CUSTOM, removesEarly: true }],
  [
    "a later transcoder",
    /transcoder changes the path/,
    (it) => it.filters.splice(1, 0, httpFilter("grpc_json_transcoder", "GrpcJsonTranscoder")),
    { settings: { routes: [{ prefix: "/admin.v1.Users", roles: ["admin"] }] } },
  ],
  ["a route after removal by name", undefined, removing({ remove: "x-identity-roles" })],
  [
    "a route after removal of another name",
    /header before claimgate replaces it/,
    removing({ remove: "x-identity-subject" }),
  ],
  [
    "a matcher tree",
    /header before claimgate replaces it/,
    (it) => set(it.host, { matcher: { input: { header_name: "x-identity-tenant" } } }),
  ],
  ["an earlier script", /runs before claimgate/, before(LUA), { removesEarly: true }],
  ["a later script", undefined, (it) => it.filters.splice(1, 0, LUA)],
  ["an earlier authorizer", /server receives identity headers/, before(AUTHZ)],
  ["an earlier authorizer after early removal", undefined, before(AUTHZ), { removesEarly: true }],
  [
    "an earlier removal",
    undefined,
    before(httpFilter("header_mutation", "HeaderMutation", { remove: "x-identity-roles" })),
  ],
  [
    "an authorizer that fails open",
    /ext_authz filter fails open/,
    (it) => it.filters.splice(1, 0, httpFilter("ext_authz", "ExtAuthz", { failure_mode_allow: true })),
  ],
  ["a route that disables the filter", /disables claimgate/, (it) => set(it.route, OFF)],
  ["a host that disables the filter", /disables claimgate/, (it) => set(it.host, OFF)],
  ["a cluster of the operator's own, with its address as the name", undefined, renaming("sso.corp.test"), MAPPED],
  ["that cluster with yet another name", /a name other than auth/, renaming("other.test"), MAPPED],
  ["the filter twice", /in this filter chain twice/, (it) => it.filters.unshift({ ...it.ours, name: "second" })],
  ["a disabled filter", /is disabled, .* unless/, (it) => set(it.ours, { disabled: true })],
  ["an optional filter", /filter is optional/, (it) => set(it.ours, { isOptional: true })],
  ["the filter after the router", /after the router/, (it) => it.filters.reverse()],
  [
    "a matcher around the filter",
    /matcher can skip/,
    ({ filters, ours }) => {
      const typed_config = typed("envoy.extensions.common.matching.v3.ExtensionWithMatcher", {
        extension_config: ours,
      });
      filters[0] = { name: "wrapped", typed_config };
    },
  ],
  [
    "a network filter",
    /not an HTTP filter/,
    (it) => set(it.ours.typed_config, typed("envoy.extensions.filters.network.wasm.v3.Wasm")),
  ],
  [
    "an upgrade with its own filters",
    /upgrade has its own `filters`/,
    (it) => set(it.manager.upgrade_configs[0], { filters: [it.filters[1]] }),
  ],
  ["another listener", /reaches the cluster 'application' without/, (it) => it.listeners.push(listener("open", []))],
  [
    "a default TCP chain",
    /reaches the cluster/,
    (it) => set(it.listeners[0], { default_filter_chain: { filters: [TCP] } }),
  ],
  ["an internal redirect", /runs the filter again/, (it) => set(it.route.route, { internal_redirect_policy: {} })],
  ["a throttle on the peer's address", undefined, () => {}, { settings: THROTTLE }],
  ["a throttle on a header", /X-Forwarded-For.*use_remote_address: true/, trustsHeader, { settings: THROTTLE }],
  ["a throttle on a trusted header", undefined, trustsHeader, { settings: { ...THROTTLE, trust_forwarded_for: true } }],
  ...[{ failure_policy: "fail_open" }, { failure_policy: 3 }, { failOpen: true }, { fail_open: "true" }].map(
    (policy) => [JSON.stringify(policy), /bypass claimgate when the module fails/, (it) => set(it.config, policy)],
  ),
  ...[{ trust_chain_verification: "ACCEPT_UNTRUSTED" }, { match_typed_subject_alt_names: [] }].map((change) => [
    JSON.stringify(change),
    /does not verify the certificate/,
    (it) => set(it.clusters[1].transport_socket.typed_config.common_tls_context.validation_context, change),
  ]),
]) {
  test(`${name} gives ${expected ? "a" : "no"} warning`, () => assertWarns(own(edit, options), expected));
}

test("routes in another file of the ConfigMap are checked too", async () => {
  let routes;
  const bootstrap = own((it) => {
    set(it.route, OFF);
    routes = it.manager.route_config;
    set(it.manager, { route_config: undefined, rds: {} });
  });
  const data = { "envoy.json": JSON.stringify(bootstrap), "rds.json": JSON.stringify({ resources: [routes] }) };
  await assertWarns({ apiVersion: "v1", kind: "ConfigMap", data }, /disables claimgate/);
});

const validates = async (text) =>
  (await run(tool("ENVOY"), ["--mode", "validate", "-l", "off", "-c", scratchFile("envoy.yaml", text)])).code === 0;
const prefixed = (value) => TEXT.replace("stat_prefix: guarded", `stat_prefix: ${value}`);

for (const [name, text, expected] of [
  [
    "a merge key",
    TEXT.replace("connect_timeout: 3s", "<<: {connect_timeout: 3s}"),
    /does not support the YAML merge key/,
  ],
  ["a holder of anchors", `x-defaults: &timeout 3s\n${TEXT}`, /unknown top-level field/],
  ["an old boolean", prefixed("no"), /as a boolean/],
  ["a tag", prefixed("!!str true"), /does not apply YAML tags/],
  ["a leading zero", prefixed("010"), /disagree about this number format/],
  ["digits in groups", TEXT.replace("port_value: 8080", "port_value: 8_080"), /disagree about this number format/],
  ["JSON that is not text", TEXT.replace(/value: \|-?/, "value:"), /not a string with an `@type`/],
  ...[
    ["a router without its type", (it) => delete it.filters[1].typed_config, /no `typed_config`/],
    ["no router", (it) => it.filters.pop(), /the router is the last filter/],
    ["a cluster twice", (it) => it.clusters.push(it.clusters[0]), /keep only one item/],
    [
      "a route to no cluster",
      (it) => set(it.route.route, { cluster: "other" }),
      /cluster 'other', which does not exist/,
    ],
    ["a static cluster with a host name", (it) => set(it.clusters[1], { type: "STATIC" }), /STATIC cluster/],
  ].map(([name, edit, expected]) => [name, JSON.stringify(own(edit)), expected]),
  ["a second document", `[a]\n---\n${TEXT}`, /only the first document/],
]) {
  test(`${name}, which Envoy refuses, gives a warning`, async () => {
    assert.equal(await validates(text), false);
    await assertWarns(text, expected);
  });
}

test("anchors under !ignore, and quotes, suit both", async () => {
  const text = `!ignore defaults: &timeout 3s\n${prefixed('"no"').replace("connect_timeout: 3s", "connect_timeout: *timeout")}`;
  assert.equal(await validates(text), true);
  await assertWarns(text);
});
