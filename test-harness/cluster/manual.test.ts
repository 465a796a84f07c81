// docs/guides/istio.md, command by command. Each test goes on from the state that the one before it left.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { Application, PORTS } from "../src/cluster/application.ts";
import { startCluster, TIMEOUT_MS } from "../src/cluster/cluster.ts";
import { eventually, steadily } from "../src/cluster/replies.ts";
import { send } from "../src/rig/client.ts";
import { manifests } from "../src/rig/istio.ts";
import { KeyServer } from "../src/rig/key-server.ts";
import { blocksUnder } from "../src/rig/manual.ts";
import { root, scratch } from "../src/rig/paths.ts";
import { output } from "../src/rig/process.ts";
import { PARTNER_KEY } from "../src/rig/public-hosts.ts";
import { keep } from "../src/rig/rig.ts";
import { many, tally, until } from "../src/rig/wait.ts";

const cluster = await startCluster({ after }, { withoutImage: true });
const { auth, config: lists } = cluster.world;
await cluster.addNamespaces("orders", "shop", "auth");
const [orders, shop] = await Promise.all(
  ["orders", "shop"].map((name) => Application.deploy({ after }, cluster, name)),
);

const folder = scratch();
const under = (heading) => blocksUnder("docs/guides/istio.md", heading);
const shell = (script, more) =>
  output("bash", ["-eo", "pipefail", "-c", script], { cwd: folder, env: cluster.env, ...more });
const [CONFIG, APPLY] = under("Protect a workload");
const [PRUNE] = under("Prune old resources");
const [CHECK_DEPLOYED] = under("Check what is deployed");
const update = (config, commands = APPLY) => {
  writeFileSync(join(folder, "config.yaml"), config);
  return shell(commands);
};
const deployed = async () =>
  (await shell("kubectl get istio-io,secrets --namespace orders --output name"))
    .replace(/\..*\//g, "/")
    .trim()
    .split("\n")
    .sort();

const token = auth.signer.token();
const call = (sending, path = "/") => shop.call(orders.host, path, sending);

test("push the image and apply: a token reaches the application over mTLS, and nothing else does", async () => {
  await shell(under("Push the image")[0], { cwd: root, env: { ...cluster.env, HOME: process.env.HOME } });
  assert.equal((await eventually(200, call)).seen["x-identity-subject"], undefined);
  await update(CONFIG);
  const headers = { "x-identity-subject": "root" };
  assert.equal((await steadily(401, () => call({ headers }))).json.error, "unauthorized");

  const { seen } = await eventually(200, () => call({ token, headers }));
  assert.equal(seen["x-identity-subject"], "user-123");
  assert.match(seen["x-forwarded-client-cert"], /URI=spiffe:\/\/cluster.local\/ns\/shop\/sa\/shop$/);
  await assert.rejects(send(PORTS.http, "/", { host: (await orders.pod()).address, token }), { code: "ECONNRESET" });
  assert.equal((await eventually(200, () => orders.call(shop.host, "/"))).json.echo, true, "outbound requests pass");
  await shell(CHECK_DEPLOYED);
});

test("a second workload in the namespace gets a name of its own, and the first stays guarded", async (t) => {
  const billing = await Application.deploy(t, cluster, "billing", { namespace: "orders" });
  const ofBilling = (script) => script.replaceAll(/(?<!--namespace )orders/g, "billing");
  await shell(ofBilling(APPLY));
  await eventually(401, () => shop.call(billing.host, "/"));
  assert.equal((await call()).status, 401);
  await shell(CHECK_DEPLOYED);

  await shell(ofBilling(under("Remove claimgate")[0]));
  await eventually(200, () => shop.call(billing.host, "/"));
  assert.equal((await call()).status, 401);
  assert.doesNotMatch((await deployed()).join(), /billing/);
});

test("the startup probe reaches the injected proxy, and the rollout ends", async () => {
  assert.match(await shell(under("Add the startup probe")[0]), /successfully rolled out/);
  const pod = await orders.pod();
  const { startupProbe } = pod.resource.spec.initContainers.find(({ name }) => name === "istio-proxy");
  assert.partialDeepStrictEqual(startupProbe, { httpGet: { port: 15099 }, periodSeconds: 1, failureThreshold: 600 });
  const probed = await send(15099, "/config_dump", { host: pod.address });
  assert.deepEqual([probed.status, probed.text], [200, ""]);
  await eventually(200, () => call({ token }));
});

test("a Secret reaches the plugin, and so does its next value after a restart", async () => {
  const [config, pass, restart] = under("Kubernetes Secrets");
  writeFileSync(join(folder, "config-token"), "first-token\n");
  await shell(pass);
  await update(config);
  assert.equal((await eventually(200, () => call({ token: PARTNER_KEY }))).seen["x-identity-subject"], "partner");
  assert.equal(lists.requests.at(-1).headers.authorization, "Bearer first-token");

  await shell(
    `kubectl patch secret claimgate --namespace orders --patch '{"stringData": {"config-token": "second-token"}}'`,
  );
  await shell(restart);
  await until("the new value is used", () => lists.requests.at(-1).headers.authorization === "Bearer second-token");
  await eventually(200, () => call({ token: PARTNER_KEY }));
});

test("updates under traffic fail no request, restart no pod, and fetch no key again", async () => {
  const pod = await orders.pod();
  await until("the old pod is gone", () => cluster.kubelet.pods("orders", {}).length === 1, TIMEOUT_MS);
  await eventually(200, () => call({ token }));
  const [fetched, seen] = [auth.hits(), []];
  let isUpdating = true;
  const traffic = many(2, 2, async () => {
    while (isUpdating) seen.push(`${(await call({ token })).status} ${(await call()).status}`);
  });
  try {
    for (const path of ["/one", "/two", "/three"]) {
      await update(`${under("Kubernetes Secrets")[0]}routes: [{path: ${path}, auth: public}]\n`);
      await eventually(200, () => call({}, path));
    }
  } finally {
    isUpdating = false;
    await traffic;
  }
  assert.deepEqual(Object.keys(tally(seen)), ["200 401"]);
  assert.deepEqual([auth.hits(), await orders.pod()], [fetched, pod]);
});

test("the switch to a TrafficExtension: check finds the WasmPlugin that is left, and the last step removes it", async () => {
  const steps = under("Switch to a TrafficExtension")[0].split("&&\n");
  await shell(steps.slice(0, -1).join("&&\n"));
  await eventually(401, () => call({ token: PARTNER_KEY }));
  await assert.rejects(shell(CHECK_DEPLOYED), /WasmPlugin|TrafficExtension/);
  await shell(steps.at(-1));
  await steadily(200, () => call({ token: PARTNER_KEY }));
  assert.equal((await call()).status, 401);
  await shell(CHECK_DEPLOYED);

  await shell(APPLY);
  await shell(`kubectl delete trafficextension claimgate-orders --namespace orders`);
  await steadily(200, () => call({ token: PARTNER_KEY }));
});

test("a provider inside the mesh passes --strict, and is called over mTLS", async (t) => {
  const keys = await keep(t, new KeyServer().start());
  await Application.deploy(t, cluster, "idp", { namespace: "auth", servers: { [PORTS.http]: keys.port } });
  await update(...under("mTLS to a provider inside the mesh"));
  await eventually(200, () => call({ token: keys.token({ iss: "http://idp.auth.svc" }) }));
  assert.match(
    keys.requests[0].headers["x-forwarded-client-cert"],
    /URI=spiffe:\/\/cluster.local\/ns\/orders\/sa\/orders$/,
  );
});

test("a service-account token is verified with keys from the API server", async () => {
  const [config, commands, create] = under("Kubernetes service account tokens");
  await update(config, commands);
  const own = (await shell(create)).trim();
  const { seen } = await eventually(200, () => call({ token: own }));
  assert.equal(seen["x-identity-subject"], "system:serviceaccount:shop:shop");
  const other = (await shell(create.replace("token shop", "token default"))).trim();
  const forApiServer = (await shell(create.replace("--audience orders-api", ""))).trim();
  assert.deepEqual([(await call({ token: other })).status, (await call({ token: forApiServer })).status], [403, 401]);
});

test("pruning removes the resources of hosts that are no longer called, and nothing of anyone else", async () => {
  await assert.rejects(shell(CHECK_DEPLOYED), /nothing uses port 20443/);
  await shell(PRUNE);
  await shell(CHECK_DEPLOYED);

  await update(CONFIG);
  const rendered = manifests(readFileSync(join(folder, "orders.yaml"), "utf8"));
  const expected = [
    ...rendered.map(({ kind, metadata }) => `${kind.toLowerCase()}/${metadata.name}`),
    "secret/claimgate",
  ];
  const leftOver = (await deployed()).filter((name) => !expected.includes(name)).map((name) => name.split("/")[0]);
  assert.deepEqual(tally(leftOver), { destinationrule: 1, secret: 1, serviceentry: 1 });
  await shell(PRUNE);
  assert.deepEqual(await deployed(), expected.sort());
  await eventually(200, () => call({ token }));
});

test("port 15020 serves the application's metrics and probes to anyone, and every counter", async () => {
  const host = (await orders.pod()).address;
  assert.equal((await send(15020, "/app-health/application/readyz", { host })).status, 200);
  const { text } = await send(15020, "/stats/prometheus", { host });
  assert.match(text, /"url": "\/metrics"/);
  assert.match(text, /^claimgate_refused\S* [1-9]/m);
  assert.ok(text.match(/^claimgate_\w+\{\} /gm).length > 70);
});
