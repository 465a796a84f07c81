/** The CPU time and the memory that Envoy needs to start with the module, beside other builds of it. */
import { basename } from "node:path";
import { type Json, wasmFilter } from "../rig/bootstrap.ts";
import { modulePath } from "../rig/paths.ts";
import { cpuTime, load, quantile, ROUNDS, withEnvoy } from "./measure.ts";
import { spread, table, target } from "./report.ts";
import { bearer, signerOf } from "./traffic.ts";

const WORKERS = [2, 8];
/** A start takes seconds, so it gets fewer rounds than a request. */
const MOST_ROUNDS = 5;

interface Start {
  seconds: number;
  mebibytes: number;
}

/** Without a module, this starts Envoy with no filter. */
function start(workers: number, module?: string): Promise<Start> {
  const signer = signerOf("RS256");
  const filters: Json[] = module ? [wasmFilter({ issuers: [signer.issuer()] }, { module })] : [];
  // V8 compiles on all cores that it can use, and each of its threads needs memory.
  return withEnvoy([filters], { workers, cores: "0,1" }, async (envoy) => {
    const seconds = cpuTime(envoy.child.pid) / 1e6;
    const requests = Array.from({ length: workers }, () => bearer(signer.token({})));
    await load(envoy, [{ port: envoy.port, rate: 0, requests }], workers);
    // File-backed pages are left out, because they are shared between proxies, and mostly hold Envoy's own code.
    return { seconds, mebibytes: envoy.residentBytes("RssAnon") / 2 ** 20 };
  });
}

/** Returns each module's starts, with the memory of Envoy with no filter subtracted. The modules take turns. */
async function starts(workers: number, modules: string[]): Promise<Start[][]> {
  const all = modules.map((): Start[] => []);
  for (let round = 0; round < Math.min(ROUNDS, MOST_ROUNDS); round++) {
    const bare = await start(workers);
    for (const [index, module] of modules.entries()) {
      const { seconds, mebibytes } = await start(workers, module);
      all[index]?.push({ seconds, mebibytes: mebibytes - bare.mebibytes });
    }
  }
  return all;
}

const FIGURES: [figure: keyof Start, title: string, digits: number][] = [
  ["seconds", "Envoy CPU until ready", 2],
  ["mebibytes", "memory above bare Envoy", 0],
];

export async function startupTables(others: string[]): Promise<string> {
  const names = ["this build", ...others.map((other) => basename(other))];
  const [figures, ratios]: [string[][], string[][]] = [[], []];
  for (const workers of WORKERS) {
    const all = await starts(workers, [modulePath, ...others]);
    const values = (index: number, figure: keyof Start): number[] => (all[index] ?? []).map((one) => one[figure]);
    for (const [index, name] of names.entries()) {
      figures.push([name, `${workers}`, ...FIGURES.map(([figure, , digits]) => spread(values(index, figure), digits))]);
      for (const [figure, title] of index > 0 ? FIGURES : []) {
        const shares = values(0, figure).map((own, round) => own / (values(index, figure)[round] ?? Number.NaN));
        const work = `${title}, ${workers} workers: this build, to ${name}`;
        ratios.push(target(work, spread(shares, 2), "at most 1.0", quantile(shares, 0.5) <= 1));
      }
    }
  }
  const own = table(["module", "workers", "Envoy CPU until ready, s", "memory above bare Envoy, MiB"], figures);
  return others.length ? `${own}\n\n${table(["start", "measured", "target", ""], ratios)}` : own;
}
