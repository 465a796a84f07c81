// Three Envoys from `claimgate render envoy`, and the real rate-limit service from `claimgate render ratelimit`.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { Agent } from "node:http";
import { after, test } from "node:test";
import { RateLimitService } from "../src/parts/ratelimit.ts";
import { Echo } from "../src/rig/echo.ts";
import { render, startRendered } from "../src/rig/rendered.ts";
import { keep, rig, rigOfMany, verdict } from "../src/rig/rig.ts";
import { Signer } from "../src/rig/tokens.ts";
import { many, tally, until } from "../src/rig/wait.ts";

const signer = new Signer();
const ORIGIN = "https://api.example.com";
// The timeout is long, because a busy test machine must not look like a service that is away.
const configOf = (url, fleet = {}) => ({
  issuers: [signer.issuer()],
  fleet: { url, timeout: "2s", ...fleet },
  dpop: { origins: ORIGIN },
  rate_limit: { requests: 300, per: "1d", tiers: [{ claim: "plan", value: "pro", requests: 1_000_000 }] },
  routes: [
    {
      path: "/tenant",
      rate_limit: [
        { requests: 4, per: "1d" },
        { requests: 10, per: "1d", by: "tenant" },
      ],
    },
    { path: "/second", rate_limit: { requests: 40, per: "1s" } },
    { path: "/signup", auth: "public", rate_limit: { requests: 5, per: "1d", by: "address" } },
  ],
});
await until("the day's window will outlast the tests", () => Date.now() % 86_400_000 < 86_400_000 - 300_000, 310_000);
const service = await keep(
  { after },
  RateLimitService.start((url) => render("ratelimit", configOf(url), [])),
);
const echo = await keep({ after }, new Echo().start());
const proxies = await many(3, 1, () => startRendered({ after }, configOf(service.url), echo));
const send = (n, path, sending) => proxies[n % 3].send(path, sending);
const total = async (name) => (await Promise.all(proxies.map((proxy) => proxy.counter(name)))).reduce((a, b) => a + b);
const fresh = (claims = {}) => signer.token({ sub: randomUUID(), ...claims });

test("a limit of 300 holds over three proxies, in blocks, and a caller over it causes no more calls", async () => {
  const [token, before] = [fresh(), await total("fleet_calls")];
  let admitted = 0;
  while ((await send(admitted, "/", { token })).status === 200) admitted++;
  const calls = (await total("fleet_calls")) - before;
  assert.ok(admitted >= 270 && calls * 10 <= admitted, `${admitted} admitted with ${calls} calls`);
  const rest = await many(120, 12, (n) => send(n, "/", { token }));
  assert.ok(admitted + rest.filter(({ status }) => status === 200).length <= 300);

  const settled = await total("fleet_calls");
  const refused = await many(60, 12, (n) => send(n, "/", { token }));
  assert.deepEqual([tally(refused.map(({ status }) => status)), await total("fleet_calls")], [{ 429: 60 }, settled]);
  const { headers, json } = refused[0];
  assert.deepEqual(
    [json.error, headers["ratelimit-policy"], headers["ratelimit-remaining"]],
    ["rate_limited", "300;w=86400", "0"],
  );
  assert.ok(Math.abs(Number(headers["retry-after"]) - (86_400 - ((Date.now() / 1000) % 86_400))) < 10);
});

test("requests at once on all workers never get more than the limit", async () => {
  const token = fresh();
  const { 200: admitted, 429: refused } = tally(
    (await many(600, 60, (n) => send(n, "/", { token }))).map(({ status }) => status),
  );
  assert.ok(admitted >= 270 && admitted <= 300 && admitted + refused === 600, `${admitted} and ${refused}`);
});

test("tiers, a tenant's limit and an address's hold too", async () => {
  assert.equal((await send(0, "/", { token: fresh({ plan: "pro" }) })).headers["ratelimit-limit"], "1000000");
  const users = [0, 1, 2, 3].map(() => fresh({ tenant: "acme" }));
  const statuses = async (count, request) => tally((await many(count, 1, request)).map(({ status }) => status));
  assert.deepEqual(await statuses(9, (n) => send(n, "/tenant", { token: users[0] })), { 200: 4, 429: 5 });
  assert.deepEqual(await statuses(12, (n) => send(n, "/tenant", { token: users[1 + (n >> 2)] })), { 200: 6, 429: 6 });
  assert.deepEqual(await statuses(9, (n) => send(n, "/signup")), { 200: 5, 429: 4 });
});

test("windows of a second each admit their own limit", async () => {
  const [token, agent, first] = [fresh(), new Agent({ keepAlive: true }), Math.floor(Date.now() / 1000)];
  let admitted = 0;
  for (let n = 0; Date.now() < (first + 4) * 1000; n++)
    admitted += Number((await send(n, "/second", { token, agent })).status === 200);
  agent.destroy();
  assert.ok(admitted > 40 && admitted <= 40 * (Math.floor(Date.now() / 1000) - first + 1), `${admitted}`);
});

test("one proof sent to all proxies at once passes once, whichever kind of window counts it", async (t) => {
  const client = new Signer("ES256");
  const token = fresh({ plan: "pro", ...(await client.binding()) });
  const headers = client.dpop(token, `${ORIGIN}/`);
  assert.deepEqual(tally((await many(30, 30, (n) => send(n, "/", { headers }))).map(({ status }) => status)), {
    200: 1,
    401: 29,
  });
  // A longer life puts a proof into a longer window.
  const lives = ["2h", "2d", "8d", "31d"];
  const strict = configOf(service.url, { on_error: "refuse" });
  const configs = Object.fromEntries(
    lives.map((max_age) => [max_age, { ...strict, dpop: { origins: ORIGIN, max_age } }]),
  );
  const [one, other] = await many(2, 2, () => rigOfMany(t, configs, { clusters: [service.cluster], workers: 1 }));
  for (const listener of lives) {
    const sending = { listener, headers: client.dpop(token, `${ORIGIN}/`) };
    assert.deepEqual(
      [verdict(await one.send("/", sending)), verdict(await other.send("/", sending))],
      ["200", "401 dpop_replayed"],
    );
  }
});

for (const [part, start] of [
  ["service", "startService"],
  ["redis", "startRedis"],
]) {
  test(`under load, ${part} stops and comes back, and nothing fails or hangs`, async () => {
    const [statuses, errors] = [[], await total("fleet_errors")];
    let isLoaded = true;
    const load = many(6, 6, async (lane) => {
      while (isLoaded) statuses.push((await send(lane, "/", { token: fresh() })).status);
    });
    await until("there is load", () => statuses.length > 30);
    await service[part].stop();
    await until("the counter rises", async () => (await total("fleet_errors")) > errors + 30);
    await service[start]();
    await until(
      "the fleet counts again",
      async () => {
        const token = fresh({ tenant: randomUUID() });
        return tally((await many(12, 1, (n) => send(n, "/tenant", { token }))).map(({ status }) => status))[200] === 4;
      },
      60_000,
    );
    isLoaded = false;
    await load;
    assert.deepEqual(Object.keys(tally(statuses)), ["200"]);
  });
}

test("a service that is slow, or does not know the domain, follows on_error", async (t) => {
  const start = (fleet) => rig(t, configOf(service.url, fleet), { clusters: [service.cluster], workers: 1 });
  const stranger = await start({ domain: "other", on_error: "refuse" });
  const unknown = await stranger.send("/", { token: fresh() });
  assert.deepEqual([verdict(unknown), await stranger.counter("fleet_errors")], ["503 fleet_unavailable", 1]);
  assert.match(unknown.audit.detail, /no limit 300_per_day in the configured domain/);

  const [local, strict] = [await start({ timeout: "100ms" }), await start({ timeout: "100ms", on_error: "refuse" })];
  service.service.child.kill("SIGSTOP");
  t.after(() => service.service.child.kill("SIGCONT"));
  const token = fresh();
  assert.deepEqual(tally((await many(20, 10, () => local.send("/tenant", { token }))).map(verdict)), {
    200: 4,
    "429 rate_limited": 16,
  });
  assert.deepEqual(tally((await many(20, 10, () => strict.send("/", { token }))).map(verdict)), {
    "503 fleet_unavailable": 20,
  });
  await local.logged(/the fleet's rate-limit service failed/);
});
