// Each introspection recipe in docs/guides/providers, as it is written there, against an imitation of its provider.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { VENDORS } from "../src/parts/vendor-shapes.ts";
import { assertWarns } from "../src/rig/checking.ts";
import { providerRecipes } from "../src/rig/provider-recipes.ts";
import { verdict } from "../src/rig/rig.ts";
import { now } from "../src/rig/tokens.ts";
import { vendorRig } from "../src/rig/vendor-rig.ts";

const CLIENT = "your-client-id";
const section = { client_id: "orders-api", client_secret_env: "ORDERS_SECRET" };
const recipes = Object.fromEntries(providerRecipes("introspection"));
const tokenRecipes = Object.fromEntries(providerRecipes("tokens"));
const changed = (recipe, issuer) => ({ ...recipe, issuers: [{ ...recipe.issuers[0], ...issuer }] });

// The identity headers that each recipe's access token gives, and the reason for which a refresh token is rejected.
const EXPECTED = {
  "authentik-0": [{ groups: "staff" }, "malformed_token"],
  "aws-alb-0": [{}, "wrong_token_type"],
  "keycloak-0": [{ roles: "staff" }, "malformed_token"],
  "okta-0": [{}, "malformed_token"],
  "openiddict-0": [{ roles: "editor" }, "wrong_token_type"],
  "zitadel-0": [{ roles: "reader" }, "token_inactive"],
};
const dex = changed(tokenRecipes["dex-0"], { introspection: { ...section, jwts: true } });

const sloppy = {
  issuer: "https://sloppy.example.com",
  access: () => "opaque",
  introspect: ({ request }) => ({ sub: "ada", aud: "orders-api", iss: null, nbf: null, cnf: null, exp: request.exp }),
};
const { envoy, server } = await vendorRig({ after }, [...Object.values(VENDORS), sloppy], {
  ...Object.fromEntries(
    Object.entries({ ...recipes, "dex-0": dex }).map(([name, recipe]) => [
      name,
      { ...changed(recipe, { clients: [CLIENT, "former"] }), revoked: { clients: "former" } },
    ]),
  ),
  "okta-by-client": changed(recipes["okta-0"], { audiences: undefined, clients: CLIENT, introspection: section }),
  "authentik-by-audience": changed(recipes["authentik-0"], { required_claims: "sub", introspection: section }),
  sloppy: { issuers: [{ issuer: sloppy.issuer, audiences: "orders-api", introspection: section }] },
});

const scopes = [
  "offline_access",
  "groups",
  "audience:server:client_id:orders-api",
  "urn:zitadel:iam:org:projects:roles",
];
const issue = (vendor, client = CLIENT, request = {}) => server.issue(vendor, { client, scopes, request });

test("every introspection recipe is tried", () => {
  assert.deepEqual(Object.keys(recipes).sort(), Object.keys(EXPECTED).sort());
});

const cases = { ...EXPECTED, "dex-0": [{ groups: "acme:payments" }, "wrong_token_type"] };
for (const [listener, [identity, reason]] of Object.entries(cases)) {
  test(`${listener} accepts an access token, and no revoked one, revoked client or refresh token`, async () => {
    const vendor = VENDORS[listener.replace("-0", "")];
    const header = recipes[listener]?.token_from?.[0].header;
    const send = (token) => envoy.send("/", { listener, ...(header ? { headers: { [header]: token } } : { token }) });
    const { access_token, refresh_token } = issue(vendor);
    const reply = await send(access_token);
    assert.equal(verdict(reply), "200", reply.audit?.detail);
    for (const [field, value] of Object.entries({ client: CLIENT, ...identity }))
      assert.equal(reply.seen[`x-identity-${field}`], value, field);

    assert.equal(verdict(await send(refresh_token)), `401 ${reason}`);
    assert.equal(server.introspected.includes(refresh_token), reason !== "malformed_token");

    const revoked = issue(vendor).access_token;
    server.revoke(revoked);
    assert.equal(verdict(await send(revoked)), "401 token_inactive");
    // At Authentik another client is another audience.
    const former = listener === "authentik-0" ? "401 wrong_audience" : "401 client_revoked";
    assert.equal(verdict(await send(issue(vendor, "former").access_token)), former);
  });
}

test("a refresh token of Okta or Authentik is rejected even where opaque tokens are sent", async () => {
  for (const listener of ["okta-by-client", "authentik-by-audience"]) {
    const token = issue(VENDORS[listener.split("-")[0]]).refresh_token;
    assert.equal(verdict(await envoy.send("/", { listener, token })), "401 wrong_token_type");
  }
});

test("an answer may have null members, and exp as digits in text", async () => {
  for (const [exp, expected] of [
    [now() + 600, "200"],
    [now() - 600, "401 token_expired"],
  ]) {
    const token = issue(sloppy, CLIENT, { exp: String(exp) }).access_token;
    assert.equal(verdict(await envoy.send("/", { listener: "sloppy", token })), expected);
  }
});

test("check warns about introspection at each provider whose page says that it does not work", async () => {
  const pages = "auth0 clerk cloudflare-access cognito entra firebase github-actions google google-iap kubernetes";
  for (const page of pages.split(" ")) {
    // An issuer with tenants, as in Entra ID's first recipe, does not even load without a `url`.
    const recipe = tokenRecipes[page === "entra" ? "entra-3" : `${page}-0`];
    await assertWarns(changed(recipe, { introspection: section }), /remove `introspection`/);
  }
});
