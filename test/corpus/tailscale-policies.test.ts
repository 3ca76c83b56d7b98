import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { checkAccess, checkSsh, diffAccess, lintPolicy } from "../../src/systems/tailscale/policy/index.js";
import { fakeDevice } from "../fakes/tailscale.js";
import { openTailnet } from "../tools/tailscale/tailnet.js";

const folder = process.env.NETWRIGHT_REFERENCE_DIR;
if (!folder) throw new Error("Set NETWRIGHT_REFERENCE_DIR to the folder that holds corpus/tailscale-policies.");

const cases = readFileSync(join(folder, "corpus/tailscale-policies/cases.jsonl"), "utf8")
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line))
  .map((recording) => ({
    ...recording,
    policy: { data: recording.policy, lineOf: () => 1 },
    tailnet: {
      users: recording.users,
      devices: recording.devices.map(({ hostname, user, tags, addresses, enabledRoutes }) => ({
        id: hostname,
        name: hostname,
        user: user ?? undefined,
        tags,
        addresses,
        routes: enabledRoutes,
      })),
    },
  }));
const accepted = cases.filter((recording) => recording.accepted);
const rejected = cases.filter((recording) => !recording.accepted);

/** What a device does with the SSH rules that it was sent: the first rule that maps the account decides. */
function recordedAction(sent, address, login) {
  const rule = (sent?.rules ?? sent ?? []).find(
    ({ principals, sshUsers }) =>
      principals.some(({ nodeIP, any }) => any || nodeIP === address) && (sshUsers[login] ?? sshUsers["*"]),
  );
  if (!rule) return "deny";
  return rule.action.accept ? "accept" : "check";
}

describe("recordings of Tailscale's control plane", () => {
  it("answers every probe as the recorded packet filters do", () => {
    const wrong = accepted.flatMap(({ id, policy, tailnet, probes }) => {
      const checks = probes.map(([src, dst, proto, port]) => ({ src, dst, proto, port }));
      const results = checkAccess(policy, tailnet, checks);
      return probes.filter((probe, index) => results[index].allowed !== probe[4]).map((probe) => `${id}: ${probe}`);
    });
    expect(accepted.flatMap(({ probes }) => probes).length).toBeGreaterThan(0);
    expect(wrong).toEqual([]);
  });

  it("answers SSH between every two devices as the recorded rules do", () => {
    const actions = new Set();
    const wrong = accepted
      .filter(({ policy }) => policy.data.ssh)
      .flatMap(({ id, policy, tailnet, ssh }) => {
        const logins = new Set([
          "root",
          "someone-else",
          ...tailnet.users.map(({ loginName }) => loginName.split("@")[0]),
          ...policy.data.ssh.flatMap(({ users }) => users.map((user) => user.trim())),
        ]);
        // With localpart, a device is also sent rules about itself, which no packet from the tailnet can match.
        const checks = tailnet.devices.flatMap((from) =>
          tailnet.devices
            .filter((to) => to !== from || !JSON.stringify(policy.data.ssh).includes("localpart:*@"))
            .flatMap((to) => [...logins].map((user) => ({ src: from.addresses[0], dst: to.name, user }))),
        );
        const results = checkSsh(policy, tailnet, checks);
        for (const { action } of results) actions.add(action);
        return checks
          .filter(({ src, dst, user }, index) => results[index].action !== recordedAction(ssh[dst], src, user))
          .map((check) => `${id}: ${JSON.stringify(check)}`);
      });
    expect(wrong).toEqual([]);
    expect(actions).toEqual(new Set(["accept", "check", "deny"]));
  });

  it("calls no accepted policy invalid", () => {
    const errors = accepted.flatMap(({ id, policy, tailnet }) =>
      lintPolicy(policy, tailnet).errors.map(({ message }) => `${id}: ${message}`),
    );
    expect(errors).toEqual([]);
  });

  it("calls the rejected policies invalid, and warns where the reason cannot be known offline", () => {
    const missed = rejected
      .map(({ id, error, policy, tailnet }) => ({ id, error, lint: lintPolicy(policy, tailnet) }))
      .filter(({ lint }) => lint.valid);
    for (const { id, error, lint } of missed) {
      expect(error, id).toContain("not associated with this Tailnet");
      expect(JSON.stringify(lint.warnings), id).toContain("associated with this tailnet");
    }
    expect(1 - missed.length / rejected.length).toBeGreaterThanOrEqual(0.95);
  });

  it("rejects for a failing test exactly where Tailscale did", () => {
    const misplaced = rejected
      .filter(({ error }) => !error.includes("not associated"))
      .filter(({ error, policy, tailnet }) => {
        const inTestsOnly = lintPolicy(policy, tailnet).errors.every(({ path }) => /^(ssh)?tests/i.test(path));
        return inTestsOnly !== /test\(s\) failed|SSH tests/.test(error);
      });
    expect(misplaced.map(({ id }) => id)).toEqual([]);
  });

  it("gives the same verdicts and answers through the tools", { timeout: 600_000 }, async () => {
    const { fake, agent } = await openTailnet();
    for (const { id, policy, tailnet, users, devices, probes = [] } of cases) {
      fake.users = users.map((user, index) => ({ id: `u${index}`, type: "member", ...user }));
      fake.devices = devices.map((device, index) => fakeDevice(index, device.hostname, device));
      const { valid } = await agent.call("tailscale_acl_lint", { policy: policy.data });
      expect(valid, id).toBe(lintPolicy(policy, tailnet).valid);
      if (probes.length === 0) continue;
      const checks = probes.map(([src, dst, proto, port]) => ({ src, dst, proto, port }));
      const { results } = await agent.call("tailscale_acl_check", { policy: JSON.stringify(policy.data), checks });
      expect(
        results.map(({ allowed }) => allowed),
        id,
      ).toEqual(probes.map((probe) => probe[4]));
    }
  });

  it("finds a gain over the empty policy wherever a probe is allowed, and no change to itself", () => {
    const closed = { data: { grants: [] }, lineOf: () => 1 };
    for (const { id, policy, tailnet, probes } of accepted) {
      const state = { policy, tailnet };
      const same = diffAccess(state, state);
      expect([same.widens, same.gained.total, same.lost.total], id).toEqual([false, 0, 0]);
      if (probes.some((probe) => probe[4]))
        expect(diffAccess({ policy: closed, tailnet }, state).widens, id).toBe(true);
    }
  });
});
