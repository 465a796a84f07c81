/** The filter with `login`, before a provider that can serve many users at once. */
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { RotatingProvider } from "../parts/rotating-provider.ts";
import type { Json } from "./bootstrap.ts";
import type { Reply, Sending } from "./client.ts";
import { LOGIN_SECRETS, loginConfig } from "./login.ts";
import { keep, type RigOptions, type Scope, type UpdatableRig, updatableRig } from "./rig.ts";
import { freePort } from "./server.ts";
import { NAVIGATION, Visitor } from "./visitor.ts";
import { many, until } from "./wait.ts";

export class User {
  readonly name = randomUUID();
  readonly browser = new Visitor();
  readonly #site: BusySite;

  constructor(site: BusySite) {
    this.#site = site;
  }

  /** Goes to the provider, and returns the address of the callback. */
  async startSignIn(): Promise<string> {
    const { status, headers, text } = await this.browser.fetch(this.#site.origin, { headers: NAVIGATION });
    assert.equal(status, 302, text);
    return this.#site.provider.authorize(headers.location ?? "", this.name);
  }

  /** A script's request. It fails if the application is told of another user. */
  async fetch(path = "/", sending: Sending = {}): Promise<Reply> {
    const reply = await this.browser.fetch(this.#site.origin + path, sending);
    if (reply.seen) assert.equal(reply.seen["x-identity-subject"], this.name);
    return reply;
  }
}

export interface BusySite {
  envoy: UpdatableRig;
  provider: RotatingProvider;
  origin: string;
  config: Json;
}

export async function startBusySite(
  scope: Scope,
  top: (provider: RotatingProvider) => Json = () => ({}),
  options: RigOptions = {},
): Promise<BusySite> {
  const provider = await keep(scope, new RotatingProvider().start());
  const port = await freePort();
  const origin = `http://localhost:${port}`;
  const config = loginConfig(provider.url, origin, top(provider));
  const envoy = await updatableRig(scope, config, {
    port,
    reaches: [provider],
    env: LOGIN_SECRETS,
    workers: 2,
    ...options,
  });
  return { envoy, provider, origin, config };
}

/** Signs users in with tokens of `life` seconds, and returns when the last token has lived `share` of that. */
export async function signInUsers(site: BusySite, count: number, life: number, share = 1): Promise<User[]> {
  site.provider.accessTokenLife = life;
  const users = await many(count, 8, async () => {
    const user = new User(site);
    const { status, text } = await user.browser.fetch(await user.startSignIn(), { headers: NAVIGATION });
    assert.equal(status, 302, text);
    return user;
  });
  site.provider.accessTokenLife = 3600;
  const aged = Date.now() + life * share * 1000;
  await until("the tokens have aged", () => Date.now() > aged, life * 1000 + 5000);
  return users;
}
