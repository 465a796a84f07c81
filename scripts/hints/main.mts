// Lays the module out for usual requests. Usage: main.mts calls|order|loops|branches TRAFFIC INPUT OUTPUT
//
// Between two requests Envoy's own code pushes ours out of the processor's caches, so a request costs by the
// code that it touches and by how scattered that is. Each step runs usual requests through a copy of the module.
import { readFileSync, writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { withHints } from "./branches.mts";
import { CALLS, withCopies } from "./calls.mts";
import type { Traffic } from "./host.mts";
import { LOOPS, withBallast } from "./loops.mts";
import { ENTRIES, withPlaces } from "./order.mts";
import { BRANCHES, profile, union } from "./probes.mts";

const [step = "", file = "", input = "", output = ""] = process.argv.slice(2);
const traffic: Record<"mainTraffic" | "otherTraffic", (module: WebAssembly.Module) => Traffic> = await import(
  pathToFileURL(file).href
);
const module = readFileSync(input);
const steps: Record<string, () => Buffer> = {
  calls: () => withCopies(module, profile(module, CALLS, traffic.mainTraffic)),
  order: () => withPlaces(module, profile(module, ENTRIES, traffic.mainTraffic)),
  loops: () => withBallast(module, profile(module, LOOPS, traffic.mainTraffic)),
  branches: () =>
    withHints(module, [
      union(profile(module, BRANCHES, traffic.mainTraffic)),
      ...profile(module, BRANCHES, traffic.otherTraffic),
    ]),
};
if (!steps[step]) throw new Error(`the steps are ${Object.keys(steps).join(", ")}`);
writeFileSync(output, steps[step]());
