// Fails if modules of a crate depend on each other in a circle. Usage: cycles.mts SOURCE_FOLDER [PARENT...]
//
// The rule: the children of a module must not depend on each other in a circle. One child depends on another if
// any of its files names an item that any file of the other defines. In the crate's root and in each PARENT, the
// parent's own file counts as one more child, so what the children share cannot be defined in a file that calls
// them. A PARENT is a path such as `authn::session`, or `*` for every module.
//
// A re-export is followed to the module that defines the item, and is no dependency by itself. Items under
// `#[cfg(test)]` are left out. The script reads paths and knows no types, so it does not see a method call.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";

type Path = string[];

interface Module {
  /** The path from the crate's root, which is empty for the root. */
  path: Path;
  file: string;
  parent: Module | undefined;
  children: Map<string, Module>;
  /** What each `use` declaration brings into scope, by its local name. */
  imports: Map<string, Path>;
  globs: Path[];
  defined: Set<string>;
  /** The paths that the module's own code depends on. */
  used: Path[];
}

const COMMENT = /\/\/[^\n]*|\/\*.*?\*\//;
const LITERAL = /b?r(#*)".*?"\1|b?"(?:\\.|[^"\\])*"|b?'(?:\\.[^']*|[^'\\])'/;
const TOKEN = new RegExp(`${COMMENT.source}|${LITERAL.source}|(?<token>\\w+|::|\\S)`, "gs");
const DEFINING_KEYWORDS = new Set(["struct", "enum", "trait", "type", "fn", "const", "static"]);
const TEST_ATTRIBUTE = ["#", "[", "cfg", "(", "test", ")", "]"];

function tokenize(file: string): string[] {
  return [...readFileSync(file, "utf8").matchAll(TOKEN)].flatMap((match) => match.groups?.token ?? []);
}

/** Returns the index after the item, field or statement that begins at `start`. */
function endOfItem(tokens: string[], start: number): number {
  let depth = 0;
  for (let at = start; at < tokens.length; at++) {
    const token = tokens[at] ?? "";
    if ("{[(".includes(token)) depth++;
    if ("}])".includes(token)) depth--;
    if (depth < 0) return at;
    if (depth === 0 && (token === ";" || token === "}")) return at + 1;
  }
  return tokens.length;
}

/** Flattens the tree of one `use` declaration into local names and paths. It consumes `tokens`. */
function flattenUse(tokens: string[], prefix: Path): [string, Path][] {
  const path = [...prefix];
  while (tokens.length > 0 && tokens[0] !== "," && tokens[0] !== "}") {
    const token = tokens.shift() ?? "";
    if (token === "as") return [[tokens.shift() ?? "", path]];
    if (token === "*") return [["*", path]];
    if (token === "{") {
      const names: [string, Path][] = [];
      do if (tokens[0] !== "}") names.push(...flattenUse(tokens, path));
      while (tokens.shift() === ",");
      return names;
    }
    if (token !== "::" && (token !== "self" || path.length === 0)) path.push(token);
  }
  return [[path.at(-1) ?? "", path]];
}

function readModule(tokens: string[], file: string, folder: string, path: Path, parent?: Module): Module {
  const module: Module = {
    path,
    file,
    parent,
    children: new Map(),
    imports: new Map(),
    globs: [],
    defined: new Set(),
    used: [],
  };
  for (let at = 0; at < tokens.length; ) {
    const [before = "", token = "", next = ""] = [tokens[at - 1], tokens[at], tokens[at + 1]];
    if (TEST_ATTRIBUTE.every((part, index) => tokens[at + index] === part)) {
      at = endOfItem(tokens, at);
    } else if (token === "mod") {
      const end = endOfItem(tokens, at);
      const isInline = tokens[at + 2] === "{";
      const ownFile = [join(folder, `${next}.rs`)].find(existsSync) ?? join(folder, next, "mod.rs");
      const body = isInline ? tokens.slice(at + 3, end - 1) : tokenize(ownFile);
      const child = readModule(body, isInline ? file : ownFile, join(folder, next), [...path, next], module);
      module.children.set(next, child);
      at = end;
    } else if (token === "use" && next !== "<") {
      const end = tokens.indexOf(";", at);
      const isReexport = before === "pub" || before === ")";
      for (const [name, target] of flattenUse(tokens.slice(at + 1, end), [])) {
        if (name === "*") module.globs.push(target);
        else module.imports.set(name, target);
        if (!isReexport) module.used.push(target);
      }
      at = end;
    } else {
      if (DEFINING_KEYWORDS.has(before)) module.defined.add(token);
      const mentioned = [token];
      for (at++; tokens[at] === "::"; at += 2) mentioned.push(tokens[at + 1] ?? "");
      // A single name that is a field, a method or a new definition does not refer to an import.
      const isOwnName = before === "." || next === ":" || DEFINING_KEYWORDS.has(before);
      const isVisibility = before === "in" && tokens[at] === ")";
      if (isVisibility) continue;
      if (mentioned.length > 1 || (module.imports.has(token) && !isOwnName)) module.used.push(mentioned);
    }
  }
  return module;
}

/** Returns the module that `path` names or that defines the item it names, or nothing if that is another crate's. */
function resolve(from: Module, path: Path, visited = new Set<string>()): Module | undefined {
  const [name, ...rest] = path;
  if (name === undefined) return from;
  const step = `${from.path} ${path}`;
  if (visited.has(step)) return undefined;
  visited.add(step);

  if (name === "crate") return resolve(from.parent ?? from, from.parent ? path : rest, visited);
  if (name === "self") return resolve(from, rest, visited);
  const module = name === "super" ? from.parent : from.children.get(name);
  if (module) return resolve(module, rest, visited);
  const imported = from.imports.get(name);
  // An import such as `use anyhow::anyhow` names another crate, and would be followed forever.
  if (imported) return imported[0] === name ? undefined : resolve(from, [...imported, ...rest], visited);
  if (from.defined.has(name)) return from;
  for (const glob of from.globs) {
    const source = resolve(from, glob, new Set(visited));
    const found = source && resolve(source, path, visited);
    if (found) return found;
  }
  return undefined;
}

function withDescendants(module: Module): Module[] {
  return [module, ...[...module.children.values()].flatMap(withDescendants)];
}

/** For each module, the modules that it depends on, each with one line that shows why. */
type Graph = Map<Module, Map<Module, string>>;

function graphOfChildren(parent: Module, includesParent: boolean): Graph {
  const owners = new Map<Module, Module>(includesParent ? [[parent, parent]] : []);
  for (const child of parent.children.values()) {
    for (const module of withDescendants(child)) owners.set(module, child);
  }
  const graph: Graph = new Map([...owners.values()].map((owner) => [owner, new Map()]));
  for (const [module, owner] of owners) {
    for (const path of module.used) {
      const definer = resolve(module, path);
      const target = definer && owners.get(definer);
      const edges = graph.get(owner);
      if (target && target !== owner && !edges?.has(target)) {
        edges?.set(target, `${module.file} uses ${path.join("::")}`);
      }
    }
  }
  return graph;
}

/** Returns a shortest circle from `start` back to it, with `start` at both ends. */
function shortestCycle(graph: Graph, start: Module): Module[] | undefined {
  const routes = new Map([[start, [start]]]);
  // A Map also iterates over the entries that are added meanwhile, which makes this a breadth-first search.
  for (const [module, route] of routes) {
    for (const next of graph.get(module)?.keys() ?? []) {
      if (next === start) return [...route, start];
      if (!routes.has(next)) routes.set(next, [...route, next]);
    }
  }
  return undefined;
}

const [source = "", ...strictParents] = process.argv.slice(2);
const rootFile = ["lib.rs", "main.rs"].map((name) => join(source, name)).find(existsSync);
if (!rootFile) throw new Error(`${source} has no lib.rs or main.rs. Usage: cycles.mts SOURCE_FOLDER [PARENT...]`);
const modules = withDescendants(readModule(tokenize(rootFile), rootFile, source, []));
const nameOf = (module: Module) => module.path.join("::") || "crate";
for (const name of strictParents) {
  if (name !== "*" && !modules.map(nameOf).includes(name)) throw new Error(`${source} has no module ${name}`);
}

for (const parent of modules) {
  const includesParent = !parent.parent || strictParents.includes("*") || strictParents.includes(nameOf(parent));
  const graph = graphOfChildren(parent, includesParent);
  const reported = new Set<Module>();
  // The parent comes last, so that each child's own circle with it is shown.
  for (const start of [...parent.children.values(), parent]) {
    const cycle = reported.has(start) ? undefined : shortestCycle(graph, start);
    if (!cycle) continue;
    console.error(`claimgate: modules depend on each other in a circle: ${cycle.map(nameOf).join(" -> ")}`);
    let from = start;
    for (const to of cycle.slice(1)) {
      console.error(`  ${graph.get(from)?.get(to)}`);
      reported.add(to);
      from = to;
    }
    process.exitCode = 1;
  }
}
