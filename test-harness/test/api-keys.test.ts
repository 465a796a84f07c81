import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { FAULTS, json } from "../src/rig/key-server.ts";
import { scratch } from "../src/rig/paths.ts";
import { claimgate } from "../src/rig/process.ts";
import { keyServer, rig, rigOfMany, verdict } from "../src/rig/rig.ts";
import { decode, keyHash, Signer } from "../src/rig/tokens.ts";
import { many, tally, until } from "../src/rig/wait.ts";

const PEPPER = "a-pepper-for-tests";
const env = { CLAIMGATE_PEPPER: PEPPER };

function keyFile() {
  const path = join(scratch(), "keys.json");
  const key = async (command, args, input = "") => {
    const { code, stdout, stderr } = await claimgate(["--json", "key", command, path, ...args], { env, input });
    assert.equal(code, 0, stdout + stderr);
    return JSON.parse(stdout);
  };
  return { key, read: () => JSON.parse(readFileSync(path, "utf8")) };
}

const file = keyFile();
const live = await file.key("new", [
  "--owner",
  "billing",
  "--role",
  "svc",
  "--scope",
  "orders:read",
  "--tenant",
  "acme",
]);
const second = await file.key("new", ["--owner", "billing"]);
const sandbox = await file.key("new", ["--owner", "sandbox", "--test"]);
await file.key("import", ["--owner", "legacy"], "SG.old-format.key\n");
await file.key("import", ["--owner", "named", "--id", "client-7"], "client-7:its-secret");
const keys = [
  ...file.read().keys,
  { id: "plain", owner: "by-hand", hash: keyHash("written-by-hand") },
  { id: "part", owner: "by-secret", hash: keyHash("only-the-secret") },
  { id: "old", owner: "expired", hash: keyHash("expired-key"), created_at: "2020-01-08", expires_at: "2021-01-08" },
  { id: "gone", owner: "revoked", hash: keyHash("revoked-key"), revoked_at: "2021-01-08T10:00:00+02:00" },
];
const signer = new Signer();
const api_keys = { pepper_env: "CLAIMGATE_PEPPER", keys };
const config = { issuers: [signer.issuer()], api_keys, routes: [{ prefix: "/public", auth: "public" }] };
const envoy = await rigOfMany(
  { after },
  {
    usual: config,
    production: { api_keys: { ...api_keys, allow_test_keys: false } },
    "other pepper": { api_keys: { ...api_keys, pepper_env: "OTHER" } },
    forwarding: { api_keys: { ...api_keys, forward: true } },
    "no keys": { issuers: [signer.issuer()] },
  },
  { env: { ...env, OTHER: "another" } },
);

const ways = (key) => [{ authorization: `ApiKey ${key}` }, { "x-api-key": key }, { authorization: `Bearer ${key}` }];
const judge = async (key, listener = "usual") =>
  verdict(await envoy.send("/", { listener, headers: { "x-api-key": key } }));

test("every kind of record works in each of the three places, and the key goes no further", async () => {
  const owners = {
    [live.key]: "billing",
    [second.key]: "billing",
    [sandbox.key]: "sandbox",
    "SG.old-format.key": "legacy",
    "client-7:its-secret": "named",
    "written-by-hand": "by-hand",
    "part:only-the-secret": "by-secret",
  };
  for (const [key, owner] of Object.entries(owners)) {
    for (const headers of ways(key)) {
      const { seen, text } = await envoy.send("/", { headers });
      assert.equal(seen?.["x-identity-subject"], owner, key);
      assert.ok(!text.includes(key));
      assert.ok(!(await envoy.send("/public", { headers })).text.includes(key));
    }
  }
});

test("a key's record becomes the identity", async () => {
  const { seen, audit } = await envoy.send("/", { token: live.key });
  assert.deepEqual(decode(seen["x-identity-envelope"]), {
    subject: { sub: "billing", roles: ["svc"], groups: [] },
    context: { scopes: ["orders:read"], tenant: "acme", method: "api_key" },
  });
  assert.deepEqual(audit, {
    outcome: "allowed",
    method: "api_key",
    subject: "billing",
    tenant: "acme",
    key_id: live.id,
  });
});

test("wrong, expired and revoked keys are refused, and none is logged", async () => {
  const wrong = [
    live.key.slice(0, -1),
    live.key.replace(/.$/, (digit) => (digit === "0" ? "1" : "0")),
    live.key.replace(live.id, second.id),
  ];
  wrong.push("client-7:guess", "its-secret", "plain:only-the-secret", keys[0].hash);
  for (const key of wrong) assert.equal(await judge(key), "401 invalid_api_key", key);
  assert.equal(await judge("expired-key"), "401 api_key_expired");
  assert.equal(await judge("revoked-key"), "401 api_key_revoked");
  assert.equal(await judge(live.key, "other pepper"), "401 invalid_api_key");
  await envoy.logged(/api_key_revoked/);
  for (const secret of [live.key.slice(30, 60), "guess", "expired-key", PEPPER]) assert.ok(!envoy.log.includes(secret));
});

test("a deployment can refuse test keys, also under another prefix", async () => {
  assert.equal(await judge(live.key, "production"), "200");
  for (const key of [sandbox.key, `${sandbox.id}:${sandbox.key}`])
    assert.equal(await judge(key, "production"), "401 test_key_refused");
  assert.equal(await judge(sandbox.key.replace("test", "live"), "production"), "401 invalid_api_key");
});

test("a key in the query or beside a token is a bad request", async () => {
  assert.equal(verdict(await envoy.send(`/?api_key=${live.key}`)), "400 credential_in_query");
  assert.equal(
    verdict(await envoy.send("/", { token: signer.token(), headers: { "x-api-key": live.key } })),
    "400 multiple_credentials",
  );
  assert.equal(
    verdict(await envoy.send("/", { headers: { "x-api-key": [live.key, live.key] } })),
    "400 multiple_credentials",
  );
});

test("the header is left for an application that checks keys itself", async () => {
  const headers = { "x-api-key": live.key };
  assert.equal((await envoy.send("/", { listener: "forwarding", headers })).seen["x-api-key"], live.key);
  assert.equal(
    (await envoy.send("/", { listener: "no keys", token: signer.token(), headers })).seen["x-api-key"],
    live.key,
  );
});

test("a served key file is rotated with an overlap and no failed request", async (t) => {
  const [served, server] = [keyFile(), await keyServer(t)];
  const old = await served.key("new", ["--owner", "partner", "--scope", "a"]);
  server.handlers.set("/keys", (response) => json(served.read())(response));
  const remote = { url: `${server.url}/keys`, authorization_env: "LIST_TOKEN", pepper_env: "CLAIMGATE_PEPPER" };
  const own = await rig(t, { api_keys: remote }, { reaches: [server], env: { ...env, LIST_TOKEN: "list-token" } });
  const everywhere = async (key) => tally((await many(16, 16, () => own.send("/", { token: key }))).map(verdict));

  assert.deepEqual(await everywhere(old.key), { 200: 16 });
  const next = await served.key("rotate", [old.id, "--overlap", "5s"]);
  assert.deepEqual(await Promise.all([everywhere(next.key), everywhere(old.key)]), [{ 200: 16 }, { 200: 16 }]);
  await until("the overlap is over", async () => (await everywhere(old.key))["401 api_key_expired"] === 16);
  assert.equal((await own.send("/", { token: next.key })).seen["x-identity-scopes"], "a");
  assert.deepEqual(
    server.requests.map(({ headers }) => headers.authorization),
    ["Bearer list-token", "Bearer list-token"],
  );
});

test("a key set that never loaded or is too stale fails closed, and inline keys still work", async (t) => {
  const server = await keyServer(t);
  const cache = { ttl: "500ms", max_stale: "2s", refetch_cooldown: "500ms" };
  const inline = [{ id: "inline", owner: "a", hash: keyHash("inline-key") }];
  const own = await rig(t, { api_keys: { url: `${server.url}/keys`, cache, keys: inline } }, { reaches: [server] });
  const becomes = (expected) =>
    until(expected, async () => verdict(await own.send("/", { token: "remote-key" })) === expected);

  assert.equal(verdict(await own.send("/", { token: "remote-key" })), "503 api_keys_unavailable");
  assert.equal(verdict(await own.send("/", { token: "inline-key" })), "200");
  const good = json({ keys: [{ id: "remote", owner: "b", hash: keyHash("remote-key") }] });
  server.handlers.set("/keys", good);
  await becomes("200");
  server.handlers.set("/keys", json({ keys: [{ id: "remote", owner: "b", hash: "remote-key" }] }));
  await own.logged(/cached copy is still used.*keys\[0\]\.hash/);
  server.handlers.set("/keys", FAULTS[500]);
  await becomes("503 api_keys_unavailable");
  server.handlers.set("/keys", json({ keys: [] }));
  await becomes("401 invalid_api_key");
  assert.ok(!own.log.includes("remote-key"));
});
