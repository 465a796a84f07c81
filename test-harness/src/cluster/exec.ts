/**
 * A stand-in for `kubectl exec`, which needs a streaming API that the stand-in kubelet does not have. It runs the
 * command in the network and file system of the Deployment's first container, and so behind that pod's sidecar.
 * Usage: exec.ts --namespace NAMESPACE deployment/NAME -- COMMAND...
 */
import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { parseArgs } from "node:util";
import type { Resource } from "./api.ts";

const { values, positionals } = parseArgs({ options: { namespace: { type: "string" } }, allowPositionals: true });
const [deployment = "", ...command] = positionals;

function get(...what: string[]): Resource {
  const args = ["get", "--namespace", values.namespace ?? "default", "--output", "json", ...what];
  return JSON.parse(execFileSync("kubectl", args, { encoding: "utf8" }));
}

const labels = Object.entries(get(deployment).spec.selector.matchLabels).map((label) => label.join("="));
const [pod] = get("pods", "--selector", labels.join(",")).items;
const runtime = new URL(pod.status.containerStatuses[0].containerID).host;
const container = readFileSync(`/proc/${runtime}/task/${runtime}/children`, "utf8").trim();
const enter = ["--target", container, "--net", "--mount", "--root", "--wd"];
const { status } = spawnSync("nsenter", [...enter, "env", "-i", "PATH=/usr/bin:/bin", ...command], {
  stdio: "inherit",
});
process.exit(status ?? 1);
