// Key files near the size that a proxy fetches, and beyond it.
import assert from "node:assert/strict";
import { readFileSync, statSync } from "node:fs";
import { test } from "node:test";
import { check } from "../src/rig/checking.ts";
import { scratchFile } from "../src/rig/paths.ts";
import { claimgate } from "../src/rig/process.ts";
import { keyServer, rig, verdict } from "../src/rig/rig.ts";
import { keyHash } from "../src/rig/tokens.ts";
import { until } from "../src/rig/wait.ts";

const LIMIT = 30 << 20;

/** A compact key file of exactly this size, which indentation would make over 300 KB larger. */
function keyFile(bytes) {
  const record = (n) => ({ id: `k${n}`, owner: "o", hash: keyHash(`key-${n}`), roles: ["a", "b"], description: "" });
  const keys = Array.from({ length: 4000 }, (_, n) => record(n));
  const room = bytes - JSON.stringify({ keys }).length;
  for (const [n, key] of keys.entries()) key.description = "d".repeat(Math.floor((room + n) / keys.length));
  const text = JSON.stringify({ keys });
  assert.equal(text.length, bytes);
  return text;
}

async function key(args, input) {
  const { code, stdout } = await claimgate(["key", ...args, "--json"], { input });
  return { code, ...JSON.parse(stdout) };
}

async function proxyFor(t, body) {
  const server = await keyServer(t);
  server.handlers.set("/keys", (response) => response.end(body));
  const api_keys = { url: `${server.url}/keys`, cache: { timeout: "25s" } };
  return rig(t, { api_keys }, { reaches: [server], workers: 1 });
}

test("every edit of a large compact file leaves one that a new proxy loads", async (t) => {
  const path = scratchFile("keys.json", keyFile(LIMIT - 100_000));
  const made = await key(["new", path, "--owner", "new"]);
  await key(["import", path, "--owner", "imported"], "an-imported-key");
  const rotated = await key(["rotate", path, "k1"]);
  await key(["revoke", path, "k2"]);
  assert.ok(statSync(path).size < LIMIT - 80_000);
  assert.equal((await claimgate(["check", "--strict", path])).code, 0);

  const envoy = await proxyFor(t, readFileSync(path));
  await until("the keys are loaded", () => envoy.log.includes("loaded api_keys"), 60_000);
  for (const token of [made.key, "an-imported-key", rotated.key, "key-1", "key-3999"])
    assert.equal(verdict(await envoy.send("/", { token })), "200");
  assert.equal(verdict(await envoy.send("/", { token: "key-2" })), "401 api_key_revoked");
});

test("an edit that would pass the limit is refused, and the file stays as it was", async () => {
  const text = keyFile(LIMIT);
  const path = scratchFile("keys.json", text);
  assert.equal((await claimgate(["check", "--strict", path])).code, 0);
  for (const args of [
    ["new", path, "--owner", "a"],
    ["import", path, "--owner", "a"],
    ["rotate", path, "k1"],
    ["revoke", path, "k1"],
  ]) {
    const { code, errors, key: shown } = await key(args, "an-imported-key");
    assert.deepEqual([code, shown], [3, undefined]);
    assert.match(errors[0].message, /over the limit of 31457280 bytes \(30 MiB\).*nothing was changed/);
    assert.ok(readFileSync(path, "utf8") === text);
  }
});

test("check names the limit, and an edit compacts a file that only its white space puts over it", async () => {
  const tooLarge = await check(keyFile(LIMIT + 1));
  assert.equal(tooLarge.code, 3);
  assert.match(`${tooLarge.errors[0].message}; ${tooLarge.errors[0].remedy}`, /limit of 31457280 bytes.*records/);

  const indented = JSON.stringify(JSON.parse(keyFile(LIMIT - 100_000)), null, 2).replaceAll("\n", "\r\n");
  const path = scratchFile("keys.json", indented);
  assert.match((await claimgate(["check", path])).stderr, /limit of 31457280 bytes.*whitespace/s);
  assert.equal((await key(["revoke", path, "k1"])).code, 0);
  assert.ok(statSync(path).size <= LIMIT);
  assert.equal(JSON.parse(readFileSync(path, "utf8")).keys.length, 4000);
});

// Envoy hands the first to the module, and gives up on the second.
for (const mebibytes of [31, 36]) {
  test(`the proxy's log names the limit for a file of ${mebibytes} MiB`, async (t) => {
    const envoy = await proxyFor(t, keyFile(mebibytes << 20));
    await until("the fetch fails", () => envoy.log.includes("could not fetch api_keys"), 60_000);
    assert.match(envoy.log, /could not fetch api_keys.*the response is over the limit of 31457280 bytes/);
    assert.equal(verdict(await envoy.send("/", { token: "key-1" })), "503 api_keys_unavailable");
  });
}
