/** Takes docs/demo.png from a demo that runs on its usual ports. docs/guides/demo.md has the command. */
import { join } from "node:path";
import { newTab, startChromium } from "../parts/chromium.ts";
import { root } from "../rig/paths.ts";
import { ADMIN } from "./users.ts";

const cleanUps: (() => unknown)[] = [];
const scope = { after: (cleanUp: () => unknown): void => void cleanUps.unshift(cleanUp) };
try {
  const tab = await newTab(scope, await startChromium(scope));
  await tab.setViewportSize({ width: 900, height: 700 });
  await tab.goto("http://127.0.0.1:10001/orders");
  await tab.getByRole("button", { name: `Sign in as ${ADMIN}` }).press("Enter");
  await tab.getByRole("heading", { name: "Orders" }).waitFor();
  await tab.locator("body").screenshot({ path: join(root, "docs/demo.png") });
} finally {
  for (const cleanUp of cleanUps) await cleanUp();
}
