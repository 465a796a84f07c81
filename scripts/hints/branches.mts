/** V8 moves the code behind an unlikely branch out of the way. The compiler writes no such hints. */
import { assemble, join, SECTION, type Section, sized, unsigned, vector } from "./binary.mts";
import { BRANCHES, parse } from "./probes.mts";

/**
 * Gives a hint to each branch that only went one way in the first kind of traffic that reached it. Hints
 * stand in a custom section before the code, as WebAssembly's branch hinting has it, and cannot change a result.
 */
export function withHints(module: Buffer, kinds: Uint8Array[]): Buffer {
  const { all, imports, functions } = parse(module, BRANCHES);
  const entries = functions.flatMap(({ sites }, place) => {
    const hints = sites.flatMap(({ offset, mark }) => {
      const marks = kinds.find((marks) => marks[mark] || marks[mark + 1]);
      return marks && marks[mark] !== marks[mark + 1] ? [[...unsigned(offset), 1, marks[mark + 1] ?? 0]] : [];
    });
    return hints.length ? [join([unsigned(imports + place), vector(hints)])] : [];
  });
  const hints: Section = [SECTION.custom, join([sized("metadata.code.branch_hint"), vector(entries)])];
  return assemble(all.flatMap((section) => (section[0] === SECTION.code ? [hints, section] : [section])));
}
