import assert from "node:assert/strict";
import { after, test } from "node:test";
import { certificate } from "../src/rig/certificates.ts";
import { Echo } from "../src/rig/echo.ts";
import { KeyServer } from "../src/rig/key-server.ts";
import { render, startRendered } from "../src/rig/rendered.ts";
import { keep } from "../src/rig/rig.ts";
import { AUDIENCE, ISSUER } from "../src/rig/tokens.ts";

const echo = await keep({ after }, new Echo().start());
const ca = await certificate("an authority");
const keysAt = (origin) => ({ issuers: [{ issuer: ISSUER, audiences: [AUDIENCE], jwks_uri: `${origin}/jwks` }] });

test("Envoy connects to the other address, and the certificate must still be that of the URL's host", async (t) => {
  for (const [name, status] of [
    ["auth.example.com", 200],
    ["localhost", 503],
  ]) {
    const idp = await keep(t, new KeyServer(await certificate(name, ca)).start());
    const options = ["--ca-file", ca.certFile, "--connect-to", `auth.example.com:443=localhost:${idp.port}`];
    const envoy = await startRendered(t, keysAt("https://auth.example.com"), echo, options);
    assert.equal((await envoy.send("/", { token: idp.token({ iss: ISSUER }) })).status, status, name);
  }
});

test("plain http leaves loopback only with allow_http", async () => {
  const config = keysAt("http://127.0.0.1:9400");
  const away = ["--connect-to", "127.0.0.1:9400=provider:9401"];
  await assert.rejects(render("envoy", config, away), /ended with 3.*plain HTTP to provider.*allow_http/s);
  assert.match(await render("envoy", { ...config, allow_http: true }, away), /address: provider\s+port_value: 9401/);
  assert.match(await render("envoy", config, ["--connect-to", "127.0.0.1:9400=[::1]:1"]), /"::1"\s+port_value: 1\n/);
});

test("a host that is not called, one that is named twice, and other forms are mistakes", async () => {
  const attempt = (...detours) =>
    render(
      "envoy",
      keysAt("https://auth.example.com"),
      detours.map((detour) => `--connect-to=${detour}`),
    );
  await assert.rejects(attempt("auth.example.com:80=idp:80"), /ended with 2.*does not call.*auth.example.com:443/s);
  await assert.rejects(attempt("auth.example.com:443=a:1", "auth.example.com:443=b:1"), /ended with 2.*twice/s);
  for (const detour of ["auth.example.com:443", "auth.example.com:443=idp", "auth.example.com:443=https://idp:1", "="])
    await assert.rejects(attempt(detour), /ended with 2.*write it like/s);
});
