/** Real Chromium. Names under .test lead to loopback, and no other name resolves. */
import { type Browser, chromium, type LaunchOptions, type Page } from "playwright-core";
import { tool } from "../rig/paths.ts";
import type { Scope } from "../rig/rig.ts";

export async function startChromium(
  scope: Scope,
  rules = "MAP *.test 127.0.0.1",
  options: LaunchOptions = {},
): Promise<Browser> {
  const browser = await chromium.launch({
    ...options,
    executablePath: tool("CHROMIUM"),
    args: [
      "--no-proxy-server",
      `--host-resolver-rules=${rules}, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost`,
    ],
  });
  scope.after(() => browser.close());
  return browser;
}

/** A tab of a new profile. */
export async function newTab(scope: Scope, browser: Browser): Promise<Page> {
  const profile = await browser.newContext({ ignoreHTTPSErrors: true });
  scope.after(() => profile.close());
  return profile.newPage();
}

/** The request that the echo application shows in this tab. */
export async function echoed(tab: Page): Promise<{ url: string; headers: Record<string, string> }> {
  return JSON.parse(await tab.locator("pre").innerText());
}
