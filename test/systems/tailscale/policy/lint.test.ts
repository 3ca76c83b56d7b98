import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { diffAccess, lintPolicy, lockoutWarnings } from "../../../../src/systems/tailscale/policy/index.js";
import { grant, parsePolicy, policyOf, sshRule, tailnet, withDevice } from "./sample-tailnet.js";

const lint = (sections, net = tailnet) => lintPolicy(policyOf({ grants: [], ...sections }), net);
const messages = (findings) => findings.map(({ message }) => message).join("\n");
const acl = (dst, rest = {}) => ({ acls: [{ action: "accept", src: ["*"], dst: [dst], ...rest }] });
const grants = (...parts: Parameters<typeof grant>) => ({ grants: [grant(...parts)] });
const ssh = (...parts: Parameters<typeof sshRule>) => ({ ssh: [sshRule(...parts)] });
const app = (name, dst = "tag:db") => ({ grants: [{ src: ["*"], dst: [dst], app: { [name]: [{}] } }] });

describe("lint", () => {
  it("has nothing to say about a sound policy that uses every section", () => {
    const result = lint({
      hosts: { nas: "10.0.0.9" },
      ipsets: { "ipset:web": ["add autogroup:internet", "remove 198.51.100.0/24"] },
      postures: { "posture:mac": ["node:os == 'macos'"], "posture:new": { assertions: ["node:tsVersion >= '1.90'"] } },
      externalTailnets: { partner: { externalID: "T1", allowIncomingConnections: true } },
      ...acl("autogroup:self:*"),
      grants: [
        grant("group:eng", "tag:db nas", "tcp:22 icmp:*", { srcPosture: ["posture:mac"] }),
        grant("autogroup:member", "ipset:web", "*", { via: ["tag:exit"] }),
        grant("group://partner/eng tag://partner/ci", "tag:web", "443", { srcPosture: ["posture:new"] }),
        ...app("tailscale.com/cap/drive").grants,
      ],
      ssh: [
        sshRule("check", "group:eng", "tag:db autogroup:self", "root", { checkPeriod: "always", acceptEnv: ["LC_*"] }),
      ],
      nodeAttrs: [{ target: ["autogroup:member"], attr: ["funnel"], ipPool: ["100.81.0.0/16"] }],
      autoApprovers: {
        routes: { "10.0.0.0/8": ["tag:router"] },
        exitNode: ["tag:exit"],
        services: { "svc:wiki": ["tag:web"] },
      },
      tests: [
        { src: "dev@example.com", srcPostureAttrs: { "node:os": "macos" }, accept: ["nas:22"], deny: ["tag:web:22"] },
        { src: "group:eng", deny: ["nas:22"] },
        { user: "dev@example.com", proto: "icmp", allow: ["dev@example.com:0"] },
      ],
      sshTests: [{ src: "dev@example.com", dst: ["tag:db"], check: ["root"], deny: ["deploy"] }],
      randomizeClientPort: true,
    });
    expect(result).toEqual({ valid: true, errors: [], warnings: [] });
  });

  it("reports every mistake with its line and path", () => {
    const policy = parsePolicy(`{
      "tagOwners": {"tag:db": []},
      "grants": [
        {"src": ["*"], "ip": ["22"],
         "dst": ["tag:bd"]},
        {"src": ["*"], "dst": ["tag:db"], "ip": ["tcp:0"]},
      ],
    }`);
    expect(lintPolicy(policy, tailnet).errors).toEqual([
      { line: 5, path: "grants[0].dst[0]", message: '"tag:bd" is not defined in "tagOwners"; did you mean "tag:db"?' },
      { line: 6, path: "grants[1].ip[0]", message: 'In "tcp:0", ports start at 1; write * for every port.' },
    ]);
  });

  it.each([
    [{ acl: [] }, 'did you mean "acls"'],
    [{ grants: {} }, "Expected a list"],
    [{ grants: ["*"] }, "Expected an object"],
    [{ grants: [{ src: "*", dst: ["*"], ip: [22] }] }, "Expected a string"],
    [{ disableIPv4: "yes" }, "true or false"],
    [{ groups: { eng: [] } }, 'must be "group:"'],
    [{ groups: { "group:eng": ["group:eng"] } }, "users only"],
    [{ tagOwners: { "tag:1st": [] } }, "start with a letter"],
    [{ tagOwners: { "tag:a": ["group:none"] } }, 'not defined in "groups"'],
    [{ hosts: { nas: "nas.lan" } }, "address or CIDR"],
    [{ hosts: { "a@b": "10.0.0.1" } }, 'cannot hold "@"'],
    [{ ipsets: { "ipset:a": ["ipset:b"], "ipset:b": ["add ipset:a"] } }, "contain itself"],
    [{ ipsets: { "ipset:a": ["tag:db"] } }, "part of an IP set"],
    [{ postures: { "posture:a": ["node:os = linux"] } }, "not a posture condition"],
    [{ defaultSrcPosture: ["posture:none"] }, 'not defined in "postures"'],
    [acl("*:*", { action: "deny" }), 'must be "accept"'],
    [acl("tag:db"), "needs a port"],
    [acl("tag:db:90-80"), "backwards"],
    [acl("tag:db:65536"), "past the last port"],
    [acl("tag:db:22", { proto: "icmp" }), "has no ports"],
    [acl("tag:db:*", { proto: "256" }), "not a protocol"],
    [acl("nas:22"), 'not defined in "hosts"'],
    [acl("10.0.0.0/33:22"), "not an address"],
    [acl("autogroup:self:22", { src: ["tag:db"] }), "needs users"],
    [grants("*", "autogroup:self"), "needs users"],
    [grants("autogroup:internet", "*"), "cannot be a source"],
    [grants("autogroup:admins", "*"), 'did you mean "autogroup:admin"'],
    [grants("autogroup:member", "autogroup:members"), "cannot use both"],
    [grants("*", "autogroup:shared"), "cannot be a destination"],
    [grants("*", "::/0"), 'use "*" or "autogroup:internet"'],
    [grants("*", "*", "udp"), 'write "udp:*"'],
    [grants("*", "*", "http:80"), "not a protocol"],
    [grants("*", "10.0.0.0/8", "*", { via: ["group:eng"] }), "tags only"],
    [{ grants: [{ src: ["*"], dst: ["*"], app: {} }] }, 'needs "ip" or "app"'],
    [app("no-path"), "a domain and a path"],
    [app("tailscale.com/cap/debug-peer"), "reserved"],
    [app("example.com/cap/x", "autogroup:internet"), "not a device"],
    [ssh("allow", "group:eng", "tag:db", "root"), '"accept" or "check"'],
    [ssh("accept", "*", "tag:db", "root"), "source of an SSH rule"],
    [ssh("accept", "group:eng", "100.64.0.7", "root"), "destination of an SSH rule"],
    [ssh("accept", "tag:web", "dev@example.com", "root"), "Tagged devices"],
    [ssh("accept", "autogroup:tagged", "autogroup:self", "root"), "Tagged devices"],
    [ssh("accept", "group:eng", "dev@example.com", "root"), "same user only"],
    [ssh("check", "tag:web", "tag:db", "root"), "cannot be tagged"],
    [ssh("accept", "group:eng", "tag:db", "*"), "not an account"],
    [ssh("check", "group:eng", "tag:db", "root", { checkPeriod: "1d" }), "not a period"],
    [ssh("check", "group:eng", "tag:db", "root", { checkPeriod: "168h1s" }), "over the limit"],
    [{ nodeAttrs: [{ target: ["autogroup:self"], attr: ["funnel"] }] }, "target of node attributes"],
    [{ nodeAttrs: [{ target: ["*"], ipPool: ["10.0.0.0/24"] }] }, "inside 100.64.0.0/10"],
    [{ nodeAttrs: [{ target: ["*"], ipPool: ["100.115.93.0/24"] }] }, "reserves"],
    [{ autoApprovers: { routes: { office: ["tag:router"] } } }, "must be a CIDR"],
    [{ tests: [{ src: "tag:web", accept: ["tag:db:22"] }] }, 'tag:web to tag:db:22 should be "accept"'],
    [{ ...grants("*", "tag:db", "udp:53"), tests: [{ src: "tag:web", deny: ["tag:db:53"] }] }, "grants[0] (line"],
    [{ tests: [{ src: "tag:web", deny: ["tag:db:*"] }] }, "one port"],
    [{ tests: [{ src: "tag:web", deny: ["10.0.0.0/8:22"] }] }, "cannot name a range"],
    [{ tests: [{ src: "tag:web", deny: ["10.0.0.1/32:22"] }] }, "even of one address"],
    [{ tests: [{ src: "nobody@example.com", accept: ["tag:db:22"] }] }, 'should be "accept"'],
    [{ tests: [{ src: "*", deny: ["tag:db:22"] }] }, "source of a test"],
    [{ tests: [{ src: "tag:web" }] }, "needs something"],
    [
      {
        ...ssh("check", "group:eng", "tag:db", "root"),
        sshTests: [{ src: "dev@example.com", dst: ["tag:db"], accept: ["root"] }],
      },
      'says "check"',
    ],
  ])("rejects %j", (sections, message) => {
    const { valid, errors } = lint(sections);
    expect(messages(errors)).toContain(message);
    expect(valid).toBe(false);
  });

  it.each([
    [{ grants: undefined }, "Allow-all: without"],
    [grants("*", "*"), "Allow-all: this rule"],
    [acl("*:*"), "Allow-all: this rule"],
    [grants("autogroup:danger-all", "tag:db"), "outside the tailnet"],
    [{ hosts: { nas: "10.0.0.9" } }, '"nas" is unused'],
    [{ groups: { "group:eng": [], "group:old": [] } }, '"group:old" is unused'],
    [grants("tag:db tag:db", "tag:web"), "already in this list"],
    [
      { grants: [grant("dev@example.com", "tag:db", "tcp:22"), grant("group:eng", "autogroup:tagged", "1-1024")] },
      "decided by grants[1]",
    ],
    [
      {
        ssh: [
          sshRule("accept", "group:eng", "tag:db", "deploy"),
          sshRule("check", "autogroup:member group:eng", "tag:db", "autogroup:nonroot"),
        ],
      },
      "decided by ssh[1]",
    ],
    [{ grants: [{ src: [], dst: ["*"], ip: ["*"] }] }, "no source"],
    [grants("left@example.com", "tag:db"), "not a user"],
    [grants("user:*@example.org", "tag:db"), "associated with this tailnet"],
    [ssh("accept", "group:eng", "tag:db", "root", { checkPeriod: "1h" }), "belongs to rules"],
    [{ tests: [{ src: "nobody@example.com", deny: ["tag:db:22"] }] }, "not a user"],
    [{ sshTests: [{ src: "autogroup:admin", dst: ["tag:db"], deny: ["root"] }] }, "source of a test"],
    [
      { ...grants("autogroup:member", "tag:db"), tests: [{ src: "guest@example.net", deny: ["tag:db:22"] }] },
      "not a user",
    ],
    [
      { ...grants("group:eng", "autogroup:self"), tests: [{ src: "group:eng", accept: ["autogroup:self:22"] }] },
      "not one user",
    ],
    [{ ...grants("100.64.0.7", "tag:web"), tests: [{ src: "tag:db", deny: ["tag:web:22"] }] }, "holds for the names"],
    [app("tailscale.com/cap/new-product"), "unless one of its own applications"],
    [grants("svc:wiki", "tag:db"), "may reject"],
    [grants("*", "tag:db", "*", { via: ["tag:router"] }), "counts as not allowed"],
    [{ futureSection: {} }, 'Unknown key "futureSection"'],
    [
      { ...grants("group:sre@example.com", "tag:db"), tests: [{ src: "dev@example.com", accept: ["tag:db:22"] }] },
      "cannot be decided offline",
    ],
  ])("accepts %j with a warning", (sections, message) => {
    const { errors, warnings } = lint(sections);
    expect(errors).toEqual([]);
    expect(messages(warnings)).toContain(message);
  });

  it("calls only the later of two equal rules redundant, and no rule that a posture or a route sets apart", () => {
    const rule = grant("group:eng", "10.0.0.0/16");
    const { warnings } = lint({
      postures: { "posture:mac": ["node:os == 'macos'"] },
      grants: [grant("*", "*", "*", { srcPosture: ["posture:mac"] }), rule, rule, { ...rule, via: ["tag:router"] }],
    });
    expect(warnings.map(({ path }) => path)).toEqual(["grants[2]"]);
  });

  it("does not fail a test for what a device may do under a second tag", () => {
    const sections = { ...grants("tag:exit", "tag:db"), tests: [{ src: "tag:web", deny: ["tag:db:22"] }] };
    const { valid, warnings } = lint(sections, withDevice("web-2", { tags: ["tag:web", "tag:exit"] }));
    expect([valid, messages(warnings)]).toEqual([true, expect.stringContaining("not for all of their devices")]);
  });

  it("cuts long lists and gives their true length", () => {
    const result = lint({
      grants: Array.from({ length: 100 }, (_, index) => grant(`tag:${"x".repeat(999)}${index}`, "*")),
    });
    expect([result.errors.length, result.totalErrors]).toEqual([30, 100]);
    expect(Buffer.byteLength(JSON.stringify(result))).toBeLessThan(24_000);
  });

  it("reports nonsense in any field instead of failing on it, as the diff does", () => {
    const word = fc.constantFrom(
      "*",
      "*:*",
      "",
      ":",
      "tag:db",
      "tag:db:22",
      "group:eng",
      "autogroup:self",
      "::/0",
      "__proto__",
      "accept",
    );
    const field = fc.constantFrom(
      "src",
      "dst",
      "ip",
      "app",
      "via",
      "action",
      "users",
      "proto",
      "accept",
      "deny",
      "tag:db",
      "ipset:a",
    );
    const value = fc.oneof(word, fc.array(word, { maxLength: 3 }), fc.jsonValue({ maxDepth: 2 }));
    const entry = fc.dictionary(field, value);
    const section = fc.constantFrom(
      "acls",
      "grants",
      "ssh",
      "tests",
      "sshTests",
      "tagOwners",
      "ipsets",
      "hosts",
      "nodeAttrs",
    );
    const property = fc.property(fc.dictionary(section, fc.oneof(entry, fc.array(entry, { maxLength: 2 }))), (data) => {
      const [before, after] = [{}, data].map((one) => ({ policy: { data: one, lineOf: () => 1 }, tailnet }));
      const { valid } = lintPolicy(after.policy, tailnet);
      const noted = diffAccess(before, after).notes?.some((note) => note.includes("has errors")) ?? false;
      expect(valid && noted).toBe(false);
      expect(lockoutWarnings(after, after)).toEqual([]);
    });
    fc.assert(property, { seed: 6, numRuns: 200 });
  });

  it.each(["[]", '"text"', "7"])("rejects the document %s", (text) => {
    expect(lintPolicy({ data: JSON.parse(text), lineOf: () => 1 }, tailnet).valid).toBe(false);
  });
});
