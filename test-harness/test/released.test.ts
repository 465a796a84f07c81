// What was released keeps working. Each folder of released/ was written by that release, and is never edited.
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { test } from "node:test";
import { parse, parseAllDocuments } from "yaml";
import { observeReply, shape } from "../src/released/observe.ts";
import { example, filesIn } from "../src/rig/examples.ts";
import { root } from "../src/rig/paths.ts";
import { claimgate } from "../src/rig/process.ts";
import { SECRETS } from "../src/rig/public-hosts.ts";
import { rig, rigOfMany, verdict } from "../src/rig/rig.ts";

/** What the module gets from a bare configuration, an Envoy bootstrap or Istio's manifests. */
function configuration(file) {
  const text = example(file);
  if (file.includes("/examples/")) return parse(text);
  if (file.includes("/istio/")) {
    const specs = parseAllDocuments(text).map((document) => document.toJS().spec);
    return specs.map((spec) => (spec.wasm ?? spec).pluginConfig).find(Boolean);
  }
  const { http_filters } = parse(text).static_resources.listeners[0].filter_chains[0].filters[0].typed_config;
  return http_filters[0].typed_config.config.configuration.value;
}

for (const release of readdirSync(join(root, "test-harness/released"))) {
  const folder = join("test-harness/released", release);
  const {
    flags,
    outputs = {},
    counters,
    reasons,
    fields,
    keysByOwner,
  } = JSON.parse(example(join(folder, "surface.json")));

  test(`${release}: its examples and rendered files pass check, load, and guard`, async (t) => {
    const files = filesIn(folder).filter(configuration);
    assert.ok(files.length > 15);
    for (const file of files) {
      const { code, stderr } = await claimgate(["check", file, ...(file.includes("/examples/") ? ["--strict"] : [])]);
      assert.equal(code, 0, stderr);
    }
    const configs = Object.fromEntries(files.map((file) => [file, configuration(file)]));
    const envoy = await rigOfMany(t, configs, { env: SECRETS, workers: 1 });
    for (const listener of files) {
      const reply = await envoy.send("/orders", { listener });
      assert.match(verdict(reply), /^(401 missing_credential|403 unmatched_request)$/, listener);
    }
  });

  test(`${release}: its key records open, and its counters are there`, async (t) => {
    const { keys } = JSON.parse(example(join(folder, "keys.json")));
    const envoy = await rig(t, { api_keys: { keys, pepper_env: "CLAIMGATE_PEPPER" } }, { env: SECRETS, workers: 1 });
    for (const [owner, token] of Object.entries(keysByOwner)) {
      const { seen } = await envoy.send("/", { token });
      assert.deepEqual([seen["x-identity-subject"], seen["x-identity-roles"]], [owner, "svc"]);
    }
    const listed = JSON.parse((await claimgate(["key", "list", "--json", join(folder, "keys.json")])).stdout);
    assert.deepEqual(
      listed.keys.map(({ owner }) => owner),
      Object.keys(keysByOwner),
    );
    const now = await envoy.stats("claimgate_");
    const names = [...counters, ...Object.keys(reasons).map((reason) => `reason_${reason}`)];
    assert.deepEqual(
      names.filter((name) => !(`wasmcustom.claimgate_${name}` in now)),
      [],
    );
  });

  for (const cases of filesIn(folder, ".yml")) {
    test(`${release}: its cases in ${basename(cases)} pass`, async () => {
      const config = join(folder, "examples", `${basename(cases, ".yml")}.yaml`);
      const { code, stdout, stderr } = await claimgate(["test", "--strict", config, cases]);
      assert.equal(code, 0, stdout + stderr);
    });
  }

  // An answer may gain headers and fields. The sessions' cookies were sealed by that release's module.
  for (const file of filesIn(folder, ".exchanges.json")) {
    test(`${release}: the ${basename(file, ".exchanges.json")} that it answered get the same answers`, async (t) => {
      const { configs, exchanges } = JSON.parse(example(file));
      const envoy = await rigOfMany(t, configs, { env: SECRETS, workers: 1 });
      for (const { name, path, request, answer } of exchanges) {
        const observed = observeReply(await envoy.send(path, request));
        assert.partialDeepStrictEqual({ name, ...observed }, { name, ...answer });
      }
    });
  }

  for (const [command, members] of Object.entries(outputs)) {
    test(`${release}: the JSON of ${command} has the members that it had`, async () => {
      const { stdout } = await claimgate([...command.split(" "), "--json"], { cwd: join(root, folder) });
      const now = shape(JSON.parse(stdout));
      assert.deepEqual(
        members.filter((member) => !now.includes(member)),
        [],
      );
    });
  }

  test(`${release}: its flags, fields and refusals' words remain`, async () => {
    for (const [command, known] of Object.entries(flags)) {
      const words = (await claimgate([...command.split(" "), "--help"])).stdout.split(/[\s,]+/);
      assert.deepEqual(
        known.filter((flag) => !words.includes(flag)),
        [],
        command,
      );
    }
    const schema = JSON.parse((await claimgate(["schema"])).stdout);
    for (const [part, known] of Object.entries(fields)) {
      const definition = JSON.stringify(part ? schema.definitions[part] : schema.properties);
      assert.deepEqual(
        known.filter((name) => !definition.includes(`"${name}"`)),
        [],
        part,
      );
    }
    // A native test holds this table to the engine's own words.
    const table = example("docs/reference/reasons.md");
    for (const [name, words] of Object.entries(reasons)) assert.ok(table.includes(`| \`${name}\` | ${words}. |`), name);
  });
}
