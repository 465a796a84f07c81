import assert from "node:assert/strict";
import { test } from "node:test";
import { Ajv } from "ajv";
import { parse, stringify } from "yaml";
import { assertWarns, check, place } from "../src/rig/checking.ts";
import { example, filesIn } from "../src/rig/examples.ts";
import { scratchFile } from "../src/rig/paths.ts";
import { claimgate } from "../src/rig/process.ts";
import { keyHash } from "../src/rig/tokens.ts";

const MINIMAL = "issuers:\n  - issuer: https://auth.example.com/\n    audiences: orders-api\n";

test("an error shows its line, column and remedy, to people and as JSON", async () => {
  const text = MINIMAL.replace("audiences", "audience");
  const { code, errors } = await check(text);
  assert.deepEqual([code, errors.map(place)], [3, ["3:5 issuers[0].audience"]]);
  assert.match(errors[0].remedy, /`audiences`/);
  const { stderr } = await claimgate(["check", "-"], { input: text });
  assert.match(
    stderr,
    /standard input:3:5.*3 \| {5}audience: orders-api\n.*\^{8}\n.*help: the nearest valid one is `audiences`/s,
  );
});

test("the place is right in JSON, in a WasmPlugin, and in the JSON inside an Envoy configuration", async () => {
  const json = JSON.stringify(parse(MINIMAL), null, "\t");
  for (const text of [
    json,
    example("istio/sidecar.yaml"),
    example("istio/sidecar-traffic-extension.yaml"),
    example("envoy/minimal.yaml"),
  ]) {
    const broken = text.replace("audiences", "audiencez");
    const lines = broken.slice(0, broken.search(/"?audiencez/)).split("\n");
    assert.deepEqual((await check(broken)).errors.map(place), [
      `${lines.length}:${lines.at(-1).length + 1} issuers[0].audiencez`,
    ]);
  }
});

for (const [name, text, expected] of [
  ["a syntax error", `${MINIMAL}routes: [{path: /a/{id}}]\n`, /^4:\d+ .*not valid YAML.*needs quotes/],
  ["a no-break space", MINIMAL.replace("issuer: ", "issuer:\u00a0"), /^2:12 .*no-break space/],
  ["an empty file", "\n", /is empty/],
  ["a key that occurs twice", `${MINIMAL}mode: enforce\nmode: off\n`, /^5:1 .*duplicate/],
  ["a list left empty", `${MINIMAL}routes:\n  - prefix: /admin\n    roles:\n`, /^6:5 routes\[0\]\.roles found nothing/],
  [
    "a Struct",
    example("envoy/minimal.yaml", { "google.protobuf.StringValue": "google.protobuf.Struct" }),
    /binary protobuf.*StringValue/,
  ],
  [
    "a variable that is not passed",
    example("istio/gateway.yaml", { "name: CLAIMGATE_PEPPER": "name: OTHER" }),
    /CLAIMGATE_PEPPER is not passed.*vmConfig\.env/,
  ],
  ["another kind of resource", "apiVersion: v1\nkind: Pod\n", /contains no claimgate configuration/],
  ["a legacy code page", Buffer.from(`${MINIMAL}# M\xfcller\n`, "latin1"), /not UTF-8: line 4 has the byte 0xFC/],
]) {
  test(`${name} is an error that names its cause`, async () => {
    const { code, errors } = await check(text);
    assert.equal(code, 3);
    assert.match(`${place(errors[0])} ${errors[0].message}; ${errors[0].remedy}`, expected);
  });
}

test("a key that was pasted in place of its hash is not printed", async () => {
  for (const record of [
    "{id: a, owner: b, hash: hunter2-hunter2}",
    "{hash: hunter2-hunter2, expires_at: soon}",
    "hunter2-hunter2",
  ]) {
    const { code, stdout, stderr } = await claimgate(["check", "-"], {
      input: `api_keys:\n  keys:\n    - ${record}\n`,
    });
    assert.equal(code, 3);
    assert.match(stderr, /standard input:3:/);
    assert.doesNotMatch(stdout + stderr, /hunter2/);
  }
});

test("unreachable routes, expired keys and risky settings are warnings", async () => {
  const text = `${MINIMAL}allow_http: true
mode: off
routes:
  - {prefix: /orders}
  - {path: "/orders/{id}", methods: POST, roles: admin}
api_keys:
  keys:
    - {id: a, owner: b, hash: "${keyHash("k")}", expires_at: 2020-01-08}
`;
  const { code, warnings } = await check(text);
  assert.deepEqual(
    [code, warnings.map(place)],
    [0, ["5:1 mode", "4:1 allow_http", "11:106 api_keys.keys[0].expires_at", "8:5 routes[1]"]],
  );
  assert.equal((await check(text, "--strict")).code, 1);
});

test("mistakes around the configuration are warnings", async () => {
  const custom = "---\napiVersion: security.istio.io/v1\nkind: AuthorizationPolicy\nspec: {action: CUSTOM}\n";
  for (const [text, expected] of [
    [example("istio/sidecar.yaml", { FAIL_RELOAD: "FAIL_OPEN" }), /bypass claimgate when the module fails/],
    [example("istio/sidecar.yaml", { "  match:\n  - mode: SERVER\n": "" }), /outbound requests/],
    [example("istio/sidecar.yaml") + custom, /runs before the plugin/],
    [
      example("envoy/minimal.yaml", { "- name: outbound|443": "- name: other|443" }),
      /no cluster 'outbound\|443\|\|auth\.example\.com'/,
    ],
    [example("envoy/minimal.yaml", { match_typed_subject_alt_names: "other" }), /does not verify the certificate/],
  ]) {
    assert.match((await check(text)).warnings.map(({ message }) => message).join(), expected);
  }
});

test("a BOM, CRLF and UTF-16 give the result of a clean file", async () => {
  const text = `${MINIMAL}# Zażółć\nroutes: [{prefix: /a}, {prefix: /a/ł}]\n`;
  const summary = async (content) => (await check(content)).warnings.map(place);
  const utf16 = Buffer.from(`\uFEFF${text.replaceAll("\n", "\r\n")}`, "utf16le");
  for (const content of [
    text,
    `\uFEFF${text}`,
    text.replaceAll("\n", "\r\n"),
    utf16,
    Buffer.from(utf16).swap16(),
    utf16.subarray(2),
  ]) {
    assert.deepEqual(await summary(content), ["5:24 routes[1]"]);
  }
});

test("every example is valid without a warning", async () => {
  const files = [...filesIn("examples"), ...filesIn("envoy"), ...filesIn("istio")].filter(
    (file) => file !== "istio/audit-log.yaml",
  );
  for (const file of files)
    assert.deepEqual(await claimgate(["check", "--strict", file]), { code: 0, stdout: `${file}: valid\n`, stderr: "" });
});

test("the schema admits the examples and finds mistakes", async () => {
  const validate = new Ajv().compile(JSON.parse((await claimgate(["schema"])).stdout));
  for (const file of filesIn("examples"))
    assert.ok(validate(parse(example(file))), `${file}: ${JSON.stringify(validate.errors)}`);
  for (const wrong of [
    { mod: "off" },
    { mode: "audit" },
    { routes: [{ roles: [] }] },
    { rate_limit: { requests: 1, per: 60 } },
  ])
    assert.ok(!validate(wrong));
});

test("a key file is checked too, and a .json file must be JSON as the module reads it", async () => {
  const text = `{"keys": [\n{"id": "a", "owner": "b", "hash": "${keyHash("k")}"}\n]}`;
  const places = async (content) =>
    JSON.parse((await claimgate(["check", "--json", scratchFile("keys.json", content)])).stdout).errors.map(place);
  assert.deepEqual(await places(text), []);
  const expired = await check(text.replace('"id"', '"expires_at": "2020-01-08", "id"'));
  assert.deepEqual(expired.warnings.map(place), ["2:2 keys[0].expires_at"]);
  assert.deepEqual(await places(text.replace("owner", "ownr")), ["2:13 keys[0].ownr"]);
  assert.deepEqual(await places(text.replace("}\n", "},\n")), ["3:1"]);
});

test("a key file that a proxy could not read as it is gets a warning", async () => {
  const keys = { keys: [{ id: "a", owner: "b", hash: keyHash("k") }] };
  await assertWarns(keys);
  for (const content of [stringify(keys), Buffer.from(`\uFEFF${JSON.stringify(keys)}`, "utf16le")])
    await assertWarns(content, /not JSON in UTF-8/);
});

test("80,000 keys that expire soon get one warning, in a key file and inline", async () => {
  const expires_at = new Date(Date.now() + 86_400_000).toISOString();
  const keys = Array.from({ length: 80_000 }, (_, n) => ({
    id: `k${n}`,
    owner: "o",
    hash: keyHash(`${n}`),
    expires_at,
  }));
  for (const content of [{ keys }, { api_keys: { keys } }]) {
    const { code, stderr } = await claimgate(["check", scratchFile("keys.json", content)]);
    assert.deepEqual([code, stderr.match(/^warning/gm).length], [0, 1]);
    assert.match(stderr, /the key 'k0' expires at .*, and 79999 more \('k1', .*\) will expire within 14 days/);
    assert.ok(stderr.length < 1000, "the file's one line is not printed");
  }
});

const THREE_MISTAKES = `issuers:
  - issuer: https://auth.example.com/
    name: staff
    audience: orders-api
routes:
  - {path: admin, issuers: staff}
  - {prefix: /orders, scopes: []}
`;

test("every error is reported with its place, in the order of the file", async () => {
  const { code, errors } = await check(THREE_MISTAKES);
  assert.deepEqual(
    [code, errors.map(place)],
    [3, ["4:5 issuers[0].audience", "6:6 routes[0].path", "7:23 routes[1].scopes"]],
  );
  const { stdout, stderr } = await claimgate(["check", "-"], { input: THREE_MISTAKES });
  assert.deepEqual([stdout, stderr.match(/^error/gm).length], ["standard input: not valid, with 3 errors\n", 3]);
});

test("a list of keys that is not indented is one error, and does not make a key file", async () => {
  const { errors } = await check(`${MINIMAL}api_keys:\nkeys: []\nroutes: []\n`);
  assert.deepEqual(errors.map(place), ["5:1 keys"]);
});

test("every error is found inside each kind of wrapper, with the variables that are not passed", async () => {
  const config = { ...parse(THREE_MISTAKES), api_keys: { pepper_env: "UNPASSED" } };
  const plugin = { apiVersion: "extensions.istio.io/v1alpha1", kind: "WasmPlugin" };
  const istio = stringify({ ...plugin, spec: { url: "oci://example.com/claimgate", pluginConfig: config } });
  const envoy = parse(example("envoy/minimal.yaml"));
  const [filter] = envoy.static_resources.listeners[0].filter_chains[0].filters[0].typed_config.http_filters;
  filter.typed_config.config.configuration.value = JSON.stringify(config, null, 2);
  const inMap = stringify({ apiVersion: "v1", kind: "ConfigMap", data: { "plugin.yaml": istio } });
  for (const text of [istio, stringify(envoy, { blockQuote: "literal" }), inMap]) {
    const [unpassed, ...others] = (await check(text)).errors;
    assert.match(unpassed.message, /UNPASSED is not passed/);
    const wordAt = ({ line, column }) => /\w+/.exec(text.split("\n")[line - 1].slice(column - 1))[0];
    assert.deepEqual(others.map(wordAt), ["audience", "path", "scopes"]);
  }
});

test("every wrong record of a key file is reported, and a note says when there are too many", async () => {
  const keys = Array.from({ length: 500 }, (_, n) => ({ id: `k${n}`, owner: "o", hash: keyHash(`${n}`) }));
  Object.assign(keys[7], { ownr: "o", owner: undefined, expires_at: "soon" });
  Object.assign(keys[200], { id: "k1" });
  Object.assign(keys[499], { hash: keyHash("3") });
  const { errors, notes } = await check({ keys });
  assert.deepEqual(
    [errors.map(({ path }) => path), notes],
    [["keys[7].ownr", "keys[7].expires_at", "keys[200].id", "keys[499].hash"], []],
  );
  const many = await check({ keys: keys.map((key) => ({ ...key, roles: 7 })) });
  assert.equal(many.errors.length, 50);
  assert.match(many.notes.join(), /there may be more errors/);
});

test("exit codes, help and completions", async () => {
  assert.equal((await claimgate(["check", "no-such-file"])).code, 4);
  assert.equal((await claimgate(["check"])).code, 2);
  assert.match((await claimgate(["--help"])).stdout, /Exit codes/);
  for (const shell of ["bash", "zsh", "fish"]) assert.match((await claimgate(["completions", shell])).stdout, /rotate/);
});
