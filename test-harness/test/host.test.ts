// What Envoy and the machine do around the filter.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:http2";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { cluster } from "../src/rig/bootstrap.ts";
import { sendRaw } from "../src/rig/client.ts";
import { steppableClock } from "../src/rig/clock.ts";
import { example } from "../src/rig/examples.ts";
import { json } from "../src/rig/key-server.ts";
import { tool } from "../src/rig/paths.ts";
import { keep, keyServer, rig, rigOfMany, updatableRig, verdict } from "../src/rig/rig.ts";
import { Loopback } from "../src/rig/server.ts";
import { now, Signer, sha256 } from "../src/rig/tokens.ts";
import { until } from "../src/rig/wait.ts";

const signer = new Signer();
const issuers = [signer.issuer()];

for (const [name, manager, trust_forwarded_for, expected] of [
  ["a sidecar, which takes the client's word", { use_remote_address: false }, false, "200"],
  ["a sidecar that only a gateway can reach", { use_remote_address: false }, true, "429 source_throttled"],
  ["a gateway behind one trusted hop", { xff_num_trusted_hops: 1 }, false, "429 source_throttled"],
]) {
  test(`in ${name}, failures with an address in X-Forwarded-For give its owner ${expected}`, async (t) => {
    const failed_auth = { threshold: 3, per: "1h", throttle: true };
    const config = { issuers, failed_auth, ...(trust_forwarded_for && { trust_forwarded_for }) };
    const envoy = await rig(t, config, { manager, workers: 2 });
    const headers = { "x-forwarded-for": "192.0.2.9, 127.0.0.2" };
    for (let n = 0; n < 3; n++) assert.equal((await envoy.send("/", { token: "junk", headers })).status, 401);
    assert.equal(verdict(await envoy.send("/", { token: signer.token(), headers })), expected);
    assert.equal(verdict(await envoy.send("/", { token: signer.token(), localAddress: "127.0.0.2" })), expected);
    assert.equal(await envoy.counter("failed_auth_bursts"), 1);
  });
}

for (const allow_on_headers_stop_iteration of [false, true]) {
  test(`a held body with a trailer arrives whole or is refused, with allow_on_headers_stop_iteration ${allow_on_headers_stop_iteration}`, async (t) => {
    const opa = await keyServer(t);
    opa.handlers.set("/allow", json({ result: true }));
    const routes = [
      { prefix: "/own", fhir: true, opa: false },
      { prefix: "/fhir", fhir: true },
    ];
    const envoy = await rig(
      t,
      { issuers, routes, opa: { url: `${opa.url}/allow`, timeout: "30s" } },
      { reaches: [opa], plugin: { allow_on_headers_stop_iteration }, workers: 1 },
    );
    const session = connect(envoy.url);
    t.after(() => session.destroy());
    const post = async (path, pieces, isLate = false) => {
      const [release, asked, started] = [opa.hold(), opa.requests.length, envoy.echo.started];
      const stream = session.request(
        {
          ":method": "POST",
          ":path": path,
          "content-type": "application/x-www-form-urlencoded",
          authorization: `Bearer ${signer.token({ scope: "user/*.rs" })}`,
        },
        { waitForTrailers: true },
      );
      const [response, sent] = [once(stream, "response"), once(stream, "wantTrailers")];
      for (const piece of pieces) await new Promise((resolve) => stream.write(piece, resolve));
      if (!path.startsWith("/own")) await until("OPA is asked", () => opa.requests.length > asked);
      if (isLate) {
        release();
        await until("the headers are through", () => envoy.echo.started > started);
      }
      stream.end();
      await sent.then(() => stream.sendTrailers({ "x-checksum": "1" }));
      await new Promise((resolve) => setImmediate(() => session.ping(resolve)));
      release();
      const [{ ":status": status }] = await response;
      return status === 200 ? JSON.parse(await text(stream)).digest : status;
    };
    const whole = sha256("code=1&status=final").toString("hex");
    for (const path of ["/fhir/Observation/_search", "/own/Observation/_search", "/plain"])
      assert.equal(await post(path, ["code=1", "&status=final"]), whole, path);
    if (!allow_on_headers_stop_iteration)
      assert.equal(await post("/fhir/Observation/_search", ["code=1", "&status=final"], true), whole);
    const completed = envoy.echo.completed;
    for (const path of ["/fhir/Observation/_search", "/own/Observation/_search"]) {
      assert.equal(await post(path, ["code=1&_inc", "lude=*"]), 403, path);
      assert.equal(await post(path, ["_include=*", "&code=1"]), 403, path);
    }
    assert.equal(envoy.echo.completed, completed);
  });
}

test("after the clock steps back, lists are refreshed and windows end on time, and a proof stays spent", async (t) => {
  const lists = await keyServer(t);
  lists.handlers.set("/revoked", json({ subjects: [] }));
  const clock = steppableClock();
  const config = {
    issuers,
    revoked: { url: `${lists.url}/revoked`, cache: { ttl: "2s" } },
    routes: [{ path: "/limited", rate_limit: { requests: 1, per: "5s" } }],
  };
  const envoy = await rig(t, config, { reaches: [lists], processEnv: clock.env, workers: 2 });
  const [token, client] = [signer.token({ iat: now() - 3600 }), new Signer("ES256")];
  const proof = { headers: client.dpop(signer.token({ sub: "other", ...(await client.binding()) }), `${envoy.url}/`) };
  assert.deepEqual(
    [verdict(await envoy.send("/limited", { token })), verdict(await envoy.send("/", proof))],
    ["200", "200"],
  );

  clock.setBehind(600);
  await envoy.send("/limited", { token });
  const limited = await envoy.send("/limited", { token });
  assert.ok(limited.status === 429 && Number(limited.headers["retry-after"]) <= 5, limited.headers["retry-after"]);
  lists.handlers.set("/revoked", json({ subjects: ["user-123"] }));
  await until(
    "the revocation applies",
    async () => (await envoy.send("/", { token })).reason === "subject_revoked",
    10_000,
  );
  clock.setBehind(0);
  assert.equal(verdict(await envoy.send("/", proof)), "401 dpop_replayed");
});

test("reserved names are taken out of Connection, so that the next hop keeps our headers", async (t) => {
  const envoy = await rig(t, { issuers, claim_headers: [{ claim: "sub", header: "x-user" }] });
  const seen = [];
  envoy.echo.server.prependListener("upgrade", ({ headers }) => seen.push(headers));
  const headers = { upgrade: "websocket", connection: "upgrade, X_Identity_Roles,x-user , x-other" };
  await envoy.send("/", { token: signer.token({ roles: ["viewer"] }), headers });
  assert.deepEqual([seen[0].connection, seen[0]["x-identity-roles"]], ["upgrade, x-other", "viewer"]);
  assert.match(await sendRaw(envoy.port, "GET / HTTP/1.1\r\nconnection: x-identity-\xff\r\n\r\n"), /^HTTP\/1.1 40[01]/);
});

test("an internal redirect is a second request: it meets its own route, and its limits again", async (t) => {
  const application = createServer(({ url, headers }, response) =>
    (url.startsWith("/to")
      ? response.writeHead(302, { location: `http://${headers.host}${url.slice(3)}` })
      : response
    ).end(),
  );
  const { port } = await keep(t, new Loopback(application).start());
  const route = { match: { prefix: "/" }, route: { cluster: "application", internal_redirect_policy: {} } };
  const config = { issuers, rate_limit: { requests: 100, per: "1h" }, routes: [{ prefix: "/admin", roles: "admin" }] };
  const envoy = await rig(t, config, {
    application: () => cluster("application", port),
    routes: { virtual_hosts: [{ name: "all", domains: ["*"], routes: [route] }] },
  });
  const token = signer.token({ roles: [] });
  const followed = await envoy.send("/to/open", { token });
  assert.deepEqual([followed.status, followed.headers["ratelimit-remaining"]], [200, "98"]);
  assert.equal((await envoy.send("/to/admin", { token })).status, 403);
  assert.match(example("docs/reference/security.md"), /internal redirect/i);
});

test("on the oldest Envoy, an update that adds a variable is told to restart the proxy", async (t) => {
  const options = { binary: tool("OLDEST_ENVOY"), env: {}, workers: 1 };
  const envoy = await updatableRig(t, { issuers }, options);
  options.env.PEPPER = "a-pepper";
  assert.equal(await envoy.update({ issuers, api_keys: { pepper_env: "PEPPER" } }), "rejected");
  await envoy.logged(/'PEPPER' is not set.*restart the proxy/);
});

test("a call that overflows its circuit breaker is not blamed on the hosts alone", async (t) => {
  const opa = await keyServer(t);
  const full = cluster("opa", opa.port, { circuit_breakers: { thresholds: [{ max_pending_requests: 0 }] } });
  const config = { issuers, opa: { url: `${opa.url}/allow` }, clusters: { "127.0.0.1": "opa" } };
  const envoy = await rigOfMany(t, { config }, { clusters: [full], workers: 1 });
  assert.match(
    (await envoy.send("/", { token: signer.token() })).audit.detail,
    /no healthy host, or its circuit breaker/,
  );
});
