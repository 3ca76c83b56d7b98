import { describe, expect, it } from "vitest";
import { checkAccess, checkSsh } from "../../../../src/systems/tailscale/policy/index.js";
import { device, grant, parsePolicy, policyOf, sshRule, tailnet } from "./sample-tailnet.js";

function ask(sections, src, dst, port = 443, rest = {}, net = tailnet) {
  return checkAccess(policyOf(sections), net, [{ src, dst, port, ...rest }])[0];
}

const allowed = (...question: Parameters<typeof ask>) => ask(...question).allowed;

describe("a network check", () => {
  it("names the rule and its line, whatever the case of the keys and with the legacy fields", () => {
    const policy = parsePolicy(`{
      // Servers
      "TagOwners": {"tag:db": []},
      "ACLs": [
        {"Action": "accept", "Src": ["sales@example.org"], "Dst": ["tag:db:80"]},
        {"Action": "accept", "Users": ["Dev@Example.com"], "Ports": ["tag:db:5432,6000-6010"]},
      ],
    }`);
    const checks = [5432, 6010, 6011].map((port) => ({ src: "dev-laptop", dst: "db.example.ts.net.", port }));
    expect(checkAccess(policy, tailnet, checks)).toEqual([
      { allowed: true, rule: "ACLs[1]", line: 6 },
      { allowed: true, rule: "ACLs[1]", line: 6 },
      { allowed: false, reason: "No rule allows it." },
    ]);
  });

  it("allows everything without acls and grants, and nothing with an empty list", () => {
    expect(ask({}, "db", "owner-laptop")).toMatchObject({ allowed: true, rule: "default (no acls or grants)" });
    expect(allowed({ grants: [] }, "db", "owner-laptop")).toBe(false);
    expect(allowed({ acls: [] }, "db", "owner-laptop")).toBe(false);
  });

  it.each([
    ["group:eng", "dev-phone", true],
    ["group:eng", "sales-laptop", false],
    ["dev@example.com", "web-1", false],
    ["autogroup:member", "web-1", false],
    ["autogroup:members", "sales-laptop", true],
    ["autogroup:tagged", "web-1", true],
    ["autogroup:admin", "owner-laptop", true],
    ["autogroup:admin", "dev-laptop", false],
    ["user:*@example.org", "sales-laptop", true],
    ["user:*@example.org", "dev-laptop", false],
    ["100.64.0.0/30", "n3", true],
    ["100.64.0.0/30", "n4", false],
    ["*", "10.0.3.4", true],
    ["*", "10.1.3.4", false],
    ["*", "203.0.113.9", false],
    ["autogroup:danger-all", "203.0.113.9", true],
  ])("with the source %s, answers %s with %s", (source, src, expected) => {
    expect(allowed({ grants: [grant(source, "tag:db")] }, src, "db")).toBe(expected);
  });

  it("keeps autogroup:self to the untagged devices of one user", () => {
    const rules = { grants: [grant("autogroup:member", "autogroup:self")] };
    expect(["dev-phone", "owner-laptop", "web-1"].map((dst) => allowed(rules, "dev-laptop", dst))).toEqual([
      true,
      false,
      false,
    ]);
  });

  it("tells protocols apart, and lets ICMP through with any of them", () => {
    const rules = { grants: [grant("tag:web", "tag:db", "udp:53 gre:* 80")] };
    const answer = (proto, port) => allowed(rules, "web-1", "db", port, { proto });
    expect([answer("udp", 53), answer(17, 80), answer("tcp", 80), answer("47", 0), answer("icmp", 0)]).not.toContain(
      false,
    );
    expect([answer("tcp", 53), answer("sctp", 80), answer("esp", 0)]).not.toContain(true);
    expect(allowed(rules, "db", "web-1", 0, { proto: "icmp" })).toBe(false);
  });

  it("holds an address to its own family", () => {
    const rules = { acls: [{ action: "accept", src: ["*"], dst: ["[fd7a:115c:a1e0::7]:443"] }] };
    expect(ask(rules, "web-1", "db")).toMatchObject({ allowed: true, reason: "Over IPv6 only." });
    expect(allowed(rules, "web-1", "100.64.0.7")).toBe(false);
    expect(ask({}, "100.64.0.5", "fd7a:115c:a1e0::7").reason).toContain("only IPv4");
  });

  it("applies the items of an IP set in order", () => {
    const rules = {
      hosts: { printer: "10.0.1.9" },
      ipsets: {
        "ipset:office": ["add 10.0.0.0/16", "remove ipset:lab", "add host:printer"],
        "ipset:lab": ["10.0.1.0-10.0.1.99"],
      },
      grants: [grant("*", "ipset:office")],
    };
    const answers = ["10.0.0.1", "10.0.1.99", "10.0.1.100", "printer", "10.0.1.0/24"].map((dst) =>
      allowed(rules, "db", dst),
    );
    expect(answers).toEqual([true, false, true, true, "partial"]);
  });

  it("keeps autogroup:internet to public addresses", () => {
    const rules = { grants: [grant("group:eng", "autogroup:internet")] };
    const answers = ["198.51.100.1", "2001:db8::1", "10.0.0.1", "db"].map((dst) => allowed(rules, "dev-phone", dst));
    expect(answers).toEqual([true, true, false, false]);
  });

  it("follows via only where a tagged router has the route", () => {
    const rules = { grants: [grant("group:eng", "10.0.0.0/8 autogroup:internet", "*", { via: ["tag:router"] })] };
    expect(ask(rules, "dev-phone", "10.0.0.5")).toMatchObject({ allowed: true, via: ["tag:router"] });
    for (const dst of ["10.1.0.5", "198.51.100.1"]) {
      expect(ask(rules, "dev-phone", dst)).toEqual({
        allowed: false,
        reason: expect.stringContaining("only via tag:router"),
      });
    }
  });

  it("says when an allowed address has no route", () => {
    expect(ask({}, "db", "192.168.9.9")).toMatchObject({
      allowed: true,
      reason: expect.stringContaining("No device has an approved route"),
    });
  });

  it("gives no network access for an app capability", () => {
    expect(allowed({ grants: [{ src: ["*"], dst: ["*"], app: { "example.com/cap/x": [{}] } }] }, "web-1", "db")).toBe(
      false,
    );
  });

  it("answers partial, with examples, when only some devices of a name are allowed", () => {
    expect(ask({ grants: [grant("dev@example.com", "tag:web")] }, "group:eng", "tag:web")).toMatchObject({
      allowed: "partial",
      reason: "Holds for 4 of 6 pairs: dev-laptop to web-1, but not owner-laptop to web-1.",
    });
  });

  it("answers for a tag or service that has no device yet", () => {
    const rules = { tagOwners: { "tag:ci": [] }, grants: [grant("autogroup:tagged", "svc:wiki")] };
    expect([allowed(rules, "tag:ci", "svc:wiki"), allowed(rules, "tag:ci", "svc:mail")]).toEqual([true, false]);
  });

  it("reads Headscale's user names", () => {
    const net = {
      users: [{ loginName: "ops" }],
      devices: [device(1, "a", { user: "ops" }), device(2, "b", { user: "ops" })],
    };
    expect(allowed({ grants: [grant("ops@", "ops@")] }, "ops", "b", 22, {}, net)).toBe(true);
  });

  it.each([
    [{ src: "dev-latop" }, 'No device or host is named "dev-latop"'],
    [{ src: "tag:wbe" }, 'did you mean "tag:web"'],
    [{ src: "nobody@example.com" }, "is not a user"],
    [{ dst: "10.0.0.300" }, "not an address"],
    [{ proto: "http" }, "not a protocol"],
    [{ port: undefined }, "needs a port"],
    [{ port: 70_000 }, "needs a port"],
  ])("refuses %j", (change, message) => {
    expect(() => ask({}, "db", "web-1", 80, change)).toThrow(message);
  });

  it("lists the candidates for an ambiguous name", () => {
    const net = { ...tailnet, devices: [...tailnet.devices, device(10, "db", { name: "db.other.ts.net" })] };
    expect(() => ask({}, "web-1", "db", 80, {}, net)).toThrow("db.example.ts.net (n7), db.other.ts.net (n10)");
  });
});

describe("facts that are not known offline", () => {
  const postures = {
    "posture:new": ["node:os IN ['macos', 'linux']", "node:tsVersion >= '1.40'", "custom:lost NOT SET"],
  };
  const guarded = grant("*", "tag:db", "*", { srcPosture: ["posture:new"] });

  it("leaves a posture unknown, unless another rule settles it", () => {
    expect(ask({ postures, grants: [guarded] }, "dev-phone", "db")).toMatchObject({
      allowed: "unknown",
      rule: "grants[0]",
      reason: "It depends on whether the source meets posture:new.",
    });
    expect(ask({ postures, grants: [guarded, grant("group:eng", "*")] }, "dev-phone", "db")).toMatchObject({
      allowed: true,
      rule: "grants[1]",
    });
    expect(allowed({ postures, grants: [guarded] }, "dev-phone", "web-1")).toBe(false);
    expect(
      allowed({ postures, defaultSrcPosture: ["posture:new"], grants: [grant("*", "*")] }, "dev-phone", "db"),
    ).toBe("unknown");
  });

  it.each([
    [{ "node:os": "linux", "node:tsVersion": "1.102.1" }, true],
    [{ "node:os": "linux", "node:tsVersion": "1.8" }, false],
    [{ "node:os": "ios", "node:tsVersion": "1.40" }, false],
    [{ "node:os": "linux" }, false],
    [{ "node:os": "linux", "node:tsVersion": "1.40", "custom:lost": true }, false],
  ])("evaluates a posture against %j", (srcPostureAttrs, expected) => {
    expect(allowed({ postures, grants: [guarded] }, "dev-phone", "db", 443, { srcPostureAttrs })).toBe(expected);
  });

  it("leaves a synced group unknown for people, but not for tagged devices or the group itself", () => {
    const rules = { grants: [grant("group:sre@example.com", "tag:db")] };
    expect(["dev-phone", "web-1", "group:sre@example.com"].map((src) => allowed(rules, src, "db"))).toEqual([
      "unknown",
      false,
      true,
    ]);
  });

  it("leaves a role unknown without the list of users", () => {
    expect(
      allowed({ grants: [grant("autogroup:admin", "*")] }, "dev-phone", "db", 22, {}, { ...tailnet, users: [] }),
    ).toBe("unknown");
  });

  it("gives a shared-in device neither membership nor its foreign tags, and leaves its own policy unknown", () => {
    const net = {
      ...tailnet,
      devices: [...tailnet.devices, device(10, "guest", { tags: ["tag:web"], sharedIn: true })],
    };
    expect(allowed({ grants: [grant("tag:web autogroup:member", "*")] }, "guest", "db", 22, {}, net)).toBe(false);
    expect(allowed({}, "db", "guest", 22, {}, net)).toBe("unknown");
  });
});

describe("an SSH check", () => {
  const login = (sections, src, dst, user) => checkSsh(policyOf(sections), tailnet, [{ src, dst, user }])[0];

  it("puts check rules before accept rules", () => {
    const ssh = [
      sshRule("accept", "group:eng", "tag:web", "root autogroup:nonroot"),
      sshRule("check", "dev@example.com", "tag:web", "root", { checkPeriod: "1h" }),
    ];
    expect(login({ ssh }, "dev-phone", "web-1", "root")).toMatchObject({
      action: "check",
      allowed: true,
      rule: "ssh[1]",
      checkPeriod: "1h",
    });
    expect(login({ ssh }, "dev-phone", "web-1", "deploy").action).toBe("accept");
    expect(login({ ssh }, "owner-laptop", "web-1", "root").action).toBe("accept");
    expect(login({ ssh }, "sales-laptop", "web-1", "root")).toMatchObject({ action: "deny", allowed: false });
  });

  it("maps the local part of a login in the named domain only", () => {
    const ssh = [sshRule("accept", "autogroup:member", "tag:db", "localpart:*@example.com")];
    const actions = [
      ["dev-phone", "dev"],
      ["dev-phone", "owner"],
      ["sales-laptop", "sales"],
    ].map(([src, user]) => login({ ssh }, src, "db", user).action);
    expect(actions).toEqual(["accept", "deny", "deny"]);
  });

  it("needs network access to port 22 as well", () => {
    const rules = { grants: [], ssh: [sshRule("accept", "group:eng", "tag:db", "root")] };
    expect(login(rules, "dev-phone", "db", "root")).toMatchObject({
      action: "accept",
      allowed: false,
      reason: expect.stringContaining("tcp:22"),
    });
  });

  it("does not promise accept where a synced group might demand a check", () => {
    const ssh = [
      sshRule("accept", "group:eng", "tag:db", "root"),
      sshRule("check", "group:sre@example.com", "tag:db", "root"),
    ];
    expect(login({ ssh }, "dev-phone", "db", "root").action).toBe("unknown");
  });
});
