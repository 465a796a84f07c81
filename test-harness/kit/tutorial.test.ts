// The tutorial uses fixed ports, so it runs in a network namespace of its own.
import { dirname } from "node:path";
import { test } from "node:test";
import "../src/rig/isolated.ts";
import { tool } from "../src/rig/paths.ts";
import { runTutorial } from "../src/rig/tutorial.ts";

test("each command of the Envoy tutorial prints what the page shows", async (t) => {
  const PATH = `${dirname(tool("ENVOY"))}:${process.env.PATH}`;
  await runTutorial(t, "docs/tutorials/envoy.md", { env: { PATH, NO_PROXY: "*", no_proxy: "*" } });
});
