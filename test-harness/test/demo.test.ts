import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import { Daemon, output } from "../src/rig/process.ts";
import { until } from "../src/rig/wait.ts";

test("make demo ONCE=1 shows a 401, an identity, a key, a 403, a 429 and a sign-in", async () => {
  assert.match(
    await output("make", ["demo", "ONCE=1"]),
    /-> 401.*x-identity-subject: demo-client.*x-identity-method: api_key.*-> 403.*-> 429.*x-identity-method: session/s,
  );
});

test("the demo's curl lines work, and Ctrl-C stops everything", async (t) => {
  const demo = new Daemon(process.execPath, ["test-harness/src/demo/main.ts"]);
  t.after(() => demo.stop());
  await demo.ready("the tour is over", () => demo.log.includes("Ctrl-C"));
  const lines = demo.log.match(/^ {2}(curl|TOKEN=).*$/gm).join("\n");
  assert.match(
    await output("bash", ["-ec", lines]),
    /HTTP\/1.1 401.*HTTP\/1.1 200.*demo-client.*HTTP\/1.1 429.*claimgate_allowed/s,
  );

  demo.child.kill("SIGINT");
  await once(demo.child, "exit");
  for (const url of new Set(lines.match(/http:\/\/127\.0\.0\.1:\d+/g)))
    await until(`${url} is closed`, () =>
      fetch(url).then(
        () => false,
        () => true,
      ),
    );
});
