// What a replaced configuration stops doing, and what must outlast an update.
import assert from "node:assert/strict";
import { Agent } from "node:http";
import { test } from "node:test";
import { wasmFilter } from "../src/rig/bootstrap.ts";
import { FAULTS, json } from "../src/rig/key-server.ts";
import { listenerRig } from "../src/rig/listener-updates.ts";
import { keyServer, updatableRig, verdict } from "../src/rig/rig.ts";
import { keyHash, Signer } from "../src/rig/tokens.ts";
import { many, tally, until } from "../src/rig/wait.ts";

const signer = new Signer("ES256");
const cache = { ttl: "300ms", timeout: "20s" };

/** An agent with one connection, which stays with the configuration that accepted it. */
function connection(t) {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  t.after(() => agent.destroy());
  return agent;
}

/** Waits until `quiet` is not fetched during five fetches of `busy`. */
function untilOnlyFetched(server, busy, quiet) {
  return until(`only ${busy} is fetched`, () => {
    const fetched = server.requests.map(({ url }) => url).filter((url) => url === busy || url === quiet);
    return fetched.length >= 5 && fetched.slice(-5).every((url) => url === busy);
  });
}

test("a replaced configuration stops fetching, and still decides by its own list", async (t) => {
  const server = await keyServer(t);
  const revoke = (target, ...subjects) => server.handlers.set(target, json({ subjects }));
  const config = (target, more = {}) => ({
    issuers: [signer.issuer()],
    revoked: { url: server.url + target, cache, ...more },
  });
  const [first, second, third] = ["/list?signature=1", "/list?signature=2", "/other"];
  revoke(first);
  revoke(second, "bob");
  revoke(third, "eve");
  const envoy = await listenerRig(t, config(first), { reaches: [server], workers: 2 });
  const judge = async (sub, more = {}) => verdict(await envoy.send("/", { token: signer.token({ sub }), ...more }));
  const [draining, drainingInOutage] = [connection(t), connection(t)];
  for (const agent of [draining, drainingInOutage]) assert.equal(await judge("ann", { agent }), "200");

  await t.test("an update that is rejected, by this filter or by a later one, retires nothing", async () => {
    assert.equal(await envoy.update({ ...config(second), routes: [{ path: "no-slash" }] }), "rejected");
    assert.equal(await envoy.update(config(second), { filters: [wasmFilter("", { name: "broken" })] }), "rejected");
    const hits = server.hits(first);
    await until("the running configuration fetches on", () => server.hits(first) > hits + 5);
  });

  await t.test("a request on a draining connection waits for a current list", async () => {
    assert.equal(await envoy.update(config(second)), "accepted");
    await untilOnlyFetched(server, second, first);
    revoke(first, "ann");
    assert.deepEqual([await judge("ann", { agent: draining }), await judge("ann")], ["401 subject_revoked", "200"]);
    await untilOnlyFetched(server, second, first);
  });

  await t.test("during an outage, it gets the last good list", async () => {
    server.handlers.set(first, FAULTS[500]);
    assert.equal(await judge("bob", { agent: drainingInOutage }), "200");
  });

  await t.test("two live listeners with one plugin name each keep their own list", async () => {
    assert.equal(await envoy.update(config(third, { cache: { ttl: "1h" } }), { listener: "added" }), "accepted");
    const hits = server.hits(second);
    await until("the older listener has refreshed several times", async () => {
      const verdicts = await many(4, 4, (n) => judge(n % 2 ? "bob" : "eve", { listener: n < 2 ? "main" : "added" }));
      assert.deepEqual(verdicts, ["200", "401 subject_revoked", "401 subject_revoked", "200"]);
      return server.hits(second) > hits + 4;
    });
    assert.equal(server.hits(third), 1);
  });

  await t.test("a rollback to a configuration that is still loaded gets a current list", async () => {
    const hits = server.hits(first);
    revoke(first, "zoe");
    assert.equal(await envoy.update(config(first)), "accepted");
    await until("the restored list holds", async () => (await judge("zoe")) === "401 subject_revoked");
    await until("it is refreshed while it has requests", async () => {
      assert.deepEqual([await judge("zoe"), await judge("bob")], ["401 subject_revoked", "200"]);
      return server.hits(first) > hits + 4;
    });
  });
});

test("a configuration stops fetching when only its authorization is replaced", async (t) => {
  const server = await keyServer(t);
  server.handlers.set("/list", json({ subjects: [] }));
  const config = (name) => ({
    issuers: [signer.issuer()],
    revoked: { url: `${server.url}/list`, authorization_env: name, cache },
  });
  const env = { OLD: "the-old-credential", NEW: "the-new-credential" };
  const envoy = await listenerRig(t, config("OLD"), { reaches: [server], workers: 1, env });
  const untilOnlySent = (credential) =>
    until(`only ${credential} is sent`, () =>
      [1, 2, 3, 4, 5].every((n) => server.requests.at(-n)?.headers.authorization === `Bearer ${credential}`),
    );
  await untilOnlySent(env.OLD);
  assert.equal(await envoy.update(config("NEW")), "accepted");
  await untilOnlySent(env.NEW);
  // From about Envoy 1.39 on, another environment gives the plugin another VM.
  assert.equal(await envoy.update(config("NEW"), { env: { NEW: "the-third-credential" } }), "accepted");
  await untilOnlySent("the-third-credential");
});

test("after a rollback, a request waits for the fetch of each expired document", async (t) => {
  const server = await keyServer(t);
  const withdrawn = new Signer("ES256");
  const publish = (version, { subjects, keys, jwks }) => {
    server.handlers.set(`/${version}/revoked`, json({ subjects }));
    server.handlers.set(`/${version}/keys`, json({ keys }));
    server.handlers.set(`/${version}/jwks`, json({ keys: jwks }));
  };
  const config = (version) => ({
    issuers: [signer.issuer({ jwks: undefined, jwks_uri: `${server.url}/${version}/jwks`, key_cache: cache })],
    api_keys: { url: `${server.url}/${version}/keys`, cache },
    revoked: { url: `${server.url}/${version}/revoked`, cache },
    errors: { realm: version },
  });
  const keys = [{ id: "a", owner: "o", hash: keyHash("key-a") }];
  for (const version of ["old", "new"]) publish(version, { subjects: [], keys, jwks: [signer.jwk, withdrawn.jwk] });
  const envoy = await updatableRig(t, config("old"), { reaches: [server], workers: 1 });
  const credentials = [signer.token({ sub: "ann" }), "key-a", withdrawn.token()];
  const judgeAll = async () => (await many(3, 3, (n) => envoy.send("/", { token: credentials[n] }))).map(verdict);
  assert.deepEqual(await judgeAll(), ["200", "200", "200"]);

  assert.equal(await envoy.update(config("new")), "accepted");
  for (const name of ["revoked", "keys", "jwks"]) await untilOnlyFetched(server, `/new/${name}`, `/old/${name}`);
  publish("old", { subjects: ["ann"], keys: [], jwks: [signer.jwk] });
  const release = server.hold();
  assert.equal(await envoy.update(config("old")), "accepted");
  await until("the rollback serves", async () => (await envoy.send("/")).headers["www-authenticate"].includes("old"));
  const held = await envoy.counter("requests_held");
  const verdicts = judgeAll();
  await envoy.counted("requests_held", held + 3);
  release();
  assert.deepEqual(await verdicts, ["401 subject_revoked", "401 invalid_api_key", "401 unknown_key"]);
});

test("used proofs and rate-limit counts outlast a change of their tables' sizes", async (t) => {
  const config = (entries) => ({
    issuers: [signer.issuer()],
    routes: [{ path: "/limited", rate_limit: { requests: 1, per: "1h" } }],
    dpop: { max_age: "10m" },
    limits: { dpop_replay_entries: entries, rate_limit_entries: entries },
  });
  const envoy = await listenerRig(t, config(4096), { workers: 2 });
  const bound = signer.token(await signer.binding());
  const proofs = () => Array.from({ length: 8 }, () => signer.dpop(bound, `${envoy.url}/`));
  const spend = async (all, more = {}) =>
    tally((await many(all.length, 1, (n) => envoy.send("/", { headers: all[n], ...more }))).map(verdict));
  const limited = async () => verdict(await envoy.send("/limited", { token: signer.token() }));
  const used = proofs();
  assert.deepEqual([await spend(used), await limited()], [{ 200: 8 }, "200"]);

  for (const entries of [100_000, 1000]) {
    const [ofOld, ofNew] = [connection(t), connection(t)];
    for (const agent of [ofOld, ofNew]) await envoy.send("/", { agent });
    assert.equal(await envoy.update(config(entries)), "accepted");
    assert.deepEqual([await spend(used), await limited()], [{ "401 dpop_replayed": 8 }, "429 rate_limited"]);
    const [first, second] = proofs().map((proof) => [proof]);
    assert.deepEqual([await spend(first, { agent: ofOld }), await spend(second)], [{ 200: 1 }, { 200: 1 }]);
    assert.deepEqual(await spend(first), { "401 dpop_replayed": 1 });
    assert.deepEqual(await spend(second, { agent: ofNew }), { "401 dpop_replayed": 1 });
  }
});
