// The commands are those of docs/guides/install.md. They run outside the checkout, with an empty home folder.
import assert from "node:assert/strict";
import { cpSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { after, test } from "node:test";
import "../src/rig/isolated.ts";
import { Echo } from "../src/rig/echo.ts";
import { example } from "../src/rig/examples.ts";
import { blocksUnder } from "../src/rig/manual.ts";
import { newUserEnv } from "../src/rig/new-user.ts";
import { commandPath, modulePath, root, scratch, tool } from "../src/rig/paths.ts";
import { output, run } from "../src/rig/process.ts";
import { keep } from "../src/rig/rig.ts";
import { snapshot } from "../src/rig/snapshot.ts";
import { sha256 } from "../src/rig/tokens.ts";

const MODULE = "share/claimgate/claimgate.wasm";
const COMMIT = example("dist/commit").trim();
const steps = (heading) => blocksUnder("docs/guides/install.md", heading);
const digest = (file) => sha256(readFileSync(file)).toString("hex");
const filesBelow = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => statSync(join(folder, name)).isFile())
    .sort();

await keep({ after }, new Echo().start(8080));
// The mounts are this test's own, so this hides a claimgate that is installed on the machine.
await output("mount", ["-t", "tmpfs", "none", "/usr/local/share"]);
after(() => output("umount", ["/usr/local/share"]));

function newUser(more = {}) {
  const PATH = `${dirname(tool("ENVOY"))}:${process.env.PATH}`;
  return { cwd: scratch(), env: { ...newUserEnv(), PATH, ...more } };
}

/** Installs, goes to another folder, and returns the path of the module that Envoy loaded. */
async function reachGuardedRequest(installation, user) {
  const [start, requests] = steps("Test the installation");
  const elsewhere = scratch();
  const script = `${installation}
    cd ${elsewhere}
    ${start}
    trap "kill $! && wait" EXIT
    curl -sf -o /dev/null --retry 60 --retry-delay 1 --retry-all-errors http://127.0.0.1:9901/ready
    ${requests}`;
  assert.match(
    await output("bash", ["-ec", script], user),
    /HTTP\/1.1 401.*HTTP\/1.1 200.*"x-identity-subject": "me"/s,
  );
  return /filename: (.*)/.exec(readFileSync(join(elsewhere, "envoy.yaml"), "utf8"))[1];
}

test("from the archive to a guarded request", async () => {
  const user = newUser();
  const archive = /\S+\.tar\.gz/.exec(example("dist/SHA256SUMS"))[0];
  cpSync(join(root, "dist", archive), join(user.cwd, archive));
  assert.equal(
    await reachGuardedRequest(steps("Install from an archive")[0], user),
    join(user.cwd, "claimgate", MODULE),
  );
  assert.deepEqual(filesBelow(join(user.cwd, "claimgate")), [
    "bin/claimgate",
    "share/claimgate/LICENSE",
    "share/claimgate/alerts.yaml",
    "share/claimgate/claimgate.cdx.json",
    MODULE,
    `${MODULE}.cdx.json`,
    "share/claimgate/dashboard.json",
  ]);
});

test("render envoy takes the nearest module, and says what to do when there is none", async () => {
  const [user, prefix] = [newUser(), scratch()];
  const command = join(prefix, "bin/claimgate");
  cpSync(commandPath, command);
  const link = join(scratch(), "claimgate");
  symlinkSync(command, link);
  const render = async (...flags) => {
    const args = ["render", "envoy", join(root, "examples/minimal.yaml"), "--offline", ...flags];
    const { code, stdout, stderr } = await run(link, args, user);
    assert.equal(code, 0, stderr);
    return [/filename: (.*)/.exec(stdout)[1], stderr];
  };

  const [named, warning] = await render();
  assert.equal(named, "dist/claimgate.wasm");
  assert.match(warning, /^warning: no module was found.*`make install`.*--module/);
  assert.deepEqual(await render("--module", "/on/another/claimgate.wasm"), ["/on/another/claimgate.wasm", ""]);

  for (const place of [
    join("/usr/local", MODULE),
    join(user.env.HOME, ".local", MODULE),
    join(prefix, "bin/claimgate.wasm"),
    "dist/claimgate.wasm",
    join(prefix, MODULE),
  ]) {
    assert.ok(warning.includes(place), place);
    cpSync(modulePath, resolve(user.cwd, place));
    assert.deepEqual(await render(), [place, ""]);
  }
});

test("make install stages under DESTDIR, for all to read, and make uninstall leaves nothing", async () => {
  const stage = scratch();
  const make = (target) =>
    output("bash", ["-c", `umask 077 && make ${target} DESTDIR=${stage} PREFIX=/opt/x CLAIMGATE_COMMIT=${COMMIT}`]);
  await make("install");
  const mode = (path) => (statSync(join(stage, "opt/x", path)).mode & 0o777).toString(8);
  assert.deepEqual(["..", "bin/claimgate", "share/claimgate", MODULE].map(mode), ["755", "755", "755", "644"]);
  await make("uninstall");
  assert.deepEqual(filesBelow(stage), []);
});

test("make dist builds the module again if it names another commit", async () => {
  const plan = (commit) => output("make", ["--dry-run", "dist", `CLAIMGATE_COMMIT=${commit}`]);
  assert.doesNotMatch(await plan(COMMIT), /build-wasm/);
  assert.match(await plan("another"), /build-wasm/);
  assert.ok(readFileSync(modulePath).includes(COMMIT));
});

test("from a git URL to a guarded request", async (t) => {
  // The snapshot is a commit of its own, so it is told the checkout's.
  const user = newUser({ REPOSITORY: await snapshot(), CLAIMGATE_COMMIT: COMMIT });
  const [cloning, ...rest] = steps("Install from source")[0].split("\n");
  await output("bash", ["-ec", cloning], user);

  // It borrows the downloaded tools and the command's compiled dependencies. Nothing of the module is there.
  const clone = join(user.cwd, "claimgate");
  await output("ln", ["-sfn", join(root, ".tools"), join(clone, ".tools")]);
  mkdirSync(join(clone, "target"));
  await output("cp", ["-a", join(root, "target/release"), join(clone, "target")]);
  const installed = await reachGuardedRequest(rest.join("\n"), user);
  assert.equal(installed, join(user.env.HOME, ".local", MODULE));

  await t.test("that build, in another folder, gave the same module and SBOMs, byte for byte", async () => {
    assert.equal(digest(installed), digest(modulePath));
    await output("make", ["dist"], { ...user, cwd: clone });
    for (const file of ["dist/claimgate.wasm.cdx.json", "dist/claimgate.cdx.json"])
      assert.equal(digest(join(clone, file)), digest(join(root, file)), file);
    for (const folder of [user.env.CARGO_HOME, user.env.RUSTUP_HOME])
      assert.ok(!readFileSync(installed).includes(folder), folder);
  });

  await t.test("a clone's tags do not change the commit that the module names", async () => {
    const options = { cwd: clone, env: { CLAIMGATE_COMMIT: undefined, MAKEFLAGS: undefined } };
    const identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"];
    await output("git", [...identity, "tag", "--no-sign", "-m", "A release", "v9"], options);
    const named = await output("make", ["-s", "--eval", "named: ; @echo $$CLAIMGATE_COMMIT", "named"], options);
    assert.equal(named.slice(0, 12), (await output("git", ["rev-parse", "HEAD"], options)).slice(0, 12));
  });
});
