// Tokens in the shapes that each provider documents. The real Keycloak is in interop/.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { cluster } from "../src/rig/bootstrap.ts";
import { DISCOVERY, json } from "../src/rig/key-server.ts";
import { keyServer, rig, verdict } from "../src/rig/rig.ts";
import { base64url, decode, Signer } from "../src/rig/tokens.ts";

const [ACME, GLOBEX, STRANGER, OID] = Array.from({ length: 4 }, () => crypto.randomUUID());
const v1 = (tenant) => `https://sts.windows.net/${tenant}/`;
const v2 = (tenant) => `https://login.microsoftonline.com/${tenant}/v2.0`;
const KEYCLOAK = "https://sso.example.com/realms/corp";
const COGNITO = "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_Example";
const AUTH0 = "https://example.eu.auth0.com/";
const OKTA = "https://example.okta.com/oauth2/default";
const OPENIDDICT = "https://id.example.com/";
const KUBERNETES = "https://kubernetes.default.svc.cluster.local";

// One local server stands in for every host, and tells them apart by name.
const idp = await keyServer({ after });
const { signer } = idp;
const personal = new Signer("RS256", "personal-accounts");
const documents = new Map();
function host(issuer, jwksUri, keys = [signer.jwk]) {
  documents.set(`${issuer.replace(/\/$/, "")}${DISCOVERY}`, { issuer, jwks_uri: jwksUri }).set(jwksUri, { keys });
}
const entraKeys = [
  { ...signer.jwk, alg: undefined, issuer: v2("{tenantid}") },
  { ...personal.jwk, issuer: v2(STRANGER) },
];
for (const tenant of [ACME, GLOBEX])
  host(v2(tenant), `https://login.microsoftonline.com/${tenant}/discovery/v2.0/keys`, entraKeys);
host(KEYCLOAK, `${KEYCLOAK}/protocol/openid-connect/certs`, [
  { ...new Signer().jwk, use: "enc", alg: "RSA-OAEP" },
  signer.jwk,
]);
host(COGNITO, `${COGNITO}/.well-known/jwks.json`);
host(AUTH0, `${AUTH0}.well-known/jwks.json`);
host(OKTA, `${OKTA}/v1/keys`);
host("https://example.okta.com", "https://example.okta.com/oauth2/v1/keys");
host("https://accounts.google.com", "https://www.googleapis.com/oauth2/v3/certs");
host(OPENIDDICT, `${OPENIDDICT}.well-known/jwks`);
host(KUBERNETES, "https://unreachable.example.com/openid/v1/jwks");
documents.set("https://keys.example.com/cluster.json", { keys: [signer.jwk] });
for (const url of documents.keys()) {
  idp.handlers.set(new URL(url).pathname, (response, request) =>
    json(documents.get(`https://${request.headers.host}${request.url}`))(response),
  );
}

const hosts = [...documents.keys()].map((url) => new URL(url).host).filter((name) => !name.startsWith("unreachable"));
const envoy = await rig(
  { after },
  {
    clusters: Object.fromEntries(hosts.map((name) => [name, "idp"])),
    issuers: [
      {
        preset: "entra",
        issuer: v2("{tenant}"),
        tenants: [ACME, GLOBEX],
        audiences: "orders-api",
        subject_format: "uuid",
      },
      { preset: "keycloak", issuer: KEYCLOAK, audiences: ["orders-api", "account"] },
      { preset: "cognito", issuer: COGNITO, audiences: ["app-client", "https://api.example.com"] },
      { preset: "auth0", issuer: AUTH0, audiences: "orders-api", claims: { roles: "https://example.com/roles" } },
      { preset: "okta", issuer: OKTA, audiences: "orders-api" },
      { preset: "okta", issuer: "https://example.okta.com", audiences: "orders-api" },
      { preset: "google", issuer: "accounts.google.com", audiences: "orders-api" },
      { preset: "openiddict", issuer: OPENIDDICT, audiences: "orders-api" },
      {
        preset: "kubernetes",
        issuer: KUBERNETES,
        audiences: "orders-api",
        jwks_uri: "https://keys.example.com/cluster.json",
      },
    ],
    routes: [{ prefix: "/team", groups: "payments" }],
  },
  { clusters: [cluster("idp", idp.port)] },
);

const judge = async (claims, header = {}, path = "/") =>
  verdict(await envoy.send(path, { token: signer.token(claims, header) }));
async function identity(claims, header = {}) {
  const reply = await envoy.send("/", { token: signer.token(claims, header) });
  assert.equal(verdict(reply), "200", reply.audit?.detail);
  const { subject, context } = decode(reply.seen["x-identity-envelope"]);
  return { ...subject, ...context };
}

const entra = { iss: v2(ACME), tid: ACME, oid: OID, sub: "pairwise_Not-A-UUID" };

test("Entra ID: v1 and v2 tokens of each listed tenant give one identity", async () => {
  const user = await identity({ ...entra, azp: "spa", scp: "Orders.Read Orders.Write" });
  assert.partialDeepStrictEqual(user, {
    sub: OID,
    tenant: ACME,
    client: "spa",
    scopes: ["Orders.Read", "Orders.Write"],
  });
  const app = await identity({ ...entra, iss: v1(GLOBEX), tid: GLOBEX, appid: "daemon", roles: ["Orders.ReadAll"] });
  assert.partialDeepStrictEqual(app, { sub: OID, tenant: GLOBEX, client: "daemon", roles: ["Orders.ReadAll"] });
  assert.deepEqual(app.scopes, []);
});

test("Entra ID: iss, tid, the tenant list and the key's own issuer must agree", async () => {
  assert.equal(await judge({ ...entra, iss: v2(STRANGER), tid: STRANGER }), "401 unknown_issuer");
  assert.equal(await judge({ ...entra, tid: GLOBEX }), "401 tenant_mismatch");
  assert.equal(await judge({ ...entra, tid: undefined }), "401 tenant_mismatch");
  assert.equal(verdict(await envoy.send("/", { token: personal.token(entra) })), "401 unknown_key");
});

test("Entra ID: left-out groups and Graph tokens are named", async () => {
  const overage = {
    ...entra,
    _claim_names: { groups: "src1" },
    _claim_sources: { src1: { endpoint: `${idp.url}/graph` } },
  };
  assert.equal((await identity(overage)).groups_overage, true);
  assert.equal(await judge(overage, {}, "/team"), "403 groups_overage");
  assert.equal(idp.hits("/graph"), 0);
  assert.equal(await judge(entra, { nonce: "abc" }), "401 graph_token");
});

test("Keycloak: realm roles and this API's client roles count, and only access tokens", async () => {
  const resource_access = { "orders-api": { roles: ["refunds"] }, payroll: { roles: ["admin"] } };
  const claims = { iss: KEYCLOAK, typ: "Bearer", azp: "web", realm_access: { roles: ["staff"] }, resource_access };
  assert.deepEqual((await identity(claims)).roles, ["staff", "refunds"]);
  for (const typ of ["ID", "Refresh", "Offline"]) assert.equal(await judge({ ...claims, typ }), "401 wrong_token_type");
  await envoy.logged(/issuers\[1\]\.audiences: .*every client in the Keycloak realm/);
});

test("Cognito: the client stands in for the audience, and groups serve as roles", async () => {
  const claims = {
    iss: COGNITO,
    aud: undefined,
    client_id: "app-client",
    token_use: "access",
    "cognito:groups": ["payments"],
  };
  assert.partialDeepStrictEqual(await identity(claims), {
    client: "app-client",
    roles: ["payments"],
    groups: ["payments"],
  });
  assert.equal(await judge({ ...claims, client_id: "other" }), "401 wrong_audience");
  assert.equal(await judge({ ...claims, client_id: "other", aud: "https://api.example.com" }), "200");
  assert.equal(await judge({ ...claims, aud: "https://other.example.com" }), "401 wrong_audience");
  assert.equal(await judge({ ...claims, aud: "app-client", token_use: "id" }), "401 wrong_token_type");
});

test("Auth0: a final slash, claims named by URL, and permissions", async () => {
  const claims = {
    iss: AUTH0,
    sub: "auth0|1",
    scope: "openid",
    permissions: ["read:orders"],
    org_id: "org_1",
    "https://example.com/roles": ["editor"],
  };
  assert.partialDeepStrictEqual(await identity(claims), {
    scopes: ["openid", "read:orders"],
    tenant: "org_1",
    roles: ["editor"],
  });
});

test("Okta: scp is a list, the client is cid, and the org server is warned of", async () => {
  assert.partialDeepStrictEqual(await identity({ iss: OKTA, scp: ["a", "b"], cid: "0oa1" }), {
    scopes: ["a", "b"],
    client: "0oa1",
  });
  assert.equal(await judge({ iss: "https://example.okta.com" }, { kid: "never-published" }), "401 unknown_key");
  await envoy.logged(/issuers\[5\]\.issuer: this is Okta's org server/);
});

test("Google: both spellings, with the keys on another host", async () => {
  for (const iss of ["accounts.google.com", "https://accounts.google.com"]) {
    assert.partialDeepStrictEqual(await identity({ iss, hd: "example.com" }), { issuer: iss, tenant: "example.com" });
  }
});

test("OpenIddict: at+jwt, roles in three forms, and encrypted tokens named", async () => {
  const long = "http://schemas.microsoft.com/ws/2008/06/identity/claims/role";
  for (const roles of [{ role: "editor" }, { role: ["editor"] }, { [long]: "editor" }]) {
    assert.deepEqual((await identity({ iss: OPENIDDICT, ...roles }, { typ: "at+jwt" })).roles, ["editor"]);
  }
  assert.equal(await judge({ iss: OPENIDDICT }, { typ: "JWT" }), "401 wrong_token_type");
  assert.equal(
    verdict(await envoy.send("/", { token: `${base64url('{"enc":"A256CBC-HS512"}')}.a.b.c.d` })),
    "401 encrypted_token",
  );
});

test("Kubernetes: jwks_uri overrides the advertised one, and the namespace is the tenant", async () => {
  const claims = { iss: KUBERNETES, sub: "system:serviceaccount:shop:cart", "kubernetes.io": { namespace: "shop" } };
  assert.partialDeepStrictEqual(await identity(claims), { sub: claims.sub, tenant: "shop" });
  assert.ok(!idp.requests.some(({ headers }) => headers.host.startsWith("kubernetes")));
});
