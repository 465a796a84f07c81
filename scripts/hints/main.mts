// Optimizes the module for usual requests. Usage: main.mts calls|order|indirect|branches TRAFFIC INPUT OUTPUT
//
// Between two requests Envoy's own code pushes ours out of the processor's caches, so a request costs by the
// code that it touches and by how scattered that is. Each pass runs usual requests through a copy of the module.
// docs/reference/performance.md has what each pass gains.
import { readFileSync, writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { withHints } from "./branches.mts";
import { withCopies } from "./calls.mts";
import type { Traffic } from "./host.mts";
import { withIndirectCalls } from "./indirect.mts";
import { ENTRIES, withPlaces } from "./order.mts";
import { BRANCHES, CALLS, parse, profile, union } from "./probes.mts";

type Kind = "mainTraffic" | "otherTraffic" | "slowTraffic";

const [pass = "", file = "", input = "", output = ""] = process.argv.slice(2);
const traffic: Record<Kind, (module: WebAssembly.Module) => Traffic> = await import(pathToFileURL(file).href);
const module = readFileSync(input);
const marks = (opcodes: number[], ...kinds: Kind[]): Uint8Array[] =>
  profile(module, opcodes, (probed) => kinds.map((kind) => traffic[kind](probed)));

const passes: Record<string, () => Buffer> = {
  calls: () => withCopies(module, marks(CALLS, "mainTraffic")),
  order: () => withPlaces(module, marks(ENTRIES, "mainTraffic")),
  indirect: () => withIndirectCalls(module, union(marks(CALLS, "mainTraffic", "otherTraffic", "slowTraffic"))),
  branches: () => withHints(module, [union(marks(BRANCHES, "mainTraffic")), ...marks(BRANCHES, "otherTraffic")]),
};
if (!passes[pass]) throw new Error(`the passes are ${Object.keys(passes).join(", ")}`);
const skipped = parse(module, ENTRIES).functions.filter(({ sites }) => sites.length === 0).length;
if (skipped) console.error(`claimgate: the ${pass} pass skips ${skipped} functions with opcodes that binary.mts lacks`);
writeFileSync(output, passes[pass]());
