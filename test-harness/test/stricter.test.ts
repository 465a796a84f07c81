// What docs/guides/migrating.md says of jwt_authn, shown with both filters in one Envoy.
import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { after, test } from "node:test";
import { httpFilter, wasmFilter } from "../src/rig/bootstrap.ts";
import { example } from "../src/rig/examples.ts";
import { rigOfListeners, testListener, verdict } from "../src/rig/rig.ts";
import { AUDIENCE, base64url, ISSUER, now, Signer } from "../src/rig/tokens.ts";

const [signer, weak, p521, forEncryption] = [
  new Signer(),
  new Signer("RS256", "weak", 1024),
  new Signer("ES512"),
  new Signer(),
];
const shared = { kty: "oct", kid: "shared", alg: "HS256", k: base64url("a secret that both sides know, 32+") };
const keys = [signer.jwk, weak.jwk, p521.jwk, { ...forEncryption.jwk, use: "enc" }];
const provider = {
  issuer: ISSUER,
  audiences: [AUDIENCE],
  local_jwks: { inline_string: JSON.stringify({ keys: [...keys, shared] }) },
};
const old = httpFilter("jwt_authn", "JwtAuthentication", {
  providers: { usual: provider, cookie: { ...provider, from_cookies: ["token"] } },
  rules: [
    { match: { prefix: "/public" } },
    { match: { prefix: "/cookie" }, requires: { provider_name: "cookie" } },
    { match: { prefix: "/api" }, requires: { provider_name: "usual" } },
  ],
});
const ours = wasmFilter({
  issuers: [signer.issuer({ jwks: { keys } })],
  routes: [
    { prefix: "/public", auth: "public" },
    { prefix: "/cookie", token_from: [{ cookie: "token" }] },
    { prefix: "/api" },
  ],
});
const envoy = await rigOfListeners({ after }, [testListener("old", [old]), testListener("ours", [ours])], {
  workers: 1,
});

const bearer = (token) => ["/api", { token }];
const claims = (changes, header) => () => bearer(signer.token(changes, header));
const payload = () => `"iss":"${ISSUER}","aud":"${AUDIENCE}","sub":"ada","exp":${now() + 600}`;
const authorization = (value) => ["/api", { headers: { authorization: value } }];
function hs256() {
  const signed = `${base64url('{"alg":"HS256","kid":"shared"}')}.${base64url(`{${payload()}}`)}`;
  return `${signed}.${createHmac("sha256", Buffer.from(shared.k, "base64url")).update(signed).digest("base64url")}`;
}

const DIFFERENCES = {
  "an audience with a scheme": [claims({ aud: `https://${AUDIENCE}` }), "wrong_audience"],
  "an audience with a final slash": [claims({ aud: `${AUDIENCE}/` }), "wrong_audience"],
  "no exp": [claims({ exp: undefined }), "missing_claim"],
  "an exp of 0": [claims({ exp: 0 }), "token_expired"],
  "no sub": [claims({ sub: undefined }), "missing_claim"],
  "an empty sub": [claims({ sub: "" }), "invalid_subject"],
  "a future iat": [claims({ iat: now() + 3000 }), "token_not_yet_valid"],
  "35 seconds past exp": [() => bearer(signer.token({ exp: now() - 35 })), "token_expired"],
  "a final comma": [() => bearer(signer.sign(`{${payload()},}`)), "malformed_token"],
  "single quotes": [() => bearer(signer.sign(`{${payload()},'a':'b'}`)), "malformed_token"],
  "a raw tab": [() => bearer(signer.sign(`{${payload()},"a":"\t"}`)), "malformed_token"],
  padding: [() => bearer(`${signer.token()}==`), "malformed_token"],
  HS256: [() => bearer(hs256()), "algorithm_not_allowed"],
  ES512: [() => bearer(p521.token()), "algorithm_not_allowed"],
  "a short RSA key": [() => bearer(weak.token()), "unknown_key"],
  "a key for encryption": [() => bearer(forEncryption.token()), "unknown_key"],
  crit: [claims({}, { crit: ["own"], own: 1 }), "unsupported_header"],
  "a logout token": [claims({}, { typ: "logout+jwt" }), "wrong_token_type"],
  "a bound token": [claims({ cnf: { jkt: "a-thumbprint" } }), "bound_token_as_bearer"],
  "a large token": [claims({ filler: "x".repeat(30_000) }), "token_too_large"],
  "no route": [() => ["/other", {}], "missing_credential"],
  "a part of a segment": [() => ["/publications", {}], "missing_credential"],
  "an ambiguous path": [() => ["/public/..;/api", {}], "ambiguous_path"],
  "a token in the query": [() => [`/api?access_token=${signer.token()}`, {}], "credential_in_query"],
  "two values": [() => authorization(`Basic dTpw,Bearer ${signer.token()}`), "multiple_credentials"],
  "text before the scheme": [() => authorization(`My Bearer ${signer.token()}`), "missing_credential"],
  "a cookie from another site": [
    () => [
      "/cookie",
      { method: "POST", headers: { cookie: `token=${signer.token()}`, "sec-fetch-site": "cross-site" } },
    ],
    "cross_site_request",
  ],
};

const both = ([path, sending]) =>
  Promise.all(["old", "ours"].map((listener) => envoy.send(path, { ...sending, listener })));

test("both admit a plain token, and refuse a forged one", async () => {
  assert.deepEqual((await both(bearer(signer.token()))).map(verdict), ["200", "200"]);
  const forged = await both(bearer(new Signer("RS256", signer.kid).token()));
  assert.deepEqual(forged.map(verdict), ["401", "401 bad_signature"]);
});

for (const [name, [request, reason]] of Object.entries(DIFFERENCES)) {
  test(`only jwt_authn admits ${name}`, async () => {
    const [theirs, own] = await both(request());
    assert.deepEqual([theirs.status, own.reason], [200, reason], `${theirs.status} ${theirs.text} / ${own.reason}`);
    assert.ok(example("docs/guides/migrating.md").includes(`\`${reason}\``));
  });
}
