// Where credentials are carried.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { json as readJson } from "node:stream/consumers";
import { after, test } from "node:test";
import WebSocket from "ws";
import { sendRaw } from "../src/rig/client.ts";
import { json } from "../src/rig/key-server.ts";
import { scratchFile } from "../src/rig/paths.ts";
import { claimgate } from "../src/rig/process.ts";
import { keyServer, rig, rigOfMany, verdict } from "../src/rig/rig.ts";
import { keyHash, Signer } from "../src/rig/tokens.ts";

const signer = new Signer();
const token = signer.token();
const opa = await keyServer({ after });
const keys = [{ id: "k1", owner: "billing", hash: keyHash("a-key") }];
const config = {
  issuers: [signer.issuer()],
  token_from: [{ header: "x-goog-iap-jwt-assertion" }, "authorization", { cookie: "access_token" }],
  api_keys: { keys },
  opa: { url: `${opa.url}/allow` },
  routes: [
    { path: "/events", token_from: [{ query: "access_token" }, "websocket_protocol"], opa: false },
    { path: "/policy", token_from: { query: "t" } },
    { path: "/tokens", accept: "jwt", opa: false },
    { opa: false },
  ],
  cors: { origins: ["https://app.example.com"], allow_credentials: true },
};
const configs = {
  usual: config,
  hidden: { ...config, headers: { forward_token: false } },
  "own keys": { api_keys: { keys, from: [{ header: "apikey" }, { cookie: "key" }] } },
};
const envoy = await rigOfMany({ after }, configs, { reaches: [opa] });

test("a token comes from the first listed place that holds one, and explain sends it there", async () => {
  const assertion = { "x-goog-iap-jwt-assertion": token, authorization: "Basic dTpw" };
  assert.equal((await envoy.send("/", { headers: assertion })).seen.authorization, "Basic dTpw");
  assert.equal(
    verdict(await envoy.send("/", { token, headers: { "x-goog-iap-jwt-assertion": "junk" } })),
    "401 malformed_token",
  );
  assert.equal(verdict(await envoy.send("/", { headers: { cookie: `a=1; access_token=${token}` } })), "200");
  const file = scratchFile("config.json", { issuers: config.issuers, token_from: { cookie: "t" } });
  assert.equal((await claimgate(["explain", file, "--credential", "-"], { input: token })).code, 0);
});

test("a removed cookie leaves the others as they were, in any bytes", async () => {
  const request = `GET / HTTP/1.1\r\ncookie: a=\xff; access_token=${token}\r\ncookie: b="2"\r\n\r\n`;
  assert.match(await sendRaw(envoy.ports.get("hidden"), request), /"cookie": "a=ÿ; b=\\"2\\""/);
  const { seen } = await envoy.send("/", {
    listener: "own keys",
    headers: { cookie: "key=a-key", "x-api-key": "theirs" },
  });
  assert.deepEqual([seen["x-identity-subject"], seen.cookie, seen["x-api-key"]], ["billing", undefined, "theirs"]);
  assert.equal(verdict(await envoy.send("/", { listener: "own keys", headers: { apikey: "a-key" } })), "200");
});

test("a cookie does not authenticate another site's form or WebSocket", async () => {
  const cookie = `access_token=${token}`;
  const post = async (origin, site) =>
    verdict(
      await envoy.send("/", { method: "POST", headers: { cookie, origin, ...(site && { "sec-fetch-site": site }) } }),
    );
  assert.deepEqual(
    [
      await post("https://evil.test", "cross-site"),
      await post("https://evil.test"),
      await post("https://app.example.com", "cross-site"),
      await post(envoy.url),
    ],
    ["403 cross_site_request", "403 cross_site_request", "200", "200"],
  );
  const [error] = await once(new WebSocket(envoy.url, { headers: { cookie }, origin: "https://evil.test" }), "error");
  assert.match(error.message, /403/);
});

test("a token in the query works only on its route, and reaches neither the application nor OPA", async () => {
  const { json: echoed, headers } = await envoy.send(`/events?a=%2F&access_token=${token}&b`);
  assert.deepEqual([echoed.url, headers["cache-control"]], ["/events?a=%2F&b", "no-store"]);
  assert.equal(verdict(await envoy.send(`/other?access_token=${token}`)), "400 credential_in_query");
  opa.handlers.set("/allow", async (response, request) =>
    json({ result: (await readJson(request)).input.request.query === "a=1" })(response),
  );
  assert.equal((await envoy.send(`/policy?t=${token}&a=1`)).json.url, "/policy?a=1");
});

test("a token among the subprotocols is removed, and the client gets a protocol that it offered", async () => {
  for (const [offered, selected, forwarded] of [
    [["chat", `bearer.${token}`], "chat", "chat"],
    [["access_token", token], "access_token", undefined],
  ]) {
    const socket = new WebSocket(`${envoy.url}/events`, offered);
    await once(socket, "open");
    socket.send("hello");
    const { headers } = JSON.parse((await once(socket, "message"))[0]);
    socket.close();
    assert.deepEqual(
      [socket.protocol, headers["sec-websocket-protocol"], headers["x-identity-subject"]],
      [selected, forwarded, "user-123"],
    );
  }
});

test("one key in two places is one credential, and two credentials get a challenge", async () => {
  const { seen } = await envoy.send("/", { token: "a-key", headers: { "x-api-key": "a-key" } });
  assert.deepEqual(
    [seen["x-identity-subject"], seen.authorization, seen["x-api-key"]],
    ["billing", undefined, undefined],
  );
  const two = await envoy.send("/", { token: "a-key", headers: { "x-api-key": "another" } });
  assert.equal(verdict(two), "400 multiple_credentials");
  assert.match(two.headers["www-authenticate"], /^Bearer realm="api", error="invalid_request"/);
});

test("where only tokens are taken, the application's own X-API-Key is left alone", async () => {
  assert.equal(
    (await envoy.send("/tokens", { token, headers: { "x-api-key": "theirs" } })).seen["x-api-key"],
    "theirs",
  );
});

test("an opaque token beside API keys is said to be neither", async () => {
  assert.match((await envoy.send("/", { token: "opaque" })).audit.detail, /neither a JWT nor a known key/);
});

test("an empty header or parameter is no credential", async () => {
  const empty = { "x-api-key": "", "x-goog-iap-jwt-assertion": "" };
  const verdictOf = async (path, sending) => verdict(await envoy.send(path, { listener: "usual", ...sending }));
  assert.equal(await verdictOf("/?api_key=", { token, headers: empty }), "200");
  assert.equal(await verdictOf("/", { headers: { ...empty, "x-api-key": "a-key", authorization: "" } }), "200");
  assert.equal(await verdictOf("/", { headers: empty }), "401 missing_credential");
});

test("key new and key rotate make and keep the form id:secret, within max_lifetime", async (t) => {
  const file = scratchFile("config.json", { api_keys: { max_lifetime: "30d", keys } });
  const key = (...args) => claimgate(["key", args[0], file, ...args.slice(1)]);
  for (const expires of [[], ["--expires", "31d"]])
    assert.match((await key("new", "--owner", "a", ...expires)).stderr, /longer than `api_keys.max_lifetime`/);
  const first = (await key("new", "--owner", "acme", "--id", "acme", "--expires", "30d")).stdout.trim();
  const second = (await key("rotate", "acme")).stdout.trim();
  assert.match(`${first} ${second}`, /^acme:sk_live_\w+ acme-2:sk_live_\w+$/);
  const own = await rig(t, readFileSync(file, "utf8"));
  const verdicts = await Promise.all(
    [first, second, "a-key"].map(async (sent) => verdict(await own.send("/", { token: sent }))),
  );
  assert.deepEqual(verdicts, ["200", "200", "401 api_key_lifetime"]);
  await own.logged(/'k1' has a longer lifetime than `max_lifetime`/);
});
