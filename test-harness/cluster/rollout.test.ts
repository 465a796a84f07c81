// New pods that cannot load the plugin, and the other failures whose symptoms docs/guides/troubleshooting.md gives.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { Application } from "../src/cluster/application.ts";
import { startCluster, TIMEOUT_MS } from "../src/cluster/cluster.ts";
import { deployGateway, GATEWAY } from "../src/cluster/gateway.ts";
import { monitor } from "../src/cluster/monitoring.ts";
import { INGRESS, ORDERS } from "../src/cluster/options.ts";
import { eventually } from "../src/cluster/replies.ts";
import { IMAGE } from "../src/cluster/world.ts";
import { example } from "../src/rig/examples.ts";
import { edited } from "../src/rig/istio.ts";
import { blocksUnder } from "../src/rig/manual.ts";
import { root } from "../src/rig/paths.ts";
import { render } from "../src/rig/rendered.ts";
import { until } from "../src/rig/wait.ts";

const cluster = await startCluster({ after });
await cluster.addNamespaces("orders", "shop");
const shop = await Application.deploy({ after }, cluster, "shop");
const token = cluster.world.auth.signer.token();

const PROBED = ["--offline", "--probe-port", "15099"];
const good = await render("istio", example("examples/minimal.yaml"), [...ORDERS, ...PROBED]);
const changed = (edit, yaml = good) => edited(yaml, "WasmPlugin", ({ spec }) => edit(spec));
const misspell = (spec) => Object.assign(spec.pluginConfig, { rutes: [] });
const unpullable = changed((spec) => Object.assign(spec, { url: `${IMAGE}-missing` }));
const [ADD_PROBE] = blocksUnder("docs/guides/istio.md", "Add the startup probe");

const shell = (script) => cluster.output(["bash", "-ec", script]);
const logged = (pod, pattern) => until(`the log has ${pattern}`, () => pattern.test(pod.log), TIMEOUT_MS);
const raised = (prometheus, name, pod) => {
  const isIt = ({ alertname, instance }) => alertname === name && instance.startsWith(`${pod.address}:`);
  return until(`${name} is raised`, async () => (await prometheus.alerts()).some(isIt), TIMEOUT_MS);
};

test("with the startup probe, a rollout stops at a pod without the plugin", async (t) => {
  await cluster.apply(good, t);
  const orders = await Application.deploy(t, cluster, "orders");
  const status = async (sending) => (await shop.call(orders.host, "/", sending)).status;
  const rolledOut = async (timeout) =>
    (await cluster.run(["kubectl", "rollout", "status", "deployment/orders", "-n", "orders", `--timeout=${timeout}`]))
      .code === 0;
  await shell(ADD_PROBE);

  /** Starts a new pod under these manifests, and at the end corrects them. */
  async function stalls(t, yaml, cause, more) {
    const old = await orders.pod();
    await cluster.apply(yaml);
    await shell("kubectl rollout restart deployment orders --namespace orders");
    const pod = await orders.pod((it) => it !== old && it.startupStatus === 503);
    await logged(pod, cause);
    await more(await monitor(t, cluster, [old, pod]), pod, old);
    assert.deepEqual([pod.isReady, await rolledOut("1s")], [false, false]);
    await cluster.apply(good);
    assert.ok(await rolledOut("2m"));
    assert.equal(await orders.pod(), pod);
    await eventually(200, () => shop.call(orders.host, "/", { token }));
  }

  await t.test("a rejected configuration: the old pod serves, and alerts are raised", (t) =>
    stalls(t, changed(misspell), /the configuration is rejected.*rutes/, async (prometheus, pod, old) => {
      await logged(old, /the configuration is rejected.*rutes/);
      assert.deepEqual([await status({ token }), await status()], [200, 401]);
      await raised(prometheus, "ClaimgateConfigurationRejected", await cluster.istiod());
      await raised(prometheus, "ClaimgateNotLoaded", pod);
      assert.equal((await prometheus.alerts()).length, 2);
    }),
  );

  await t.test("a variable that the pod lacks: the log says where to put it", async (t) => {
    const [config] = blocksUnder("docs/guides/istio.md", "Kubernetes Secrets");
    const yaml = await render("istio", config, [...ORDERS, ...PROBED]);
    await stalls(t, yaml, /'CLAIMGATE_CONFIG_TOKEN' is not set.*the pod's istio-proxy container/, async () =>
      assert.deepEqual([await status({ token }), await status()], [200, 401]),
    );
  });

  await t.test("an image that cannot be pulled: the old pod denies everyone too", (t) =>
    stalls(t, unpullable, /cannot fetch Wasm module.*applying deny RBAC filter/s, async (prometheus, pod) => {
      assert.equal((await eventually(403, () => shop.call(orders.host, "/", { token }))).text, "RBAC: access denied");
      await raised(prometheus, "ClaimgateImageNotPulled", pod);
    }),
  );

  await t.test("a plugin that selects other pods", (t) => {
    const elsewhere = changed((spec) => Object.assign(spec.selector.matchLabels, { app: "other" }));
    return stalls(t, elsewhere, /Envoy proxy is ready|Readiness succeeded|XDS server/, () => {});
  });
});

test("a gateway takes the same probe", async (t) => {
  const yaml = await render("istio", example("examples/minimal.yaml"), [...INGRESS, ...PROBED]);
  const gateway = await deployGateway(t, cluster, shop.host);
  await cluster.apply(changed(misspell, yaml), t);
  const [patch] = ADD_PROBE.replace(/ +metadata:\n.*\n.*\n/, "").split("\nkubectl rollout");
  await shell(patch.replace("orders --namespace orders", `${GATEWAY.name} --namespace istio-system`));
  const pod = await gateway.pod((it) => it.startupStatus === 503 && /is rejected/.test(it.log));
  await cluster.apply(yaml);
  assert.equal(await gateway.pod(), pod);
  await eventually(401, () => gateway.send("/"));
  await eventually(200, () => gateway.send("/", { token }));
});

test("without the probe, a new pod with a bad configuration is ready, and answers 500 until it is corrected", async (t) => {
  await cluster.apply(changed(misspell), t);
  const orders = await Application.deploy(t, cluster, "orders");
  const { text } = await eventually(500, () => shop.call(orders.host, "/", { token }));
  assert.deepEqual([text, orders.reached], ["", 0]);
  await cluster.apply(good);
  await eventually(200, () => shop.call(orders.host, "/", { token }));
});

test("a crash of the module gives an empty 503, and the module is reloaded", async (t) => {
  // That module crashes on a body of 13 bytes.
  const files = await cluster.world.host("files.example.com");
  files.handlers.set("/floor.wasm", (response) => response.end(readFileSync(join(root, "target/floor.wasm"))));
  await cluster.apply(
    changed((spec) => Object.assign(spec, { url: "https://files.example.com/floor.wasm" })),
    t,
  );
  const orders = await Application.deploy(t, cluster, "orders");
  await eventually(200, () => shop.call(orders.host, "/"));
  const { text } = await eventually(503, () => shop.call(orders.host, "/", { method: "POST", body: "thirteen byte" }));
  assert.equal(text, "");
  await logged(await orders.pod(), /Function: proxy_on_request_body failed/);
  await eventually(200, () => shop.call(orders.host, "/"));
});
