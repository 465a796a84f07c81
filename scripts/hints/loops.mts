/**
 * V8 unrolls each small loop up to four times, which a request pays for in code that it touches. It has no hint
 * against that, but it sizes a loop before it drops dead code. So the loops of usual requests get some.
 */
import { assemble, join, OP, SECTION, sized, vector } from "./binary.mts";
import { parse } from "./probes.mts";

export const LOOPS = [OP.loop];
/** Two copies of a loop must be over V8's limit of 240 operations. */
const BALLAST = [OP.const, 0, ...Array<number>(125).fill(OP.clz), OP.drop];
/** The opcode, and a block type of one byte. */
const LOOP_BYTES = 2;

export function withBallast(module: Buffer, kinds: Uint8Array[]): Buffer {
  const { all, functions } = parse(module, LOOPS);
  const bodies = functions.map(({ body, sites }) => {
    const usual = sites.filter(
      ({ offset, mark }) => kinds.some((marks) => marks[mark]) && body.readUint8(offset + 1) < 128,
    );
    const starts = usual.map(({ offset }) => offset + LOOP_BYTES);
    const pieces = starts.flatMap((start, n) => [body.subarray(starts[n - 1], start), BALLAST]);
    return sized(join([...pieces, body.subarray(starts.at(-1))]));
  });
  return assemble(all.map(([id, content]) => [id, id === SECTION.code ? vector(bodies) : content]));
}
