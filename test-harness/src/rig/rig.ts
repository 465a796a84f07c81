/** What most tests need: the filter in Envoy in front of the echo application, stopped when the test ends. */
import assert from "node:assert/strict";
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Envoy, type EnvoyOptions } from "../parts/envoy.ts";
import {
  cluster,
  type Json,
  type ListenerOptions,
  listener,
  outbound,
  type PluginOptions,
  socket,
  typed,
  wasmFilter,
} from "./bootstrap.ts";
import type { Reply } from "./client.ts";
import { Echo } from "./echo.ts";
import { KeyServer } from "./key-server.ts";
import { scratch } from "./paths.ts";
import { until } from "./wait.ts";

/** A test's context, or `{ after }` from node:test for a whole file. */
export interface Scope {
  after(cleanUp: () => unknown): void;
}

export async function keep<T extends { stop(): Promise<void> }>(scope: Scope, starting: Promise<T>): Promise<T> {
  const started = await starting;
  scope.after(async () => {
    await started.stop();
    if (started instanceof Envoy)
      assert.doesNotMatch(started.log, /panicked|RuntimeError|Proxy-Wasm plugin in-VM backtrace/);
  });
  return started;
}

export const keyServer = (scope: Scope): Promise<KeyServer> => keep(scope, new KeyServer().start());

export interface RigOptions extends PluginOptions, ListenerOptions, Omit<EnvoyOptions, "env"> {
  /** Servers that get a cluster under the default name. */
  reaches?: { port: number }[];
  clusters?: Json[];
  /** Filters after ours. */
  filters?: Json[];
  /** The environment of Envoy itself, where `env` is the module's. */
  processEnv?: EnvoyOptions["env"];
  /** A cluster in place of the echo application's. */
  application?: (echo: Echo) => Json;
}

export type Rig = Envoy & { echo: Echo };

/** A listener that copies the access-log fields into each response, where a test can see them at once. */
export function testListener(name: string, filters: Json[], options: ListenerOptions = {}): Json {
  const field = (key: string): Json => ({
    header: { key: `x-test-${key}`, value: `%FILTER_STATE(wasm.claimgate.${key}:PLAIN)%` },
  });
  const manager = { upgrade_configs: [{ upgrade_type: "websocket" }], use_remote_address: true, ...options.manager };
  return listener(name, filters, {
    ...options,
    manager,
    routes: { response_headers_to_add: [field("reason"), field("audit")], ...options.routes },
  });
}

export async function launch(scope: Scope, options: RigOptions, listeners: Json[], more: Json = {}): Promise<Rig> {
  const echo = await keep(scope, new Echo().start());
  const clusters = [
    options.application?.(echo) ?? cluster("application", echo.port),
    ...(options.reaches ?? []).map(outbound),
    ...(options.clusters ?? []),
  ];
  const bootstrap = { admin: { address: socket(0) }, static_resources: { listeners, clusters }, ...more };
  return Object.assign(await keep(scope, Envoy.start(bootstrap, { ...options, env: options.processEnv })), { echo });
}

export function rigOfListeners(scope: Scope, listeners: Json[], options: RigOptions = {}): Promise<Rig> {
  return launch(scope, options, listeners);
}

function guarded(name: string, config: unknown, options: RigOptions): Json {
  return testListener(name, [wasmFilter(config, { name, ...options }), ...(options.filters ?? [])], options);
}

/** One listener for each configuration, all in one VM. */
export function rigOfMany(scope: Scope, configs: Record<string, unknown>, options: RigOptions = {}): Promise<Rig> {
  return launch(
    scope,
    options,
    Object.entries(configs).map(([name, config]) => guarded(name, config, options)),
  );
}

export function rig(scope: Scope, config: unknown, options: RigOptions = {}): Promise<Rig> {
  return rigOfMany(scope, { claimgate: config }, options);
}

export type UpdatableRig = Rig & { update(config: unknown): Promise<"accepted" | "rejected"> };

/** The filter's configuration comes from a file by ECDS, which is how Istio updates a WasmPlugin. */
export async function updatableRig(scope: Scope, config: unknown, options: RigOptions = {}): Promise<UpdatableRig> {
  const path = join(scratch(), "extension.json");
  let version = 0;
  const write = (next: unknown): void => {
    const resource = typed("envoy.config.core.v3.TypedExtensionConfig", {
      ...wasmFilter(next, options),
      name: "claimgate",
    });
    writeFileSync(`${path}.new`, JSON.stringify({ version_info: `${++version}`, resources: [resource] }));
    renameSync(`${path}.new`, path);
  };
  write(config);
  const type_urls = ["type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm"];
  const filter = {
    name: "claimgate",
    config_discovery: { config_source: { path_config_source: { path } }, type_urls },
  };
  const started = await launch(scope, options, [testListener("claimgate", [filter], options)], {
    node: { id: "test", cluster: "test" },
  });

  const count = async (name: string): Promise<number> =>
    (await started.stat(`extension_config_discovery.http_filter.claimgate.${name}`)) ?? 0;
  const update = async (next: unknown): Promise<"accepted" | "rejected"> => {
    const [reloads, failures] = [await count("config_reload"), await count("config_fail")];
    write(next);
    return until("the update is over", async () => {
      if ((await count("config_fail")) > failures) return "rejected";
      return (await count("config_reload")) > reloads && "accepted";
    });
  };
  return Object.assign(started, { update });
}

/** A reply in short: `200`, or a status and a reason such as `401 token_expired`. */
export function verdict({ status, reason }: Reply): string {
  return reason ? `${status} ${reason}` : `${status}`;
}
