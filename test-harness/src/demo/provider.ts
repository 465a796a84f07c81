/** The demo's identity provider: the tests' provider, with two users and with pages for a person. */
import type { IncomingMessage, ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import type Provider from "oidc-provider";
import { type Configuration, errors, type KoaContextWithOIDC } from "oidc-provider";
import { OpenIdProvider } from "../parts/provider.ts";
import { PAGE_HEADERS, type Page, render, sendPage } from "./page.ts";
import * as pages from "./provider-pages.ts";
import { findUser } from "./users.ts";

type Context = Pick<KoaContextWithOIDC, "status" | "body" | "set">;

export class DemoProvider extends OpenIdProvider {
  /** A sign-in page works for this many seconds. */
  interactionLife = 600;
  readonly #home: string;

  /** `site` is the origin of the Envoy that signs browsers in. */
  constructor(site: string) {
    super([site]);
    this.#home = `${site}/orders`;
  }

  protected override configuration(): Configuration {
    const base = super.configuration();
    return {
      ...base,
      findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId, email: emailOf(accountId) }) }),
      extraTokenClaims: (context, token) => {
        const user = "accountId" in token ? findUser(token.accountId) : undefined;
        if (!user) return base.extraTokenClaims?.(context, token);
        return { email: emailOf(user.id), roles: user.roles, tenant: "acme" };
      },
      ttl: { ...base.ttl, Interaction: () => this.interactionLife },
      // The default pages of oidc-provider load a font from the internet, and have no link to the application.
      renderError: (context, { error, error_description }, cause) =>
        show(context, this.#errorPage(context, cause, [error, error_description].filter(Boolean).join(": "))),
      features: {
        ...base.features,
        // The default policy prints a notice in the demo's terminal at the first logout.
        revocation: { enabled: true, allowedPolicy: (_, client, token) => token.clientId === client.clientId },
        rpInitiatedLogout: {
          logoutSource: (context, form) => show(context, pages.confirmSignOut(form)),
          postLogoutSuccessSource: async (context) => {
            const user = await signedInUser(context.oidc.provider, context.req, context.res);
            show(context, pages.signOutFinished(this.#home, user));
          },
        },
      },
    };
  }

  protected override extend(provider: Provider): void {
    provider.use(async (context, next) => {
      if (context.path === "/") return show(context, pages.welcome(this.#home));
      // The hint is an ID token, which would stay in the address bar and the history. A restarted provider would also
      // reject it. The `client_id` is enough to find the way back to the application.
      if (context.path === "/session/end" && context.query.id_token_hint && context.query.client_id) {
        const query = new URLSearchParams(context.querystring);
        query.delete("id_token_hint");
        return context.redirect(`${context.path}?${query}`);
      }
      await next();
      restyleForwarding(context);
      // An unknown path or method does not reach `renderError`.
      if (context.status >= 400 && !context.body && context.accepts("json", "html") === "html")
        show(context, pages.failure(this.#home, context.status, `${context.method} ${context.path}`));
    });
  }

  protected override async interact(
    provider: Provider,
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<void> {
    const form = new URLSearchParams(await text(request));
    try {
      await this.#signIn(provider, request, response, form);
    } catch (error) {
      if (!(error instanceof errors.SessionNotFound))
        return sendPage(response, pages.failure(this.#home, 500, String(error)));
      const user = await signedInUser(provider, request, response);
      // If the form was sent twice, the first submission has already signed this user in.
      if (user === form.get("user")) response.writeHead(303, { location: this.#home }).end();
      else sendPage(response, pages.signInGone(this.#home, user));
    }
  }

  async #signIn(
    provider: Provider,
    request: IncomingMessage,
    response: ServerResponse,
    form: URLSearchParams,
  ): Promise<void> {
    const { params } = await provider.interactionDetails(request, response);
    if (request.method !== "POST") return sendPage(response, pages.signIn());
    if (form.has("cancel")) {
      const result = { error: "access_denied", error_description: "You cancelled the login." };
      return provider.interactionFinished(request, response, result);
    }
    const user = findUser(form.get("user"));
    if (!user) return sendPage(response, pages.failure(this.#home, 400, "The demo has no user with this name."));
    await provider.interactionFinished(request, response, await this.approve(provider, params, user.id));
  }

  #errorPage({ oidc, status }: KoaContextWithOIDC, cause: Error, detail: string): Page {
    if (cause instanceof errors.SessionNotFound) return pages.signInGone(this.#home, oidc.session?.accountId);
    if (oidc.route === "end_session_confirm" && status === 400) return pages.signOutGone(this.#home);
    return pages.failure(this.#home, status, detail);
  }
}

function emailOf(id: string): string {
  return `${id}@example.com`;
}

function show(context: Context, page: Page): void {
  context.status = page.status;
  context.set(PAGE_HEADERS);
  context.body = render(page);
}

async function signedInUser(
  provider: Provider,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<string | undefined> {
  return (await provider.Session.get(provider.createContext(request, response))).accountId;
}

/** oidc-provider has no setting for its self-submitting form, which is a white page even in dark mode. */
function restyleForwarding(context: Context): void {
  if (typeof context.body !== "string") return;
  const [, action, fields] = /<form method="post" action="([^"]*)">(.*?)<noscript>/s.exec(context.body) ?? [];
  if (action && fields) show(context, pages.forwarding(context.status, action, fields));
}
