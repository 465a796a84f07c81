/** The requests that the demo prints in the terminal, and the result that each request must have. */
import { styleText } from "node:util";
import { type Sending, send } from "../rig/client.ts";
import { decode } from "../rig/tokens.ts";
import { FILE, walk } from "./login.ts";

export const KEY = "demo:try-claimgate";

export interface Stops {
  /** The loopback port of the Envoy for tokens and API keys. */
  port: number;
  /** The origin of the Envoy for browsers. */
  site: string;
  /** The provider's token for `demo-client`. */
  token: string;
  hasOpa: boolean;
}

/** Prints the tour, and returns how many things went wrong. */
export async function tour({ port, site, token, hasOpa }: Stops): Promise<number> {
  let wrong = 0;

  async function step(
    title: string,
    expected: number,
    path: string,
    sending: Sending = {},
  ): Promise<Record<string, string>> {
    const { status, headers, seen = {}, text } = await send(port, path, sending);
    console.log(
      `\n${styleText("bold", title)}\n  ${sending.method ?? "GET"} ${path} -> ${styleText(status === 200 ? "green" : "yellow", `${status}`)}`,
    );
    if (status === 200) {
      console.log("  The application received these headers:");
      for (const [name, value] of Object.entries(seen).filter(([name]) => /identity|api-key/.test(name))) {
        console.log(
          `    ${name}: ${name.endsWith("envelope") ? `base64url of ${JSON.stringify(decode(value))}` : value}`,
        );
      }
    } else {
      for (const [name, value] of Object.entries(headers).filter(([name]) =>
        /^(www-auth|retry-after|ratelimit)/.test(name),
      )) {
        console.log(`    ${name}: ${value}`);
      }
      console.log(`    ${text}`);
    }
    expect(status === expected, `the status should be ${expected}`);
    return seen;
  }

  function expect(isMet: boolean, what: string): void {
    if (isMet) return;
    wrong++;
    console.log(styleText("red", `  Unexpected result: ${what}.`));
  }

  const withKey = { headers: { "x-api-key": KEY } };

  await step("A request without a token or an API key is denied", 401, "/orders");
  const user = await step(
    "A request with a valid JWT is allowed, and its forged x-identity-roles header is removed",
    200,
    "/orders",
    {
      token,
      headers: { "x-identity-roles": "admin" },
    },
  );
  expect(
    user["x-identity-subject"] === "demo-client" && user["x-identity-roles"] === "viewer",
    "the identity should come from the token",
  );
  const service = await step(
    "A request with an API key gets the same identity headers, and the key is removed",
    200,
    "/orders",
    withKey,
  );
  expect(
    service["x-identity-subject"] === "billing" && !("x-api-key" in service),
    "the application should receive the key's owner, but not the key",
  );
  await step("A POST is denied, because the token does not have the scope orders:write", 403, "/orders", {
    method: "POST",
    token,
  });
  for (let n = 0; n < 3; n++)
    expect((await send(port, "/search", withKey)).status === 200, "the first three searches should be allowed");
  await step("The fourth search in one minute exceeds the rate limit", 429, "/search", withKey);
  if (hasOpa) {
    await step("OPA allows a request for the data of the caller's own tenant", 200, "/tenants/acme/orders", { token });
    await step("OPA denies a request for the data of another tenant", 403, "/tenants/other/orders", { token });
  }

  console.log(`\n${styleText("bold", `A browser signs in through a second Envoy, which runs ${FILE}`)}`);
  const { seen: person = {} } = await walk(`${site}/orders`);
  console.log("  The application received these headers:");
  for (const name of ["method", "subject", "email"])
    console.log(`    x-identity-${name}: ${person[`x-identity-${name}`]}`);
  expect(person["x-identity-method"] === "session", "the login should create a session");

  return wrong;
}
