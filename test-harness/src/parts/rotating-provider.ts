/**
 * A provider that is cheap enough to serve thousands of sessions on a small machine. It offers PAR, its codes and
 * refresh tokens work once, and a test chooses how slow each endpoint is and how large the tokens are.
 */
import { randomBytes, randomUUID } from "node:crypto";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { DISCOVERY, json, KeyServer } from "../rig/key-server.ts";
import { type Claims, now } from "../rig/tokens.ts";
import { WEB_CLIENT } from "./provider.ts";

type Operation = "push" | "code" | "refresh" | "revoke";

export class RotatingProvider extends KeyServer {
  /** In seconds. */
  accessTokenLife = 3600;
  /** About the size of a session's cookies, too. */
  accessTokenBytes = 32;
  /** The provider acts at once, and answers after so many milliseconds or when the promise resolves. */
  readonly delays: Partial<Record<Operation, number | Promise<unknown>>> = {};
  readonly received = { push: 0, code: 0, refresh: 0, revoke: 0 };
  /** The answers that found their connection still open. */
  readonly answered = { push: 0, code: 0, refresh: 0, revoke: 0 };
  /** How often a refresh token came that was spent or revoked. */
  reuses = 0;
  readonly #pushed = new Map<string, URLSearchParams>();
  readonly #codes = new Map<string, Claims>();
  readonly #refreshTokens = new Map<string, Claims>();

  constructor() {
    super();
    this.handlers.set(DISCOVERY, (...call) =>
      json({
        issuer: this.url,
        jwks_uri: `${this.url}/jwks`,
        authorization_endpoint: `${this.url}/authorize`,
        token_endpoint: `${this.url}/token`,
        pushed_authorization_request_endpoint: `${this.url}/par`,
        revocation_endpoint: `${this.url}/revoke`,
      })(...call),
    );
    this.#serve("/par", (form) => ["push", this.#push(form)]);
    this.#serve("/token", (form) =>
      form.has("code") ? ["code", this.#exchange(form)] : ["refresh", this.#refresh(form)],
    );
    this.#serve("/revoke", (form) => {
      this.#refreshTokens.delete(form.get("token") ?? "");
      return ["revoke", {}];
    });
  }

  /** Signs the user in for the authorization request at this address, and returns the address of the callback. */
  authorize(location: string, sub: string): string {
    const request = take(this.#pushed, new URL(location).searchParams.get("request_uri"));
    if (!request) throw new Error("that request was not pushed");
    const code = randomUUID();
    this.#codes.set(code, { sub, nonce: request.get("nonce") });
    return `${request.get("redirect_uri")}?code=${code}&state=${request.get("state")}`;
  }

  #serve(path: string, act: (form: URLSearchParams) => [Operation, Claims | undefined]): void {
    this.handlers.set(path, async (response, request) => {
      const form = await text(request).catch(() => undefined);
      if (form === undefined) return;
      const [operation, answer] = act(new URLSearchParams(form));
      this.received[operation]++;
      const delay = this.delays[operation];
      await (typeof delay === "number" ? sleep(delay, undefined, { ref: false }) : delay);
      if (response.destroyed) return;
      this.answered[operation]++;
      response.writeHead(answer ? 200 : 400, { "content-type": "application/json" });
      response.end(JSON.stringify(answer ?? { error: "invalid_grant" }));
    });
  }

  #push(form: URLSearchParams): Claims {
    const request_uri = `urn:request:${randomUUID()}`;
    this.#pushed.set(request_uri, form);
    return { request_uri, expires_in: 60 };
  }

  #exchange(form: URLSearchParams): Claims | undefined {
    const user = take(this.#codes, form.get("code"));
    return user && this.#tokens(user);
  }

  #refresh(form: URLSearchParams): Claims | undefined {
    const user = take(this.#refreshTokens, form.get("refresh_token"));
    if (!user) this.reuses++;
    return user && this.#tokens(user);
  }

  #tokens(user: Claims): Claims {
    const refresh_token = randomUUID();
    this.#refreshTokens.set(refresh_token, user);
    return {
      token_type: "Bearer",
      access_token: randomBytes((this.accessTokenBytes * 3) / 4).toString("base64url"),
      expires_in: this.accessTokenLife,
      refresh_token,
      id_token: this.token({ ...user, aud: WEB_CLIENT, exp: now() + 3600 }),
    };
  }
}

function take<T>(map: Map<string, T>, key: string | null): T | undefined {
  const value = map.get(key ?? "");
  map.delete(key ?? "");
  return value;
}
