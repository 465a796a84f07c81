// Rules mean what they seem to, or say that they do not.
import assert from "node:assert/strict";
import { createHmac } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { scratch, scratchFile } from "../src/rig/paths.ts";
import { claimgate } from "../src/rig/process.ts";
import { rig, rigOfMany, verdict } from "../src/rig/rig.ts";
import { Signer } from "../src/rig/tokens.ts";

const signer = new Signer();
const trusting = (more = {}, issuer = {}) => ({ issuers: [signer.issuer(issuer)], ...more });
const route = (fields) => trusting({ routes: [{ roles: "admin", ...fields }] });
const entra = (more) =>
  trusting({}, { preset: "entra", issuer: "https://login.microsoftonline.com/{tenant}/v2.0", ...more });
const [user, admin] = [signer.token({ roles: ["user"] }), signer.token({ roles: ["admin"] })];

const DOUBTFUL = {
  "Express's variable": [route({ path: "/users/:id" }), /routes\[0\]\.path: ':id'.*'\/users\/\{id\}'/],
  "Flask's variable": [route({ path: "/users/<int:id>/keys" }), /'\/users\/\{id\}\/keys'/],
  "Go's rest of a path": [route({ path: "/files/{rest...}" }), /'prefix: \/files'/],
  "a prefix that ends inside a segment": [route({ prefix: "/admin.v1." }), /only complete segments/],
  "a method that is none": [route({ methods: "ANY" }), /'ANY' is not a known HTTP method/],
  "a wildcard audience": [trusting({}, { audiences: "*" }), /audiences: .*`clients`/],
  "a tenant by its domain": [entra({ tenants: "contoso.onmicrosoft.com" }), /`tid` is a GUID/],
  "a retired issuer": [trusting({}, { accept_until: "2020-01-08" }), /remove the entire issuer/],
  "demands that can be skipped": [route({ auth: "optional" }), /sending no credential/],
  "a wildcard in not": [route({ claims: { claim: "email", not: "*@rival.example" } }), /not a wildcard here/],
  "an unreachable route": [trusting({ routes: [{ prefix: "/a" }, { prefix: "/a/b" }] }), /unreachable/],
  "a guard behind a laxer route": [
    trusting({
      routes: [
        { prefix: "/api", methods: "GET", auth: "public" },
        { prefix: "/api/admin", roles: "admin" },
      ],
    }),
    /routes\[1\]: routes\[0\] matches some of this route's requests first/,
  ],
};
const configs = Object.fromEntries(Object.values(DOUBTFUL).map(([config], index) => [`doubtful-${index}`, config]));
const doubting = await rigOfMany({ after }, configs, { workers: 1 });

for (const [name, [config, expected]] of Object.entries(DOUBTFUL)) {
  test(`${name} loads, with a warning from check and in Envoy's log`, async () => {
    const { code, stdout } = await claimgate(["check", "--strict", "--json", scratchFile("config.json", config)]);
    const said = JSON.parse(stdout).warnings.map(({ path, message, remedy }) => `${path}: ${message}; ${remedy}`);
    assert.deepEqual([code, said.length], [1, 1]);
    assert.match(said[0], expected);
    assert.ok(doubting.log.includes(said[0]) || (await doubting.logged(expected)));
  });
}

test("a custom verb, or a key in brackets, is guarded at least as its resource is", async (t) => {
  const routes = [
    { path: "/v1/books:search", auth: "public" },
    { prefix: "/v1/books", roles: "admin" },
    { path: "/v2/shelves", roles: "admin" },
    { prefix: "/v2", scopes: "api" },
  ];
  const envoy = await rig(t, trusting({ routes }));
  const judge = async (path, token) => verdict(await envoy.send(path, { method: "POST", token }));
  for (const ending of [":batchDelete", "%3AbatchDelete", ":a:b/", ":batchDelete;x", "(7)/author", "%287)"]) {
    assert.equal(await judge(`/v1/books${ending}`, user), "403 insufficient_role", ending);
    assert.equal(await judge(`/v1/books${ending}`, admin), "200", ending);
  }
  assert.deepEqual([await judge("/v1/books:search"), await judge("/v1/bookshop:open", user)], ["200", "200"]);
  const callers = [admin, signer.token({ scope: "api", roles: [] }), signer.token({ scope: "api", roles: ["admin"] })];
  assert.deepEqual(await Promise.all(callers.map((token) => judge("/v2/shelves:merge", token))), [
    "403 insufficient_scope",
    "403 insufficient_role",
    "200",
  ]);
});

test("what is denied or unmatched gets 403, whoever asks, and its preflight too", async (t) => {
  const routes = [
    { prefix: "/orders/internal", auth: "deny" },
    { prefix: "/orders", methods: "POST" },
  ];
  const envoy = await rig(t, trusting({ unmatched: "deny", routes }));
  const preflight = { origin: "https://app.example.com", "access-control-request-method": "POST" };
  for (const [path, expected] of [
    ["/orders/internal/a", "403 route_denied"],
    ["/orders/INTERNAL", "403 route_denied"],
    ["/orders/internal:dump", "403 route_denied"],
    ["/orders/x/..;/internal", "400 ambiguous_path"],
    ["/other", "403 unmatched_request"],
  ]) {
    for (const sending of [{ token: admin }, {}, { method: "OPTIONS", headers: preflight }])
      assert.equal(verdict(await envoy.send(path, { method: "POST", ...sending })), expected, path);
  }
  assert.equal(verdict(await envoy.send("/orders", { token: admin })), "403 unmatched_request");
  assert.equal(envoy.echo.started, 0);
  assert.equal(verdict(await envoy.send("/orders", { method: "POST", token: admin })), "200");
  assert.equal(verdict(await envoy.send("/orders", { method: "OPTIONS", headers: preflight })), "200");
  const withBody = { method: "OPTIONS", headers: { ...preflight, "content-length": 6 }, body: "drop=1" };
  assert.equal(verdict(await envoy.send("/orders", withBody)), "403 unmatched_request");
});

test("only a token that shows no user stands for its client", async (t) => {
  const config = trusting({}, { preset: "keycloak", required_claims: [] });
  const envoy = await rig(t, config);
  const token = (claims) => signer.token({ sub: undefined, azp: "web", ...claims });
  for (const claims of [{ email: "a@example.com", sid: "1" }, { sid: "2" }, { preferred_username: "a" }])
    assert.equal(verdict(await envoy.send("/", { token: token(claims) })), "401 missing_claim");
  for (const claims of [{}, { preferred_username: "service-account-web", email_verified: false }])
    assert.equal((await envoy.send("/", { token: token(claims) })).seen["x-identity-subject"], "web");
  const { stdout } = await claimgate(["explain", scratchFile("config.json", config), "--credential", "-"], {
    input: token({ sid: "1" }),
  });
  assert.match(stdout, /'sid' shows that the token is for a user.*hint: .*Keycloak.*`basic` scope/s);
});

test("a JWT with another purpose is no access token, and a provider's own type still is one", async (t) => {
  const envoy = await rig(t, trusting());
  const judge = async (typ, claims) => verdict(await envoy.send("/", { token: signer.token(claims, { typ }) }));
  const others = ["oauth-id-jag+jwt", "application/Token-Introspection+JWT", "kb+jwt; v=1", "dc+sd-jwt", "passport"];
  for (const typ of others) assert.equal(await judge(typ), "401 wrong_token_type", typ);
  const logout = { events: { "http://schemas.openid.net/event/backchannel-logout": {} } };
  assert.equal(await judge("JWT", logout), "401 wrong_token_type");
  for (const typ of ["JWT", "at+jwt", "JOSE", "vnd.example.access+jwt"]) assert.equal(await judge(typ), "200", typ);
});

test("explain says why a salted record is not found, and key import --salted makes one that is", async (t) => {
  const [key, other, salt] = [
    "an-opaque-key-of-more-than-32-bytes",
    "another-key-of-more-than-32-bytes",
    "ab".repeat(16),
  ];
  const digest = createHmac("sha256", Buffer.from(salt, "hex")).update(key).digest("hex");
  const byHand = { api_keys: { keys: [{ id: "k1", owner: "a", hash: `hmac-sha256:${salt}:${digest}` }] } };
  const explained = await claimgate(["explain", scratchFile("config.json", byHand), "--credential", "-"], {
    input: key,
  });
  assert.match(explained.stdout, /the key of the record 'k1', which has a salted hash.*k1:KEY.*--salted/);

  const path = join(scratch(), "keys.json");
  for (const [input, env] of [[key], [other, { CLAIMGATE_PEPPER: "pepper" }]]) {
    const { code, stderr } = await claimgate(["key", "import", path, "--owner", input.slice(0, 3), "--salted"], {
      input,
      env,
    });
    assert.deepEqual([code, stderr], [0, ""]);
  }
  const { keys } = JSON.parse(readFileSync(path, "utf8"));
  assert.equal(new Set(keys.map(({ hash }) => /^hmac-sha256\S*:(\w{32}):\w{64}$/.exec(hash)[1])).size, 2);
  const envoy = await rig(t, { api_keys: { keys, pepper_env: "PEPPER" } }, { env: { PEPPER: "pepper" } });
  const owner = async (token) => (await envoy.send("/", { token })).seen?.["x-identity-subject"];
  assert.deepEqual([await owner(key), await owner(other), await owner(`${key}!`)], ["an-", "ano", undefined]);
});

test("key import warns of a secret under 32 bytes", async () => {
  const id = "i".repeat(40);
  for (const [input, warns, ...more] of [
    ["abc", true],
    ["k".repeat(31), true],
    ["k".repeat(32), false],
    [`${id}:abc`, true, "--id", id],
  ]) {
    const { code, stderr } = await claimgate(["key", "import", join(scratch(), "keys.json"), "--owner", "a", ...more], {
      input,
    });
    assert.deepEqual([code, /warning: .*shorter than 32 bytes/.test(stderr)], [0, warns], input);
  }
});

test("a condition on a mail address ignores letter case, in `not` too", async (t) => {
  const own = new Signer();
  const claims = [{ claim: "email", pattern: "*@example.com", not: "guest@example.com" }];
  const proxy = await rig(t, { issuers: [own.issuer()], routes: [{ claims }] });
  const judged = async (email) => verdict(await proxy.send("/", { token: own.token({ email }) }));
  assert.deepEqual([await judged("Ann@Example.COM"), await judged("Guest@example.com")], ["200", "403 claim_mismatch"]);
});
