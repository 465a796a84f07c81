// Many large sessions that are refreshed together. SOAK=1 (make soak) goes on past the size of the refresh store.
import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { signInUsers, startBusySite } from "../src/rig/busy-site.ts";
import { verdict } from "../src/rig/rig.ts";
import { many, tally } from "../src/rig/wait.ts";

const SCALE = process.env.SOAK ? 20 : 1;

for (const [count, bytes, atOnce] of [
  [150, 22_000, 10],
  [400 * SCALE, 30_000, 150],
]) {
  test(`${count} sessions of ${bytes} bytes return with expired tokens, and each is refreshed once`, async (t) => {
    const site = await startBusySite(t);
    site.provider.accessTokenBytes = bytes;
    const users = await signInUsers(site, count, 1);
    assert.ok(users[0].browser.cookie(site.origin).length > bytes);
    site.provider.delays.refresh = 200;

    // A page makes several requests at once, and all have the old cookie.
    const replies = await many(count, atOnce, (index) => many(2, 2, () => users[index].fetch().then(verdict)));
    assert.deepEqual(tally(replies.flat()), { 200: 2 * count });
    assert.deepEqual(tally(await many(count, 8, (index) => users[index].fetch().then(verdict))), { 200: count });
    assert.deepEqual([site.provider.received.refresh, site.provider.reuses], [count, 0]);
    t.diagnostic(`Envoy's resident MiB: ${site.envoy.residentBytes() >> 20}`);
  });
}

test("a steady stream of 8 KB sessions is refreshed, and a browser that missed its cookie still gets it", async (t) => {
  const site = await startBusySite(t);
  site.provider.accessTokenBytes = 8000;
  const users = await signInUsers(site, 750 * Math.min(SCALE, 5), 1);
  const [first, oldCookie] = [users[0], users[0].browser.cookie(site.origin)];

  const replies = [];
  for (const user of users) {
    replies.push(user.fetch().then(verdict));
    await sleep(process.env.SOAK ? 40 : 5);
    if (replies.length !== 250) continue;
    const late = await first.fetch("/", { headers: { cookie: oldCookie } });
    assert.deepEqual([verdict(late), "set-cookie" in late.headers], ["200", true]);
  }
  assert.deepEqual(tally(await Promise.all(replies)), { 200: users.length });
  assert.deepEqual([site.provider.received.refresh, site.provider.reuses], [users.length, 0]);
});
