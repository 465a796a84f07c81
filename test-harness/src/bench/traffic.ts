/** The tokens and requests that arms get. */
import { randomUUID } from "node:crypto";
import { type Claims, now, Signer } from "../rig/tokens.ts";

export const PATH = "/orders/12345/items";

/** Paths of 15 KB, with the status that each gets without a credential. */
export const LONG_PATHS = {
  "long path with every oddity": { path: "/a/%2e%2e/b;c//d%5c%252e".repeat(625), status: 400 },
  "long path just within the limit": { path: `/files/a${"a%255c".repeat(2500)}`, status: 401 },
};

/** Beside `iss`, `aud`, `sub`, `iat`, `exp` and `jti`. */
const SMALL = {
  client_id: "storefront",
  email: "user@example.com",
  roles: ["viewer", "editor"],
  scope: "orders:read orders:write",
};
/** With what providers usually add to a user's token: about 700 signed bytes. */
export const CLAIMS = {
  ...SMALL,
  tenant: "acme",
  nbf: now(),
  auth_time: now(),
  sid: randomUUID(),
  acr: "1",
  amr: ["pwd", "mfa"],
  email_verified: true,
  name: "Example User",
  preferred_username: "example-user",
};
export const SIZES: Record<string, Claims> = { "10 claims": SMALL, "19 claims": CLAIMS };

export function http(headers: Record<string, string>, path = PATH): string {
  const all = { host: "api.example.com", "user-agent": "claimgate-load", accept: "application/json", ...headers };
  return `GET ${path} HTTP/1.1\r\n${Object.entries(all)
    .map(([name, value]) => `${name}: ${value}\r\n`)
    .join("")}\r\n`;
}

export const bearer = (token: string, path?: string): string => http({ authorization: `Bearer ${token}` }, path);

/** Arms that share one of these get the same tokens in the same order. */
export function distinct(signer: Signer, claims: Claims = CLAIMS, header: Claims = {}): (n: number) => string {
  const requests: string[] = [];
  return (n) => {
    requests[n] ??= bearer(signer.token({ sub: randomUUID(), ...claims }, header));
    return requests[n];
  };
}

const signers = new Map<string, Signer>();
export function signerOf(alg: string): Signer {
  return signers.get(alg) ?? (signers.set(alg, new Signer(alg)).get(alg) as Signer);
}
