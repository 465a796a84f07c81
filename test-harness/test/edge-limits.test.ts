// The limits that `render envoy` writes bound Envoy's memory, and leave large bodies and streams working.
import assert from "node:assert/strict";
import { once } from "node:events";
import { connect, createServer } from "node:http2";
import { buffer } from "node:stream/consumers";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { WebSocket } from "ws";
import { parse } from "yaml";
import { Envoy } from "../src/parts/envoy.ts";
import { assertWarns } from "../src/rig/checking.ts";
import { Echo } from "../src/rig/echo.ts";
import { extAuthz, frame } from "../src/rig/grpc.ts";
import { json } from "../src/rig/key-server.ts";
import { render, startRendered } from "../src/rig/rendered.ts";
import { MEGABYTE } from "../src/rig/resident.ts";
import { keep, keyServer } from "../src/rig/rig.ts";
import { Loopback } from "../src/rig/server.ts";
import { AUDIENCE, keyHash, Signer, sha256 } from "../src/rig/tokens.ts";
import { tally, until } from "../src/rig/wait.ts";

const echo = await keep({ after }, new Echo().start());
const signer = new Signer();
const env = { SECRET: "the-secret-of-the-client" };
const MCP = { path: "/mcp", mcp: { tools: [{ name: "delete", scopes: "admin" }] } };
const FHIR = { prefix: "/fhir", fhir: true };

async function introspectingIssuer(t, answer) {
  const idp = await keyServer(t);
  idp.handlers.set("/introspect", json(answer));
  const introspection = { client_id: AUDIENCE, client_secret_env: "SECRET", url: `${idp.url}/introspect` };
  return { idp, issuer: idp.issuer({ introspection, key_cache: { timeout: "20s" } }) };
}

function http2Session(t, envoy) {
  const session = connect(envoy.url, { maxSessionMemory: 1000 });
  // Envoy is stopped first, which may reset the connection. An earlier error still fails the streams.
  session.on("error", () => {});
  t.after(() => session.destroy());
  return session;
}

async function postOverHttp2(session, path, { token, headers, body }) {
  const stream = session.request({ ":method": "POST", ":path": path, authorization: `Bearer ${token}`, ...headers });
  stream.end(body);
  const [response] = await once(stream, "response");
  return { status: response[":status"], body: await buffer(stream.iterator({ destroyOnReturn: false })) };
}

/** One function for each protocol. Each posts a body, and returns the status with the digest that the application saw. */
function posters(t, envoy) {
  const session = http2Session(t, envoy);
  const summary = (status, text) => [status, status === 200 ? JSON.parse(text).digest : undefined];
  return [
    (path, sending) => envoy.send(path, { method: "POST", ...sending }).then((it) => summary(it.status, it.text)),
    (path, sending) => postOverHttp2(session, path, sending).then((it) => summary(it.status, it.body)),
  ];
}

function toolCall(name, bytes, token) {
  const message = (text) =>
    JSON.stringify({ jsonrpc: "2.0", id: 1, method: "tools/call", params: { name, arguments: { text } } });
  const body = message("x".repeat(bytes - message("").length));
  return { token, body, headers: { "content-type": "application/json" } };
}

const arrived = ({ body }) => [200, sha256(body).toString("hex")];

/** The resident size would hide growth, because Envoy first uses the memory that it freed after its start. */
const allocatedBytes = async (envoy) => Number((await envoy.admin("/memory")).json.allocated);

/** Waits until Envoy has stopped reading from a client because a buffer is full. */
async function untilReadingStops(envoy) {
  const received = () => envoy.stat("http.guarded.downstream_cx_rx_bytes_total");
  await until("Envoy stops reading", async () => {
    const before = await received();
    await sleep(300);
    const pauses = await envoy.stat("http.guarded.downstream_flow_control_paused_reading_total");
    return pauses > 0 && before === (await received());
  });
}

for (const [kind, routes, mostMebibytes] of [
  ["no route that reads a body", [], 16],
  ["an MCP route", [MCP], 48],
]) {
  test(`with ${kind}, 40 uploads of 20 MB that wait for introspection take under ${mostMebibytes} MiB`, async (t) => {
    const { idp, issuer } = await introspectingIssuer(t, { active: false });
    const envoy = await startRendered(t, { issuers: [issuer], routes }, echo, [], env);
    const session = http2Session(t, envoy);
    assert.equal((await postOverHttp2(session, "/", { token: "first", body: "x" })).status, 401);

    const [release, before, body] = [idp.hold(), await allocatedBytes(envoy), Buffer.alloc(20_000_000)];
    const statuses = Array.from({ length: 40 }, async () => {
      const stream = session.request({ ":method": "POST", ":path": "/upload", authorization: "Bearer junk" });
      stream.on("error", () => {}).end(body);
      return (await once(stream, "response"))[0][":status"];
    });
    await until("all wait", async () => (await envoy.stat("http.guarded.downstream_rq_active")) === 40);
    await untilReadingStops(envoy);
    const growth = ((await allocatedBytes(envoy)) - before) / MEGABYTE;
    t.diagnostic(`Envoy grew by ${growth.toFixed(1)} MiB`);
    release();
    assert.deepEqual(tally(await Promise.all(statuses)), { 401: 40 });
    assert.ok(growth < mostMebibytes, `Envoy grew by ${growth} MiB`);
  });
}

test("an MCP call of 1 MiB is checked and arrives, also after it waited for introspection", async (t) => {
  const { idp, issuer } = await introspectingIssuer(t, { active: true, sub: "user-123", aud: AUDIENCE });
  const envoy = await startRendered(t, { issuers: [issuer, signer.issuer()], routes: [MCP] }, echo, [], env);
  for (const [index, post] of posters(t, envoy).entries()) {
    const allowed = toolCall("list", MEGABYTE, signer.token());
    assert.deepEqual(await post("/mcp", allowed), arrived(allowed));
    assert.equal((await post("/mcp", toolCall("delete", MEGABYTE, signer.token())))[0], 403);
    assert.equal((await post("/mcp", toolCall("list", MEGABYTE + 1, signer.token())))[0], 400);

    const [release, waiting] = [idp.hold(), toolCall("list", MEGABYTE, `opaque-${index}`)];
    const reply = post("/mcp", waiting);
    await until("the issuer is asked", () => idp.hits("/introspect") > index);
    await sleep(300);
    release();
    assert.deepEqual(await reply, arrived(waiting));
  }
});

test("an MCP call of 1 MiB arrives while a slow authorizer after the filter is asked", async (t) => {
  const authorizer = await keep(t, extAuthz(() => sleep(300, true)).start());
  const options = ["--opa-grpc", `127.0.0.1:${authorizer.port}`];
  const envoy = await startRendered(t, { issuers: [signer.issuer()], routes: [MCP] }, echo, options);
  const call = toolCall("list", MEGABYTE, signer.token());
  for (const post of posters(t, envoy)) assert.deepEqual(await post("/mcp", call), arrived(call));
});

test("a FHIR search of 64 KiB arrives, and the filter itself rejects a larger one", async (t) => {
  const envoy = await startRendered(t, { issuers: [signer.issuer()], routes: [FHIR] }, echo);
  const search = (bytes) => ({
    token: signer.token({ scope: "user/Observation.s" }),
    headers: { "content-type": "application/x-www-form-urlencoded" },
    body: "code=".padEnd(bytes, "1"),
  });
  for (const post of posters(t, envoy)) {
    assert.deepEqual(await post("/fhir/Observation/_search", search(65_536)), arrived(search(65_536)));
    assert.equal((await post("/fhir/Observation/_search", search(120_000)))[0], 400);
  }
});

test("a key file of 30 MiB, an upload of 20 MB and a WebSocket message of 4 MB pass the small buffers", async (t) => {
  const lists = await keyServer(t);
  const file = JSON.stringify({ keys: [{ id: "k1", owner: "billing", hash: keyHash("a-key") }] });
  lists.handlers.set("/keys", (response) => response.end(file.padStart(30 * MEGABYTE)));
  const envoy = await startRendered(t, { api_keys: { url: `${lists.url}/keys`, cache: { timeout: "20s" } } }, echo);
  const upload = { token: "a-key", body: Buffer.alloc(20_000_000, "u") };
  for (const post of posters(t, envoy)) assert.deepEqual(await post("/", upload), arrived(upload));

  const socket = new WebSocket(`ws://127.0.0.1:${envoy.port}/`, { headers: { authorization: "Bearer a-key" } });
  t.after(() => socket.terminate());
  await once(socket, "open");
  const message = Buffer.alloc(4_000_000, "m");
  socket.send(message);
  assert.equal(JSON.parse((await once(socket, "message"))[0]).digest, sha256(message).toString("hex"));
});

test("a gRPC stream flows in both directions while another client reads none of its responses", async (t) => {
  const application = createServer({ maxSessionMemory: 1000 }).on("stream", (stream, headers) => {
    stream.on("error", () => {}).respond({ ":status": 200, "content-type": "application/grpc" });
    if (headers[":path"] === "/Large") stream.end(frame(Buffer.alloc(MEGABYTE)));
    else stream.pipe(stream);
  });
  const upstream = await keep(t, new Loopback(application).start());
  const addresses = ["--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--upstream", `127.0.0.1:${upstream.port}`];
  const bootstrap = await render("envoy", { issuers: [signer.issuer()] }, [...addresses, "--upstream-http2"]);
  // With one worker, both clients share one connection to the application.
  const envoy = await keep(t, Envoy.start(bootstrap, { workers: 1 }));
  const call = (session, path) =>
    session
      .request({ ":method": "POST", ":path": path, authorization: `Bearer ${signer.token()}`, te: "trailers" })
      .on("error", () => {});

  const stalled = http2Session(t, envoy);
  for (let n = 0; n < 40; n++) call(stalled, "/Large").end();
  const paused = () => envoy.stat("cluster.application.upstream_flow_control_paused_reading_total");
  await until("the unread responses are paused", async () => (await paused()) >= 40);

  const stream = call(http2Session(t, envoy), "/Chat");
  let received = 0;
  stream.on("data", (chunk) => {
    received += chunk.length;
  });
  const message = frame(Buffer.alloc(MEGABYTE));
  for (let sent = 1; sent <= 3; sent++) {
    stream.write(message);
    await until("the message comes back", () => received === sent * message.length, 10_000);
  }
});

test("check warns of buffers that are too small for the bodies that the routes read", async () => {
  const config = { issuers: [signer.issuer()], unmatched: "deny", routes: [MCP] };
  const withOpa = parse(await render("envoy", config, ["--opa-grpc", "127.0.0.1:9191"]));
  await assertWarns(withOpa);
  withOpa.static_resources.listeners[0].per_connection_buffer_limit_bytes = 32_768;
  await assertWarns(withOpa, /responds with 413.*when ext_authz follows claimgate/);

  const bootstrap = parse(await render("envoy", config, []));
  const [listener] = bootstrap.static_resources.listeners;
  const manager = listener.filter_chains[0].filters[0].typed_config;
  await assertWarns(bootstrap);
  delete manager.route_config.virtual_hosts[0].routes[0].request_body_buffer_limit;
  await assertWarns(bootstrap, /responds with 413.*request_body_buffer_limit/);
  delete listener.per_connection_buffer_limit_bytes;
  await assertWarns(bootstrap, /responds with 413/);
  delete manager.http2_protocol_options;
  await assertWarns(bootstrap);
});
