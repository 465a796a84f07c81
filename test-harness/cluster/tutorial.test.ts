import { join } from "node:path";
import { test } from "node:test";
import { startCluster } from "../src/cluster/cluster.ts";
import { runTutorial } from "../src/rig/tutorial.ts";

const EXEC = `${process.execPath} ${join(import.meta.dirname, "../src/cluster/exec.ts")}`;

test("each command of the Istio tutorial prints what the page shows", async (t) => {
  const cluster = await startCluster(t, { withoutImage: true });
  await runTutorial(t, "docs/tutorials/istio.md", {
    env: cluster.env,
    setup: `kubectl() { if [ "$1" = exec ]; then ${EXEC} "\${@:2}"; else command kubectl "$@"; fi; }`,
    repeatable: /^kubectl exec/,
  });
});
