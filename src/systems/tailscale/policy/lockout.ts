import { sameData } from "../../../formats/data.js";
import { parseAddress } from "./addresses.js";
import { type CompiledPolicy, compileBoth } from "./compile.js";
import type { Party } from "./directory.js";
import { type Outcome, evaluate } from "./evaluate.js";
import { Matcher, allowsLogin } from "./matching.js";
import type { Sides } from "./members.js";
import { findParties } from "./parties.js";
import { type Posture, implies } from "./posture.js";
import { contains } from "./ranges.js";
import type { Rule, SshRule } from "./rule.js";
import { ADMIN_KEYS, type Selector } from "./selector.js";
import { TCP, packet } from "./traffic.js";
import type { AccessState, CallerPath } from "./types.js";

/** Whether a connection is possible. */
interface Path {
  reach: boolean | "unknown";
  /** The fact that an unknown depends on. */
  doubt?: string | undefined;
  postures?: Posture[];
  /** The entries that are not understood, and that it may depend on. */
  unclear?: unknown[];
}

function warningOf(before: Path, after: Path, what: string): string[] {
  if (before.reach === false || after.reach === true) return [];
  if (after.reach === false) return [`This change cuts ${what}.`];
  const asBefore =
    before.doubt === after.doubt &&
    sameData(before.unclear, after.unclear) &&
    implies(before.postures ?? [], after.postures ?? []);
  return asBefore ? [] : [`This change may cut ${what}. It depends on ${after.doubt}.`];
}

/** A socket that listens on both families reports an IPv4 peer as `::ffff:a.b.c.d`. */
function partiesAt(policy: CompiledPolicy, text: string): Party[] {
  const address = text.replace(/^::ffff:(?=\d+\.)/i, "");
  return parseAddress(address) ? findParties(policy, address) : [];
}

function pathOf(outcomes: readonly Outcome<Rule>[]): Path {
  const open = outcomes.filter(({ rule }) => rule);
  if (open.length === 0 || open.some(({ doubt }) => !doubt)) return { reach: open.length > 0 };
  const postures = open.flatMap(({ rule }) => rule?.postures ?? []);
  const unclear = open.flatMap(({ rule }) => (rule?.unclear ? [rule.at.value] : []));
  return { reach: "unknown", doubt: open[0]?.doubt, postures, unclear };
}

function callerPaths(policy: CompiledPolicy, caller: CallerPath): [Path, Path] {
  const { address, hostAddresses, protocol = "SSH", port = 22, user } = caller;
  const isRouted = ({ device, spans }: Party): boolean =>
    device !== undefined || spans.some((span) => contains(policy.directory.inside, span));
  const src = partiesAt(policy, address).filter(isRouted);
  const hosts = hostAddresses.flatMap((host) => partiesAt(policy, host));
  const devices = hosts.filter(({ device }) => device);
  // A connection between two addresses of a LAN does not pass through the tailnet.
  const routed = hosts.filter(isRouted);
  const ends = { src, dst: devices.length > 0 || !src.some(({ device }) => device) ? devices : routed };
  const admits = (rule: SshRule, party: Party): boolean => user === undefined || allowsLogin(rule, party, user);
  return [
    pathOf(evaluate(policy, { ...ends, rules: rulesOn(policy, port) })),
    pathOf(evaluate(policy, { ...ends, rules: protocol === "SSH" && port === 22 ? policy.possibleSsh : [], admits })),
  ];
}

function rulesOn({ possibleNetwork }: CompiledPolicy, port: number): Rule[] {
  return possibleNetwork.filter(({ traffic }) => contains(traffic, packet(TCP, port)));
}

export function callerWarnings([before, after]: Sides<CompiledPolicy>, caller: CallerPath): string[] {
  const [[oldNetwork, oldSsh], [newNetwork, newSsh]] = [callerPaths(before, caller), callerPaths(after, caller)];
  const route = `from ${caller.address} to this host`;
  const network = warningOf(
    oldNetwork,
    newNetwork,
    `your own ${caller.protocol ?? "SSH"} path ${route} on tcp:${caller.port ?? 22}`,
  );
  return network.length > 0 || !oldNetwork.reach
    ? network
    : warningOf(oldSsh, newSsh, `your own Tailscale SSH login ${route}`);
}

function namedBy(policy: CompiledPolicy, selectors: readonly Selector[], parties: readonly Party[]): Party[] {
  const matcher = new Matcher(policy, [selectors]);
  return parties.filter((party) => party.spans.some((span) => matcher.match(party, span).length > 0));
}

/** A rule that names many devices nearly always allows one of the first. */
const FIRST_LOOK = 200;

/** Whether the rules let some admin's device reach some other device. A person's own devices count only if asked. */
function adminPath(policy: CompiledPolicy, rules: readonly Rule[], ownDevices: boolean): Path {
  const { devices } = policy.directory;
  const admins = devices.filter(({ keys }) => ADMIN_KEYS.some((key) => keys.includes(key)));
  let best: Path = { reach: false };
  // One rule at a time, because the first that names an admin nearly always settles it.
  for (const rule of rules) {
    if (best.reach === "unknown" && rule.postures.length > 0) continue;
    const named = namedBy(policy, rule.src, admins);
    if (named.length === 0) continue;
    // The destinations are found once for the rule, not once for each admin.
    const personal = ownDevices && rule.dst.some(({ kind }) => kind === "self");
    for (const some of [devices.slice(0, FIRST_LOOK), devices.slice(FIRST_LOOK)]) {
      const targets = [...namedBy(policy, rule.dst, some), ...(personal ? named : [])];
      for (const admin of targets.length > 0 ? named : []) {
        const dst = targets.filter((party) => party !== admin && (ownDevices || party.user !== admin.user));
        const path = pathOf(evaluate(policy, { src: [admin], dst, rules: [rule] }));
        if (path.reach === true) return path;
        if (best.reach === false) best = path;
        if (path.reach === "unknown" && rule.postures.length > 0) break;
      }
    }
  }
  return best;
}

/** From the worst loss to the mildest; only the worst is reported. */
const ADMIN_LOSSES: [string, (policy: CompiledPolicy) => Path][] = [
  ["access to the tailnet's devices", (policy) => adminPath(policy, policy.possibleNetwork, true)],
  ["access to devices other than their own", (policy) => adminPath(policy, policy.possibleNetwork, false)],
  ["SSH access (tcp:22) to devices other than their own", (policy) => adminPath(policy, rulesOn(policy, 22), false)],
  ["Tailscale SSH logins to devices other than their own", (policy) => adminPath(policy, policy.possibleSsh, false)],
];

export function adminWarnings([before, after]: Sides<CompiledPolicy>): string[] {
  for (const [what, pathIn] of ADMIN_LOSSES) {
    const remaining = pathIn(after);
    const warning = remaining.reach === true ? [] : warningOf(pathIn(before), remaining, `all of the admins' ${what}`);
    if (warning.length > 0) return warning;
  }
  return [];
}

/** Sentences for a plan: whether a change cuts the caller's own connection, or all of the admins' access. */
export function lockoutWarnings(before: AccessState, after: AccessState, caller?: CallerPath): string[] {
  const sides = compileBoth(before, after);
  return [...(caller ? callerWarnings(sides, caller) : []), ...adminWarnings(sides)];
}
