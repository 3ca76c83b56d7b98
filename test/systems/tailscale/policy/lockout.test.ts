import { describe, expect, it } from "vitest";
import { lockoutWarnings } from "../../../../src/systems/tailscale/policy/index.js";
import { device, grant, sshRule, stateOf, tailnet, withDevice } from "./sample-tailnet.js";

const admins = grant("autogroup:admin", "*");
const caller = {
  address: "100.64.0.2",
  hostAddresses: ["127.0.0.1", "192.168.1.4", "100.64.0.7", "fd7a:115c:a1e0::7"],
};
const open = { grants: [admins, grant("group:eng", "tag:db", "tcp:22")] };
const closed = { grants: [admins] };
const warn = (before, after, path?) => lockoutWarnings(stateOf(before), stateOf(after), path);

describe("lock-out warnings", () => {
  it("find the one device that the admins still reach, wherever it stands in a large tailnet", () => {
    const many = Array.from({ length: 230 }, (_, index) => device(index + 10, `web${index}`, { tags: ["tag:web"] }));
    const net = { ...tailnet, devices: [...many, ...tailnet.devices] };
    const warnings = (dst) =>
      lockoutWarnings(stateOf(closed, net), stateOf({ grants: [grant("autogroup:admin", dst)] }, net));
    expect([warnings("tag:db").length, warnings("10.9.0.0/16").length]).toEqual([0, 1]);
  });

  it("warn when the caller's SSH path is cut, and only then", () => {
    expect(warn(open, closed, caller)).toEqual([
      "This change cuts your own SSH path from 100.64.0.2 to this host on tcp:22.",
    ]);
    expect(warn({}, open, caller)).toEqual([]);
    expect(warn(closed, closed, caller)).toEqual([]);
  });

  it("follow the port and the family of the connection", () => {
    expect(warn({}, open, { ...caller, port: 2222 })).toHaveLength(1);
    const ipv4Only = { grants: [admins, grant("group:eng", "100.64.0.7")] };
    expect(warn(open, ipv4Only, { ...caller, address: "fd7a:115c:a1e0::2" })).toHaveLength(1);
    expect(warn(open, ipv4Only, caller)).toEqual([]);
    expect(warn(open, closed, { ...caller, address: "::ffff:100.64.0.2" })).toHaveLength(1);
  });

  it("cover a host behind a subnet router, but not a connection that never enters the tailnet", () => {
    expect(warn({}, closed, { address: "100.64.0.2", hostAddresses: ["10.0.0.5"] })).toHaveLength(1);
    for (const address of ["10.0.0.6", "203.0.113.9", "not an address"]) {
      expect(warn({}, closed, { address, hostAddresses: ["10.0.0.5"] })).toEqual([]);
    }
  });

  it("notice a change of tags on either end", () => {
    for (const name of ["db", "dev-laptop"]) {
      expect(
        lockoutWarnings(stateOf(open), stateOf(open, withDevice(name, { tags: ["tag:web"] })), caller),
      ).toHaveLength(1);
    }
  });

  it("say 'may' when the path comes to depend on a posture, and only once", () => {
    const postures = { "posture:mac": ["node:os == 'macos'"] };
    const guarded = { postures, grants: [admins, grant("group:eng", "tag:db", "22", { srcPosture: ["posture:mac"] })] };
    expect(warn(open, guarded, caller)).toEqual([expect.stringMatching(/may cut .* posture:mac/)]);
    expect(warn(guarded, guarded, caller)).toEqual([]);
    const stricter = { ...guarded, postures: { "posture:mac": ["node:os == 'macos'", "custom:managed == true"] } };
    expect(warn(guarded, stricter, caller)).toEqual([expect.stringContaining("may cut")]);
  });

  it.each([{ user: "root" }, {}])("notice the loss of a Tailscale SSH rule for %j", (account) => {
    const ssh = [sshRule("accept", "autogroup:admin", "tag:db", "root")];
    const before = { ssh: [...ssh, sshRule("accept", "group:eng", "tag:db", "root")] };
    expect(warn(before, { ssh }, { ...caller, ...account })).toEqual([
      expect.stringContaining("your own Tailscale SSH login"),
    ]);
    expect(warn(before, before, { ...caller, ...account })).toEqual([]);
  });

  it("warn when the admins lose everything, or all of their SSH", () => {
    expect(warn({}, { grants: [grant("dev@example.com", "*")] })).toEqual([
      expect.stringContaining("cuts all of the admins' access"),
    ]);
    expect(warn({}, { grants: [grant("*", "*", "443")] })).toEqual([expect.stringContaining("admins' SSH access")]);
    expect(warn({ ssh: [sshRule("accept", "group:eng", "tag:db", "root")] }, {})).toEqual([
      expect.stringContaining("Tailscale SSH"),
    ]);
    expect(warn({}, open)).toEqual([]);
  });
});
