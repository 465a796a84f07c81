/** A real OpenID provider (oidc-provider), set up to issue JWT access tokens. It signs everyone in as `demo-user`. */
import { randomUUID } from "node:crypto";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import Provider, {
  type ClientMetadata,
  type Configuration,
  type InteractionResults,
  type UnknownObject,
} from "oidc-provider";
import { Loopback } from "../rig/server.ts";
import { AUDIENCE, type Claims, Signer } from "../rig/tokens.ts";

export const CLIENT_SECRET = "demo-secret";
export const REDIRECT_URI = "http://127.0.0.1/callback";
export const WEB_CLIENT = "web";
/** The same without PAR, for proxies that have none. */
export const PEER_CLIENT = "peer";
export const USER = "demo-user";

const SCOPES = ["orders:read", "orders:write", "mcp:read", "mcp:write"];
/** The resource of clients that name none. Its tokens have the audience `orders-api`. */
const ORDERS = "urn:example:orders";

/** What an upstream directory knows of each subject. */
const DIRECTORY: Record<string, Claims> = {
  [USER]: { email: "demo-user@example.com", roles: ["viewer"], tenant: "acme" },
  "demo-client": { email: "demo-client@example.com", roles: ["viewer"], tenant: "acme" },
  "billing-service": {
    organizations: [
      { id: "acme", role: "member" },
      { id: "payments", role: "admin" },
    ],
  },
};

function service(client_id: string): ClientMetadata {
  return {
    client_id,
    client_secret: CLIENT_SECRET,
    grant_types: ["client_credentials"],
    redirect_uris: [],
    response_types: [],
  };
}

const WEB_APP: ClientMetadata = {
  client_id: "web-app",
  token_endpoint_auth_method: "none",
  grant_types: ["authorization_code", "refresh_token"],
  redirect_uris: [REDIRECT_URI],
  require_pushed_authorization_requests: true,
};

/** The client that `login` uses. It must push its requests, and its refresh tokens work once. */
function webClients(origins: string[]): ClientMetadata[] {
  const client = {
    client_id: WEB_CLIENT,
    client_secret: CLIENT_SECRET,
    grant_types: ["authorization_code", "refresh_token"],
    redirect_uris: origins.map((origin) => `${origin}/oauth2/callback`),
    post_logout_redirect_uris: origins.map((origin) => `${origin}/oauth2/logout`),
  };
  return [
    { ...client, require_pushed_authorization_requests: true },
    { ...client, client_id: PEER_CLIENT },
  ];
}

export class OpenIdProvider extends Loopback {
  /** What the user of `WEB_CLIENT` does: nothing is asked, a button is shown, or the user says no. */
  user: "agrees" | "clicks" | "declines" = "agrees";
  /** The strongest sign-in that the user has. */
  acr = "silver";
  /** In the user's ID token, and in a client's own access token. */
  groups: string[] | undefined;
  /** What ID tokens get in place of the nonce that was sent. */
  nonce: string | undefined;
  /** Runs before each request of this path. */
  readonly hooks = new Map<string, () => Promise<unknown>>();
  /** The grant type of each token request that succeeded. */
  readonly grants: string[] = [];
  /** Where users reach it, if not on loopback. */
  issuer: string | undefined;
  readonly #origins: string[];
  /** In seconds. */
  accessTokenLife = 3600;
  accessTokenFormat: "jwt" | "opaque" = "jwt";
  #provider: Provider | undefined;

  /** `origins` are those at which `WEB_CLIENT` runs. */
  constructor(origins: string[] = [], server: Server = createServer({ keepAliveTimeout: 0, maxHeaderSize: 1 << 18 })) {
    super(server);
    this.#origins = origins;
  }

  override async start(port?: number): Promise<this> {
    await super.start(port);
    return this.serve();
  }

  /** For a server that listens already. */
  serve(): this {
    if (this.#provider) return this;
    const provider = new Provider(this.issuer ?? this.url, this.configuration());
    provider.on("grant.success", ({ oidc }) => this.grants.push(String(oidc.params?.grant_type)));
    provider.on("authorization.accepted", ({ oidc }) => {
      if (this.nonce && oidc.params) oidc.params.nonce = this.nonce;
    });
    this.extend?.(provider);
    const handle = provider.callback();
    this.#provider = provider;
    this.server.on("request", async (request: IncomingMessage, response: ServerResponse) => {
      await this.hooks.get(request.url ?? "")?.();
      if (!request.url?.startsWith("/interaction/")) return handle(request, response);
      return this.interact(provider, request, response).catch((error: Error) =>
        response.writeHead(500).end(error.message),
      );
    });
    return this;
  }

  /** An access token by client credentials. */
  async token(client = "demo-client", scope = "orders:read"): Promise<string> {
    const response = await this.post("/token", client, { grant_type: "client_credentials", scope });
    return ((await response.json()) as { access_token: string }).access_token;
  }

  async post(path: string, client: string, form: Record<string, string>): Promise<Response> {
    const headers = { authorization: `Basic ${btoa(`${client}:${CLIENT_SECRET}`)}` };
    const response = await fetch(this.url + path, { method: "POST", headers, body: new URLSearchParams(form) });
    if (!response.ok) throw new Error(`the provider refused ${path}: ${await response.text()}`);
    return response;
  }

  /** Lets a subclass add middleware before the provider serves its first request. */
  protected extend?(provider: Provider): void;

  protected configuration(): Configuration {
    const life = (): number => this.accessTokenLife;
    return {
      clients: [
        service("demo-client"),
        service("billing-service"),
        service("stranger"),
        service(AUDIENCE),
        WEB_APP,
        ...(this.#origins.length ? webClients(this.#origins) : []),
      ],
      acrValues: ["silver", "gold"],
      claims: { openid: ["sub", "groups"], email: ["email"], profile: ["name"] },
      rotateRefreshToken: ({ oidc }) =>
        oidc.client?.clientId === WEB_CLIENT || oidc.client?.clientAuthMethod === "none",
      jwks: { keys: [{ ...new Signer().privateKey.export({ format: "jwk" }), kid: randomUUID(), use: "sig" }] },
      cookies: { keys: [randomUUID()] },
      scopes: ["openid", "offline_access", ...SCOPES],
      discovery: { agent_auth: { register_uri: `${this.url}/reg`, identity_types_supported: ["anonymous"] } },
      // MCP clients register with the first scopes that they need, and must be able to ask for more later.
      extraClientMetadata: {
        properties: ["scope"],
        validator: (_context, _name, _value, client) => void delete client.scope,
      },
      findAccount: (_, accountId) => ({
        accountId,
        claims: () => ({ sub: accountId, name: "Demo User", email: `${accountId}@example.com`, groups: this.groups }),
      }),
      extraTokenClaims: (_, token) =>
        "accountId" in token && token.accountId
          ? DIRECTORY[token.accountId]
          : { ...DIRECTORY[token.clientId ?? ""], groups: this.groups },
      issueRefreshToken: (_, client) => client.grantTypeAllowed("refresh_token"),
      ttl: {
        AccessToken: life,
        ClientCredentials: life,
        IdToken: 3600,
        RefreshToken: 3600,
        Grant: 3600,
        Session: 3600,
        Interaction: 600,
      },
      features: {
        clientCredentials: { enabled: true },
        devInteractions: { enabled: false },
        introspection: { enabled: true, allowedPolicy: (_, client) => client.clientId === AUDIENCE },
        revocation: { enabled: true },
        rpInitiatedLogout: {
          logoutSource: (context, form) => {
            context.body = page(
              "Sign out of the provider?",
              `${form}<button form="op.logoutForm" name="logout" value="yes">Yes, sign out</button>`,
            );
          },
        },
        registration: { enabled: true },
        resourceIndicators: {
          defaultResource: () => ORDERS,
          useGrantedResource: () => true,
          getResourceServerInfo: (_, resource) => ({
            audience: resource === ORDERS ? AUDIENCE : resource,
            scope: SCOPES.join(" "),
            accessTokenFormat: this.accessTokenFormat,
          }),
        },
      },
    };
  }

  /** Stands in for the login and consent pages: the user signs in, and grants what is asked. */
  protected async interact(provider: Provider, request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { params } = await provider.interactionDetails(request, response);
    const user = params.client_id === WEB_CLIENT ? this.user : "agrees";
    if (user === "clicks" && request.method === "GET") {
      response.setHeader("content-type", "text/html");
      return void response.end(
        page("The demo's identity provider", `<form method="post"><button>Sign in as ${USER}</button></form>`),
      );
    }
    if (user === "declines") {
      const error_description = "The user said <script>alert(1)</script> no";
      return provider.interactionFinished(request, response, { error: "access_denied", error_description });
    }
    await provider.interactionFinished(request, response, await this.approve(provider, params, USER));
  }

  /** Returns the result of an interaction in which this user signs in and grants everything that the client asks for. */
  protected async approve(provider: Provider, params: UnknownObject, accountId: string): Promise<InteractionResults> {
    const grant = new provider.Grant({ accountId, clientId: String(params.client_id) });
    grant.addOIDCScope(String(params.scope));
    grant.addResourceScope(String(params.resource ?? ORDERS), String(params.scope));
    return { login: { accountId, acr: this.acr }, consent: { grantId: await grant.save() } };
  }
}

function page(title: string, content: string): string {
  return `<!doctype html><html lang="en"><title>${title}</title><h1>${title}</h1>${content}</html>`;
}

/** Follows an authorization request as a browser would, and returns the URL that the client is called back at. */
export async function authorize(start: URL): Promise<URL> {
  const cookies = new Map<string, string>();
  let url = start;
  for (let hops = 0; hops < 10; hops++) {
    if (url.searchParams.has("error")) throw new Error(`the provider refused: ${url.search}`);
    if (url.href.startsWith(REDIRECT_URI)) return url;
    const response = await fetch(url, { redirect: "manual", headers: { cookie: [...cookies.values()].join("; ") } });
    for (const [pair = ""] of response.headers.getSetCookie().map((cookie) => cookie.split(";"))) {
      cookies.set(pair.slice(0, pair.indexOf("=")), pair);
    }
    const location = response.headers.get("location");
    if (!location) throw new Error(`the provider stopped with ${response.status}: ${await response.text()}`);
    url = new URL(location, url);
  }
  throw new Error("the provider keeps redirecting");
}

if (import.meta.main) await new OpenIdProvider().start(Number(process.argv[2]));
