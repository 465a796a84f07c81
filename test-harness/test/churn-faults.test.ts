// Load while every URL changes with each update and the server fails. SOAK=1 (make soak) makes 300 updates.
import assert from "node:assert/strict";
import { Agent } from "node:http";
import { test } from "node:test";
import { FAULTS, json } from "../src/rig/key-server.ts";
import { listenerRig } from "../src/rig/listener-updates.ts";
import { keyServer, verdict } from "../src/rig/rig.ts";
import { keyHash, Signer } from "../src/rig/tokens.ts";
import { many, until } from "../src/rig/wait.ts";

const UPDATES = process.env.SOAK ? 300 : 15;

test("configuration churn gives no wrong admission and no wrong refusal", async (t) => {
  const [server, signer] = [await keyServer(t), new Signer("ES256")];
  const cache = { ttl: "500ms", timeout: "10s" };
  const documents = {
    jwks: { keys: [signer.jwk] },
    keys: { keys: [{ id: "a", owner: "o", hash: keyHash("key-a") }] },
    revoked: { subjects: ["mallory"] },
  };
  const config = (version) => {
    const url = (name) => {
      server.handlers.set(`/${name}?v=${version}`, json(documents[name]));
      return `${server.url}/${name}?v=${version}`;
    };
    return {
      issuers: [signer.issuer({ jwks: undefined, jwks_uri: url("jwks"), key_cache: cache })],
      api_keys: { url: url("keys"), cache },
      revoked: { url: url("revoked"), cache },
      errors: { realm: `version ${version}.` },
    };
  };
  const envoy = await listenerRig(t, config(0), { reaches: [server] });

  const callers = [
    [signer.token(), "200"],
    ["key-a", "200"],
    [signer.token({ sub: "mallory" }), "401 subject_revoked"],
    ["key-b", "401 invalid_api_key"],
  ];
  const agent = new Agent({ keepAlive: true });
  const wrong: string[] = [];
  let [sent, isOver] = [0, false];
  t.after(() => {
    isOver = true;
    agent.destroy();
  });
  // Half of the callers keep their connections, and so stay with replaced configurations.
  const load = many(8, 8, async (lane) => {
    const [token, expected] = callers[lane % 4];
    for (; !isOver; sent++) {
      const got = await envoy.send("/", { token, ...(lane < 4 && { agent }) }).then(verdict, String);
      if (got !== expected) wrong.push(`${got} in place of ${expected}`);
    }
  });

  const faults = [FAULTS[500], FAULTS.reset, FAULTS.HTML];
  for (let version = 1; version <= UPDATES; version++) {
    assert.equal(await envoy.update(config(version)), "accepted");
    const targets = Object.keys(documents).map((name) => `/${name}?v=${version}`);
    await until("each document is being refreshed", () => targets.every((target) => server.hits(target) >= 2));
    // The fault ends before the next update, because a retired configuration may have to fetch again.
    const [target, failed] = [targets[version % 3], await envoy.counter("fetch_failed")];
    const good = server.handlers.get(target) ?? assert.fail();
    server.handlers.set(target, faults[Math.floor(version / 3) % 3]);
    await envoy.counted("fetch_failed", failed + 1);
    server.handlers.set(target, good);
    assert.equal(await envoy.update({ ...config(version), routes: [{ path: "no-slash" }] }), "rejected");
  }
  isOver = true;
  await load;
  t.diagnostic(`${sent} requests`);
  assert.deepEqual(wrong.slice(0, 5), []);
  assert.ok(sent > 20 * UPDATES);
  await until("no request is left", async () => (await envoy.stat("http.main.downstream_rq_active")) === 0);
});
