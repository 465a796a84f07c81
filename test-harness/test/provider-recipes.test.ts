// Each recipe for tokens in docs/guides/providers, as it is written there, with tokens in its provider's shape.
import assert from "node:assert/strict";
import { sign } from "node:crypto";
import { after, test } from "node:test";
import { cluster } from "../src/rig/bootstrap.ts";
import { DISCOVERY, json } from "../src/rig/key-server.ts";
import { scratchFile } from "../src/rig/paths.ts";
import { output } from "../src/rig/process.ts";
import { providerRecipes } from "../src/rig/provider-recipes.ts";
import { keyServer, rigOfMany, verdict } from "../src/rig/rig.ts";
import { now, Signer } from "../src/rig/tokens.ts";

const idp = await keyServer({ after });
const [rsa, ec, own] = [idp.signer, new Signer("ES256"), new Signer("RS256", "the-applications-own")];
const x509Only = new Signer("ES256");
const keyFile = scratchFile("key.pem", rsa.privateKey.export({ type: "pkcs8", format: "pem" }));
const certificate = await output("openssl", ["req", "-x509", "-key", keyFile, "-subj", "/CN=securetoken"]);

const TENANT = "11111111-2222-3333-4444-555555555555";
const APP = "66666666-7777-8888-9999-000000000000";
const OTHER = crypto.randomUUID();
const MICROSOFT = "https://login.microsoftonline.com";
const POOL = "cognito-idp.eu-west-1.amazonaws.com/eu-west-1_Example";
const PROJECT = "211234567890123456";
const keys = { keys: [rsa.jwk] };

// One local server stands in for every host. It has only what the provider publishes, at that very URL.
const documents = new Map(
  Object.entries({
    [`${MICROSOFT}/common/discovery/v2.0/keys`]: { keys: [{ ...rsa.jwk, issuer: `${MICROSOFT}/{tenantid}/v2.0` }] },
    [`${MICROSOFT}/${TENANT}/discovery/keys?appid=${APP}`]: { keys: [own.jwk] },
    "https://contoso.b2clogin.com/contoso.onmicrosoft.com/b2c_1_signin/discovery/v2.0/keys": keys,
    "https://keys.example.com/cluster.json": keys,
    "https://clerk.example.com/.well-known/jwks.json": keys,
    "https://www.googleapis.com/robot/v1/metadata/x509/securetoken@system.gserviceaccount.com": { k1: certificate },
    "https://www.googleapis.com/identitytoolkit/v3/relyingparty/publicKeys": { cookies: certificate },
    "https://www.gstatic.com/iap/verify/public_key-jwk": { keys: [ec.jwk] },
    "https://example.cloudflareaccess.com/cdn-cgi/access/certs": {
      ...keys,
      public_cert: { kid: "k1", cert: certificate },
      public_certs: [{ kid: "k1", cert: certificate }],
    },
    "https://spire.example.org/bundle": {
      keys: [
        { ...x509Only.bare, use: "x509-svid" },
        { ...ec.bare, kid: ec.kid, use: "jwt-svid" },
      ],
      spiffe_refresh_hint: 300,
    },
  }),
);
for (const [issuer, path] of Object.entries({
  [`${MICROSOFT}/${TENANT}/v2.0`]: `/${TENANT}/discovery/v2.0/keys`,
  "https://sso.example.com/realms/corp": "/realms/corp/protocol/openid-connect/certs",
  [`https://${POOL}`]: "/eu-west-1_Example/.well-known/jwks.json",
  [`https://issuer-${POOL}`]: "/eu-west-1_Example/.well-known/jwks.json",
  "https://example.eu.auth0.com/": "/.well-known/jwks.json",
  "https://example.okta.com/oauth2/default": "/oauth2/default/v1/keys",
  "https://accounts.google.com": "https://www.googleapis.com/oauth2/v3/certs",
  "https://id.example.com/": "/.well-known/jwks",
  "https://example.zitadel.cloud": "/oauth/v2/keys",
  "https://authentik.example.com/application/o/orders/": "/application/o/orders/jwks/",
  "https://dex.example.com": "/keys",
  "https://token.actions.githubusercontent.com": "/.well-known/jwks",
})) {
  const jwks_uri = new URL(path, issuer).href;
  documents.set(issuer.replace(/\/$/, "") + DISCOVERY, { issuer, jwks_uri }).set(jwks_uri, keys);
}
for (const { pathname, search } of [...documents.keys()].map((url) => new URL(url))) {
  idp.handlers.set(pathname + search, (response, { headers, url }) => {
    const document = documents.get(`https://${headers.host}${url}`);
    return document ? json(document)(response) : response.writeHead(404).end();
  });
}

const inHeader = (name) => (token) => ({ [name]: token });
const inCookie = (name) => (token) => ({ cookie: `theme=dark; ${name}=${token}` });
const entra = { iss: `${MICROSOFT}/${TENANT}/v2.0`, aud: "api://orders-api", tid: TENANT, oid: OTHER };
const cognito = { iss: `https://${POOL}`, aud: undefined, client_id: "your-app-client-id", token_use: "access" };
const firebase = { aud: "my-project", auth_time: now(), firebase: { sign_in_provider: "password", tenant: "t-1" } };
const granted = (role) => ({ [role]: { 1234: "acme.example.com" } });
const rolesOf = (project) => `urn:zitadel:iam:org:project:${project}roles`;

// By page and place: a good token's claims, the identity that it gives, and changes with their verdicts.
const RECIPES = {
  "auth0-0": {
    claims: {
      iss: "https://example.eu.auth0.com/",
      aud: "https://api.example.com",
      "https://example.com/roles": ["a"],
    },
    identity: { roles: "a" },
    changes: [[{ iss: "https://example.eu.auth0.com" }, "401 unknown_issuer"]],
  },
  "authentik-0": {
    claims: {
      iss: "https://authentik.example.com/application/o/orders/",
      aud: "your-client-id",
      azp: "your-client-id",
      uid: "random",
      groups: ["staff"],
    },
    identity: { client: "your-client-id", groups: "staff" },
    changes: [
      [{ azp: undefined, uid: undefined, at_hash: "h" }, "401 missing_claim"],
      [{ groups: [] }, "403 insufficient_group"],
      [{}, "401 algorithm_not_allowed", { header: { alg: "HS256" } }],
    ],
  },
  "aws-alb-0": {
    claims: cognito,
    carry: inHeader("x-amzn-oidc-accesstoken"),
    identity: { client: "your-app-client-id" },
    changes: [[{}, "401 missing_credential", { carry: inHeader("x-amzn-oidc-data") }]],
  },
  "clerk-0": {
    claims: {
      iss: "https://clerk.example.com",
      aud: undefined,
      azp: "https://app.example.com",
      sid: "sess_1",
      v: 2,
      sts: "active",
      o: { id: "org_1", rol: "admin", slg: "acme" },
    },
    identity: { tenant: "org_1", roles: "admin", client: "https://app.example.com" },
    changes: [
      [{ sts: undefined, o: undefined, org_id: "org_1" }, "200", { carry: inCookie("__session") }],
      [{ azp: "https://other.example.com" }, "401 wrong_client"],
      [{ azp: undefined }, "401 wrong_client"],
      [{ sts: "pending" }, "401 wrong_token_type"],
    ],
  },
  "cloudflare-access-0": {
    claims: {
      iss: "https://example.cloudflareaccess.com",
      aud: ["your-aud-tag"],
      type: "app",
      sub: "",
      common_name: "c.access",
    },
    carry: inHeader("cf-access-jwt-assertion"),
    identity: { subject: "c.access", client: "c.access" },
    changes: [
      [{ sub: OTHER, email: "ada@example.com", common_name: undefined }, "200"],
      [{ common_name: undefined }, "401 invalid_subject"],
      [{ aud: ["another-application"] }, "401 wrong_audience"],
    ],
  },
  "cognito-0": {
    claims: cognito,
    identity: { client: "your-app-client-id" },
    changes: [[{ iss: `https://issuer-${POOL}` }, "401 unknown_issuer"]],
  },
  "cognito-1": {
    claims: { ...cognito, iss: `https://issuer-${POOL}` },
    identity: { issuer: `https://issuer-${POOL}` },
    changes: [
      [cognito, "200"],
      [{ token_use: "id" }, "401 wrong_token_type"],
    ],
  },
  "dex-0": {
    claims: {
      iss: "https://dex.example.com",
      azp: "web",
      groups: ["acme:payments"],
      federated_claims: { connector_id: "github" },
    },
    identity: { client: "web", groups: "acme:payments" },
    changes: [
      [{ aud: "web" }, "401 wrong_audience"],
      [{ groups: undefined }, "403 insufficient_group"],
    ],
  },
  "entra-0": {
    claims: entra,
    identity: { subject: OTHER, tenant: TENANT },
    changes: [[{}, "401 unknown_key", { signer: own }]],
  },
  "entra-1": {
    claims: { ...entra, iss: `${MICROSOFT}/${OTHER}/v2.0`, tid: OTHER },
    identity: { tenant: OTHER },
    changes: [
      [{ iss: `https://sts.windows.net/${OTHER}/` }, "200"],
      [{ tid: TENANT }, "401 tenant_mismatch"],
      [{ iss: `${MICROSOFT}/common/v2.0` }, "401 unknown_issuer"],
    ],
  },
  "entra-2": {
    claims: entra,
    signer: own,
    identity: { tenant: TENANT },
    changes: [[{}, "401 unknown_key", { signer: rsa }]],
  },
  "entra-3": {
    claims: {
      iss: `https://contoso.b2clogin.com/${TENANT}/v2.0/`,
      aud: APP,
      sub: OTHER,
      tfp: "B2C_1_signin",
      scp: "read",
    },
    identity: { subject: OTHER, tenant: TENANT, scopes: "read" },
    changes: [[{ tfp: "B2C_1_reset" }, "403 claim_mismatch"]],
  },
  "firebase-0": {
    claims: { ...firebase, iss: "https://securetoken.google.com/my-project", roles: ["editor"] },
    identity: { tenant: "t-1", roles: "editor" },
    changes: [
      [{ firebase: { sign_in_provider: "anonymous" } }, "403 claim_mismatch"],
      [{ iss: "https://securetoken.google.com/theirs", aud: "theirs" }, "401 unknown_issuer"],
    ],
  },
  "firebase-1": {
    claims: { ...firebase, iss: "https://session.firebase.google.com/my-project" },
    header: { kid: "cookies" },
    carry: inCookie("session"),
    identity: { tenant: "t-1" },
    changes: [[{}, "401 unknown_key", { header: {} }]],
  },
  "github-actions-0": {
    claims: {
      iss: "https://token.actions.githubusercontent.com",
      aud: "https://deploy.example.com",
      sub: "repo:acme/orders:ref:refs/heads/main",
      repository_id: "74",
      repository_owner_id: "65",
      ref: "refs/heads/main",
    },
    path: "/deploy",
    identity: { client: "74", tenant: "65" },
    changes: [
      [{ repository_id: "9", repository_owner_id: "8" }, "403 claim_mismatch"],
      [{ ref: "refs/pull/1/merge" }, "403 claim_mismatch"],
      [{}, "403 unmatched_request", { path: "/" }],
    ],
  },
  "google-0": {
    claims: { iss: "accounts.google.com", aud: "your-client-id", hd: "example.com" },
    identity: { tenant: "example.com" },
    changes: [[{ hd: undefined }, "403 claim_mismatch"]],
  },
  "google-iap-0": {
    claims: {
      iss: "https://cloud.google.com/iap",
      aud: "/projects/123456789/global/backendServices/987654321",
      hd: "example.com",
    },
    signer: ec,
    carry: inHeader("x-goog-iap-jwt-assertion"),
    identity: { tenant: "example.com" },
    changes: [[{ aud: "/projects/1/global/backendServices/2" }, "401 wrong_audience"]],
  },
  "keycloak-0": {
    claims: { iss: "https://sso.example.com/realms/corp", typ: "Bearer", realm_access: { roles: ["staff"] } },
    identity: { roles: "staff" },
    changes: [[{ typ: "ID" }, "401 wrong_token_type"]],
  },
  "kubernetes-0": {
    claims: { iss: "https://kubernetes.default.svc.cluster.local", "kubernetes.io": { namespace: "shop" } },
    identity: { tenant: "shop" },
    changes: [[{ aud: ["https://kubernetes.default.svc.cluster.local"] }, "401 wrong_audience"]],
  },
  "okta-0": {
    claims: { iss: "https://example.okta.com/oauth2/default", aud: "api://default", cid: "0oa1" },
    identity: { client: "0oa1" },
    changes: [[{ iss: "https://example.okta.com" }, "401 unknown_issuer"]],
  },
  "openiddict-0": {
    claims: { iss: "https://id.example.com/", role: "editor" },
    header: { typ: "at+jwt" },
    identity: { roles: "editor" },
    changes: [[{}, "401 wrong_token_type", { header: { typ: "JWT" } }]],
  },
  "spiffe-0": {
    claims: {
      iss: "https://spire.example.org",
      aud: ["spiffe://example.org/orders"],
      sub: "spiffe://example.org/ns/shop/sa/cart",
    },
    signer: ec,
    header: { typ: "JOSE" },
    identity: { subject: "spiffe://example.org/ns/shop/sa/cart" },
    changes: [
      [{ sub: "spiffe://other.org/ns/shop/sa/cart" }, "403 claim_mismatch"],
      [{ iss: undefined }, "401 missing_claim"],
      [{}, "401 unknown_key", { signer: x509Only }],
    ],
  },
  "zitadel-0": {
    claims: {
      iss: "https://example.zitadel.cloud",
      aud: ["web@orders", PROJECT],
      [rolesOf(`${PROJECT}:`)]: granted("reader"),
      [rolesOf("999:")]: granted("admin"),
      "urn:zitadel:iam:user:resourceowner:id": "1234",
    },
    identity: { roles: "reader", tenant: "1234" },
    changes: [
      [{ [rolesOf(`${PROJECT}:`)]: [granted("reader")] }, "200"],
      [{ [rolesOf(`${PROJECT}:`)]: granted("guest"), [rolesOf("")]: granted("reader") }, "403 insufficient_role"],
    ],
  },
};

const clusters = Object.fromEntries([...documents.keys()].map((url) => [new URL(url).host, "idp"]));
const written = providerRecipes("tokens").map(([name, recipe]) => [name, { ...recipe, clusters }]);
const balancer = {
  issuers: [ec.issuer({ audiences: undefined, clients: "web" })],
  token_from: [{ header: "x-amzn-oidc-data" }],
};
const envoy = await rigOfMany(
  { after },
  { ...Object.fromEntries(written), balancer },
  { clusters: [cluster("idp", idp.port)], workers: 1 },
);

test("every recipe is tried", () => {
  assert.deepEqual(written.map(([name]) => name).sort(), Object.keys(RECIPES).sort());
});

for (const [listener, recipe] of Object.entries(RECIPES)) {
  test(`the recipe ${listener} admits and refuses`, async () => {
    const send = (claims, more) => {
      const { signer = rsa, header, path = "/", carry } = { ...recipe, ...more };
      const token = signer.token({ ...recipe.claims, ...claims }, header);
      return envoy.send(path, { listener, ...(carry ? { headers: carry(token) } : { token }) });
    };
    const reply = await send();
    assert.equal(verdict(reply), "200", reply.audit?.detail);
    for (const [field, value] of Object.entries(recipe.identity))
      assert.equal(reply.seen[`x-identity-${field}`], value);
    for (const [claims, expected, more] of recipe.changes)
      assert.equal(verdict(await send(claims, more)), expected, JSON.stringify(claims));
  });
}

test("the padded token of AWS's load balancer is refused, even where its key is trusted", async () => {
  const padded = (bytes) => bytes.toString("base64").replaceAll("+", "-").replaceAll("/", "_");
  const common = { iss: balancer.issuers[0].issuer, exp: now() + 120 };
  const header = { alg: "ES256", kid: ec.kid, signer: "arn:aws:elasticloadbalancing:eu-west-1:1:x", client: "web" };
  const parts = [header, { sub: "ada" }].map((part) => padded(Buffer.from(JSON.stringify({ ...part, ...common }))));
  const signature = sign("sha256", Buffer.from(parts.join(".")), { key: ec.privateKey, dsaEncoding: "ieee-p1363" });
  const headers = { "x-amzn-oidc-data": [...parts, padded(signature)].join(".") };
  assert.equal(verdict(await envoy.send("/", { listener: "balancer", headers })), "401 malformed_token");
});
