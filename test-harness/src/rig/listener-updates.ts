/** Listeners that are updated by LDS, with Envoy's default drain time, so every old configuration stays loaded. */
import { once } from "node:events";
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import WebSocket from "ws";
import { type Json, type PluginOptions, typed, wasmFilter } from "./bootstrap.ts";
import { scratch } from "./paths.ts";
import { launch, type Rig, type RigOptions, type Scope, testListener } from "./rig.ts";
import { freePort } from "./server.ts";
import { until } from "./wait.ts";

const DEFAULT_DRAIN_SECONDS = 600;

export interface UpdateOptions extends PluginOptions {
  /** Default: `main`, which is the listener that the rig starts with. Another name adds a listener. */
  listener?: string;
  /** Filters after ours. */
  filters?: Json[];
}

export type ListenerRig = Rig & {
  /** Resolves once new connections get the configuration, or once Envoy has rejected it. */
  update(config: unknown, options?: UpdateOptions): Promise<"accepted" | "rejected">;
  /** Opens a WebSocket, which holds the present configuration until the test ends. */
  openWebSocket(token: string): Promise<WebSocket>;
};

/** Every plugin has the same, empty name. */
export async function listenerRig(scope: Scope, config: unknown, options: RigOptions = {}): Promise<ListenerRig> {
  const path = join(scratch(), "listeners.json");
  const [listeners, ports] = [new Map<string, Json>(), new Map<string, number>()];
  let version = 0;
  const write = async (next: unknown, { listener = "main", filters = [], ...plugin }: UpdateOptions): Promise<void> => {
    const port = ports.get(listener) ?? (await freePort());
    ports.set(listener, port);
    const routes = { response_headers_to_remove: [`x-version-${++version}`] };
    const ours = wasmFilter(next, { name: "", ...options, ...plugin });
    const resource = testListener(listener, [ours, ...filters], { port, routes });
    listeners.set(listener, typed("envoy.config.listener.v3.Listener", resource));
    writeFileSync(`${path}.new`, JSON.stringify({ version_info: `${version}`, resources: [...listeners.values()] }));
    renameSync(`${path}.new`, path);
  };
  await write(config, {});
  const envoy = await launch(scope, { drainSeconds: DEFAULT_DRAIN_SECONDS, ...options }, [], {
    node: { id: "test", cluster: "test" },
    dynamic_resources: { lds_config: { path_config_source: { path } } },
  });

  const count = async (name: string): Promise<number> => (await envoy.stat(`listener_manager.${name}`)) ?? 0;
  const update: ListenerRig["update"] = async (next, updateOptions = {}) => {
    const [accepted, rejected] = [await count("lds.update_success"), await count("lds.update_rejected")];
    const [before, name] = [new Map(listeners), updateOptions.listener ?? "main"];
    await write(next, updateOptions);
    const outcome = await until("the update is over", async () => {
      if ((await count("lds.update_rejected")) > rejected) return "rejected";
      const isAccepted = (await count("lds.update_success")) > accepted;
      return isAccepted && (await count("total_listeners_warming")) === 0 && "accepted";
    });
    if (outcome === "rejected") listeners.set(name, before.get(name) ?? {});
    else envoy.ports.set(name, ports.get(name) ?? 0);
    return outcome;
  };
  const openWebSocket = async (token: string): Promise<WebSocket> => {
    const socket = new WebSocket(envoy.url, { headers: { authorization: `Bearer ${token}` } });
    await once(socket, "open");
    socket.on("error", () => {});
    scope.after(() => socket.terminate());
    return socket;
  };
  return Object.assign(envoy, { update, openWebSocket });
}
