/** A real Envoy. */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Json } from "../rig/bootstrap.ts";
import { type Reply, type Sending, send } from "../rig/client.ts";
import { scratch, scratchFile, tool } from "../rig/paths.ts";
import { Daemon, type Env } from "../rig/process.ts";
import { until } from "../rig/wait.ts";

export interface EnvoyOptions {
  workers?: number;
  binary?: string;
  env?: Env;
  /** Pins Envoy to these processors, as `taskset` lists them. */
  cores?: string;
  /** How long a replaced listener is kept. */
  drainSeconds?: number;
}

export class Envoy extends Daemon {
  #admin = 0;
  /** By listener name, in the order of the configuration. */
  readonly ports = new Map<string, number>();

  /** Takes a bootstrap as an object or as YAML text. Ports may be 0. */
  static async start(
    bootstrap: Json | string,
    { workers = 4, binary = tool("ENVOY"), env, cores, drainSeconds = 2 }: EnvoyOptions = {},
  ): Promise<Envoy> {
    const file = scratchFile(typeof bootstrap === "string" ? "envoy.yaml" : "envoy.json", bootstrap);
    const adminFile = join(scratch(), "admin");
    const args = [
      "-c",
      file,
      "--concurrency",
      `${workers}`,
      "--admin-address-path",
      adminFile,
      "--disable-hot-restart",
    ];
    args.push(
      "--file-flush-interval-msec",
      "50",
      "--drain-time-s",
      `${drainSeconds}`,
      "-l",
      "warn",
      "--component-log-level",
      "wasm:info",
    );
    const envoy =
      cores === undefined ? new Envoy(binary, args, env) : new Envoy("taskset", ["-c", cores, binary, ...args], env);
    await envoy.ready("Envoy is ready", async () => {
      envoy.#admin = existsSync(adminFile) ? Number(readFileSync(adminFile, "utf8").split(":").at(-1)) : 0;
      if (!envoy.#admin) return false;
      const workersStarted = await envoy.stat("listener_manager.workers_started").catch(() => 0);
      return workersStarted === 1;
    });
    for (const { name, local_address } of (await envoy.admin("/listeners?format=json")).json.listener_statuses ?? []) {
      envoy.ports.set(name, local_address.socket_address?.port_value);
    }
    return envoy;
  }

  /** The first listener's. */
  get port(): number {
    return this.ports.values().next().value ?? 0;
  }

  get url(): string {
    return `http://127.0.0.1:${this.port}`;
  }

  send(path: string, sending: Sending & { listener?: string } = {}): Promise<Reply> {
    const { listener, ...rest } = sending;
    return send(listener ? (this.ports.get(listener) ?? 0) : this.port, path, rest);
  }

  admin(path: string): Promise<Reply> {
    return send(this.#admin, path);
  }

  async stats(pattern: string): Promise<Record<string, number>> {
    const { text } = await this.admin(`/stats?filter=${encodeURIComponent(pattern)}`);
    return Object.fromEntries([...text.matchAll(/^(.+): (\d+)$/gm)].map(([, name, value]) => [name, Number(value)]));
  }

  async stat(name: string): Promise<number | undefined> {
    return (await this.stats(name))[name];
  }

  /** One of the filter's counters, by what follows `claimgate_`. */
  async counter(name: string): Promise<number> {
    const value = await this.stat(`wasmcustom.claimgate_${name}`);
    if (value === undefined) throw new Error(`there is no counter claimgate_${name}`);
    return value;
  }

  counted(name: string, least: number): Promise<boolean> {
    return until(`${name} reaches ${least}`, async () => (await this.counter(name)) >= least);
  }

  /** Waits for a line, and returns it. */
  logged(pattern: RegExp): Promise<string> {
    return until(`the log matches ${pattern}`, () => this.log.split("\n").find((line) => pattern.test(line))).catch(
      (error) => {
        throw new Error(`${error.message}\n${this.log.slice(-4000)}`);
      },
    );
  }

  /** `VmRSS` is all resident memory, `VmHWM` is its peak, and `RssAnon` is the part that no file backs. */
  residentBytes(figure: "VmRSS" | "VmHWM" | "RssAnon" = "VmRSS"): number {
    const status = readFileSync(`/proc/${this.child.pid}/status`, "utf8");
    return Number(new RegExp(`${figure}:\\s+(\\d+)`).exec(status)?.[1]) * 1024;
  }
}
