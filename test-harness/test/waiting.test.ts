// Every wait ends, and the request goes on from where it stopped.
import assert from "node:assert/strict";
import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { connect } from "node:http2";
import { test } from "node:test";
import { cluster, outbound, wasmFilter } from "../src/rig/bootstrap.ts";
import { json } from "../src/rig/key-server.ts";
import { drained } from "../src/rig/ordeal.ts";
import { keyServer, rig, rigOfListeners, testListener, verdict } from "../src/rig/rig.ts";
import { offerLogin, signInWith } from "../src/rig/scripted-login.ts";
import { AUDIENCE } from "../src/rig/tokens.ts";
import { until } from "../src/rig/wait.ts";

const JSON_TYPE = { "content-type": "application/json" };
const MCP = { path: "/mcp", mcp: { tools: [{ name: "search" }], other_tools: "deny" } };
const env = { SECRET: "a-secret-of-sixteen-bytes", COOKIE: "a-cookie-secret-of-thirty-two-bytes" };
const call = (name, bytes = 0) =>
  JSON.stringify({
    jsonrpc: "2.0",
    id: 1,
    method: "tools/call",
    params: { name, arguments: { q: "x".repeat(bytes) } },
  });

/** An application that answers only when it has the whole body. */
async function application(t) {
  const server = await keyServer(t);
  server.handlers.set("/mcp", (response, request) => request.resume().on("end", () => response.end("{}")));
  return { server, application: () => cluster("application", server.port) };
}

test("an MCP call that waits for introspection gets an answer, even if it overflows Envoy's buffer", async (t) => {
  const idp = await keyServer(t);
  idp.handlers.set("/introspect", json({ active: true, sub: "agent", aud: AUDIENCE }));
  const introspection = { client_id: "api", client_secret_env: "SECRET", url: `${idp.url}/introspect` };
  const config = { issuers: [idp.issuer({ introspection, key_cache: { timeout: "20s" } })], routes: [MCP] };
  const manager = { http2_protocol_options: { initial_stream_window_size: 65536 } };
  const listener = testListener("claimgate", [wasmFilter(config, { env })], { manager });
  const envoy = await rigOfListeners(t, [{ ...listener, per_connection_buffer_limit_bytes: 32768 }], {
    clusters: [outbound(idp)],
    application: (await application(t)).application,
    workers: 1,
  });
  const session = connect(envoy.url);
  t.after(() => session.destroy());
  const overHttp1 = (token, body) => envoy.send("/mcp", { method: "POST", token, headers: JSON_TYPE, body });
  async function overHttp2(token, body) {
    const stream = session.request({
      ":method": "POST",
      ":path": "/mcp",
      authorization: `Bearer ${token}`,
      ...JSON_TYPE,
    });
    const [headers] = await once(stream.end(body), "response");
    stream.close();
    return { status: headers[":status"], reason: headers["x-test-reason"] };
  }

  const release = idp.hold();
  const replies = [overHttp1, overHttp2].flatMap((send, protocol) =>
    [20_000, 200_000].map((bytes) => send(`opaque-${protocol}-${bytes}`, call("search", bytes))),
  );
  await until("all four wait", () => idp.hits("/introspect") === 4);
  await until(
    "the large bodies have filled the buffers",
    async () => (await envoy.stat("http.claimgate.downstream_flow_control_paused_reading_total")) >= 2,
  );
  release();
  const [fits, overflows] = ["200", "400 mcp_body_unreadable"];
  const answered = await Promise.all(replies);
  assert.deepEqual(answered.map(verdict), [fits, overflows, fits, overflows]);
  assert.match(answered[1].audit.detail, /per_connection_buffer_limit_bytes/);
  await drained(envoy);
});

test("a caller that is revoked while its MCP call arrives is denied", async (t) => {
  const idp = await keyServer(t);
  idp.handlers.set("/revoked", json({ subjects: [] }));
  const revoked = { url: `${idp.url}/revoked`, cache: { ttl: "500ms" } };
  const { server, ...options } = await application(t);
  const envoy = await rig(t, { issuers: [idp.issuer()], revoked, routes: [MCP] }, { reaches: [idp], ...options });
  const start = (sub) => {
    const headers = { authorization: `Bearer ${idp.token({ sub })}`, ...JSON_TYPE };
    const request = httpRequest(`${envoy.url}/mcp`, { method: "POST", headers, agent: false });
    request.write(" ");
    return async () => (await once(request.end(call("search")), "response"))[0].resume().statusCode;
  };
  const finishes = ["stays", "leaves"].map(start);
  await until("both have passed their headers", () => server.hits("/mcp") === 2);
  const aSecondLater = Date.now() + 1000;
  idp.handlers.set("/revoked", json({ subjects: ["leaves"] }));
  const isRevoked = async () => (await envoy.send("/mcp", { token: idp.token({ sub: "leaves" }) })).status === 401;
  await until("the revocation applies", async () => Date.now() > aSecondLater && (await isRevoked()));
  assert.deepEqual(await Promise.all(finishes.map((finish) => finish())), [200, 401]);
});

test("a refreshed session's cookie is set when its body is denied, and when Envoy answers during a call", async (t) => {
  const idp = await keyServer(t);
  offerLogin(idp, idp.url);
  idp.handlers.set("/opa", () => {});
  const origin = "http://app.example";
  const config = {
    issuers: [idp.issuer()],
    login: { client_id: "web", client_secret_env: "SECRET", cookie_secret_env: "COOKIE", origins: origin },
    opa: { url: `${idp.url}/opa`, timeout: "20s" },
    routes: [{ ...MCP, opa: false }],
  };
  const { server, ...options } = await application(t);
  const envoy = await rig(t, config, { reaches: [idp], env, manager: { stream_idle_timeout: "2s" }, ...options });
  for (const [path, sending, expected] of [
    ["/mcp", { method: "POST", body: call("delete") }, /^403 mcp_tool_denied$/],
    ["/policy", {}, /^(408|504)$/],
  ]) {
    const cookie = await signInWith(idp, envoy, origin, {}, { expires_in: 1, refresh_token: "first" });
    const expired = Date.now() + 1000;
    idp.handlers.set("/token", json({ access_token: idp.token(), expires_in: 300, refresh_token: "second" }));
    await until("the access token has expired", () => Date.now() > expired);
    const reply = await envoy.send(path, { ...sending, headers: { host: "app.example", cookie, ...JSON_TYPE } });
    assert.match(verdict(reply), expected);
    assert.match(String(reply.headers["set-cookie"]), /^claimgate\./);
    assert.equal(reply.headers["cache-control"], "no-store");
  }
  assert.deepEqual([await envoy.counter("session_refreshes"), server.hits("/policy")], [2, 0]);
});
