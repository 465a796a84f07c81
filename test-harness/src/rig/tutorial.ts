/** Runs a page of docs/tutorials as its reader does: every `sh` block in one shell, in order. */
import assert from "node:assert/strict";
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { example } from "./examples.ts";
import { blocksOf } from "./manual.ts";
import { newUserEnv } from "./new-user.ts";
import { root, scratchFile } from "./paths.ts";
import type { Env } from "./process.ts";
import type { Scope } from "./rig.ts";
import { until } from "./wait.ts";

const TIMEOUT_MS = 180_000;

export interface TutorialOptions {
  env: Env;
  /** Shell code that runs before the first block. */
  setup?: string;
  /** Matches the commands that the page tells the reader to repeat until a change has taken effect. */
  repeatable?: RegExp;
}

/** Every command must succeed, unless the `text` block that follows it shows its output. */
export async function runTutorial(scope: Scope, page: string, options: TutorialOptions): Promise<void> {
  // `make install` finds the build up to date, because it is told that build's commit.
  const CLAIMGATE_COMMIT = example("dist/commit").trim();
  const shell = new Shell({ ...newUserEnv(), CLAIMGATE_COMMIT, ...options.env });
  scope.after(() => shell.stop());
  await shell.run(options.setup ?? "");
  const blocks = blocksOf(page);
  for (const [index, { kind, text: commands }] of blocks.entries()) {
    if (kind !== "sh") continue;
    const next = blocks[index + 1];
    if (next?.kind !== "text") {
      const { output, hasFailed } = await shell.run(commands);
      assert.ok(!hasFailed, `${commands}\nfailed with:\n${output}`);
      continue;
    }
    const deadline = Date.now() + (options.repeatable?.test(commands) ? TIMEOUT_MS / 3 : 0);
    let { output } = await shell.run(commands);
    while (!matchesOutput(next.text, output) && Date.now() < deadline) {
      await sleep(500);
      ({ output } = await shell.run(commands));
    }
    assert.ok(matchesOutput(next.text, output), `${commands}\nprinted:\n${output}\nbut ${page} shows:\n${next.text}`);
  }
}

/** In the expected text, a line `...` stands for any number of lines, and `...` within a line for any text in it. */
export function matchesOutput(expected: string, actual: string): boolean {
  const lines = (text: string): string[] =>
    text
      .trim()
      .split("\n")
      .map((line) => line.trimEnd());
  const pattern = lines(expected).map((line) =>
    line.trim() === "..." ? "(?:.*\n)*?" : `${line.split("...").map(RegExp.escape).join(".*")}\n`,
  );
  return new RegExp(`^${pattern.join("")}$`).test(`${lines(actual).join("\n")}\n`);
}

/** One bash process, so that variables, functions and background jobs last from one block to the next. */
class Shell {
  readonly #process: ChildProcessWithoutNullStreams;
  #output = "";

  constructor(env: Env) {
    this.#process = spawn("bash", [], { cwd: root, env: { ...process.env, ...env }, detached: true });
    this.#process.stdout.setEncoding("utf8").on("data", (text: string) => {
      this.#output += text;
    });
    this.#process.stdin.write("exec 2>&1; set -E -o pipefail; trap 'has_failed=1' ERR\n");
  }

  async run(commands: string): Promise<{ output: string; hasFailed: boolean }> {
    const marker = randomUUID();
    this.#output = "";
    // The commands come from a file, so that none of them can read the next block as its input.
    const file = scratchFile("block.sh", commands);
    this.#process.stdin.write(`has_failed=0; source ${file} </dev/null; echo ${marker}$has_failed\n`);
    const end = new RegExp(`^(.*)${marker}(\\d)\n`, "s");
    const [, output = "", status] = await until(`this ends:\n${commands}`, () => end.exec(this.#output), TIMEOUT_MS);
    return { output, hasFailed: status !== "0" };
  }

  /** Kills the whole process group, which includes the background jobs of a tutorial that failed halfway. */
  async stop(): Promise<void> {
    const { pid, exitCode } = this.#process;
    if (!pid || exitCode !== null) return;
    process.kill(-pid, "SIGKILL");
    await once(this.#process, "exit");
  }
}
