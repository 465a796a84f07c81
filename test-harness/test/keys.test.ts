import assert from "node:assert/strict";
import { test } from "node:test";
import { cluster } from "../src/rig/bootstrap.ts";
import { DISCOVERY, FAULTS, json } from "../src/rig/key-server.ts";
import { keyServer, rig, verdict } from "../src/rig/rig.ts";
import { base64url, Signer } from "../src/rig/tokens.ts";
import { many, tally, until } from "../src/rig/wait.ts";

async function setUp(t, issuer = {}, prepare = (_idp) => {}, more = {}) {
  const idp = await keyServer(t);
  await prepare(idp);
  const envoy = await rig(t, { issuers: [idp.issuer(issuer)], ...more }, { reaches: [idp] });
  const judge = async (token = idp.token()) => verdict(await envoy.send("/", { token }));
  const everywhere = async (token) => tally(await many(16, 16, () => judge(token)));
  return { idp, envoy, judge, everywhere };
}

test("keys are fetched at start, before any request", async (t) => {
  const { idp, envoy, everywhere } = await setUp(t);
  await envoy.counted("fetch_succeeded", 1);
  assert.deepEqual(await everywhere(idp.token()), { 200: 16 });
  assert.deepEqual(
    idp.requests.map(({ url }) => url),
    [DISCOVERY, "/jwks"],
  );
  assert.equal(await envoy.counter("requests_held"), 0);
});

test("a new key causes one refetch, and the request that brought it is admitted", async (t) => {
  const { idp, judge, everywhere } = await setUp(t);
  assert.equal(await judge(), "200");
  const k2 = new Signer("RS256", "k2");
  idp.publish(idp.signer.jwk, k2.jwk);
  assert.deepEqual(await everywhere(idp.token({}, k2)), { 200: 16 });
  assert.deepEqual([idp.hits(DISCOVERY), idp.hits()], [1, 2]);
});

test("a thousand invented kids get 401, and at most one fetch for each cooldown", async (t) => {
  const { idp, judge } = await setUp(t, { key_cache: { refetch_cooldown: "1s" } });
  assert.equal(await judge(), "200");
  const started = Date.now();
  const verdicts = await many(1000, 50, (n) => judge(idp.token({}, idp.signer, { kid: `invented-${n}` })));
  assert.deepEqual(tally(verdicts), { "401 unknown_key": 1000 });
  assert.ok(idp.hits() - 1 <= 1 + (Date.now() - started) / 1000, `${idp.hits()} fetches`);
});

test("a cold start with a slow provider holds 200 requests for one discovery and one fetch", async (t) => {
  let release;
  const { idp, envoy, judge } = await setUp(t, { key_cache: { timeout: "30s" } }, (idp) => {
    release = idp.hold();
  });
  const token = idp.token();
  const hungUp = new AbortController();
  const first = envoy.send("/", { token, signal: hungUp.signal }).catch((error) => error.name);
  await envoy.counted("requests_held", 1);
  const pending = many(200, 200, () => judge(token));
  await envoy.counted("requests_held", 201);
  hungUp.abort();
  assert.equal(await first, "AbortError");
  assert.equal(envoy.echo.started, 0);
  release();
  assert.deepEqual(tally(await pending), { 200: 200 });
  assert.deepEqual([idp.hits(DISCOVERY), idp.hits(), envoy.echo.started], [1, 1, 200]);
  const workers = Object.values(await envoy.stats(String.raw`^listener\.127.*worker_\d+\.downstream_cx_total`));
  assert.equal(workers.filter(Boolean).length, 4);
});

test("the client that caused a refetch hangs up, and the others are still admitted", async (t) => {
  const { idp, envoy, judge } = await setUp(t, { key_cache: { timeout: "30s" } });
  await envoy.counted("fetch_succeeded", 1);
  const k2 = new Signer("ES256", "k2");
  idp.publish(k2.jwk);
  const release = idp.hold();
  const hungUp = new AbortController();
  const first = envoy.send("/", { token: idp.token({}, k2), signal: hungUp.signal }).catch(() => {});
  await until("the refetch arrives", () => idp.hits() === 2);
  const others = many(20, 20, () => judge(idp.token({}, k2)));
  await envoy.counted("requests_held", 21);
  hungUp.abort();
  await first;
  release();
  assert.deepEqual(tally(await others), { 200: 20 });
});

for (const [name, fault] of Object.entries({ ...FAULTS, "no keys": json({ keys: [] }) })) {
  test(`a refresh that gives ${name} leaves the old keys in service`, async (t) => {
    const { idp, envoy, judge, everywhere } = await setUp(t, { key_cache: { ttl: "500ms", timeout: "400ms" } });
    assert.equal(await judge(), "200");
    idp.handlers.set("/jwks", fault);
    await envoy.counted("fetch_failed", 2);
    assert.deepEqual(await everywhere(idp.token()), { 200: 16 });
    assert.equal(idp.hits("/elsewhere"), 0);
  });
}

test("retries back off, and past max_stale the answer is 503 until the provider is back", async (t) => {
  const { idp, envoy, judge } = await setUp(t, { key_cache: { ttl: "1s", max_stale: "3s", refetch_cooldown: "4s" } });
  const token = idp.token();
  assert.equal(await judge(token), "200");
  idp.handlers.set("/jwks", FAULTS[500]);
  const [failedBefore, lastGood] = [idp.hits(), idp.requests.at(-1).at];
  await until("the keys are too stale", async () => (await judge(token)) === "503 keys_unavailable");
  assert.ok(Date.now() - lastGood >= 4000);
  await envoy.counted("fetch_failed", 5);
  const times = idp.requests
    .filter(({ url }) => url === "/jwks")
    .slice(failedBefore)
    .map(({ at }) => at);
  assert.ok(times[3] - times[2] >= 500 && times[4] - times[3] >= 1000, `retries at ${times}`);
  idp.publish(idp.signer.jwk);
  await until("the keys are back", async () => (await judge(token)) === "200");
});

test("a key that is withdrawn or replaced stops its tokens, cached ones too", async (t) => {
  const k2 = new Signer("ES256", "k2");
  const { idp, envoy, everywhere } = await setUp(t, { key_cache: { ttl: "500ms" } }, (idp) =>
    idp.publish(idp.signer.jwk, k2.jwk),
  );
  const [first, second] = [idp.token(), idp.token({}, k2)];
  assert.deepEqual([await everywhere(first), await everywhere(second)], [{ 200: 16 }, { 200: 16 }]);
  idp.publish(new Signer("RS256", "k1").jwk);
  await envoy.counted("fetch_succeeded", (await envoy.counter("fetch_succeeded")) + 2);
  assert.deepEqual(await everywhere(first), { "401 bad_signature": 16 });
  assert.deepEqual(await everywhere(second), { "401 unknown_key": 16 });
});

test("a shorter max-age wins over ttl, down to the cooldown", async (t) => {
  const { idp, envoy } = await setUp(t, { key_cache: { refetch_cooldown: "1s" } }, (idp) => {
    idp.handlers.set("/jwks", json({ keys: [idp.signer.jwk] }, { "cache-control": "public, max-age=0" }));
  });
  await envoy.counted("fetch_succeeded", 3);
  const [, second, third] = idp.requests.filter(({ url }) => url === "/jwks");
  assert.ok(third.at - second.at >= 750);
});

test("keys that come with no-cache are kept for their ttl, and an unknown kid still refetches them", async (t) => {
  const idp = await keyServer(t);
  const publish = (path, signer, header) =>
    idp.handlers.set(path, json({ keys: [signer.jwk] }, { "cache-control": header }));
  publish("/jwks", idp.signer, "no-cache");
  // The second issuer's keys are fetched once in each cooldown, which shows that several have passed.
  publish("/brief", idp.signer, "max-age=1");
  const key_cache = { refetch_cooldown: "1s" };
  const brief = idp.issuer({ issuer: "brief", jwks_uri: `${idp.url}/brief`, key_cache });
  const envoy = await rig(t, { issuers: [idp.issuer({ key_cache }), brief] }, { reaches: [idp] });
  await until("three cooldowns have passed", () => idp.hits("/brief") > 3);
  assert.equal(idp.hits(), 1);
  const next = new Signer();
  publish("/jwks", next, "no-cache");
  assert.deepEqual([verdict(await envoy.send("/", { token: idp.token({}, next) })), idp.hits()], ["200", 2]);
});

test("with no keys ever loaded the answer is 503 with Retry-After, and 200 once the provider is up", async (t) => {
  const { idp, envoy, judge } = await setUp(t, {}, (idp) => idp.stop());
  const reply = await envoy.send("/", { token: idp.token() });
  assert.equal(verdict(reply), "503 keys_unavailable");
  assert.match(reply.headers["retry-after"], /^[1-9]\d*$/);
  assert.equal(reply.headers["www-authenticate"], undefined);
  await idp.start();
  await until("the keys are loaded", async () => (await judge()) === "200");
});

test("a provider that hangs ends in 503, and no more requests wait than the limit", async (t) => {
  const { idp, envoy } = await setUp(t, { key_cache: { timeout: "4s" } }, (idp) => idp.hold(), {
    limits: { waiters: 2 },
  });
  const replies = await many(40, 40, () => envoy.send("/", { token: idp.token() }));
  assert.deepEqual(tally(replies.map(verdict)), { "503 keys_unavailable": 8, "503 too_many_waiters": 32 });
  assert.match(replies.find(({ reason }) => reason === "too_many_waiters").audit.detail, /limits\.waiters/);
});

test("keys that cannot be used are skipped and logged, and untidy ones work", async (t) => {
  const [plain, twinA, twinB, zero, padded, secret] = ["plain", "twin", "twin", "zero", "padded", "enc"].map(
    (kid) => new Signer("RS256", kid),
  );
  const modulus = (signer) => Buffer.from(signer.bare.n, "base64url");
  const offCurve = { ...new Signer("ES256", "off-curve").jwk, y: base64url(Buffer.alloc(32, 1)) };
  const { idp, envoy, judge } = await setUp(t, {}, (idp) =>
    idp.publish(
      { ...secret.jwk, use: "enc", alg: "RSA-OAEP" },
      { kty: "RSA", kid: "broken", n: "!", e: "AQAB" },
      { kty: "AKP", kid: "future" },
      offCurve,
      null,
      { ...plain.bare, kid: "plain" },
      twinA.jwk,
      twinB.jwk,
      { ...zero.jwk, n: base64url(Buffer.concat([Buffer.alloc(1), modulus(zero)])) },
      { ...padded.jwk, n: modulus(padded).toString("base64") },
    ),
  );
  for (const signer of [plain, twinA, twinB, zero, padded]) {
    assert.equal(await judge(idp.token({}, signer)), "200");
    assert.equal(await judge(idp.token({}, signer, { kid: undefined })), "200");
  }
  assert.equal(await judge(idp.token({}, secret)), "401 unknown_key");
  assert.equal(await envoy.counter("jwks_keys_skipped"), 5);
  for (const kid of ["enc", "broken", "future", "off-curve"]) await envoy.logged(new RegExp(`'${kid}'.*skipped`));
});

test("a rotation is followed also where tokens have no kid", async (t) => {
  const { idp, judge } = await setUp(t);
  assert.equal(await judge(), "200");
  const next = new Signer();
  idp.publish(next.bare);
  assert.equal(await judge(idp.token({}, next, { kid: undefined })), "200");
});

test("an issuer's final slash is left out of discovery, and still counts in iss", async (t) => {
  const idp = await keyServer(t);
  const issuer = `${idp.url}/tenant/`;
  idp.handlers.set(`/tenant${DISCOVERY}`, json({ issuer, jwks_uri: `${idp.url}/jwks` }));
  const envoy = await rig(t, { issuers: [idp.issuer({ issuer })] }, { reaches: [idp] });
  assert.equal(verdict(await envoy.send("/", { token: idp.token({ iss: issuer }) })), "200");
  assert.equal(
    verdict(await envoy.send("/", { token: idp.token({ iss: `${idp.url}/tenant` }) })),
    "401 unknown_issuer",
  );
  await envoy.logged(/unknown_issuer.*differs only in a trailing slash/);
});

test("RFC 8414 metadata is used where there is no OpenID document", async (t) => {
  const idp = await keyServer(t);
  const issuer = `${idp.url}/tenant`;
  idp.handlers.set("/.well-known/oauth-authorization-server/tenant", json({ issuer, jwks_uri: `${idp.url}/jwks` }));
  const envoy = await rig(t, { issuers: [idp.issuer({ issuer })] }, { reaches: [idp] });
  assert.equal(verdict(await envoy.send("/", { token: idp.token({ iss: issuer }) })), "200");
});

test("discovery that names another issuer is refused, and the log names both", async (t) => {
  const { idp, envoy, judge } = await setUp(t, {}, (idp) => {
    idp.handlers.set(DISCOVERY, json({ issuer: "https://other.example.com", jwks_uri: `${idp.url}/jwks` }));
  });
  assert.equal(await judge(), "503 keys_unavailable");
  assert.ok((await envoy.logged(/'https:\/\/other\.example\.com'/)).includes(`'${idp.url}'`));
  assert.equal(idp.hits(), 0);
});

test("a JWKS on another host is fetched as given, through that host's cluster", async (t) => {
  const [idp, cdn] = [await keyServer(t), await keyServer(t)];
  const target = "/Keys?p=B2C_1_Sign%20In&v=2";
  idp.handlers.set(DISCOVERY, json({ issuer: idp.url, jwks_uri: `https://keys.example.com:8443${target}` }));
  cdn.handlers.set(target, json({ keys: [idp.signer.jwk] }));
  const config = { issuers: [idp.issuer()], clusters: { "keys.example.com": "cdn" } };
  const envoy = await rig(t, config, { reaches: [idp], clusters: [cluster("cdn", cdn.port)] });
  assert.equal(verdict(await envoy.send("/", { token: idp.token() })), "200");
  assert.equal(cdn.requests[0].headers.host, "keys.example.com:8443");
});

test("discovery cannot move the keys to plain http", async (t) => {
  const { envoy, judge } = await setUp(t, {}, (idp) => {
    idp.handlers.set(DISCOVERY, json({ issuer: idp.url, jwks_uri: "http://keys.example.com/jwks" }));
  });
  assert.equal(await judge(), "503 keys_unavailable");
  await envoy.logged(/jwks_uri is plain http/);
});

test("a missing cluster gives 503, and the log names the cluster and the remedy", async (t) => {
  const signer = new Signer();
  const envoy = await rig(t, { issuers: [signer.issuer({ jwks: undefined })] });
  assert.equal(verdict(await envoy.send("/", { token: signer.token() })), "503 keys_unavailable");
  await envoy.logged(/'outbound\|443\|\|auth\.example\.com'.*ServiceEntry.*`clusters`/);
});
