import { expect, it } from "vitest";
import { checkAccess, checkSsh, headscaleDialect, lintPolicy } from "../../../../src/systems/tailscale/policy/index.js";
import { device, grant, sshRule } from "./sample-tailnet.js";

const tailnetOf = (minor?) => ({
  dialect: headscaleDialect(minor),
  users: [
    { loginName: "ann@", name: "ann" },
    { loginName: "bo.b@Example.com", name: "bob", email: "bo.b@Example.com", providerId: "https://id.example.com/7" },
  ],
  devices: [
    device(1, "ann", { user: "ann@" }),
    device(2, "bob", { user: "bo.b@Example.com" }),
    device(3, "db", { tags: ["tag:db"] }),
  ],
});
const policyOf = (sections) => ({ data: { tagOwners: { "tag:db": [], "tag:DB": [] }, ...sections }, lineOf: () => 1 });
const acl = (src, dst, rest = {}) => ({ acls: [{ action: "accept", src: [src], dst: [dst], ...rest }] });
const ask = (sections, src, dst, minor?) =>
  checkAccess(policyOf(sections), tailnetOf(minor), [{ src, dst, port: 22 }])[0].allowed;
const errors = (sections, minor?) =>
  lintPolicy(policyOf(sections), tailnetOf(minor)).errors.map(({ message }) => message);

it.each([
  [acl("https://id.example.com/7@", "tag:db:22"), true],
  [acl("bo.b@Example.com@", "tag:db:0-22"), true],
  [acl("bo.b@example.com", "tag:db:22"), false],
  [acl("user:*@Example.com", "tag:db:22"), false],
  [acl("group:synced@example.com", "tag:db:22"), false],
  [acl("bob@", "tag:DB:22"), false],
  [acl("bob@", "tag:db:22", { "#note": "a comment" }), true],
])("Headscale accepts %j, and answers %s", (sections, expected) => {
  expect([errors(sections), ask(sections, "bob", "db")]).toEqual([[], expected]);
});

it.each([
  [acl("autogroup:members", "*:22"), "does not support"],
  [acl("*", "svc:web:22"), "does not support"],
  [acl("*", "10.0.0.1-10.0.0.9:22"), "not defined"],
  [acl("*", "tag:Db:22"), "not defined"],
  [{ acls: [{ action: "accept", users: ["*"], dst: ["*:*"] }] }, 'does not support "users"'],
  [{ grants: [grant("*", "*", "*", { srcPosture: [] })] }, 'does not support "srcPosture"'],
  [{ derpMap: {} }, 'does not support "derpMap"'],
  [{ nodeAttrs: [{ target: ["*"], attr: ["funnel"] }] }, "Funnel"],
  [{ autoApprovers: { exitNode: ["autogroup:member"] } }, "cannot be an auto approver"],
  [{ ssh: [sshRule("accept", "ann@", "tag:db", "root", { checkPeriod: "1h" })] }, "belongs to rules"],
])("Headscale rejects %j", (sections, message) => {
  expect(String(errors(sections))).toContain(message);
});

it("takes the account of localpart from the email address", () => {
  const policy = policyOf({ ssh: [sshRule("accept", "autogroup:member", "tag:db", "localpart:*@example.com")] });
  const checks = [
    ["bob", "bo.b"],
    ["bob", "bob"],
    ["ann", "ann"],
  ].map(([src, user]) => ({ src, dst: "db", user }));
  expect(checkSsh(policy, tailnetOf(), checks).map(({ action }) => action)).toEqual(["accept", "deny", "deny"]);
});

it("follows 0.28 where it differs", () => {
  const both = (read) => [read(28), read(29)];
  expect(both((minor) => ask(acl("*", "tag:db:22"), "203.0.113.9", "db", minor))).toEqual([true, false]);
  expect(both((minor) => ask(acl("*", "100.64.0.3:22"), "ann", "fd7a:115c:a1e0::3", minor))).toEqual([true, false]);
  expect(both((minor) => ask({ grants: [grant("*", "*")] }, "ann", "db", minor))).toEqual(["unknown", true]);
  expect(both((minor) => errors({ tests: [], ...acl("autogroup:danger-all", "*:*") }, minor).length)).toEqual([2, 0]);
});

it("says how to write a user or a device that is given by its bare name", () => {
  const address = tailnetOf().devices[2].addresses[0];
  expect(errors({ groups: { "group:a": ["ann", "new"] } })).toEqual(
    ["ann", "new"].map((name) => expect.stringContaining(`write ${name}@`)),
  );
  expect(errors({ tagOwners: { "tag:db": ["bob"] } })).toEqual([expect.stringContaining("write bob@")]);
  expect(errors(acl("*", "db:22"))).toEqual([expect.stringContaining(`write ${address} or tag:db`)]);
  expect(errors(acl("*", "nothing:22"))).toEqual(['"nothing" is not defined in "hosts".']);
});
