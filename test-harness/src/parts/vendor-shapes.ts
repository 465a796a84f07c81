/** How each provider under docs/guides/providers behaves at its endpoints. The issuers are those of the recipes. */
import { type Claims, now } from "../rig/tokens.ts";
import type { Grant, Vendor } from "./vendors.ts";

export const OID = "0f0f0f0f-1111-2222-3333-444444444444";
const TENANT = "11111111-2222-3333-4444-555555555555";
const PROJECT = "211234567890123456";
const B2C_FLOW = "https://contoso.b2clogin.com/contoso.onmicrosoft.com/b2c_1_signin";
const AUTHENTIK = "https://authentik.example.com/application/o/orders/";
const DEX_SCOPES = /^(openid|profile|email|groups|offline_access|federated:id|audience:server:client_id:.+)$/;

const asked = ({ scopes }: Grant): string => scopes.join(" ");
const redirects = (query: Record<string, string>): string | undefined => query.post_logout_redirect_uri;
const always = (): boolean => true;
const usual = (grant: Grant): Claims => ({ sub: "user-123", client_id: grant.client, exp: now() + 3600 });

const entraApiScopes = ({ scopes }: Grant): string[] => scopes.filter((scope) => scope.startsWith("api://"));
const dexClaims = ({ client, scopes }: Grant): Claims => ({
  ...(scopes.includes("audience:server:client_id:orders-api") ? { aud: ["orders-api", client], azp: client } : {}),
  groups: scopes.includes("groups") ? ["acme:payments"] : undefined,
});
const zitadelClaims = ({ client, scopes }: Grant): Claims => ({
  aud: [client, PROJECT],
  [`urn:zitadel:iam:org:project:${PROJECT}:roles`]: scopes.includes("urn:zitadel:iam:org:projects:roles")
    ? { reader: { 1234: "acme.example.com" } }
    : undefined,
});

export const VENDORS = {
  auth0: {
    issuer: "https://example.eu.auth0.com/",
    access: (grant) =>
      grant.request.audience ? { aud: [grant.request.audience], azp: grant.client, scope: asked(grant) } : "encrypted",
    scope: asked,
    logout: redirects,
  },
  authentik: {
    issuer: AUTHENTIK,
    id: () => ({ groups: ["staff"], at_hash: "hash" }),
    access: ({ client }) => ({ azp: client, uid: "random", groups: ["staff"] }),
    scope: asked,
    logout: redirects,
    introspect: (grant) => ({ ...usual(grant), iss: AUTHENTIK, aud: grant.client, scope: asked(grant) }),
  },
  // Any provider with opaque tokens, behind the load balancer.
  "aws-alb": {
    issuer: "https://auth.example.com/",
    access: () => "opaque",
    introspect: (grant, kind) => ({ ...usual(grant), aud: "orders-api", token_use: `${kind}_token` }),
  },
  b2c: {
    issuer: `https://contoso.b2clogin.com/${TENANT}/v2.0/`,
    base: `${B2C_FLOW}/v2.0`,
    jwksUri: `${B2C_FLOW}/discovery/v2.0/keys`,
    id: () => ({ tfp: "B2C_1_signin" }),
    access: ({ client, scopes }) => (scopes.includes(client) ? { azp: client, tfp: "B2C_1_signin" } : "none"),
    scope: asked,
    logout: redirects,
  },
  clerk: {
    issuer: "https://clerk.example.com",
    jwksUri: "https://clerk.example.com/.well-known/jwks.json",
    access: () => "opaque",
    scope: asked,
    refreshes: always,
  },
  cognito: {
    issuer: "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_Example",
    id: () => ({ token_use: "id", "cognito:groups": ["staff"] }),
    access: (grant) => ({ aud: undefined, client_id: grant.client, token_use: "access", scope: asked(grant) }),
    refreshes: always,
    rejectsScope: (scope) => scope === "offline_access",
    logout: (query) => (query.client_id && query.logout_uri) || "error page",
  },
  dex: {
    issuer: "https://dex.example.com",
    id: dexClaims,
    access: dexClaims,
    rejectsScope: (scope) => !DEX_SCOPES.test(scope),
    logout: (query) => (query.id_token_hint ? redirects(query) : redirects(query) ? "error page" : "signed-out page"),
    introspect: (grant, kind) => {
      const { aud, ...ext } = dexClaims(grant);
      return { ...usual(grant), aud, ext, token_type: "Bearer", token_use: `${kind}_token` };
    },
  },
  // One registration is both the client and the API.
  entra: {
    issuer: `https://login.microsoftonline.com/${TENANT}/v2.0`,
    id: ({ scopes }) => (scopes.includes("profile") ? { oid: OID, tid: TENANT } : {}),
    access: (grant) => {
      const scp = entraApiScopes(grant).map((scope) => scope.split("/").at(-1));
      return scp.length ? { oid: OID, tid: TENANT, azp: grant.client, scp: scp.join(" ") } : { aud: "graph" };
    },
    scope: (grant) => entraApiScopes(grant).join(" ") || asked(grant),
    refuses: (_, form) => Boolean(form.refresh_token) && !form.scope?.includes("api://") && "invalid_request",
    logout: redirects,
  },
  google: {
    issuer: "https://accounts.google.com",
    id: ({ client }) => ({ azp: client, hd: "example.com" }),
    access: () => "opaque",
    scope: () => "openid https://www.googleapis.com/auth/userinfo.email",
    refreshes: ({ request }) => request.access_type === "offline",
    rejectsScope: (scope) => scope === "offline_access",
  },
  keycloak: {
    issuer: "https://sso.example.com/realms/corp",
    id: ({ client }) => ({ typ: "ID", azp: client }),
    access: ({ client }) => ({ typ: "Bearer", aud: "orders-api", azp: client, realm_access: { roles: ["staff"] } }),
    scope: asked,
    refreshes: always,
    hasPar: true,
    logout: redirects,
    introspect: (grant, kind) => ({ ...usual(grant), typ: kind === "access" ? "Bearer" : "Refresh", username: null }),
  },
  okta: {
    issuer: "https://example.okta.com/oauth2/default",
    access: ({ client, scopes }) => ({ aud: "api://default", cid: client, scp: scopes }),
    scope: asked,
    hasPar: true,
    refuses: (_, form, hasBasic) => hasBasic && "client_id" in form && "invalid_request",
    logout: (query) => (query.id_token_hint ? redirects(query) : "error page"),
    introspect: (grant, kind) => ({
      ...usual(grant),
      token_type: "Bearer",
      scope: asked(grant),
      aud: kind === "access" ? "api://default" : undefined,
    }),
  },
  // The client lacks the permission for PAR.
  openiddict: {
    issuer: "https://id.example.com/",
    id: ({ client }) => ({ azp: client, role: "editor" }),
    access: () => "encrypted",
    scope: asked,
    hasPar: true,
    refuses: (endpoint) => endpoint === "par" && "unauthorized_client",
    logout: redirects,
    introspect: (grant, kind) => ({
      ...usual(grant),
      token_usage: `${kind}_token`,
      ...(kind === "access" ? { token_type: "Bearer", aud: "orders-api", role: "editor" } : {}),
    }),
  },
  zitadel: {
    issuer: "https://example.zitadel.cloud",
    id: (grant) => ({ ...zitadelClaims(grant), azp: grant.client }),
    access: () => "opaque",
    logout: redirects,
    introspect: (grant, kind) =>
      kind === "access" ? { ...usual(grant), ...zitadelClaims(grant), token_type: "Bearer" } : { active: false },
  },
} satisfies Record<string, Vendor>;
