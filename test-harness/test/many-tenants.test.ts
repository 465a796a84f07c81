import assert from "node:assert/strict";
import { test } from "node:test";
import { FAULTS, json } from "../src/rig/key-server.ts";
import { keyServer, rig, verdict } from "../src/rig/rig.ts";
import { Signer } from "../src/rig/tokens.ts";
import { many, tally, until } from "../src/rig/wait.ts";

const TENANTS = Array.from({ length: 500 }, (_, n) => `t${n}`);

test("with 500 tenants on 16 workers, an outage gives a bounded log and a new key costs one fetch", async (t) => {
  const [idp, signer, next] = [await keyServer(t), new Signer("ES256"), new Signer("ES256")];
  for (const tenant of TENANTS) idp.handlers.set(`/${tenant}/jwks`, FAULTS[500]);
  const issuer = idp.issuer({
    issuer: `${idp.url}/{tenant}`,
    jwks_uri: `${idp.url}/{tenant}/jwks`,
    tenants: TENANTS,
    key_cache: { timeout: "20s", refetch_cooldown: "4s" },
  });
  const started = Date.now();
  const envoy = await rig(t, { issuers: [issuer] }, { reaches: [idp], workers: 16 });
  await envoy.counted("fetch_failed", 3 * TENANTS.length);
  for (const tenant of TENANTS) idp.handlers.set(`/${tenant}/jwks`, json({ keys: [signer.jwk] }));
  await envoy.counted("fetch_succeeded", TENANTS.length);

  // Each failure and each recovery has a line, or is in a count.
  const written = () => envoy.log.match(/could not fetch jwks|loaded jwks/g)?.length ?? 0;
  const leftOut = () => [...envoy.log.matchAll(/left out (\d+) more lines/g)].reduce((sum, [, n]) => sum + +n, 0);
  const events = (await envoy.counter("fetch_failed")) + TENANTS.length;
  await until("every line is accounted for", () => written() + leftOut() === events);
  assert.ok(written() <= 20 * Math.ceil((Date.now() - started) / 10_000), `${written()} lines`);

  const everywhere = async (key) => {
    const token = idp.token({ iss: `${idp.url}/t7` }, key);
    return tally((await many(32, 32, () => envoy.send("/", { token }))).map(verdict));
  };
  const fetches = idp.requests.length;
  idp.handlers.set("/t7/jwks", json({ keys: [next.jwk] }));
  assert.deepEqual([await everywhere(next), await everywhere(signer)], [{ 200: 32 }, { "401 unknown_key": 32 }]);
  assert.equal(idp.requests.length, fetches + 1);
});
