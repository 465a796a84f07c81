import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { assemble, join, offsetsOf, Reader, SECTION, sections, sized, vector } from "../../scripts/hints/binary.mts";
import { withHints } from "../../scripts/hints/branches.mts";
import { CALLS, withCopies } from "../../scripts/hints/calls.mts";
import { LOOPS, withBallast } from "../../scripts/hints/loops.mts";
import { ENTRIES, withPlaces } from "../../scripts/hints/order.mts";
import { BRANCHES, MARKS, withProbes } from "../../scripts/hints/probes.mts";
import { modulePath } from "../src/rig/paths.ts";

const hintsOf = (module) => {
  const [section] = WebAssembly.Module.customSections(new WebAssembly.Module(module), "metadata.code.branch_hint");
  return Buffer.from(section);
};

/** Each function takes three numbers and gives one. The first is exported. */
const moduleOf = (...bodies) =>
  assemble([
    [SECTION.type, vector([[0x60, 3, 0x7f, 0x7f, 0x7f, 1, 0x7f]])],
    [SECTION.function, vector(bodies.map(() => [0]))],
    [SECTION.memory, vector([[0, 1]])],
    [SECTION.export, vector([join([sized("run"), [0, 0]])])],
    [SECTION.code, vector(bodies.map((body) => sized([0, ...body, 0x0b])))],
  ]);
const exportsOf = (module) => new WebAssembly.Instance(new WebAssembly.Module(module)).exports;

function marksAfter(module, opcodes, ...runs) {
  const exports = exportsOf(withProbes(module, opcodes));
  for (const numbers of runs) exports.run(...numbers);
  return new Uint8Array(exports[MARKS].buffer);
}

function bodiesOf(module) {
  const code = new Reader(sections(module).find(([id]) => id === SECTION.code)[1]);
  return Array.from({ length: code.number() }, () => code.sized());
}

test("a branch that only went one way gets that hint, and the first traffic that reached it decides", () => {
  // Three times `local.get N, if, end`, and a constant whose bytes look like branches.
  const branch = (local) => [0x20, local, 4, 0x40, 0x0b];
  const module = moduleOf([...branch(0), 0x43, 4, 13, 4, 13, 0x1a, ...branch(1), ...branch(2), 0x41, 0]);
  const kinds = [
    [],
    [
      [7, 0, 0],
      [1, 1, 0],
    ],
    [[0, 0, 1]],
  ].map((runs) => marksAfter(module, BRANCHES, ...runs));
  assert.deepEqual([...hintsOf(withHints(module, kinds))], [1, 0, 2, 3, 1, 1, 19, 1, 0]);
});

test("a function with one usual call gets a copy for that call, and every result stays", () => {
  const call = (index) => [0x20, 0, 0x20, 1, 0x20, 2, 0x10, index];
  const [add, multiply, subtract] = [0x6a, 0x6c, 0x6b];
  // If the first number is not zero, f1 + f2 + f2. Otherwise f1.
  const module = moduleOf(
    [0x20, 0, 4, 0x7f, ...call(1), ...call(2), add, ...call(2), add, 5, ...call(1), 0x0b],
    [0x20, 1, 0x20, 2, multiply],
    [0x20, 1, 0x20, 2, subtract],
  );
  const copied = withCopies(module, [marksAfter(module, CALLS, [1, 0, 0])]);
  const [caller, ...others] = bodiesOf(copied);
  assert.deepEqual(
    offsetsOf(caller, CALLS).map((offset) => caller[offset + 1]),
    [3, 2, 2, 1],
  );
  assert.deepEqual(others[2], others[0]);
  const { run } = exportsOf(copied);
  assert.deepEqual([run(1, 7, 3), run(0, 7, 3)], [29, 21]);
});

test("small functions that every kind of request runs sort first, and those that none runs last", () => {
  const call = (index) => [0x20, 0, 0x20, 1, 0x20, 2, 0x10, index, 0x1a];
  const ofSize = (bytes) => [...Array(bytes).fill(1), 0x41, 0];
  // It calls f3 and f5, and f2 if the first number is not zero.
  const caller = [...call(3), ...call(5), 0x20, 0, 4, 0x40, ...call(2), 0x0b, 0x41, 0];
  const module = moduleOf(caller, ofSize(9), ofSize(0), ofSize(3000), ofSize(0), ofSize(1));
  const named = withPlaces(
    module,
    [0, 1].map((first) => marksAfter(module, ENTRIES, [first, 0, 0])),
  );
  const section = new Reader(Buffer.from(WebAssembly.Module.customSections(new WebAssembly.Module(named), "name")[0]));
  section.skipNumbers(2);
  const names = Array.from({ length: section.number() }, () => [section.number(), section.sized()]);
  assert.deepEqual(
    names.sort(([, a], [, b]) => Buffer.compare(a, b)).map(([index]) => index),
    [5, 0, 2, 3, 1, 4],
  );
  assert.deepEqual(bodiesOf(named), bodiesOf(module));
});

test("only a loop that usual requests enter gets ballast, and every result stays", () => {
  // If the first number is not zero, the second from a loop. Otherwise the third from another.
  const loop = (local) => [3, 0x7f, 0x20, local, 0x0b];
  const module = moduleOf([0x20, 0, 4, 0x7f, ...loop(1), 5, ...loop(2), 0x0b]);
  const weighted = withBallast(module, [marksAfter(module, LOOPS, [1, 0, 0])]);
  const [[before], [after]] = [module, weighted].map(bodiesOf);
  const [first, second] = offsetsOf(before, LOOPS);
  assert.ok(after.length > before.length + 120);
  assert.deepEqual(offsetsOf(after, LOOPS), [first, second + after.length - before.length]);
  const { run } = exportsOf(weighted);
  assert.deepEqual([run(1, 7, 3), run(0, 7, 3)], [7, 3]);
});

test("the module has hints, each on a branch, and neither probes nor names", () => {
  const bytes = readFileSync(modulePath);
  const module = new WebAssembly.Module(bytes);
  assert.ok(WebAssembly.Module.exports(module).every(({ name }) => name !== MARKS));
  assert.deepEqual(WebAssembly.Module.customSections(module, "name"), []);
  const bodies = bodiesOf(bytes);
  const hints = new Reader(hintsOf(bytes));
  const functions = hints.number();
  assert.ok(functions > 100);
  for (let n = 0; n < functions; n++) {
    const branches = offsetsOf(bodies[hints.number() - WebAssembly.Module.imports(module).length], BRANCHES);
    for (let left = hints.number(); left > 0; left--) {
      assert.ok(branches.includes(hints.number()));
      assert.equal(hints.sized().length, 1);
    }
  }
  assert.ok(hints.isDone);
});
