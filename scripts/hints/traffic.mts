/** The requests that the module is laid out for: admitted ones, with each kind of credential, new and repeated. */
import { createECDH, createHash } from "node:crypto";
import { type Headers, Host, NOW, PEER, type Traffic } from "./host.mts";

const [ISSUER, ORIGIN, PATH] = ["https://id.example.com/", "https://app.example.com", "/orders/42"];

const noise = (seed: unknown, outputLength: number): Buffer =>
  createHash("shake256", { outputLength }).update(`${seed}`).digest();
const sha256 = (text: string): Buffer => createHash("sha256").update(text).digest();
const base64 = (bytes: Buffer | string): string => Buffer.from(bytes).toString("base64url");

const curve = createECDH("prime256v1");
curve.setPrivateKey(noise("key", 32));
const point = curve.getPublicKey();
const EC = { crv: "P-256", kty: "EC", x: base64(point.subarray(1, 33)), y: base64(point.subarray(33)) };
const RSA = { kty: "RSA", n: base64(Buffer.alloc(256, 0xc1)), e: "AQAB" };
/** The key is the curve's base point. */
const ED25519 = { kty: "OKP", crv: "Ed25519", kid: "EdDSA", x: base64(Buffer.alloc(32, 0x66).fill(0x58, 0, 1)) };
const JWKS = { keys: Object.entries({ RS256: RSA, ES256: EC }).map(([kid, key]) => ({ ...key, kid })) };

function jws(header: { alg: string } & Record<string, unknown>, claims: unknown): string {
  const signed = [header, claims].map((part) => base64(JSON.stringify(part))).join(".");
  // With these bytes at zero, the numbers of each kind of signature are in range.
  const signature = noise(signed, header.alg.match(/^[RP]S/) ? 256 : 64)
    .fill(0, 0, 1)
    .fill(0, 63, 64);
  return `${signed}.${base64(signature)}`;
}

/** Lengths vary, so that no loop is laid out for one of them. */
function claims(n: number): Record<string, unknown> {
  const text = (name: string, least: number): string => base64(noise(name + n, least + (n % 23)));
  const ofUser = { nbf: NOW, sid: text("sid", 9), name: "A User", tenant: "acme", amr: ["pwd"], email_verified: true };
  return {
    iss: ISSUER,
    aud: n % 3 ? "api" : ["api", "other"],
    sub: text("sub", 6),
    jti: text("jti", 12),
    iat: NOW,
    exp: NOW + 600,
    [n % 5 ? "client_id" : "azp"]: text("client", 3),
    email: `${text("email", 3)}@example.com`,
    roles: ["viewer", "editor", "admin"].slice(n % 3),
    scope: "read write",
    ...(n % 2 ? ofUser : {}),
  };
}

function token(n: number, more = {}): string {
  const alg = n % 7 < 4 ? "RS256" : "ES256";
  return jws({ alg, kid: alg, typ: n % 2 ? "JWT" : "at+jwt" }, { ...claims(n), ...more });
}

export function request(credential: Record<string, string>, path = PATH, method = "GET"): Headers {
  return Object.entries({
    ":authority": new URL(ORIGIN).host,
    ":path": path,
    ":method": method,
    ":scheme": "https",
    "user-agent": "a-client/1.0",
    accept: "application/json",
    "x-forwarded-proto": "https",
    "x-request-id": noise("id", 18).toString("hex"),
    ...credential,
  });
}

const bearer = (token: string): Record<string, string> => ({ authorization: `Bearer ${token}` });
/** Every other request repeats one of a few credentials. */
const newOrRepeated = (n: number): number => (n % 2 ? n >> 1 : n % 46);
const key = (n: number): string => `sk_live_${noise(n, 8).toString("hex")}_${noise(n, 32).toString("hex")}`;
const record = (n: number): Record<string, unknown> => ({
  id: key(n).slice(8, 24),
  owner: "billing",
  hash: `sha256:${sha256(key(n)).toString("hex")}`,
});

function proven(n: number): Headers {
  const bound = token(1, { cnf: { jkt: base64(sha256(JSON.stringify(EC))) } });
  const proof = { htm: "GET", htu: ORIGIN + PATH, iat: NOW, jti: base64(noise(n, 16)), ath: base64(sha256(bound)) };
  return request({ authorization: `DPoP ${bound}`, dpop: jws({ alg: "ES256", typ: "dpop+jwt", jwk: EC }, proof) });
}

function signIn(host: Host, user: { nonce?: string | null }): string {
  const visit = (path: string, cookie: string): Headers =>
    host.send(request({ "sec-fetch-mode": "navigate", cookie }, path)) ?? [];
  const cookies = (reply: Headers): string =>
    reply.flatMap(([name, value]) => (name === "set-cookie" && value.match(/^[^=]+=[^;]+/)) || []).join("; ");
  const left = visit(PATH, "");
  const sent = new URL(new Map(left).get("location") ?? "").searchParams;
  user.nonce = sent.get("nonce");
  const callback = new URL(sent.get("redirect_uri") ?? "").pathname;
  return cookies(visit(`${callback}?code=a&state=${sent.get("state")}`, cookies(left)));
}

const issuer = { issuer: ISSUER, audiences: ["api"] };

/** `user` is what the provider adds to an ID token. */
function start(module: WebAssembly.Module, config: unknown, user = {}): Host {
  const endpoints = { authorization_endpoint: `${ISSUER}authorize`, token_endpoint: `${ISSUER}token` };
  const answers: Record<string, () => unknown> = {
    "/.well-known/openid-configuration": () => ({ issuer: ISSUER, jwks_uri: `${ISSUER}jwks`, ...endpoints }),
    "/jwks": () => JWKS,
    "/introspect": () => ({ active: true, ...claims(0) }),
    "/token": () => ({
      token_type: "Bearer",
      expires_in: 600,
      access_token: token(1),
      refresh_token: "r",
      id_token: token(1, { aud: "web", ...user }),
    }),
  };
  return new Host(module, config, (path) => answers[path]?.());
}

/** Bearer tokens and API keys. */
export function* mainTraffic(module: WebAssembly.Module): Traffic {
  const host = start(module, { issuers: [{ ...issuer, jwks: JWKS }], limits: { cache_bytes: 1 << 17 } });
  yield { host, request: (n) => request(bearer(token(n % 23))) };
  yield { host, request: (n) => request(bearer(token(newOrRepeated(n)))) };

  const routes = [
    { path: "/healthz", auth: "public" },
    { prefix: "/orders", methods: ["POST"], scopes: ["write"] },
    { path: "/orders/{id}", scopes: ["read"] },
  ];
  yield {
    host: start(module, { issuers: [issuer], routes, unmatched: "deny" }),
    request: (n) => request(bearer(token(newOrRepeated(n))), n % 3 ? PATH : `${PATH}?page=2`, n % 5 ? "GET" : "POST"),
  };

  const keys = [0, 1, 2].map(record);
  yield { host: start(module, { api_keys: { keys } }), request: (n) => request({ "x-api-key": key(n % keys.length) }) };
}

/** The signatures that the module verifies or makes, and fetched lists. Each takes long, so a few are enough. */
export function* slowTraffic(module: WebAssembly.Module): Traffic {
  const count = 8;
  // A wrong signature takes as much work as a right one, so these tokens need no private key.
  const keys = [{ ...RSA, kid: "PS256" }, { ...EC, kid: "ES256" }, ED25519];
  const host = start(module, { issuers: [{ ...issuer, jwks: { keys } }], verifier: "portable" });
  for (const { kid } of keys) {
    const forged = (n: number): string => jws({ alg: kid, kid }, claims(n));
    yield { host, request: (n) => request(bearer(forged(n))), count, deniedFor: "bad_signature" };
  }

  const assertion = { issuer: ORIGIN, audience: "mesh", key_env: "SIGNING_KEY" };
  yield { host: start(module, { issuers: [issuer], assertion }), request: (n) => request(bearer(token(n))), count };

  let length = 100;
  const lists = { api_keys: { url: `${ISSUER}keys` }, revoked: { url: `${ISSUER}revoked` } };
  const fetching = new Host(module, lists, (path) => {
    const keys = Array.from({ length: length++ }, (_, n) => record(n));
    return path === "/keys" ? { keys } : { token_ids: keys.map(({ id }) => id) };
  });
  const afterChange = (n: number): Headers => {
    fetching.pass(3600);
    return request({ "x-api-key": key(n) });
  };
  yield { host: fetching, request: afterChange, count };
}

/** These get hints only for the branches that no earlier traffic reaches. */
export function* otherTraffic(module: WebAssembly.Module): Traffic {
  const [client, user] = [{ client_id: "web", client_secret_env: "SECRET" }, {}];

  const limit = { requests: 1e6, per: "1m" };
  yield { host: start(module, { issuers: [issuer], dpop: { origins: [ORIGIN] }, rate_limit: limit }), request: proven };

  const introspection = { ...client, url: `${ISSUER}introspect` };
  yield {
    host: start(module, { issuers: [{ ...issuer, introspection }] }),
    request: (n) => request(bearer(base64(noise(n % 3, 32)))),
  };

  const host = start(
    module,
    { issuers: [issuer], login: { ...client, origins: [ORIGIN], cookie_secret_env: "SECRET" } },
    user,
  );
  const cookie = signIn(host, user);
  yield { host, request: (n) => request({ cookie: n % 2 ? cookie : `theme=dark; ${cookie}` }) };

  yield { host: start(module, { routes: [{ accept: "mtls", peers: PEER }] }), request: () => request({}) };

  const assertion = { issuer: ORIGIN, audience: "mesh", key_env: "SIGNING_KEY" };
  const upstream_authorization = { exchange: { ...client, audience: "stock" } };
  yield {
    host: start(module, { issuers: [issuer], assertion, upstream_authorization }),
    request: (n) => request(bearer(token(2 + (n % 23)))),
  };
}
