// `guard.autoApprove`, the owner's standing yes. It covers a change when:
//
// 1. each of its risks is only that a row of the map opens, or stays open for longer; and
// 2. each row that it leaves open, now or after any lease's end, fits one entry for the whole of its time.
//
// A rule matches in doubt, since it forbids. An entry here allows, so in doubt it does not match.

import { parseDuration } from "../../formats/duration.js";
import type { Instance } from "../../instance/instance.js";
import { UNKNOWN_DOMAIN } from "../../routes/route.js";
import { isProtected, type PlannedRow } from "../../routes/rows.js";
import { guardOf, matchesAny } from "../guard/guard.js";
import { namesEntry } from "../guard/rule-matching.js";
import type { StandingApproval } from "../guard/rules.js";
import { findRecord } from "../journal/journal.js";
import { leaseKind } from "../leases/kind.js";
import type { Proposal } from "../proposal.js";
import type { Risk } from "../risk.js";
import { objectKey } from "../step.js";
import { openPauses } from "../undo/pauses.js";
import { wholeLength } from "./first-opening.js";

/** The entries that cover a change, or else what the agent is told. */
export type Verdict = { coveredBy: string; advice?: undefined } | { coveredBy?: undefined; advice?: string };

/** The `via` of `approvedBy` for a change that an entry has covered. */
export const STANDING = "autoApprove";

const MOST_ENTRIES_TOLD = 5;

/** A wildcard, a whole host or a name whose domain is not known yet may include what the owner has excepted. */
function mayBeExcepted(patterns: readonly string[], row: PlannedRow): boolean {
  const own = row.entry.replace(UNKNOWN_DOMAIN, "*").replace(/\/$/, "").toLowerCase();
  const includes = (pattern: string): boolean => matchesAny([own, `${own}/*`], pattern.toLowerCase());
  return namesEntry(patterns, row.entry, row) || patterns.some(includes) || row.entry.includes(UNKNOWN_DOMAIN);
}

/** Only the target's ports count: the agent chooses the entry's, and could put any backend behind a listed one. */
function hasListedPorts({ ports = [] }: StandingApproval, row: PlannedRow): boolean {
  const port = row.endpoint?.port;
  const own = [...(row.ports ?? []), ...(port === undefined ? [] : [{ low: port, high: port }])];
  return own.length > 0 && own.every(({ low, high }) => ports.some((range) => range.low <= low && high <= range.high));
}

/** The first of the entry's keys that the row does not fit. */
function misfitOf(entry: StandingApproval, row: PlannedRow, lengthMs: number): keyof StandingApproval | undefined {
  if (entry.audience && !entry.audience.includes(row.audience)) return "audience";
  if (entry.system && !entry.system.includes(row.system)) return "system";
  if (entry.entry && !namesEntry(entry.entry, row.entry, row)) return "entry";
  if (entry.except && mayBeExcepted(entry.except, row)) return "except";
  if (entry.ports && !hasListedPorts(entry, row)) return "ports";
  if (entry.requireProtection && !isProtected(row)) return "requireProtection";
  if (entry.maxTtl && lengthMs > (parseDuration(entry.maxTtl) ?? 0)) return "maxTtl";
  return undefined;
}

function describeEntry({
  audience,
  system,
  entry,
  except,
  ports,
  requireProtection,
  maxTtl,
}: StandingApproval): string {
  const ranges = ports?.map(({ low, high }) => (low === high ? low : `${low}-${high}`));
  return [
    `opening ${ranges ? `the local ports ${ranges.join(", ")}` : "any port"}`,
    `to ${audience ? `the ${audience.join(" or ")}` : "any audience"}`,
    system && `through ${system.join(" or ")}`,
    entry && `at ${entry.join(" or ")}`,
    except && `but not at ${except.join(" or ")}`,
    requireProtection && "behind a password or another protection",
    maxTtl && `with a ttl that ends within ${maxTtl} of the first opening`,
  ]
    .filter(Boolean)
    .join(" ");
}

/** Whether the risk says no more than these rows do. */
function isAboutRows({ code, row, host, object }: Risk, rows: readonly PlannedRow[]): boolean {
  if (code === "prolongs_lease") return rows.length > 0;
  if (code !== "opens_public" && code !== "opens_private") return false;
  if (row) return rows.some(({ entry, target }) => entry === row.entry && target === row.target);
  if (host) return rows.some(({ entry }) => entry.replace(/^\w+:\/\/|\/$/g, "") === host);
  // A risk that names nothing counts the rows that are too many to name.
  if (!object) return rows.length > 0;
  const key = objectKey(object.kind, object.ref);
  return rows.some(({ objects }) => objects.some(({ kind, ref }) => objectKey(kind, ref) === key));
}

/** Why no entry could cover the change, whatever it said. */
async function whyNever(
  instance: Instance,
  change: Proposal,
  rows: readonly PlannedRow[],
): Promise<string | undefined> {
  const other = change.risks.find((risk) => !isAboutRows(risk, rows));
  if (other) return `it never covers this risk: ${other.text}`;
  const isUnknown = rows.some(({ targetUnknown, protection }) => targetUnknown || protection === "unknown");
  if (isUnknown || change.warnings.some(({ code }) => code === "unknown_effect"))
    return "a part of its effect is not known.";
  if (rows.some(({ sensitive }) => sensitive)) return "it never covers a database or an admin port.";
  if (change.cutConnection !== undefined) return "it may cut the caller's own connection.";
  if (await prolongsMoreThanRows(instance, change))
    return "the lease also holds something that only a person can approve.";
  return (await openPauses(instance)).length > 0 ? "the network is paused." : undefined;
}

/** A lease may also hold a risk that is no row, such as wider access. Only one that was covered is known to hold none. */
async function prolongsMoreThanRows(instance: Instance, { risks, steps }: Proposal): Promise<boolean> {
  if (!risks.some(({ code }) => code === "prolongs_lease")) return false;
  for (const { ref } of steps.filter(({ kind }) => kind === leaseKind.name)) {
    const record = await findRecord(instance, leaseKind.ref.parse(ref).changeId);
    if (record?.approvedBy?.via !== STANDING) return true;
  }
  return false;
}

export async function judgeStanding(instance: Instance, change: Proposal): Promise<Verdict> {
  const entries = guardOf(instance).autoApprove ?? [];
  if (entries.length === 0) return {};
  const covered = entries.slice(0, MOST_ENTRIES_TOLD).map(describeEntry).join("; ");
  const refusal = (why: string): Verdict => ({
    advice: `guard.autoApprove does not cover it, since ${why} These go ahead without a person: ${covered}.`,
  });
  const openRows = change.openRows ?? [];
  const never = await whyNever(
    instance,
    change,
    openRows.map(({ row }) => row),
  );
  if (never) return refusal(never);
  const used = new Set<number>();
  for (const open of openRows) {
    const lengthMs = await wholeLength(instance, change, open);
    const misfits = entries.map((entry) => misfitOf(entry, open.row, lengthMs));
    if (!misfits.includes(undefined)) {
      return refusal(`${open.row.target} at ${open.row.entry} does not fit ${[...new Set(misfits)].join(" or ")}.`);
    }
    used.add(misfits.indexOf(undefined));
  }
  const nameOf = (index: number): string =>
    `guard.autoApprove[${index}] (${instance.placeOf("guard", "autoApprove", index)})`;
  return { coveredBy: [...used].map(nameOf).join(", ") };
}
