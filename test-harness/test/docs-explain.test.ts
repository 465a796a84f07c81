// Wherever the manual shows the output of `claimgate explain --claims`, that is what the command prints.
import assert from "node:assert/strict";
import { symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { filesIn } from "../src/rig/examples.ts";
import { blocksOf } from "../src/rig/manual.ts";
import { commandPath, root, scratch } from "../src/rig/paths.ts";
import { run } from "../src/rig/process.ts";

const samples = filesIn("docs", ".md").flatMap((page) => {
  const blocks = blocksOf(page);
  return blocks.flatMap(({ kind, text }, index) => {
    if (kind !== "sh" || !/^claimgate explain .*--claims/s.test(text) || blocks[index + 1]?.kind !== "text") return [];
    const configs = blocks.slice(0, index).filter(({ kind, text }) => kind === "yaml" && /^issuers:/m.test(text));
    return [{ page, command: text, shown: blocks[index + 1].text, configs: configs.map(({ text }) => text) }];
  });
});

async function explain(command, config) {
  const cwd = scratch();
  symlinkSync(join(root, "examples"), join(cwd, "examples"));
  writeFileSync(join(cwd, "config.yaml"), config);
  const env = { PATH: `${dirname(commandPath)}:${process.env.PATH}` };
  return (await run("bash", ["-c", command], { cwd, env })).stdout;
}

test("every provider page has a sample", () => {
  const without = filesIn("docs/guides/providers", ".md").filter((name) => !samples.some(({ page }) => page === name));
  assert.deepEqual(without, []);
});

for (const { page, command, shown, configs } of samples) {
  test(`${page}: ${command.replaceAll(/[\s\\]+/g, " ").slice(0, 90)}`, async () => {
    // A page shows an excerpt, in which `...` marks text that is left out.
    const lines = shown.split("\n").map((line) => line.trim());
    const patterns = lines.map((line) => new RegExp(`${line.split("...").map(RegExp.escape).join(".*")}$`, "m"));
    // A command that names no file in examples/ uses one of the configurations above it.
    const outputs = await Promise.all((configs.length ? configs : [""]).map((config) => explain(command, config)));
    const isShown = (output) => patterns.every((pattern) => pattern.test(output));
    assert.ok(outputs.some(isShown), `the page shows:\n${shown}\nthe command prints:\n${outputs.at(-1)}`);
  });
}
