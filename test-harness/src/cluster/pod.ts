/** One Pod, run as its specification says after Istio's injection. A container that ends is not restarted. */
import { setTimeout as sleep } from "node:timers/promises";
import { send } from "../rig/client.ts";
import { scratchFile } from "../rig/paths.ts";
import { output } from "../rig/process.ts";
import type { Api, Resource } from "./api.ts";
import { Container, type Images, type Sandbox } from "./container.ts";
import { Inputs } from "./inputs.ts";
import { NODE_NAME } from "./kubernetes.ts";
import { NODE, type PodNetwork, podNetwork } from "./network.ts";

const PROBE_INTERVAL = 300;

export class Pod {
  readonly resource: Resource;
  isReady = false;
  /** The status of the last startup probe, or 0 if there was no answer. */
  startupStatus = 0;
  readonly #api: Api;
  readonly #containers: Container[] = [];
  readonly #deleting = new AbortController();
  readonly #life: Promise<void>;
  #network: PodNetwork | undefined;
  #failure = "";

  constructor(api: Api, images: Images, resource: Resource) {
    this.resource = resource;
    this.#api = api;
    this.#life = this.#live(images);
  }

  get address(): string {
    return this.#network?.address ?? "";
  }

  get isDeleted(): boolean {
    return this.#deleting.signal.aborted;
  }

  /** What all of its containers have written. */
  get log(): string {
    return [...this.#containers.map(({ log }) => log), this.#failure].join("");
  }

  /** The body of a page on the pod's own loopback, such as those of Envoy's admin interface. */
  local(port: number, path: string): Promise<string> {
    const curl = ["curl", "--silent", "--show-error", `http://127.0.0.1:${port}${path}`];
    return output("nsenter", [...(this.#network?.enter ?? []), ...curl]);
  }

  delete(): Promise<void> {
    this.#deleting.abort();
    return this.#life;
  }

  get #path(): string {
    return `/api/v1/namespaces/${this.resource.metadata.namespace}/pods/${this.resource.metadata.name}`;
  }

  async #live(images: Images): Promise<void> {
    try {
      await this.#start(images);
      await this.#reportReadiness();
    } catch (error) {
      // Whoever waits for this pod shows its log, and so this failure.
      this.#failure = `${error}`;
      while (!this.isDeleted) await sleep(PROBE_INTERVAL);
    }
    for (const container of this.#containers.toReversed()) await container.stop();
    await this.#network?.stop();
    await this.#api.request("DELETE", this.#path, { gracePeriodSeconds: 0 });
  }

  async #start(images: Images): Promise<void> {
    const { metadata, spec } = this.resource;
    await this.#api.call("POST", `${this.#path}/binding`, { metadata, target: { name: NODE_NAME } });
    spec.nodeName = NODE_NAME;
    const network = await podNetwork();
    this.#network = network;
    for (const { name, value } of spec.securityContext?.sysctls ?? []) {
      if (!name.startsWith("net.")) throw new Error(`${name} is not a setting of the pod's own network`);
      const file = `/proc/sys/${name.replaceAll(".", "/")}`;
      await output("nsenter", [...network.enter, "tee", file], { input: value });
    }
    await this.#report("Pending");

    const inputs = new Inputs(this.#api, this.resource, network.address);
    const search = `${metadata.namespace}.svc.cluster.local svc.cluster.local cluster.local`;
    const files = {
      "/etc/hosts": scratchFile("hosts", `127.0.0.1 localhost\n${network.address} ${metadata.name}\n`),
      "/etc/resolv.conf": scratchFile("resolv.conf", `nameserver ${NODE}\nsearch ${search}\noptions ndots:5\n`),
    };
    const sandbox: Sandbox = { hostname: metadata.name, network, files, volumes: await inputs.volumes() };
    for (const one of [...(spec.initContainers ?? []), ...spec.containers]) {
      const container = new Container(one, images, sandbox, await inputs.environment(one));
      this.#containers.push(container);
      await (this.#keepsRunning(container) ? this.#startup(container) : this.#completion(container));
    }
  }

  /** An init container that is always restarted is a native sidecar. */
  #keepsRunning({ spec }: Container): boolean {
    return spec.restartPolicy === "Always" || this.resource.spec.containers.includes(spec);
  }

  async #completion(container: Container): Promise<void> {
    await container.exited;
    if (container.exitCode !== 0) throw new Error(`${container.spec.name} ended with ${container.exitCode}`);
  }

  async #startup({ spec }: Container): Promise<void> {
    while (spec.startupProbe) {
      this.startupStatus = await this.#probe(spec.startupProbe);
      if (isSuccess(this.startupStatus)) return;
      await this.#pause();
    }
  }

  async #reportReadiness(): Promise<void> {
    const isReady = async ({ spec, exitCode }: Container): Promise<boolean> =>
      exitCode === null && (!spec.readinessProbe || isSuccess(await this.#probe(spec.readinessProbe)));
    const running = this.#containers.filter((container) => this.#keepsRunning(container));
    await this.#report("Running");
    for (let failures = 0; ; await this.#pause(this.isReady ? 2000 : PROBE_INTERVAL)) {
      failures = (await Promise.all(running.map(isReady))).every(Boolean) ? 0 : failures + 1;
      // A ready pod may fail twice in a row, as with Kubernetes' default threshold.
      if (this.isReady ? failures < 3 : failures > 0) continue;
      this.isReady = !this.isReady;
      await this.#report("Running");
    }
  }

  /** It throws once the pod is being deleted. */
  #pause(ms = PROBE_INTERVAL): Promise<void> {
    return sleep(ms, undefined, { signal: this.#deleting.signal });
  }

  async #probe({ httpGet }: Resource): Promise<number> {
    if (!httpGet) throw new Error("only HTTP probes can be run");
    const sending = { host: this.address, signal: AbortSignal.timeout(5000) };
    return (await send(httpGet.port, httpGet.path, sending).catch(() => undefined))?.status ?? 0;
  }

  async #report(phase: "Pending" | "Running"): Promise<void> {
    const [status, lastTransitionTime] = [this.isReady ? "True" : "False", new Date().toISOString()];
    const conditions = ["Ready", "ContainersReady"].map((type) => ({ type, status, lastTransitionTime }));
    const addresses = { podIP: this.address, podIPs: [{ ip: this.address }], hostIP: NODE };
    const containerStatuses = this.#containers
      .filter(({ spec }) => this.resource.spec.containers.includes(spec))
      .map(({ spec, id }) => ({ name: spec.name, image: spec.image, containerID: id, ready: this.isReady }));
    await this.#api.call("PATCH", `${this.#path}/status`, {
      status: { phase, conditions, containerStatuses, ...addresses },
    });
  }
}

const isSuccess = (status: number): boolean => status >= 200 && status < 400;
