/** The demo's second Envoy, which signs a browser in. */
import { randomBytes } from "node:crypto";
import { Envoy } from "../parts/envoy.ts";
import { CLIENT_SECRET, USER } from "../parts/provider.ts";
import type { Reply } from "../rig/client.ts";
import { example } from "../rig/examples.ts";
import { Visitor } from "../rig/visitor.ts";

export const FILE = "envoy/demo-login.yaml";

export function startLogin(ports: Record<number, number>): Promise<Envoy> {
  const env = { WEB_SECRET: CLIENT_SECRET, COOKIE_SECRET: randomBytes(32).toString("base64") };
  return Envoy.start(example(FILE, ports), { workers: 2, env });
}

/** Opens the page and signs in as a person does. Returns the application's JSON for a request with the new session. */
export async function walk(page: string): Promise<Reply> {
  const visitor = new Visitor();
  const show = (): void => {
    for (const { url, status } of visitor.trail) console.log(`  ${url.origin}${url.pathname} -> ${status}`);
  };
  const form = await visitor.open(page);
  show();
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  const { url } = await visitor.open(form.url, { method: "POST", headers, body: `user=${USER}` });
  show();
  return visitor.fetch(url);
}
