/** The commands of the manual, so that tests run what readers will. */
import { example } from "./examples.ts";

export interface Block {
  /** What follows the opening fence, such as `sh` or `yaml WasmPlugin`. */
  kind: string;
  text: string;
}

const BLOCK = /^```(.*)\n([\s\S]*?)^```$/gm;

export function blocksOf(page: string): Block[] {
  return [...example(page).matchAll(BLOCK)].map(([, kind = "", text = ""]) => ({ kind, text }));
}

/** The code blocks between a heading and the next one. */
export function blocksUnder(page: string, heading: string): string[] {
  const section = example(page)
    .split(/^##+ /m)
    .find((text) => text.startsWith(`${heading}\n`));
  if (!section) throw new Error(`${page} has no heading ${heading}`);
  return [...section.matchAll(BLOCK)].map(([, , text = ""]) => text);
}
