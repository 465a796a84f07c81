/** Envoy's memory at its peak, while two workers take in a long list that keeps changing. */
import { randomUUID } from "node:crypto";
import { writeFileSync } from "node:fs";
import { type Json, outbound, wasmFilter } from "../rig/bootstrap.ts";
import { keyServer, type Scope } from "../rig/rig.ts";
import { keyHash } from "../rig/tokens.ts";
import { many, until } from "../rig/wait.ts";
import { keyRecords } from "./arms.ts";
import { cpuTime, withEnvoy } from "./measure.ts";
import { signerOf } from "./traffic.ts";

const LIST_BYTES = 30 << 20;
/** Any thread may be the one that fetches, so there are enough changes for each to have a turn. */
const CHANGES = 6;
const FETCHES = 10;

export interface List {
  name: string;
  setting: "api_keys" | "revoked";
  /** As JSON. */
  items(): string[];
  /** The most that may be added to Envoy's memory, or that it may have in all, in MiB. */
  most: { added: number } | { total: number };
}

/** As many as the limit takes, with room for one more. */
function upToLimit(item: (n: number) => unknown): string[] {
  const items: string[] = [];
  for (let bytes = 300; bytes < LIST_BYTES; bytes += (items.at(-1)?.length ?? 0) + 1)
    items.push(JSON.stringify(item(items.length)));
  return items;
}

const record = (id: string): Json => ({ id, owner: "a", hash: keyHash(id) });

export const LISTS: List[] = [
  {
    name: "100,000 API keys",
    setting: "api_keys",
    items: () => keyRecords(100_000).records.map((one) => JSON.stringify(one)),
    most: { added: 120 },
  },
  ...(
    [
      ["the shortest API-key records", "api_keys", (n) => record(n.toString(36))],
      ["revoked UUIDs", "revoked", () => randomUUID()],
      ["the shortest revoked ids", "revoked", (n) => n.toString(36)],
    ] satisfies [string, List["setting"], (n: number) => unknown][]
  ).map(([name, setting, item]) => ({
    name: `30 MiB of ${name}`,
    setting,
    items: () => upToLimit(item),
    most: { total: 400 },
  })),
];

/** In bytes, and Envoy's CPU for one change in milliseconds. */
export async function peakWith(scope: Scope, list: List): Promise<{ added: number; total: number; ms: number }> {
  const [server, signer, isKeys] = [await keyServer(scope), signerOf("ES256"), list.setting === "api_keys"];
  let body = "";
  server.handlers.set("/list", (response) => response.end(body));
  const remote = { url: `${server.url}/list`, cache: { ttl: "2s", timeout: "20s", refetch_cooldown: "1m" } };
  const filter = wasmFilter({ issuers: [signer.issuer()], [list.setting]: remote });
  const publish = (items: string): string => {
    const last = randomUUID();
    body = `{"${isKeys ? "keys" : "token_ids"}":[${items}${JSON.stringify(isKeys ? record(last) : last)}]}`;
    return last;
  };
  const [items, first] = [`${list.items().join(",")},`, publish("")];
  return withEnvoy([[filter]], { workers: 2, clusters: [outbound(server)] }, async (envoy) => {
    const holdsOnBothWorkers = async (last: string): Promise<boolean> => {
      const headers = { authorization: `Bearer ${isKeys ? last : signer.token({ jti: last })}` };
      const replies = await many(4, 4, () => envoy.send("/", { headers }));
      return replies.every(({ status }) => status === (isKeys ? 200 : 401));
    };
    await until("the short list holds", () => holdsOnBothWorkers(first));
    const [before, cpu] = [envoy.residentBytes(), cpuTime(envoy.child.pid)];
    // Forgets the peak of compiling the module.
    writeFileSync(`/proc/${envoy.child.pid}/clear_refs`, "5");
    for (let change = 0; change < CHANGES; change++) {
      const [last, loaded] = [publish(items), envoy.log.split("loaded ").length];
      await until("it is fetched", () => envoy.log.split("loaded ").length > loaded);
      await until("it holds", () => holdsOnBothWorkers(last));
    }
    const total = envoy.residentBytes("VmHWM");
    return { added: total - before, total, ms: (cpuTime(envoy.child.pid) - cpu) / 1000 / CHANGES };
  });
}

/** Envoy's CPU from one fetch of an unchanged list to the next, in milliseconds. It includes a second of idling. */
export async function cpuForUnchangedList(scope: Scope, hasEtag: boolean): Promise<number> {
  const [server, body] = [await keyServer(scope), JSON.stringify({ keys: keyRecords(100_000).records })];
  server.handlers.set("/list", (response, { headers }) => {
    if (headers["if-none-match"]) response.writeHead(304).end();
    else response.writeHead(200, hasEtag ? { etag: '"1"' } : {}).end(body);
  });
  const filter = wasmFilter({ api_keys: { url: `${server.url}/list`, cache: { ttl: "1s", timeout: "20s" } } });
  return withEnvoy([[filter]], { workers: 2, clusters: [outbound(server)] }, async (envoy) => {
    const cpuAtFetch = async (count: number): Promise<number> => {
      await until("the list is fetched again", () => server.hits("/list") >= count, 60_000);
      return cpuTime(envoy.child.pid);
    };
    const before = await cpuAtFetch(3);
    return ((await cpuAtFetch(3 + FETCHES)) - before) / 1000 / FETCHES;
  });
}
