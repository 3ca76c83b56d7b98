import { networkInterfaces } from "node:os";
import type { Context } from "../../../changes/context.js";
import type { Assessment } from "../../../changes/kind.js";
import { Failure } from "../../../errors.js";
import { attempt } from "../api/api.js";
import { describeDevice } from "../api/lookup.js";
import type { Device } from "../api/model.js";
import { backendOf } from "../backend.js";
import { type AccessDiff, type CallerPath, judgeChange } from "../policy/index.js";
import { accessState, type Members, readMembers } from "../tailnet.js";
import { type Batch, type Effect, membersAfter } from "./effect.js";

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
  const old = accessState(before.text, before.members);
  const next = accessState(after.text, after.members);
  // The engine reads a tailnet that both sides share only once. A user with two names may go by another on each.
  if (before.members === after.members && !after.members.users.some(({ alias }) => alias)) next.tailnet = old.tailnet;
  const { diff, lockouts } = judgeChange(old, next, { limit, caller: callerPath(context) });
  const { usersUnknown } = before.members;
  const warnings = usersUnknown
    ? [...lockouts, `netwright cannot tell whether this locks the admins out. ${usersUnknown}`]
    : lockouts;
  return { ...diff, warnings, locksOut: lockouts.length > 0 };
}

/** Without `from`, the change starts from the stored policy. */
async function reportOn(context: Context, effect: Effect, from?: string): Promise<AccessReport> {
  const [text, members] = await Promise.all([from ?? storedText(context), readMembers(context)]);
  const after = { text: effect.policy ?? text, members: membersAfter(members, effect) };
  return compareSides(context, { text, members }, after, GROUPS_IN_A_PLAN);
}

async function storedText(context: Context): Promise<string> {
  return (await backendOf(context).policy()).text;
}

interface AccessChange {
  /** What is changed, such as "the tags of web". */
  subject: string;
  effect: Effect;
  /** The policy that it starts from, if that is at hand. */
  from?: string;
  batch: Batch;
}

/** The access diff and the lock-outs of a write, or of the whole batch that it is in. */
export async function assessAccess(context: Context, change: AccessChange): Promise<Assessment> {
  const { batch } = change;
  if (batch === "elsewhere") return {};
  const subject = batch ? "the tailnet by this batch" : change.subject;
  const report = await attempt(() =>
    batch ? reportOn(context, batch) : reportOn(context, change.effect, change.from),
  );
  if (report instanceof Failure) {
    const unknown = `Who gains or loses access by the change to ${subject} is unknown: ${report.message}`;
    return { risks: [unknown], warnings: [unknown] };
  }
  const { warnings, locksOut, ...access } = report;
  const widens = access.widens ? [`The change to ${subject} widens access. ${access.summary}`] : [];
  const doubts = access.incomplete
    ? [`The change to ${subject} may do more than is shown: some entries of the policy could not be evaluated.`]
    : [];
  return {
    risks: [...widens, ...doubts, ...(locksOut ? warnings : [])],
    warnings: [...warnings, ...doubts],
    details: { access: { of: subject, ...access } },
  };
}

/** Whether two changes of policy, each `[from, to]`, grant and remove the same access, ignoring line numbers. */
export async function haveSameEffect(context: Context, ...changes: [string, string][]): Promise<boolean> {
  const members = await readMembers(context);
  const shown = changes.map(([from, to]) => {
    const { notes: _notes, ...report } = compareSides(context, { text: from, members }, { text: to, members });
    return JSON.stringify(report, (key, value: unknown) => (key === "rule" || key === "line" ? undefined : value));
  });
  return new Set(shown).size === 1;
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
