import { parseAddress } from "./addresses.js";
import { type Ends, networkAnswer, sshRuleAnswer } from "./check.js";
import { type CompiledPolicy, compileBoth } from "./compile.js";
import type { Party } from "./directory.js";
import { evaluate } from "./evaluate.js";
import { findParties } from "./parties.js";
import { contains } from "./ranges.js";
import type { Rule } from "./rule.js";
import { TCP, packet } from "./traffic.js";
import type { AccessState, CallerPath } from "./types.js";

/** Yes, no, or not known. */
type Reach = boolean | "unknown";

/** The roles that may edit the policy, and so put it right. */
const ADMIN_KEYS = ["autogroup:admin", "autogroup:network-admin"];

/** "cuts" or "may cut", when the change does. */
function cut(before: Reach, after: Reach, sameDoubt: boolean): string | undefined {
  if (before === false || after === true) return undefined;
  if (after === false) return "cuts";
  return before === "unknown" && sameDoubt ? undefined : "may cut";
}

/** A socket that listens on both families reports an IPv4 peer as `::ffff:a.b.c.d`. */
function partiesAt(policy: CompiledPolicy, text: string): Party[] {
  const address = text.replace(/^::ffff:(?=\d+\.)/i, "");
  return parseAddress(address) ? findParties(policy, address) : [];
}

interface Path {
  reach: Reach;
  reason?: string | undefined;
}

function callerPaths(policy: CompiledPolicy, { address, hostAddresses, port = 22, user }: CallerPath): [Path, Path] {
  const src = partiesAt(policy, address);
  const hosts = hostAddresses.flatMap((host) => partiesAt(policy, host));
  const devices = hosts.filter(({ device }) => device);
  // A connection between two addresses of a LAN does not pass through the tailnet.
  const routed = hosts.filter(({ spans }) => spans.some((span) => contains(policy.directory.inside, span)));
  const ends: Ends = { src, dst: devices.length > 0 || !src.some(({ device }) => device) ? devices : routed };
  const network = networkAnswer(policy, ends, [packet(TCP, port)]);
  const ssh = user !== undefined && port === 22 ? sshRuleAnswer(policy, ends, user) : undefined;
  return [
    { reach: network.allowed === "partial" || network.allowed, reason: network.reason },
    { reach: ssh?.action === "unknown" ? "unknown" : ssh !== undefined && ssh.action !== "deny", reason: ssh?.reason },
  ];
}

function callerWarnings(before: CompiledPolicy, after: CompiledPolicy, caller: CallerPath): string[] {
  const [[oldNetwork, oldSsh], [newNetwork, newSsh]] = [callerPaths(before, caller), callerPaths(after, caller)];
  const network = cut(oldNetwork.reach, newNetwork.reach, oldNetwork.reason === newNetwork.reason);
  if (network) {
    const path = `from ${caller.address} to this host on tcp:${caller.port ?? 22}`;
    return [`This change ${network} your own SSH path ${path}.${newNetwork.reach ? ` ${newNetwork.reason}` : ""}`];
  }
  const ssh = oldNetwork.reach && cut(oldSsh.reach, newSsh.reach, oldSsh.reason === newSsh.reason);
  return ssh
    ? [`This change ${ssh} your own Tailscale SSH login from ${caller.address} to this host. ${newSsh.reason}`]
    : [];
}

/** Whether the rules let some admin's device reach some other device. A person's own devices count only if asked. */
function adminReach(policy: CompiledPolicy, rules: readonly Rule[], ownDevices: boolean): Reach {
  const { devices } = policy.directory;
  const admins = devices.filter(({ keys }) => ADMIN_KEYS.some((key) => keys.includes(key)));
  let reach: Reach = false;
  for (const admin of admins) {
    const dst = devices.filter((party) => party !== admin && (ownDevices || party.user !== admin.user));
    // One rule at a time, because the first that applies nearly always settles it.
    for (const rule of rules) {
      if (
        !evaluate(policy, { src: [admin], dst: [admin], rules: [{ ...rule, dst: [ITSELF] }] }).some((one) => one.rule)
      )
        continue;
      const found = evaluate(policy, { src: [admin], dst, rules: [rule] }).filter((outcome) => outcome.rule);
      if (found.some(({ doubt }) => !doubt)) return true;
      if (found.length > 0) reach = "unknown";
    }
  }
  return reach;
}

const ITSELF = { kind: "any", text: "*", key: "*" } as const;

function adminWarnings(before: CompiledPolicy, after: CompiledPolicy): string[] {
  const onPort22 = ({ network }: CompiledPolicy): Rule[] =>
    network.filter(({ traffic }) => contains(traffic, packet(TCP, 22)));
  const losses: [string, (policy: CompiledPolicy) => Reach][] = [
    [
      "access: none of their devices could reach any other device",
      (policy) => adminReach(policy, policy.network, true),
    ],
    ["access to devices other than their own", (policy) => adminReach(policy, policy.network, false)],
    [
      "SSH access: none of their devices could reach tcp:22 on a server",
      (policy) => adminReach(policy, onPort22(policy), false),
    ],
    ["Tailscale SSH logins to devices other than their own", (policy) => adminReach(policy, policy.ssh, false)],
  ];
  for (const [what, reach] of losses) {
    const remaining = reach(after);
    const verb = remaining !== true && cut(reach(before), remaining, true);
    if (verb) return [`This change ${verb} all of the admins' ${what}.`];
  }
  return [];
}

/** Sentences for a plan: whether a change cuts the caller's own SSH path, or all of the admins' access. */
export function lockoutWarnings(before: AccessState, after: AccessState, caller?: CallerPath): string[] {
  const [old, next] = compileBoth(before, after);
  return [...(caller ? callerWarnings(old, next, caller) : []), ...adminWarnings(old, next)];
}
