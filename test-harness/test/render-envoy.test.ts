import assert from "node:assert/strict";
import { X509Certificate } from "node:crypto";
import { join } from "node:path";
import { after, test } from "node:test";
import { parse, parseAllDocuments } from "yaml";
import { Envoy } from "../src/parts/envoy.ts";
import { httpFilter, typed } from "../src/rig/bootstrap.ts";
import { certificate } from "../src/rig/certificates.ts";
import { Echo } from "../src/rig/echo.ts";
import { example, filesIn } from "../src/rig/examples.ts";
import { extAuthz } from "../src/rig/grpc.ts";
import { DISCOVERY, json, KeyServer } from "../src/rig/key-server.ts";
import { root, scratch, scratchFile } from "../src/rig/paths.ts";
import { output } from "../src/rig/process.ts";
import { PARTNER_KEY, publicHosts, SECRETS } from "../src/rig/public-hosts.ts";
import { render, startExample, startRendered } from "../src/rig/rendered.ts";
import { keep, keyServer } from "../src/rig/rig.ts";
import { base64url, ISSUER, keyHash, Signer, sha256 } from "../src/rig/tokens.ts";
import { until } from "../src/rig/wait.ts";

const echo = await keep({ after }, new Echo().start());
const { ca, auth, config: lists } = await publicHosts({ after });

async function tlsServer(t, name, signer = ca) {
  const server = await keep(t, new KeyServer(await certificate(name, signer)).start());
  const names = [];
  server.server.on("secureConnection", (socket) => names.push(socket.servername));
  return Object.assign(server, { origin: `https://localhost:${server.port}`, names });
}

test("discovery is followed to the JWKS host, and both are fetched over checked TLS with SNI", async (t) => {
  const [idp, cdn] = [await tlsServer(t, "localhost"), await tlsServer(t, "localhost")];
  idp.handlers.set(DISCOVERY, json({ issuer: idp.origin, jwks_uri: `${cdn.origin}/jwks` }));
  const config = { issuers: [idp.issuer({ issuer: idp.origin })] };
  const envoy = await startRendered(t, config, echo, ["--ca-file", ca.certFile], { SSL_CERT_FILE: ca.certFile });
  assert.equal((await envoy.send("/", { token: cdn.token({ iss: idp.origin }) })).status, 200);
  assert.deepEqual(cdn.names, ["localhost"]);
  await assert.rejects(render("envoy", config, []), /cannot discover.*certificate.*--offline/s);
});

test("a certificate for another name or from another authority gives no keys", async (t) => {
  const servers = [
    await tlsServer(t, "other.example.com"),
    await tlsServer(t, "localhost", await certificate("unknown authority")),
  ];
  const issuers = servers.map((server) => server.issuer({ issuer: server.origin, jwks_uri: `${server.origin}/jwks` }));
  const envoy = await startRendered(t, { issuers }, echo, ["--ca-file", ca.certFile]);
  for (const server of servers) {
    assert.equal((await envoy.send("/", { token: server.token({ iss: server.origin }) })).status, 503);
    assert.equal(server.hits(), 0);
  }
  await envoy.logged(/could not fetch jwks.*status 503: upstream connect error/);
});

test("--private-ca serves render's own discovery and the proxy, and so does --ca-file", async (t) => {
  const idp = await tlsServer(t, "localhost");
  idp.handlers.set(DISCOVERY, json({ issuer: idp.origin, jwks_uri: `${idp.origin}/jwks` }));
  const config = { issuers: [idp.issuer({ issuer: idp.origin })] };
  for (const options of [
    ["--private-ca", ca.certFile],
    ["--private-ca", `localhost=${ca.certFile}`],
    ["--ca-file", ca.certFile],
  ]) {
    const envoy = await startRendered(t, config, echo, options);
    assert.equal((await envoy.send("/", { token: idp.token({ iss: idp.origin }) })).status, 200);
  }
  const withKey = scratchFile("both.pem", ca.key + ca.cert);
  assert.doesNotMatch(await render("envoy", config, ["--private-ca", withKey]), /PRIVATE KEY/);
  await assert.rejects(render("envoy", config, ["--private-ca", ca.keyFile]), /contains no certificate/);
  await assert.rejects(
    render("envoy", config, ["--offline", "--private-ca", `locahost=${ca.certFile}`]),
    /locahost, but the filter does not call that host over TLS/,
  );
});

test("it terminates TLS, and with --client-ca a bound token needs its certificate", async (t) => {
  const [server, client] = [await certificate("api.test", ca), await certificate("client.test", ca)];
  const signer = new Signer();
  const options = ["--tls-cert", server.certFile, "--tls-key", server.keyFile, "--client-ca", ca.certFile];
  const envoy = await startRendered(t, { issuers: [signer.issuer()] }, echo, options);
  const tls = { ca: ca.cert, servername: "api.test" };
  const { seen } = await envoy.send("/", { token: signer.token(), tls });
  assert.equal(seen["x-forwarded-proto"], "https");
  const token = signer.token({ cnf: { "x5t#S256": base64url(sha256(new X509Certificate(client.cert).raw)) } });
  const status = async ({ cert, key }) => (await envoy.send("/", { token, tls: { ...tls, cert, key } })).status;
  assert.deepEqual([await status(client), await status(server), await status({})], [200, 401, 401]);
  await assert.rejects(envoy.send("/", { token }));
  await assert.rejects(render("envoy", { mode: "off" }, ["--client-ca", ca.certFile]), /--tls-cert/);
});

const LONG = "x-the-name-of-a-header-that-is-too-long-for-the-regular-expressions-that-envoy-takes-by-default";
for (const [settings, names] of [
  [{}, ["x-identity-roles", "X_Identity.Roles", "x-identity-anything"]],
  [{ headers: { prefix: "X-Auth.User-" } }, ["x-auth.user-roles", "x_auth-user_roles"]],
  [{ claim_headers: ["X-Plan", LONG].map((header) => ({ claim: "plan", header })) }, ["x-plan", "x_plan", LONG]],
]) {
  test(`a forged ${names[0]} does not pick a route that disables a later filter`, async (t) => {
    const signer = new Signer();
    const addresses = ["--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0", "--upstream", `127.0.0.1:${echo.port}`];
    const bootstrap = parse(await render("envoy", { issuers: [signer.issuer()], ...settings }, addresses));
    const manager = bootstrap.static_resources.listeners[0].filter_chains[0].filters[0].typed_config;
    manager.http_filters.splice(1, 0, { ...httpFilter("rbac", "RBAC", { rules: {} }), name: "closed" });
    const route = (name) => ({
      match: { prefix: "/", headers: [{ name, string_match: { exact: "admin" } }] },
      route: { cluster: "application" },
      typed_per_filter_config: { closed: typed("envoy.config.route.v3.FilterConfig", { disabled: true }) },
    });
    manager.route_config.virtual_hosts[0].routes.unshift(...[...names, "x-planet"].map(route));
    const envoy = await keep(t, Envoy.start(bootstrap, { workers: 1 }));
    const token = signer.token({ roles: ["viewer"] });
    const status = async (name) => (await envoy.send("/", { token, headers: { [name]: "admin" } })).status;
    for (const name of names) assert.equal(await status(name), 403, name);
    assert.equal(await status("x-planet"), 200);
  });
}

test("the access log holds the reason and the audit event, and no secret; Prometheus gets the counters", async (t) => {
  const signer = new Signer("RS256", "k1");
  const config = {
    issuers: [signer.issuer()],
    api_keys: { keys: [{ id: "key-1", owner: "billing", hash: keyHash("s3cret-key") }] },
  };
  const envoy = await startRendered(t, config, echo);
  const [good, expired] = [signer.token({ jti: "j1", sub: 'a"\nb' }), signer.token({ jti: "j2", exp: 1 })];
  const event = async (path, token) => {
    await envoy.send(path, { token });
    const { reason, status, source, audit } = JSON.parse(
      await envoy.logged(new RegExp(`"path":"${path.split("?")[0]}"`)),
    );
    assert.equal(source, "127.0.0.1");
    return [status, reason, { ...JSON.parse(audit), detail: undefined }];
  };
  const ofToken = { method: "jwt", issuer: ISSUER, kid: "k1", detail: undefined };
  assert.deepEqual(await event("/good", good), [
    200,
    null,
    { outcome: "allowed", ...ofToken, subject: 'a"\nb', jti: "j1" },
  ]);
  assert.deepEqual(await event("/old", expired), [
    401,
    "token_expired",
    { outcome: "refused", reason: "token_expired", route: "default", ...ofToken, subject: "user-123", jti: "j2" },
  ]);
  assert.deepEqual(await event("/key", "s3cret-key"), [
    200,
    null,
    { outcome: "allowed", method: "api_key", subject: "billing", key_id: "key-1", detail: undefined },
  ]);
  assert.equal((await event("/query?access_token=s3cret"))[1], "credential_in_query");
  for (const secret of ["s3cret", good.slice(-30), expired.slice(-30)]) assert.ok(!envoy.log.includes(secret));
  assert.match((await envoy.admin("/stats/prometheus")).text, /^claimgate_allowed\{\} 2$/m);

  const quiet = await startRendered(t, { ...config, audit: "refusals" }, echo);
  await quiet.send("/quiet", { token: good });
  assert.equal(JSON.parse(await quiet.logged(/"path":"\/quiet"/)).audit, null);
});

test("the rendered filter fails closed on a trap, and reloads", async (t) => {
  const envoy = await startRendered(t, { mode: "off" }, echo, ["--module", join(root, "target/floor.wasm")]);
  const completed = echo.completed;
  // That module traps on a body of 13 bytes. Enough requests go out to meet every worker.
  for (let n = 0; n < 16; n++)
    assert.equal((await envoy.send("/", { method: "POST", body: "thirteen byte" })).status, 503);
  assert.equal(echo.completed, completed);
  await until("the module is reloaded", async () => (await envoy.send("/")).status === 200);
  envoy.log = "";
});

test("users' text survives rendering", async () => {
  const owners = ["no", "off", "1e3", "0123", "2027-01-08", "~", "a: b # c", " x\n", "1_000", "Mikołaj", "=", "1:30"];
  const api_keys = { keys: owners.map((owner, n) => ({ id: `${n}`, owner, hash: keyHash(owner) })) };
  const plugin = await render("istio", { api_keys }, [
    "--image",
    "oci://registry.example.com/claimgate:1",
    "--selector",
    "enabled=true",
  ]);
  for (const version of ["1.1", "1.2"]) {
    assert.partialDeepStrictEqual(parseAllDocuments(plugin, { version }).at(-1).toJS().spec, {
      selector: { matchLabels: { enabled: "true" } },
      pluginConfig: { api_keys },
    });
  }
});

test("the examples are what `make examples` writes", async () => {
  const folder = scratch();
  await output("scripts/examples.sh", [folder]);
  const differences = await output("bash", [
    "-c",
    'cd "$0" && for file in */*; do cmp "$file" "$1/$file" || true; done',
    folder,
    root,
  ]);
  assert.equal(differences, "");
});

for (const file of filesIn("envoy")) {
  test(`${file} boots, refuses and admits`, async (t) => {
    const local = await keyServer(t);
    local.handlers.set(DISCOVERY, json({ issuer: "http://127.0.0.1:9400", jwks_uri: "http://127.0.0.1:9400/jwks" }));
    local.handlers.set("/v1/data/claimgate/authz/decision", json({ result: { allow: true } }));
    const authorizer = await keep(
      t,
      extAuthz(({ attributes }) => attributes.request.http.headers["x-identity-subject"] === "user-123").start(),
    );
    const servers = {
      application: echo,
      // No rate-limit service, so `on_error` applies. interop/fleet.test.ts has the real one.
      "ratelimit.ratelimit.svc": local,
      opa_ext_authz: authorizer,
      "auth.example.com": auth,
      "config.example.com": lists,
      "127.0.0.1": local,
    };
    const yaml = example(file, { "/etc/ssl/certs/ca-certificates.crt": ca.certFile });
    const envoy = await startExample(t, yaml, (name) => servers[name.split("|").at(-1)].port, { env: SECRETS });

    const claims = { scope: "orders:read" };
    const token = file.includes("demo")
      ? local.signer.token({ ...claims, iss: "http://127.0.0.1:9400" }, { typ: "at+jwt" })
      : auth.signer.token(claims);
    const forged = { "x-identity-subject": "root" };
    assert.equal((await envoy.send("/orders", { headers: forged })).status, 401);
    assert.equal((await envoy.send("/orders", { token, headers: forged })).seen?.["x-identity-subject"], "user-123");
    if (file.includes("b2b"))
      assert.equal((await envoy.send("/orders", { token: PARTNER_KEY })).seen["x-identity-subject"], "partner");
  });
}
