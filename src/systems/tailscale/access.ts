import { networkInterfaces } from "node:os";
import type { Context } from "../../changes/context.js";
import type { Assessment } from "../../changes/kind.js";
import { Failure } from "../../errors.js";
import { attempt } from "./api.js";
import { backendOf } from "./backend.js";
import { describeDevice } from "./lookup.js";
import type { Device } from "./model.js";
import { type AccessDiff, type AccessState, type CallerPath, diffAccess, lockoutWarnings } from "./policy/index.js";
import { accessState, type Members, readMembers } from "./tailnet.js";

/** Few enough for a plan to have room for its diff as well. */
const GROUPS_IN_A_PLAN = 10;

function callerPath({ actor, instance }: Context): CallerPath | undefined {
  if (!actor.sshPeer) return undefined;
  // SSH_CONNECTION is "client-address client-port server-address server-port".
  const [, , host, port] = instance.env.SSH_CONNECTION?.split(" ") ?? [];
  const interfaces = Object.values(networkInterfaces()).flatMap((entries = []) =>
    entries.map(({ address }) => address),
  );
  return {
    address: actor.sshPeer,
    hostAddresses: host ? [host] : interfaces,
    port: Number(port) || undefined,
    user: actor.user,
  };
}

export interface AccessReport extends AccessDiff {
  /** Lock-outs, and what could not be taken into account. */
  warnings: string[];
  locksOut: boolean;
}

/** One side of a change. */
export interface Side {
  text: string;
  members: Members;
}

export function compareSides(context: Context, before: Side, after: Side, limit?: number): AccessReport {
  const stateOf = ({ text, members }: Side): AccessState => accessState(text, members);
  const [old, next] = [stateOf(before), stateOf(after)];
  const lockouts = lockoutWarnings(old, next, callerPath(context));
  const { usersUnknown } = before.members;
  const warnings = usersUnknown
    ? [...lockouts, `A lock-out of the admins cannot be foreseen. ${usersUnknown}`]
    : lockouts;
  return { ...diffAccess(old, next, { limit }), warnings, locksOut: lockouts.length > 0 };
}

async function assess(context: Context, subject: string, sides: () => Promise<[Side, Side]>): Promise<Assessment> {
  const report = await attempt(async () => compareSides(context, ...(await sides()), GROUPS_IN_A_PLAN));
  if (report instanceof Failure) {
    const unknown = `Who gains or loses access by the change to ${subject} is unknown: ${report.message}`;
    return { risks: [unknown], warnings: [unknown] };
  }
  const { warnings, locksOut, ...access } = report;
  const widens = access.widens ? [`The change to ${subject} widens access. ${access.summary}`] : [];
  return {
    risks: [...widens, ...(locksOut ? warnings : [])],
    warnings,
    details: { access: { of: subject, ...access } },
  };
}

/** The access diff and the lock-outs of going from one policy to another. */
export function assessPolicies(context: Context, before: string, after: string): Promise<Assessment> {
  return assess(context, "the policy", async () => {
    const members = await readMembers(context);
    return [
      { text: before, members },
      { text: after, members },
    ];
  });
}

/** The same for a change to devices or users, under the stored policy. */
export function assessMembers(
  context: Context,
  subject: string,
  change: (now: Members) => Members,
): Promise<Assessment> {
  return assess(context, subject, async () => {
    const [{ text }, members] = await Promise.all([backendOf(context).policy(), readMembers(context)]);
    return [
      { text, members },
      { text, members: change(members) },
    ];
  });
}

/** For a change that takes devices off the tailnet: whether the caller's own connection runs through one of them. */
export function ownPathWarnings(context: Context, devices: readonly Device[]): string[] {
  const caller = callerPath(context);
  if (!caller) return [];
  const has = ({ addresses }: Device, address: string): boolean => addresses.includes(address.replace(/^::ffff:/i, ""));
  return devices.flatMap((device) => {
    const isHost = caller.hostAddresses.some((address) => has(device, address));
    if (!isHost && !has(device, caller.address)) return [];
    const role = isHost ? "this host" : "the device that you are connected from";
    return [`This change cuts your own SSH path: ${describeDevice(device)} is ${role}.`];
  });
}

/** `more` wins where both have a reason for being irreversible, or details. */
export function joinAssessments(first: Assessment, more: Assessment): Assessment {
  const both = (key: "risks" | "warnings"): string[] => [...(first[key] ?? []), ...(more[key] ?? [])];
  return { ...first, ...more, risks: both("risks"), warnings: both("warnings") };
}
