/**
 * Writes test-harness/released/COMMIT from that release's own build:
 *
 *     ENVOY=... node test-harness/src/released/record.ts COMMIT FOLDER
 *
 * FOLDER holds the release's `claimgate` and `claimgate.wasm`.
 */
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { root } from "../rig/paths.ts";
import { output, type RunOptions, run } from "../rig/process.ts";
import { SECRETS } from "../rig/public-hosts.ts";
import { rig } from "../rig/rig.ts";
import { recordRequests, recordSessions } from "./exchanges.ts";
import { shape } from "./observe.ts";

/** One file for each kind of resource and wrapper. The other rendered files differ only in their example. */
const RENDERED = [
  ...["demo-login", "global-rate-limit", "opa-ext-authz"].map((name) => `envoy/${name}.yaml`),
  ...["gateway", "sidecar-opa-ext-authz", "sidecar-traffic-extension", "waypoint"].map((name) => `istio/${name}.yaml`),
];
/** Commands whose JSON output is recorded. They run in the release's folder. */
const COMMANDS = [
  "check examples/demo.yaml",
  "check examples/cases/demo.yml",
  "explain examples/demo.yaml /orders",
  "explain examples/demo.yaml /orders --claims {}",
  "key list keys.json",
  "render ratelimit examples/fleet.yaml",
  "test examples/demo.yaml examples/cases/demo.yml",
  "test examples/minimal.yaml examples/cases/demo-login.yml",
];

const [commit = "", build = ""] = process.argv.slice(2);
const [command, module] = [resolve(build, "claimgate"), resolve(build, "claimgate.wasm")];
const folder = join(root, "test-harness/released", commit);
const cleanUps: (() => unknown)[] = [];
const scope = { after: (cleanUp: () => unknown): void => void cleanUps.push(cleanUp) };
const claimgate = (args: string[], options?: RunOptions): Promise<string> =>
  output(command, args, { cwd: folder, ...options });
const committed = (path: string): Promise<string> => output("git", ["show", `${commit}:${path}`]);
const matches = (text: string, pattern: RegExp): string[] => [...text.matchAll(pattern)].map(([, name = ""]) => name);

function write(name: string, content: unknown): void {
  mkdirSync(dirname(join(folder, name)), { recursive: true });
  writeFileSync(join(folder, name), typeof content === "string" ? content : `${JSON.stringify(content, null, 1)}\n`);
}

async function flagsOf(words: string[]): Promise<[string, string[]][]> {
  const help = await claimgate([...words, "--help"]);
  const names = matches(/^Commands:\n((?: {2}.*\n)*)/m.exec(help)?.[1] ?? "", /^ {2}(?!help)(\S+)/gm);
  if (names.length === 0) return [[words.join(" "), matches(help, /(?<=^ {2,6}(?:-\w, )?)(--?[\w-]+)/gm)]];
  return (await Promise.all(names.map((name) => flagsOf([...words, name])))).flat();
}

/** The fields of an object in the schema, or the values of an enum. */
function namesIn(definition: { properties?: object; enum?: string[]; const?: string; oneOf?: object[] }): string[] {
  const own = [...Object.keys(definition.properties ?? {}), ...(definition.enum ?? []), definition.const ?? []];
  return [...own.flat(), ...(definition.oneOf ?? []).flatMap(namesIn)];
}

/** Makes a record of each form, without a pepper and with one, and returns the keys by their owners. */
async function makeKeys(): Promise<Record<string, string>> {
  const keys: Record<string, string> = {};
  write("keys.json", "");
  for (const [suffix, CLAIMGATE_PEPPER] of [
    ["", undefined],
    ["-with-pepper", SECRETS.CLAIMGATE_PEPPER],
  ]) {
    const forms: [string, string[], string?][] = [
      ["generated", ["new", "--test", "--expires", "2100-01-01", "--tenant", "acme", "--scope", "a", "--group", "b"]],
      ["generated-with-id", ["new", "--id", `billing${suffix}`, "--description", "A note"]],
      ["imported", ["import"], `an-imported-key${suffix}`],
      ["salted", ["import", "--salted"], `a-salted-key${suffix}`],
      ["named", ["import", "--id", `k${suffix}`], `k${suffix}:a-secret`],
    ];
    for (const [form, args, input] of forms) {
      const words = ["key", ...args, "keys.json", "--owner", form + suffix, "--role", "svc"];
      const shown = await claimgate(words, { input, env: { CLAIMGATE_PEPPER } });
      keys[form + suffix] = input ?? shown.trim();
    }
  }
  return keys;
}

const examples = (await output("git", ["ls-tree", "-r", "--name-only", commit, "examples"])).trim().split("\n");
for (const path of [...examples, ...RENDERED]) write(path, await committed(path));
const keysByOwner = await makeKeys();

const schema = JSON.parse(await claimgate(["schema"]));
const parts = Object.entries({ "": schema, ...schema.definitions }).map(([name, part]) => [
  name,
  namesIn(part as object),
]);
const envoy = await rig(scope, { mode: "off" }, { module, workers: 1 });
const counters = matches(Object.keys(await envoy.stats("claimgate_")).join(" "), /wasmcustom\.claimgate_(\w+)/g);
const rows = (await committed("docs/reference/reasons.md")).matchAll(/^\| `(\w+)` \| (.*?)\. \|/gm);
const outputs: Record<string, string[]> = {};
for (const line of COMMANDS)
  outputs[line] = shape(JSON.parse((await run(command, [...line.split(" "), "--json"], { cwd: folder })).stdout));
write("surface.json", {
  flags: Object.fromEntries(await flagsOf([])),
  outputs,
  counters: counters.filter((name) => !name.startsWith("reason_")),
  reasons: Object.fromEntries(
    [...rows].filter(([, name]) => counters.includes(`reason_${name}`)).map(([, name, words]) => [name, words]),
  ),
  fields: Object.fromEntries(parts.filter(([, names]) => names?.length)),
  keysByOwner,
});
write("requests.exchanges.json", await recordRequests(scope, module));
write("sessions.exchanges.json", await recordSessions(scope, module));
for (const cleanUp of cleanUps.reverse()) await cleanUp();
