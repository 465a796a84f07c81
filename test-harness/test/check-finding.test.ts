// Which configurations `check` finds in a file.
import assert from "node:assert/strict";
import { test } from "node:test";
import { parse, stringify } from "yaml";
import { wasmFilter } from "../src/rig/bootstrap.ts";
import { assertWarns, check, place } from "../src/rig/checking.ts";
import { example } from "../src/rig/examples.ts";
import { manifests, resource, toYaml } from "../src/rig/istio.ts";
import { scratchFile } from "../src/rig/paths.ts";
import { claimgate } from "../src/rig/process.ts";
import { Signer } from "../src/rig/tokens.ts";

const [SIDECAR, ENVOY, BARE] = ["istio/sidecar", "envoy/minimal", "examples/minimal"].map((it) =>
  example(`${it}.yaml`),
);
const GOOD = parse(BARE);
const misspell = (text) => text.replace("audiences", "audiencez");
const paths = ({ errors }) => errors.map(({ path }) => path);

const plugin = (name, pluginConfig, url = "oci://registry.example.com/edge-auth:2") =>
  toYaml([resource("WasmPlugin", "orders", name, { url, pluginConfig })]);
const configMap = (data) => ({ apiVersion: "v1", kind: "ConfigMap", metadata: { name: "files" }, data });

for (const [typo, config] of [
  ["issuers[0].audience", { issuers: [{ issuer: "https://a.test/", audience: "a" }] }],
  ["isuers", { isuers: GOOD.issuers }],
  ["rutes", { ...GOOD, rutes: [{ prefix: "/admin", roles: ["admin"] }] }],
  ["api_keys.alow_test_keys", { api_keys: { url: "https://a.test/keys", alow_test_keys: false } }],
]) {
  test(`a second plugin under another name and image is checked: ${typo}`, async () => {
    assert.deepEqual(paths(await check(`${SIDECAR}---\n${plugin("billing", config)}`)), [typo]);
    const bootstrap = parse(ENVOY);
    const { http_filters } = bootstrap.static_resources.listeners[0].filter_chains[0].filters[0].typed_config;
    http_filters.unshift(wasmFilter(config, { name: "billing", module: "/opt/auth.wasm" }));
    assert.deepEqual(paths(await check(bootstrap)), [typo]);
  });
}

test("other products' plugins are named as skipped, and give no errors", async () => {
  const others = {
    waf: { directives_map: { default: ["SecRuleEngine On"] } },
    empty: undefined,
    jwt: { issuers: ["https://a.test/"], header: "authorization" },
    oidc: { providers: [{ issuer: "https://a.test/", audiences: ["a"] }] },
    "claimgate-logger": { level: "debug", sink: "stdout" },
  };
  const plugins = Object.entries(others).map(([name, config]) =>
    plugin(name, config, `oci://r.test/claimgate/${name.at(-1)}`),
  );
  const text = [SIDECAR, ...plugins].join("---\n");
  assert.partialDeepStrictEqual(await check(text, "--strict"), { code: 0, skipped: Object.keys(others) });
  assert.match((await claimgate(["check", "-"], { input: text })).stderr, /"waf" was skipped.*--plugin/);
  assert.match((await check(plugins[0])).errors[0].remedy, /"waf".*skipped/);
});

test("--plugin picks one plugin, whatever it looks like", async () => {
  const text = `${SIDECAR}---\n${plugin("odd", { unknown: 1 })}`;
  assert.deepEqual(paths(await check(text, "--plugin", "odd")), ["unknown"]);
  assert.partialDeepStrictEqual(await check(text, "--plugin", manifests(SIDECAR).at(-1).metadata.name), {
    code: 0,
    skipped: ["odd"],
  });
  assert.equal((await check(text, "--plugin", "absent")).code, 2);
});

test("a plugin with the image of one of ours is ours", async () => {
  const text = `${plugin("a", GOOD)}---\n${plugin("b", { unknown: 1 })}`;
  assert.deepEqual(paths(await check(text)), ["unknown"]);
});

const filter = { applyTo: "HTTP_FILTER", match: { context: "GATEWAY" } };
const INLINE = { issuers: [new Signer().issuer()] };
const extensionPolicy = (more) => ({
  apiVersion: "gateway.envoyproxy.io/v1alpha1",
  kind: "EnvoyExtensionPolicy",
  metadata: { name: "auth" },
  spec: { wasm: [{ code: { type: "Image", image: { url: "registry.example.com/auth:1" } }, config: INLINE, ...more }] },
});
const literal = (value) => stringify(value, { version: "1.1", blockQuote: "literal", lineWidth: 0 });

for (const [name, text] of Object.entries({
  "an Envoy file in a ConfigMap": literal(configMap({ "nginx.conf": "a: {", "envoy.yaml": ENVOY })),
  "a bare configuration in a ConfigMap": literal(configMap({ "app.yaml": "port: 80\n", "auth.yaml": `\n${BARE}` })),
  "JSON in a ConfigMap": literal(configMap({ "auth.json": JSON.stringify(GOOD, null, 2) })),
  "an Envoy file in a Secret": literal({ apiVersion: "v1", kind: "Secret", stringData: { "envoy.yaml": ENVOY } }),
  "a ConfigMap in a List": literal({ apiVersion: "v1", kind: "List", items: [configMap({ "envoy.yaml": ENVOY })] }),
  "manifests in a List": literal({ apiVersion: "v1", kind: "List", items: manifests(SIDECAR) }),
  "an EnvoyExtensionPolicy": literal(extensionPolicy()),
  "an EnvoyFilter": literal(
    resource("EnvoyFilter", "edge", "auth", {
      configPatches: [
        { ...filter, patch: { operation: "INSERT_FIRST", value: wasmFilter(JSON.stringify(INLINE, null, 2)) } },
      ],
    }),
  ),
})) {
  test(`${name} is checked, and an error is shown in its place`, async () => {
    await assertWarns(text);
    const lines = text.slice(0, text.search(/"?audiences/)).split("\n");
    assert.deepEqual((await check(misspell(text))).errors.map(place), [
      `${lines.length}:${lines.at(-1).length + 1} issuers[0].audiencez`,
    ]);
  });
}

test("a ConfigMap's file is checked with escapes too, and explain and render read it", async () => {
  assert.deepEqual(paths(await check(configMap({ "envoy.yaml": misspell(ENVOY) }))), ["issuers[0].audiencez"]);
  await assertWarns(
    configMap({ "envoy.yaml": ENVOY.replace("FAIL_RELOAD", "FAIL_OPEN") }),
    /bypass claimgate when the module fails/,
  );
  await assertWarns(`${SIDECAR}---\n${literal(configMap({ "envoy.yaml": `${ENVOY}a: {` }))}`, /not valid YAML/);
  const keys = JSON.stringify({ keys: [{ id: "a", ownr: "b", hash: "c" }] });
  assert.deepEqual(paths(await check(configMap({ "keys.json": keys }))), ["keys[0].ownr", "keys[0].hash"]);
  const file = scratchFile("map.json", configMap({ "auth.json": JSON.stringify(INLINE) }));
  assert.match((await claimgate(["explain", file, "/"])).stdout, /missing_credential/);
  assert.match((await claimgate(["render", "envoy", file])).stdout, /orders-api/);
});

test("what stands around the configuration in an EnvoyExtensionPolicy is checked", async () => {
  await assertWarns(extensionPolicy({ failOpen: true }), /bypass claimgate when the module fails/);
  await assertWarns(extensionPolicy({ config: GOOD }), /does not create a cluster/);
  const twice = extensionPolicy();
  twice.spec.wasm.push(twice.spec.wasm[0]);
  await assertWarns(twice, /same target/);
  const config = {
    ...INLINE,
    api_keys: { url: "https://a.test/keys", pepper_env: "PEPPER" },
    clusters: { "a.test": "a" },
  };
  assert.match((await check(extensionPolicy({ config }))).errors[0].remedy, /env\.hostKeys/);
  await assertWarns(extensionPolicy({ config, env: { hostKeys: ["PEPPER"] } }));
});
