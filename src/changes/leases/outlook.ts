import { Failure, messageOf, toFailure } from "../../errors.js";
import { once } from "../../formats/maps.js";
import { bootTime } from "../../instance/boot.js";
import { type PlannedRow, isProtected, plannedRow } from "../../routes/rows.js";
import { checkRules, ttlLimits } from "../guard/rule-checks.js";
import type { Comparison, Lane } from "../plan/comparison.js";
import { type OpenRow, rowKey, withoutUnrouted } from "../plan/exposure-diff.js";
import { LEASE_KIND, type Proposal } from "../proposal.js";
import { type Risk, type Warning, risk } from "../risk.js";
import { type Step, asWholes, objectKey, stepsOf } from "../step.js";
import type { WriteContext } from "../write-context.js";
import { Future, type Moment, type Track, keysOf, momentsToJudge } from "./future.js";
import { ownTerms, termsOn } from "./keep-up.js";
import { leaseKind } from "./kind.js";
import { type LeaseTerms, type LeasedObject, digestsOf, endOf, objectDigest, openParts, scanLeases } from "./store.js";
import { timelineOf } from "./timeline-store.js";
import type { TimelineChange } from "./timeline.js";

// Nobody confirms the end of a lease, so a change is judged for every time to come: now, and after each end in order.
// At each of these moments the map with the change is compared with the map without it. That finds a public route to a
// password that is temporary, a kept proxy that comes back for good, and a port that a removed proxy will need again.

const MOST_RISKS = 5;

export type Compare = (steps: readonly Step[], baseline?: readonly Step[]) => Promise<Comparison>;

/** A planned change, with what it makes of the timelines of its objects. */
export interface Judged extends Pick<Proposal, "changeId" | "ttlMs" | "endsAt" | "revives" | "mayReopen"> {
  steps: readonly Step[];
  lines: readonly TimelineChange[];
}

export interface Outlook {
  risks: Risk[];
  warnings: Warning[];
  openRows: OpenRow[];
}

/** What the change makes of the map from one moment on. The first has no moment: it is now. */
interface View {
  moment?: Moment;
  comparison?: Comparison;
}

/** `since`: when the rows that the change keeps open were first opened. */
async function futureOf(
  context: WriteContext,
  change: Judged,
  now: number,
): Promise<{ future: Future; since: number }> {
  const stored = await termsOn(
    context.instance,
    change.lines.flatMap(({ before, after }) => [before, after]),
  );
  // A lease that is overdue may end at any moment.
  const end = (terms: LeaseTerms): [string, number] => [terms.changeId, Math.max(endOf(terms), now + 1)];
  const today = new Map([...stored.values()].map(end));
  const planned = new Map([...[...(change.revives ?? []), ...ownTerms(change, now)].map(end), ...today]);
  let since = now;
  for (const { before, after } of stepsOf(change.steps, leaseKind)) {
    if (after) planned.set(...end(after));
    if (before && (!after || endOf(after) > endOf(before))) since = Math.min(since, Date.parse(before.madeAt) || now);
  }
  const own: Track[] = [];
  for (const { before, after } of change.lines)
    own.push({ kind: await context.registry.kind(after.kind), today: before, planned: after });
  const steps = asWholes(change.steps.filter(({ kind }) => kind.type !== "action" && kind.name !== LEASE_KIND));
  return { future: new Future(own, steps, { today, planned }), since };
}

/** Adds the leased objects that matter to these comparisons. Returns whether there were any. */
async function addRelated(
  context: WriteContext,
  future: Future,
  views: readonly View[],
  now: number,
): Promise<boolean> {
  const { instance, registry } = context;
  const comparisons = views.flatMap(({ comparison }) => comparison ?? []);
  const tests = comparisons.flatMap(({ meets }) => meets ?? []);
  if (tests.length === 0) return false;
  const rows = comparisons.flatMap(({ diff }) => [...diff.opened, ...diff.changed]);
  const passed = new Set(rows.flatMap(({ objects }) => objects.map(objectDigest)));
  const { all } = scanLeases(instance);
  const related = all.flatMap(({ changeId, parts, objects }) => {
    const isPassed = objects.some((digest) => passed.has(digest));
    const matters = (part: LeasedObject): boolean =>
      tests.some((meets) => meets(part)) || (isPassed && digestsOf(part).some((digest) => passed.has(digest)));
    return openParts(parts)
      .filter(matters)
      .map((part) => ({ changeId, part }));
  });
  if (related.length === 0) return false;
  const bootedAt = bootTime();
  const ends = new Map(all.map((lease) => [lease.changeId, Math.max(endOf(lease, bootedAt), now + 1)]));
  let added = false;
  for (const { changeId, part } of related) {
    const line = future.has(part.timeline) ? undefined : await timelineOf(instance, changeId, part);
    if (line) future.add(await registry.kind(line.kind), line, ends);
    added ||= line !== undefined;
  }
  return added;
}

async function laterViews(
  future: Future,
  known: Comparison,
  compare: Compare,
  limits: readonly number[],
): Promise<View[]> {
  const viewAt = async (moment: Moment): Promise<View> => {
    const steps = future.stepsUntil(moment.at);
    const found = steps && (await compare(steps.planned, steps.today));
    return { moment, comparison: found && { ...found, diff: withoutUnrouted(found.diff) } };
  };
  const lastMoment = future.moments().at(-1);
  if (!lastMoment) return [];
  const last = await viewAt(lastMoment);
  const laneOf = (key: string): Lane | undefined => {
    const [a, b] = [known.laneOf(key), last.comparison?.laneOf(key)];
    return a && b ? { name: a.name === b.name ? a.name : undefined, hasRival: a.hasRival || b.hasRival } : (a ?? b);
  };
  const views: View[] = [];
  for (const moment of momentsToJudge(future, laneOf, limits).slice(0, -1)) views.push(await viewAt(moment));
  return [...views, last];
}

/** Names the lease whose end leads to these rows. */
function whenOf(future: Future, { at }: Moment, objects: readonly string[], change: Judged): string {
  const earlier = future.moments().filter((moment) => moment.at <= at);
  const own = earlier.findLast(({ tracks }) => tracks.flatMap(keysOf).some((key) => objects.includes(key)));
  const [id] = (own ?? earlier.at(-1))?.leaseIds ?? [];
  if (id === change.changeId) return "When its ttl ends";
  const isMoved = stepsOf(change.steps, leaseKind).some(({ ref }) => ref.changeId === id);
  return isMoved ? `When the lease of ${id} would have ended` : `When the lease of ${id} ends`;
}

const keysIn = (rows: readonly PlannedRow[]): string[] =>
  rows.flatMap(({ objects }) => objects.map(({ kind, ref }) => objectKey(kind, ref)));

/** For each row of a view, the latest time at which it closes: the next view, or when one of its objects is deleted. */
function closingTimes(future: Future, from: number, until: number): (row: PlannedRow) => number {
  const goneAt = once(() => {
    const times = new Map<string, number>();
    for (const { at, tracks } of future
      .moments()
      .filter((moment) => moment.at > from)
      .toReversed())
      for (const track of tracks.filter((each) => future.stateAt(each, "planned", at) === null))
        for (const key of keysOf(track)) times.set(key, at);
    return times;
  });
  return (row) => Math.min(until, ...keysIn([row]).map((key) => goneAt().get(key) ?? Infinity));
}

function laterRisk(when: string, row: PlannedRow): Risk {
  const check = isProtected(row) ? `behind ${row.protection}` : "with no known access check";
  const text = `${when}, this leaves ${row.target} open at ${row.entry} (${row.audience}), ${check}.`;
  return risk(row.audience === "internet" ? "opens_public" : "opens_private", text, row);
}

/** Judges a change now and at each later moment. Throws if it then breaks a rule, or takes what a lease needs again. */
export async function judgeOverTime(
  context: WriteContext,
  change: Judged,
  current: Comparison,
  compare: Compare,
): Promise<Outlook> {
  const { instance } = context;
  const now = Date.now();
  const { future, since } = await futureOf(context, change, now);
  const limits = ttlLimits(instance).map((ms) => since + ms);
  const outlook: Outlook = { risks: [], warnings: [], openRows: [] };
  const views: View[] = [{ comparison: current }];
  try {
    await addRelated(context, future, views, now);
    let later = await laterViews(future, current, compare, limits);
    // What opens only later may lead to further leased objects.
    if (await addRelated(context, future, later, now)) later = await laterViews(future, current, compare, limits);
    views.push(...later);
  } catch (error) {
    context.signal?.throwIfAborted();
    const text = `What this opens once leases have ended could not be checked: ${messageOf(error)}`;
    outlook.warnings.push({ code: "unknown_effect", text });
  }

  const openRows = new Map<string, OpenRow>();
  const clashesNow = once(() => new Set(current.clashes().map(({ entry }) => entry)));
  for (const [index, { moment, comparison }] of views.entries()) {
    if (!comparison) continue;
    const ownEnd = outlook.warnings.length > 0 ? now + (change.ttlMs ?? Infinity) : Infinity;
    const closesAt = closingTimes(future, moment?.at ?? now, views[index + 1]?.moment?.at ?? ownEnd);
    const rows = [...comparison.diff.opened, ...comparison.diff.changed];
    const when = (objects: string[]): string => (moment ? whenOf(future, moment, objects, change) : "");
    const clash = moment && comparison.clashes().find(({ entry }) => !clashesNow().has(entry));
    if (clash) {
      const message = `${when(clash.objects)}, another object needs ${clash.entry} again, so it is reserved until then.`;
      throw new Failure("conflict", message, "Choose another, or keep that lease first with lease_update.");
    }
    try {
      const endangered = moment ? [] : comparison.endangered;
      checkRules(instance, { ...comparison, endangered }, (row) => closesAt(row) - since, change.mayReopen);
    } catch (error) {
      // A row that is open from now on, and only stays too long, needs no word of when.
      if (!moment || (rows.length > 0 && rows.every((row) => openRows.has(rowKey(row))))) throw error;
      const { code, message, hint } = toFailure(error);
      throw new Failure(
        code,
        `${when(keysIn(rows))}, ${message.replace(/^This/, "this")}`,
        `${hint} Or keep or undo that temporary change first.`,
      );
    }
    const risky = new Set(comparison.risks.map(({ row }) => row?.entry));
    for (const row of rows) {
      const isNew = moment && !openRows.has(rowKey(row)) && row.audience !== "local" && risky.has(row.entry);
      if (isNew && outlook.risks.length < MOST_RISKS) outlook.risks.push(laterRisk(when(keysIn([row])), row));
      const forMs = closesAt(row) - since;
      openRows.set(rowKey(row), {
        row: plannedRow.parse(row),
        ...(Number.isFinite(forMs) && { forMs, closesAt: closesAt(row) }),
      });
    }
  }
  return { ...outlook, openRows: [...openRows.values()].filter(({ row }) => row.audience !== "local") };
}
