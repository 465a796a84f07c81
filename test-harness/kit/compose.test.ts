import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { parse } from "yaml";
import { build } from "../src/compose/image.ts";
import { up } from "../src/compose/up.ts";
import { tour } from "../src/demo/tour.ts";
import { OpenIdProvider } from "../src/parts/provider.ts";
import { send } from "../src/rig/client.ts";
import { example } from "../src/rig/examples.ts";
import { blocksUnder } from "../src/rig/manual.ts";
import { output } from "../src/rig/process.ts";
import { Visitor } from "../src/rig/visitor.ts";
import { until } from "../src/rig/wait.ts";

const stages = await build();
const containers = await up({ after }, stages);

test("Compose finds the file and takes it, and only the ways through the filter are published, on loopback", async () => {
  const { services } = parse(await output("docker-compose", ["config"]));
  const published = Object.entries(services).flatMap(([name, { ports = [] }]) => ports.map((it) => `${name} ${it}`));
  assert.deepEqual(published.sort(), [
    "envoy 127.0.0.1:10000:10000/tcp",
    "envoy 127.0.0.1:9901:9901/tcp",
    "login 127.0.0.1:10001:10001/tcp",
    "login 127.0.0.1:9902:9902/tcp",
    "provider 127.0.0.1:9400:9400/tcp",
  ]);
  assert.deepEqual(parse(example("test-harness/docker-compose.yaml")), { include: ["../compose.yaml"] });
});

test("each image has the version that stands in for it here, and no service runs as root", () => {
  const variables = { node: "NODE", "envoyproxy/envoy": "ENVOY", "openpolicyagent/opa": "OPA" };
  for (const { image } of Object.values(containers)) {
    const [, name, version] = /^(.*):v?(\d+\.\d+\.\d+)/.exec(image.base);
    assert.ok(example("Makefile").split("\n").includes(`${variables[name]}_VERSION := ${version}`), image.base);
    assert.notEqual(image.uid, 0);
  }
});

test("the build stage has every file that the module is made from", async () => {
  const sources = (await output("git", ["ls-files", "filter", "scripts", ":!filter/core/fuzz"])).trim().split("\n");
  assert.ok(sources.length > 100);
  assert.deepEqual(
    sources.filter((file) => !existsSync(join(stages.get("build").folder, "claimgate", file))),
    [],
  );
});

test("the tour passes through the published ports, with OPA and a sign-in", async (t) => {
  const printed = t.mock.method(console, "log", () => {});
  const token = await Object.assign(new OpenIdProvider(), { port: 9400 }).token();
  const wrong = await tour({ port: 10_000, site: "http://127.0.0.1:10001", token, hasOpa: true });
  const shown = printed.mock.calls.map((call) => call.arguments[0]).join("\n");
  assert.equal(wrong, 0, `${shown}\n${containers.envoy.process.log}\n${containers.login.process.log}`);
  assert.match(shown, /belongs to another tenant.*127\.0\.0\.1:9400\/interaction.*x-identity-method: session/s);
  await until("the access log shows a denied request", () =>
    containers.envoy.process.log.includes("missing_credential"),
  );
});

test("the containers serve the demo's pages, and only the second user can open /admin", async () => {
  for (const [user, status] of [
    ["demo-user", 403],
    ["demo-admin", 200],
  ]) {
    const visitor = new Visitor();
    const form = await visitor.open("http://127.0.0.1:10001/orders");
    assert.match(form.text, /Sign in as demo-user.*Sign in as demo-admin.*Cancel/s);
    const page = await visitor.open(form.url, { method: "POST", body: `user=${user}` });
    assert.ok(page.text.includes(`You are signed in as <b>${user}</b>`), page.text);
    assert.equal((await visitor.open("http://127.0.0.1:10001/admin")).status, status);
    const used = await visitor.open(form.url);
    assert.deepEqual([used.status, used.text.includes('href="http://127.0.0.1:10001/orders"')], [410, true]);
  }
});

test("the manual's curl lines work", async () => {
  const [start] = blocksUnder("docs/guides/demo.md", "Run the demo with Docker Compose");
  const [lines] = blocksUnder("docs/guides/demo.md", "Send requests with curl");
  assert.equal(start, "docker compose up\n");
  assert.match(
    await output("bash", ["-ec", lines]),
    /HTTP\/1.1 401.*HTTP\/1.1 200.*billing.*HTTP\/1.1 200.*demo-client.*claimgate_allowed/s,
  );
});

test("the manual's further requests get the results that it lists", async () => {
  const headers = { "x-api-key": "demo:try-claimgate" };
  const statuses = [
    await send(10_000, "/orders", { method: "POST", headers }),
    await send(10_000, "/tenants/acme/orders", { headers }),
    await send(10_000, "/tenants/other/orders", { headers }),
    await send(10_000, "/healthz"),
  ].map(({ status }) => status);
  assert.deepEqual(statuses, [403, 200, 403, 200]);
});

test("without the opa service, requests get 503", async () => {
  await containers.opa.process.stop();
  const { status, seen } = await send(10_000, "/orders", { headers: { "x-api-key": "demo:try-claimgate" } });
  assert.deepEqual([status, seen], [503, undefined]);
});
