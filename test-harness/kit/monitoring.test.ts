import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { parse } from "yaml";
import { walk } from "../src/demo/login.ts";
import { KEY } from "../src/demo/tour.ts";
import { Prometheus } from "../src/parts/prometheus.ts";
import { send } from "../src/rig/client.ts";
import { example } from "../src/rig/examples.ts";
import { root, scratchFile, tool } from "../src/rig/paths.ts";
import { Daemon, output } from "../src/rig/process.ts";
import { keep, keyServer, rig } from "../src/rig/rig.ts";
import { Signer } from "../src/rig/tokens.ts";
import { many, until } from "../src/rig/wait.ts";

const { groups } = parse(example("monitoring/alerts.yaml"));
const allRules = groups.flatMap((group) => group.rules);
// The other group needs Istio, and is raised in cluster/rollout.test.ts.
const { rules } = groups.find(({ name }) => name === "claimgate");
const dashboard = JSON.parse(example("monitoring/dashboard.json"));
const queries = dashboard.panels.flatMap(({ title, targets }) =>
  targets.map((target) => ({ ...target, name: `${title}: ${target.legendFormat}` })),
);

/** What Grafana puts in, with every job and instance chosen. */
const VARIABLES = { __rate_interval: "1m", __range: "1h", job: ".*", instance: ".*" };
const filled = (text, chosen = {}) => text.replace(/\$([a-z_]+)/g, (_, name) => ({ ...VARIABLES, ...chosen })[name]);

// The network is this test's own, so the demo has its usual ports, and prometheus.yaml applies unchanged.
const demo = new Daemon(process.execPath, ["test-harness/src/demo/main.ts"]);
after(() => demo.child.kill("SIGINT") && once(demo.child, "exit"));
await demo.ready("the tour is over", () => demo.log.includes("Ctrl-C"));
const prometheus = await keep({ after }, Prometheus.start(join(root, "monitoring/prometheus.yaml")));

test("promtool takes the files, and every alert fires and ends as its test says", async () => {
  await output(tool("PROMTOOL"), ["check", "config", "--lint-fatal", "monitoring/prometheus.yaml"]);
  assert.match(await output(tool("PROMTOOL"), ["test", "rules", "monitoring/alerts.test.yaml"]), /SUCCESS/);
  const cases = parse(example("monitoring/alerts.test.yaml")).tests.flatMap((it) => it.alert_rule_test);
  for (const { alert } of allRules) {
    const fires = cases.filter(({ alertname }) => alertname === alert).map(({ exp_alerts }) => exp_alerts.length > 0);
    assert.ok(fires.includes(true) && fires.includes(false), alert);
    assert.ok(example("docs/reference/metrics.md").includes(`\`${alert}\``), `the manual lacks ${alert}`);
  }
});

test("every query of the dashboard returns data from the demo, and shows its traffic", async (t) => {
  t.mock.method(console, "log", () => {});
  const busy = [
    "Allowed: allowed",
    "Denied: refused",
    "Requests by outcome: allowed",
    "Requests by outcome: anonymous",
    "Requests by outcome: answered",
    "Requests by outcome: refused",
    "Denied requests by reason: {{reason}}",
    "Credential verification: signatures in Envoy",
    "Browser sessions: finished",
    "Rate limits and brute-force attempts: rate limited",
  ].map((name) => queries.find((query) => query.name === name));
  const isBusy = async ({ expr }) => (await prometheus.query(filled(expr))).some(({ value }) => value[1] > 0);
  // Each proxy is scraped at its own times, and a rate needs two samples. So every expectation is waited for,
  // with the traffic going on.
  const untilShown = (what, condition) => {
    const visit = async () => {
      const found = await condition();
      if (found) return found;
      await many(4, 1, () => send(10_000, "/search", { headers: { "x-api-key": KEY } }));
      await Promise.all([send(10_000, "/orders"), send(10_000, "/healthz"), walk("http://127.0.0.1:10001/orders")]);
      await sleep(500);
    };
    return until(what, visit, 120_000);
  };
  for (const query of busy) await untilShown(`${query.name} shows the traffic`, () => isBusy(query));

  for (const { name, expr, instant } of queries) {
    await untilShown(`${name} has data`, async () => {
      const end = Math.floor(Date.now() / 1000);
      const range = instant ? {} : { start: end - 300, end, step: 15 };
      const { result } = await prometheus.api(instant ? "query" : "query_range", { query: filled(expr), ...range });
      return result.length > 0;
    });
    assert.deepEqual(await prometheus.query(filled(expr, { job: "another" })), [], name);
    assert.deepEqual(await prometheus.query(filled(expr, { instance: "another" })), [], name);
  }
  for (const [title, label, expected] of [
    ["Denied requests by reason", "reason", ["missing_credential", "rate_limited"]],
    ["Denied requests by proxy", "instance", ["127.0.0.1:9901", "127.0.0.1:9902"]],
  ]) {
    const { expr } = queries.find(({ name }) => name.startsWith(title));
    const shown = await untilShown(`${title} has ${expected}`, async () => {
      const values = (await prometheus.query(filled(expr))).map(({ metric }) => metric[label]).sort();
      return expected.every((value) => values.includes(value)) && values;
    });
    assert.deepEqual(shown, expected);
  }
});

test("the dashboard's variables find the demo, and it shows every counter", async () => {
  const found = {};
  for (const { name, query } of dashboard.templating.list.filter(({ type }) => type === "query")) {
    const [, series, label] = /^label_values\((.*), (\w+)\)$/.exec(filled(query));
    found[name] = await until(name, async () => {
      const values = await prometheus.api(`label/${label}/values`, { "match[]": series });
      return values.length > 0 && values;
    });
  }
  assert.deepEqual(found, { job: ["claimgate"], instance: ["127.0.0.1:9901", "127.0.0.1:9902"] });

  const counters = (await prometheus.api("label/__name__/values")).filter((it) => /^claimgate_(?!reason_)/.test(it));
  assert.ok(counters.length > 15);
  assert.deepEqual(
    counters.filter((counter) => !queries.some(({ expr }) => expr.includes(`${counter}{`))),
    [],
  );
});

test("every alert has data from both of the demo's proxies, and none is raised", async () => {
  for (const { alert, expr } of rules) {
    // With `bool`, a comparison that does not hold gives 0 in place of nothing.
    const query = expr.replaceAll(">", "> bool");
    await until(`${alert} has data`, async () => (await prometheus.query(query)).length === 2);
  }
  const loaded = await until("every rule has been evaluated", async () => {
    const all = (await prometheus.api("rules")).groups.flatMap((group) => group.rules);
    return all.every(({ health }) => health !== "unknown") && all;
  });
  assert.deepEqual(
    loaded.map(({ name, health, state }) => [name, health, state]),
    allRules.map(({ alert }) => [alert, "ok", "inactive"]),
  );
});

test("every alert is raised by a proxy in trouble", async (t) => {
  const [signer, down] = [new Signer("ES256"), await keyServer(t)];
  await down.stop();
  const config = {
    issuers: [signer.issuer(), down.issuer({ issuer: down.url })],
    rate_limit: { requests: 1, per: "1h" },
    limits: { rate_limit_entries: 64 },
  };
  const envoy = await rig(t, config, { workers: 1, reaches: [down] });
  const admin = (await envoy.admin("/server_info")).json.command_line_options.admin_address_path;
  const settings = example("monitoring/prometheus.yaml", {
    "alerts.yaml": join(root, "monitoring/alerts.yaml"),
    '"127.0.0.1:9901", "127.0.0.1:9902"': `"${readFileSync(admin, "utf8")}"`,
    "5s": "1s",
  });
  const watcher = await keep(t, Prometheus.start(scratchFile("prometheus.yaml", settings)));
  await until("the proxy is scraped", async () => (await watcher.query("claimgate_refused")).length > 0);

  await many(80, 4, (n) => envoy.send("/", { token: signer.token({ sub: `user-${n}` }) }));
  await many(400, 4, () => envoy.send("/", { token: signer.token({ exp: 1 }) }));
  const raised = async () => (await watcher.alerts()).map(({ alertname }) => alertname).sort();
  const isAll = async () => {
    assert.equal((await envoy.send("/", { token: down.token({ iss: down.url }) })).status, 503);
    await sleep(200);
    return (await raised()).length >= rules.length;
  };
  await until("all are raised", isAll, 60_000).catch(() => {});
  assert.deepEqual(await raised(), rules.map(({ alert }) => alert).sort());
});
