// Memory while Envoy keeps every replaced configuration. SOAK=1 (make soak) makes more updates.
import assert from "node:assert/strict";
import { once } from "node:events";
import { Agent } from "node:http";
import { test } from "node:test";
import { listenerRig } from "../src/rig/listener-updates.ts";
import { MEGABYTE } from "../src/rig/resident.ts";
import { keyServer, verdict } from "../src/rig/rig.ts";
import { keyHash, Signer } from "../src/rig/tokens.ts";
import { many, tally, until } from "../src/rig/wait.ts";

const [UPDATES, URL_CHANGES] = process.env.SOAK ? [120, 100] : [30, 10];
const KEYS = Array.from({ length: 100_000 }, (_, n) => ({ id: `k${n}`, owner: "o", hash: keyHash(`key-${n}`) }));
const cache = { ttl: "1h", timeout: "25s" };

test(`${UPDATES} updates with long lists, full caches and open WebSockets add under 60 MiB`, async (t) => {
  const [server, signer] = [await keyServer(t), new Signer("ES256")];
  const [keys, revoked] = [{ keys: KEYS }, { subjects: KEYS.map(({ hash }) => hash) }].map((it) => JSON.stringify(it));
  server.handlers.set("/keys", (response) => response.end(keys));
  server.handlers.set("/revoked", (response) => response.end(revoked));
  server.publish(signer.jwk, ...Array.from({ length: 255 }, (_, n) => ({ ...server.signer.jwk, kid: `k${n}` })));
  const config = (version) => ({
    issuers: [server.issuer({ key_cache: cache })],
    api_keys: { url: `${server.url}/keys`, cache },
    revoked: { url: `${server.url}/revoked`, cache },
    errors: { realm: `version ${version}` },
    limits: { cache_bytes: MEGABYTE },
  });
  const envoy = await listenerRig(t, config(0), { reaches: [server] });
  // These tokens fill the cache of each of the four workers.
  const tokens = Array.from({ length: 160 }, () => server.token({ padding: "p".repeat(20_000) }, signer));
  const use = async () => {
    const agent = new Agent({ keepAlive: true });
    const replies = await many(tokens.length, 4, (n) => envoy.send("/", { token: tokens[n], agent }));
    agent.destroy();
    assert.deepEqual(tally(replies.map(verdict)), { 200: tokens.length });
    return envoy.openWebSocket("key-99999");
  };

  const oldest = await use();
  const before = envoy.residentBytes();
  for (let version = 1; version <= UPDATES; version++) {
    assert.equal(await envoy.update(config(version)), "accepted");
    await use();
  }
  const added = (envoy.residentBytes() - before) / MEGABYTE;
  t.diagnostic(`${UPDATES} updates added ${added.toFixed(1)} MiB`);
  assert.equal(await envoy.stat("listener_manager.total_filter_chains_draining"), UPDATES);
  assert.ok(added < 60, `${added} MiB`);
  assert.deepEqual([server.hits("/keys"), server.hits("/revoked"), server.hits()], [1, 1, 1]);
  oldest.send("still open");
  await once(oldest, "message");
});

test(`memory stays flat over ${URL_CHANGES} changes of a list's URL`, async (t) => {
  const server = await keyServer(t);
  const most = JSON.stringify(KEYS).slice(1);
  const config = (version) => {
    const [target, own] = [`/keys/${version}?signature=${version}`, { ...KEYS[0], id: "own" }];
    own.hash = keyHash(`own-${version}`);
    server.handlers.set(target, (response) => response.end(`{"keys": [${JSON.stringify(own)}, ${most}}`));
    return { api_keys: { url: server.url + target, cache } };
  };
  const envoy = await listenerRig(t, config(0), { reaches: [server], workers: 1 });
  const resident: number[] = [];
  for (let version = 1; version <= URL_CHANGES; version++) {
    assert.equal(await envoy.update(config(version)), "accepted");
    await until("the new list holds", async () => (await envoy.send("/", { token: `own-${version}` })).status === 200);
    await envoy.openWebSocket(`own-${version}`);
    resident.push(envoy.residentBytes() / MEGABYTE);
  }
  const sizes = `Envoy's resident MiB after each change: ${resident.map(Math.round).join(" ")}`;
  t.diagnostic(sizes);
  // One list takes 8 MB in shared data and in each of the two VMs, so keeping any of them would add 48 MB or more.
  assert.ok(Number(resident.at(-1)) - Math.max(...resident.slice(0, 4)) < 30, sizes);
});
