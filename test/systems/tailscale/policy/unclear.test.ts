import { describe, expect, it } from "vitest";
import { checkAccess, checkSsh, diffAccess, lintPolicy } from "../../../../src/systems/tailscale/policy/index.js";
import { grant, policyOf, sshRule, stateOf, tailnet } from "./sample-tailnet.js";

const allowed = (sections, src, dst, port) => checkAccess(policyOf(sections), tailnet, [{ src, dst, port }])[0].allowed;
/** The path that the rules are about; then another source, another destination and another port. */
const answers = (sections) => [
  allowed(sections, "dev-phone", "db", 22),
  allowed(sections, "sales-laptop", "db", 22),
  allowed(sections, "dev-phone", "web-1", 22),
  allowed(sections, "dev-phone", "db", 80),
];
const grants = (...parts: Parameters<typeof grant>) => ({ grants: [grant(...parts)] });
const acls = (dst, rest = {}) => ({ acls: [{ action: "accept", src: ["group:eng"], dst, ...rest }] });
const U = "unknown";

describe("a rule that is not wholly understood", () => {
  it.each([
    [grants("team:sre", "tag:db", "22"), [U, U, false, false]],
    [grants("group:eng autogroup:future", "tag:db", "22"), [true, U, false, false]],
    [grants("group:eng", "zone:eu", "22"), [U, false, U, false]],
    [grants("group:eng", "tag:db", "22 quic:443"), [true, false, false, U]],
    [grants("group:eng", "tag:db", "22", { onlyDuring: "office-hours" }), [U, false, false, false]],
    [grants("group:eng", "tag:db", "22", { srcPosture: ["posture:none"] }), [U, false, false, false]],
    [grants("group:eng", "tag:db", "22", { via: ["svc:gate"] }), [U, false, false, false]],
    [{ grants: [{ src: ["group:eng"], targets: ["tag:db"], ip: ["22"] }] }, [U, false, U, false]],
    [{ grants: ["everything"] }, [U, U, U, U]],
    [{ grants: {} }, [U, U, U, U]],
    [acls(["tag:db:22", "zone:eu:80"]), [true, false, false, U]],
    [acls(["tag:db:ssh"]), [U, false, false, U]],
    [acls(["tag:db:22"], { proto: "quic" }), [U, false, false, U]],
    [{ groups: { "group:eng": ["dev@example.com", "team:sre"] }, ...acls(["tag:db:22"]) }, [true, U, false, false]],
    [
      { ipsets: { "ipset:a": ["100.64.0.7", "remove zone:eu"], "ipset:b": ["ipset:a"] }, ...acls(["ipset:b:22"]) },
      [U, false, U, false],
    ],
    [
      { postures: { "posture:a": ["node:os LIKE 'i%'"] }, defaultSrcPosture: ["posture:a"], ...acls(["tag:db:22"]) },
      [U, false, false, false],
    ],
  ])("%j leaves just the answers that depend on it unknown", (sections, expected) => {
    expect(answers(sections)).toEqual(expected);
    const [closed, state] = [stateOf({ grants: [] }), stateOf(sections)];
    for (const diff of [diffAccess(closed, state), diffAccess(state, closed)]) {
      expect(diff.incomplete).toBe(true);
      expect(diff.summary).not.toContain("Nobody");
    }
  });

  it("is cited, and does not hide a rule that settles the question", () => {
    const ask = (...rules) =>
      checkAccess(policyOf({ grants: rules }), tailnet, [{ src: "db", dst: "web-1", port: 1 }])[0];
    expect(ask(grant("team:sre", "*"))).toMatchObject({ rule: "grants[0]", reason: expect.stringContaining("lint") });
    expect(ask(grant("team:sre", "*"), grant("tag:db", "*"))).toMatchObject({ allowed: true, rule: "grants[1]" });
  });

  it("leaves an SSH login unknown", () => {
    const action = (rule, user) =>
      checkSsh(policyOf({ ssh: [rule] }), tailnet, [{ src: "dev-phone", dst: "db", user }])[0].action;
    for (const rule of [
      sshRule("accept", "team:sre", "tag:db", "root"),
      sshRule("ask", "group:eng", "tag:db", "root"),
    ]) {
      expect([action(rule, "root"), action(rule, "deploy")]).toEqual([U, "deny"]);
    }
  });
});

it('reads "*" as a protocol, as Tailscale does', () => {
  expect(answers(grants("group:eng", "tag:db", "*:*"))).toEqual([true, false, false, true]);
  expect(answers(grants("group:eng", "tag:db", "*:22"))).toEqual([true, false, false, false]);
  const state = stateOf(grants("group:eng", "10.0.0.0/16", "*:*"));
  expect(lintPolicy(state.policy, tailnet).valid).toBe(true);
  expect(diffAccess(state, stateOf({ grants: [] })).lost.pairs).toBe(3);
});

it("calls a diff incomplete when a section that it does not know changes, and only then", () => {
  const diff = (before, after) => diffAccess(stateOf({ future: before }), stateOf({ future: after })).incomplete;
  expect([diff(1, 2), diff(1, undefined), diff(1, 1)]).toEqual([true, true, undefined]);
});

it("does not deny what a Service's own tags or addresses may allow", () => {
  expect(allowed(grants("group:eng", "tag:web"), "dev-phone", "svc:wiki", 443)).toBe(U);
  expect(allowed(grants("group:eng", "svc:wiki"), "dev-phone", "100.100.0.1", 443)).toBe(U);
  expect(allowed(grants("group:eng", "10.0.0.0/8"), "dev-phone", "svc:wiki", 443)).toBe(false);
});
