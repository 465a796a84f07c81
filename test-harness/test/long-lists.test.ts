// Lists that the module reads from Envoy in pieces, and that workers share in pages.
import assert from "node:assert/strict";
import { test } from "node:test";
import { keyServer, rig, verdict } from "../src/rig/rig.ts";
import { keyHash, Signer } from "../src/rig/tokens.ts";
import { many, tally, until } from "../src/rig/wait.ts";

const COUNT = 30_000;
const signer = new Signer("ES256");
const id = (edition, n) => `${edition}-${n}-${"é".repeat(40)}`;

const KINDS = {
  api_keys: {
    list: (edition) => ({
      keys: Array.from({ length: COUNT }, (_, n) => ({ id: `${n}`, owner: "é", hash: keyHash(`${edition}-${n}`) })),
    }),
    credential: (edition, n) => `${edition}-${n}`,
    verdicts: ["200", "401 invalid_api_key"],
  },
  revoked: {
    list: (edition) => ({ token_ids: Array.from({ length: COUNT }, (_, n) => id(edition, n)) }),
    credential: (edition, n) => signer.token({ jti: id(edition, n) }),
    verdicts: ["401 token_revoked", "200"],
  },
};

for (const [setting, { list, credential, verdicts }] of Object.entries(KINDS)) {
  test(`a long list of ${setting} holds on every worker, outlasts a broken one, and is replaced whole`, async (t) => {
    const server = await keyServer(t);
    let body = JSON.stringify(list("first"));
    assert.ok(Buffer.byteLength(body) > 2 << 20);
    server.handlers.set("/list", (response) => response.end(body));
    const remote = { url: `${server.url}/list`, cache: { ttl: "1s", timeout: "20s" } };
    const envoy = await rig(t, { issuers: [signer.issuer()], [setting]: remote }, { reaches: [server] });
    const [listed, unlisted] = verdicts;
    const everywhere = async (edition) => {
      const place = (n) => Math.round((n * (COUNT - 1)) / 15);
      return tally((await many(16, 16, (n) => envoy.send("/", { token: credential(edition, place(n)) }))).map(verdict));
    };
    assert.deepEqual([await everywhere("first"), await everywhere("second")], [{ [listed]: 16 }, { [unlisted]: 16 }]);

    body = JSON.stringify(list("second")).slice(0, -2);
    await until("the broken list is fetched", () => envoy.log.includes("the cached copy is still used"));
    assert.deepEqual(await everywhere("first"), { [listed]: 16 });

    body += "]}";
    await until("the next list holds", async () => (await everywhere("second"))[listed] === 16);
    assert.deepEqual(await everywhere("first"), { [unlisted]: 16 });
  });
}
