import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { chmodSync, lstatSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { parse, parseAllDocuments } from "yaml";
import { example } from "../src/rig/examples.ts";
import { commandPath, scratch, scratchFile } from "../src/rig/paths.ts";
import { claimgate, run } from "../src/rig/process.ts";
import { keyHash } from "../src/rig/tokens.ts";
import { many } from "../src/rig/wait.ts";

const read = (path) => readFileSync(path, "utf8");
const newFile = () => join(scratch(), "keys.json");
async function key(args, options = {}) {
  const { code, stdout } = await claimgate(["key", ...args, "--json"], options);
  return { code, ...JSON.parse(stdout) };
}

test("a new key is shown once, and is stored as an HMAC under its salt and the pepper", async () => {
  const path = newFile();
  const { stdout, stderr } = await claimgate(["key", "new", path, "--owner", "billing", "--expires", "90d"], {
    env: { CLAIMGATE_PEPPER: "pepper\n" },
  });
  assert.match(stdout, /^sk_live_[0-9a-f]{16}_[0-9a-f]{64}\n$/);
  const {
    version,
    keys: [record],
  } = JSON.parse(read(path));
  const [scheme, salt, digest] = record.hash.split(":");
  assert.deepEqual([version, scheme, record.id], [1, "hmac-sha256+pepper", stdout.slice(8, 24)]);
  assert.equal(
    digest,
    createHmac("sha256", Buffer.concat([Buffer.from(salt, "hex"), Buffer.from("pepper")]))
      .update(stdout.trim())
      .digest("hex"),
  );
  assert.ok(Math.abs(Date.parse(record.expires_at) - Date.parse(record.created_at) - 90 * 86_400_000) <= 1000);
  const listed = (await claimgate(["key", "list", path])).stdout;
  assert.match(listed, new RegExp(`${record.id} +billing +active`));
  for (const text of [read(path), stderr, listed]) assert.ok(!text.includes(stdout.slice(25, 60)));
  assert.equal(statSync(path).mode & 0o777, 0o600);
  assert.equal((await key(["new", path, "--owner", "no-pepper"])).code, 4);
});

test("rotation keeps the rights, the kind and the life of a key; revocation keeps its record", async () => {
  const path = newFile();
  const old = await key([
    "new",
    path,
    "--owner",
    "a",
    "--test",
    "--role",
    "r",
    "--scope",
    "s",
    "--tenant",
    "t",
    "--expires",
    "30d",
  ]);
  const next = await key(["rotate", path, old.id, "--overlap", "1h"]);
  assert.match(next.key, /^sk_test_/);
  await key(["revoke", path, next.id]);
  const [first, second] = (await key(["list", path])).keys;
  const hoursLeft = ({ expires_at }) => Math.round((Date.parse(expires_at) - Date.now()) / 3_600_000);
  assert.deepEqual([first.status, hoursLeft(first), second.status, hoursLeft(second)], ["active", 1, "revoked", 720]);
  assert.partialDeepStrictEqual(second, { owner: "a", roles: ["r"], scopes: ["s"], tenant: "t" });
  assert.equal((await key(["rotate", path, next.id])).code, 3);
});

test("a command that fails changes nothing", async () => {
  const path = newFile();
  await key(["import", path, "--owner", "a", "--id", "one"], { input: "first-key\r\n" });
  const before = read(path);
  for (const [args, input, code, message] of [
    [["import", path, "--owner", "b"], "first-key", 3, /already in the file, with the id one/],
    [["import", path, "--owner", "b", "--id", "one"], "second-key", 3, /two keys have the id/],
    [["import", path, "--owner", "b"], "two\nkeys", 3, /exactly one key/],
    [["import", path, "--owner", ""], "second-key", 3, /owner is empty/],
    [["new", path, "--owner", "b", "--expires", "2020-01-01"], "", 2, /already be expired/],
    [["revoke", path, "first-key"], "", 3, /no key with this id/],
  ]) {
    const outcome = await key(args, { input });
    assert.equal(outcome.code, code);
    assert.match(JSON.stringify(outcome.errors), message);
    assert.doesNotMatch(JSON.stringify(outcome.errors), /first-key|second-key/);
  }
  const full = await run("bash", [
    "-c",
    'trap "" XFSZ; ulimit -f 0; exec "$@"',
    "-",
    commandPath,
    "key",
    "new",
    path,
    "--owner",
    "b",
  ]);
  assert.deepEqual([full.code, full.stdout], [4, ""]);
  assert.deepEqual([read(path), readdirSync(dirname(path))], [before, ["keys.json"]]);

  for (const damaged of [before.slice(0, -20), before.replace('"version": 1', '"version": 2')]) {
    const other = scratchFile("keys.json", damaged);
    assert.equal((await key(["new", other, "--owner", "b"])).code, 3);
    assert.equal(read(other), damaged);
  }
});

test("commands at the same time lose no record", async () => {
  const path = newFile();
  const made = await many(20, 20, (n) => key(["new", path, "--owner", `owner-${n}`]));
  assert.deepEqual((await key(["list", path])).keys.map(({ id }) => id).sort(), made.map(({ id }) => id).sort());
});

test("a configuration or a WasmPlugin is edited in place, with its comments, mode and link", async () => {
  const owner = 'no: "yes" # Müller\n';
  for (const [file, keysOf] of [
    ["examples/demo.yaml", (text) => parse(text).api_keys.keys],
    ["examples/minimal.yaml", (text) => parse(text).api_keys.keys],
    ["istio/sidecar.yaml", (text) => parseAllDocuments(text).at(-1).toJS().spec.pluginConfig.api_keys.keys],
  ]) {
    const path = scratchFile("config.yaml", example(file).replaceAll("\n", "\r\n"));
    chmodSync(path, 0o644);
    symlinkSync(path, `${path}.link`);
    const first = await key(["new", `${path}.link`, "--owner", owner]);
    const second = await key(["rotate", path, first.id]);
    assert.equal((await key(["revoke", path, first.id])).code, 0);
    assert.partialDeepStrictEqual(keysOf(read(path)).slice(-2), [
      { id: first.id, owner },
      { id: second.id, owner },
    ]);
    for (const line of example(file).split("\n")) assert.ok(read(path).includes(`${line}\r\n`), line);
    assert.deepEqual([statSync(path).mode & 0o777, lstatSync(`${path}.link`).isSymbolicLink()], [0o644, true]);
    assert.equal((await claimgate(["explain", path, "--credential", "-"], { input: second.key })).code, 0);
  }
});

test("a key file in UTF-16 is read whole, and written back as UTF-8", async () => {
  const path = newFile();
  await key(["new", path, "--owner", "Mikołaj"]);
  const wide = scratchFile("keys.json", Buffer.from(`\uFEFF${read(path)}`, "utf16le"));
  await key(["new", wide, "--owner", "second"]);
  assert.deepEqual(
    JSON.parse(read(wide)).keys.map(({ owner }) => owner),
    ["Mikołaj", "second"],
  );
});

test("a second rotation does not take the overlap for the lifetime, and each new expiry is printed", async () => {
  const daysLeft = ({ expires_at }) => Math.round((Date.parse(expires_at) - Date.now()) / 86_400_000);
  for (const [make, input] of [
    [["new", "--expires", "90d"]],
    [["new"]],
    [["new", "--id", "billing", "--expires", "90d"]],
    [["import", "--expires", "90d"], "an-imported-key"],
  ]) {
    const path = newFile();
    const old = await key([...make, path, "--owner", "a"], { input });
    const { stderr } = await claimgate(["key", "rotate", path, old.id, "--overlap", "24h"]);
    const [rotated, next] = (await key(["list", path])).keys;
    assert.deepEqual([rotated.replaced_by, next.replaced_by], [next.id, null]);
    const expiry = old.record.expires_at ? `expires at ${next.expires_at}` : "does not expire";
    assert.ok(stderr.includes(`The new key ${next.id} ${expiry}.`), stderr);
    assert.ok(stderr.includes(`The old key ${old.id} works until ${rotated.expires_at}.`), stderr);

    const before = read(path);
    const again = await key(["rotate", path, old.id, "--overlap", "24h"]);
    assert.deepEqual([again.code, read(path)], [3, before]);
    assert.match(`${again.errors[0].message}; ${again.errors[0].remedy}`, /already rotated.*instead.*--expires/);
    assert.equal(daysLeft((await key(["rotate", path, old.id, "--expires", "60d"])).record), 60);
    const { record } = await key(["rotate", path, next.id]);
    assert.equal(record.expires_at && daysLeft(record), old.record.expires_at && 90);
  }
});

test("a rotated key passes --strict during its overlap and after it, unless its replacement is revoked", async () => {
  for (const path of [newFile(), scratchFile("config.yaml", example("examples/minimal.yaml"))]) {
    const strict = async () => (await claimgate(["check", "--strict", path])).code;
    const first = await key(["new", path, "--owner", "a", "--expires", "90d"]);
    const second = await key(["rotate", path, first.id, "--overlap", "0s"]);
    const third = await key(["rotate", path, second.id, "--overlap", "24h", "--new-id", "third"]);
    assert.equal(await strict(), 0);
    // The same owner and rights do not make a key the replacement of another.
    const unrelated = await key(["new", path, "--owner", "a", "--expires", "2d"]);
    await key(["new", path, "--owner", "a", "--expires", "90d"]);
    assert.equal(await strict(), 1);
    await key(["revoke", path, unrelated.id]);
    assert.equal(await strict(), 0);
    await key(["revoke", path, third.id]);
    assert.equal(await strict(), 1);
  }
});

test("a rotation that cannot know the lifetime says that the new key expires with the old one", async () => {
  const expires_at = new Date(Date.now() + 3_600_000).toISOString();
  const path = scratchFile("keys.json", { keys: [{ id: "a", owner: "a", hash: keyHash("a"), expires_at }] });
  assert.match(
    (await claimgate(["key", "rotate", path, "a"])).stderr,
    /warning: the new key expires no later than the old key/,
  );
});
