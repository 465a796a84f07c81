/** The floor is laid out as the real module is, so that it stays a floor. */
import { Host, type Traffic } from "../../scripts/hints/host.mts";
import { request } from "../../scripts/hints/traffic.mts";

export function* mainTraffic(module: WebAssembly.Module): Traffic {
  const add = ["method", "subject"].map((name) => [`x-identity-${name}`, "a"]);
  for (const calls of [
    { verify: [[0]], remove: [] },
    { verify: [], remove: ["x-api-key"] },
  ])
    yield { host: new Host(module, { ...calls, add, audit: "{}" }, () => null), request: () => request({}) };
}

export function* otherTraffic(): Traffic {}

export function* slowTraffic(): Traffic {}
