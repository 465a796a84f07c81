// The work for one path is bounded. A path past the bound is refused, and the long paths of real applications pass.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { rig, verdict } from "../src/rig/rig.ts";
import { Signer } from "../src/rig/tokens.ts";

const signer = new Signer("ES256");
const envoy = await rig(
  { after },
  {
    issuers: [signer.issuer()],
    resources: [{ resource: "https://api.test/files" }],
    routes: [
      { prefix: "/public", auth: "public" },
      { prefix: "/admin", roles: "admin" },
      { prefix: "/files", scopes: "files" },
      { path: "/docs/{id}/secret", roles: "admin" },
      { prefix: "/docs", scopes: "files" },
      { prefix: "/t/{tenant}", claims: [{ claim: "tenant", value: "{tenant}" }] },
      { prefix: "/fhir", fhir: true },
    ],
  },
);
const reader = { token: signer.token({ scope: "files user/*.rs", tenant: "acme" }) };
const filled = (start, unit, bytes = 16_384) => start + unit.repeat((bytes - start.length) / unit.length);
const EVERY_ODDITY = "/a/%2e%2e/b;c//d%5c%252e";
const SEVERAL_ODDITIES = "a%2Fb;c=d//";

test("a long path with every oddity is refused under any route, and the limit is named", async () => {
  for (const start of ["", "/public", "/files", "/t/acme", "/fhir"]) {
    for (const credential of [{}, reader]) {
      const refused = await envoy.send(filled(start, EVERY_ODDITY, 15_000), credential);
      assert.equal(verdict(refused), "400 ambiguous_path", start);
      assert.match(refused.audit.detail, /limit of 49152 rewritten bytes/);
    }
  }
});

test("the longest path passes with ordinary encoding, or with one kind of oddity", async () => {
  const units = ["%E6%97%A5%20", "a%2F", "a%252F", "a%5C", "a;b/", "a//", "a/../", "a/%2e%2e/", "a:b/", "a%3A%2F%2F"];
  for (const start of ["/files/x/", "/docs/x/y", "/t/acme/x/"]) {
    for (const unit of units) assert.equal(verdict(await envoy.send(filled(start, unit), reader)), "200", start + unit);
  }
});

test("past the limit, a path gets the rule that its plain start decides", async () => {
  for (const [start, credential, expected] of [
    ["/public/", {}, "200"],
    ["/files/", {}, "401 missing_credential"],
    ["/files/", reader, "200"],
    ["/admin/", reader, "403 missing_roles_claim"],
    ["/t/acme/", reader, "200"],
    ["/t/other/", reader, "403 claim_mismatch"],
    ["/fhir/Patient/", reader, "403 fhir_unknown_request"],
    ["/docs/7/pages/", reader, "200"],
    ["/docs/7/", reader, "400 ambiguous_path"],
  ]) {
    assert.equal(verdict(await envoy.send(filled(start, SEVERAL_ODDITIES), credential)), expected, start);
  }
});

test("a path cannot leave its route behind the limit", async () => {
  const parameters = filled("/public/x;", "%5c%3b%252e", 16_000);
  for (const way of ["/../../admin", "/%2e%2E/.%2e/admin", "/%252e%252e/%252e%252e/admin"]) {
    assert.equal(verdict(await envoy.send(parameters + way)), "400 ambiguous_path", way);
  }
});
