/**
 * V8 places functions roughly in the module's order, and each page of code that a request touches costs it a
 * lookup of that page's address. So the small functions that most requests run come side by side.
 */
import { ENTRY, withNames } from "./binary.mts";
import { parse } from "./probes.mts";

export const ENTRIES = [ENTRY];
/** Most of a larger function is code that usual requests skip, which would stand between its neighbours. */
const SMALL_BYTES = 2000;

/** Names each function for its place, for wasm-opt to sort by. */
export function withPlaces(module: Buffer, kinds: Uint8Array[]): Buffer {
  const { all, imports, functions } = parse(module, ENTRIES);
  const digits = (n: number): string => `${n}`.padStart(6, "0");
  const names = functions.map(({ body, sites }, place) => {
    const skippedBy = kinds.filter((marks) => !sites.some(({ mark }) => marks[mark])).length;
    // The others keep their order, in which those with the most calls have the shortest indices.
    const rank = skippedBy === kinds.length ? [2] : [Number(body.length > SMALL_BYTES), skippedBy, body.length];
    return [...rank, place].map(digits).join(".");
  });
  return withNames(all, imports, names);
}
