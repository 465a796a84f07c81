/** The shell of a reader who follows the manual for the first time. */
import { homedir } from "node:os";
import { join } from "node:path";
import { scratch } from "./paths.ts";
import type { Env } from "./process.ts";

/** The home folder is empty, but Rust stays installed. The settings of the `make` that runs the tests are unset. */
export function newUserEnv(): Env {
  const { CARGO_HOME = join(homedir(), ".cargo"), RUSTUP_HOME = join(homedir(), ".rustup") } = process.env;
  return { HOME: scratch(), CARGO_HOME, RUSTUP_HOME, PREFIX: undefined, MAKEFLAGS: undefined, MAKELEVEL: undefined };
}
