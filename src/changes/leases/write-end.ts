import { Failure } from "../../errors.js";
import { distinct } from "../../formats/maps.js";
import { Instance } from "../../instance/instance.js";
import { announce } from "../../notify/outbox.js";
import type { PlannedRow } from "../../routes/rows.js";
import { logLine } from "../../secrets/scrub.js";
import { applyProposal } from "../apply/apply.js";
import { type Breach, breachesIn } from "../guard/rule-checks.js";
import { demandText } from "../guard/rule-matching.js";
import { locksOf } from "../locks.js";
import { type ObjectRef, planClose } from "../plan/close.js";
import { Draft } from "../plan/draft.js";
import { observeEffect } from "../plan/effect.js";
import { outsideRows, withoutUnrouted } from "../plan/exposure-diff.js";
import { type Plan, propose } from "../plan/plan.js";
import { LEASE_END, type Proposal, opensAnything } from "../proposal.js";
import { type Step, keyOf, objectKey } from "../step.js";
import { revisions } from "../undo/revisions.js";
import type { WriteContext } from "../write-context.js";
import { requireClosedFirst, setClosedFirst } from "./ask-closed.js";
import { type Inspection, labelOf, planEnd } from "./inspect.js";
import { type Lease, digestsOf, endOf, isOpen, leasesHolding, objectDigest, openParts, leases } from "./store.js";

// Writes the end of a lease, as a client of the write path. It was confirmed and approved together with the lease, so it
// asks nobody, and no rule holds it up. Changes are judged in advance, so an end should break no rule. If it does all
// the same, because of a new rule or an edit by hand, the entry concerned is closed first, and the owner is told.
// The protection behind that entry goes only when the running system shows it closed.

/** An end that has to wait for something else to close first. */
function waiting(
  objects: readonly Inspection[],
  details: { waitsFor: "own objects" | "other lease" } | { needsLocks: string[] },
): Failure {
  const labels = objects.map(labelOf).join(", ");
  return new Failure(
    "conflict",
    `Undoing ${labels} now would take protection from what is still open.`,
    undefined,
    details,
  );
}

/** Whether a row passes an object that a lease which is due as well will close. Leases were judged in their order. */
async function hasEarlierEnd(instance: Instance, lease: Lease, rows: readonly PlannedRow[]): Promise<boolean> {
  for (const digest of distinct(rows.flatMap(({ objects }) => objects.map(objectDigest)))) {
    if (lease.objects.includes(digest)) continue;
    for (const other of await leasesHolding(instance, digest)) {
      const created = openParts(other.parts).some((part) => part.before === null && digestsOf(part).includes(digest));
      if (isOpen(other) && (endOf(other) < endOf(lease) || (created && endOf(other) <= Date.now()))) return true;
    }
  }
  return false;
}

function breachesOfEnd({ instance }: WriteContext, lease: Lease, { exposure }: Proposal): Breach[] {
  try {
    // How long a row stays was judged when it was opened.
    return exposure ? breachesIn(instance, withoutUnrouted(exposure), () => 0, lease.excusedRows) : [];
  } catch {
    // A guard that cannot be read keeps no lease open.
    return [];
  }
}

/** The outermost object of a row that can be closed without closing other entries too, or else the innermost. */
async function objectToClose(
  context: WriteContext,
  row: PlannedRow,
  rows: readonly PlannedRow[],
): Promise<ObjectRef | undefined> {
  const closable = [];
  for (const object of row.objects) if ((await context.registry.kind(object.kind)).close) closable.push(object);
  for (const object of closable) {
    const draft = new Draft(context);
    await planClose(context, draft, object);
    const { closed = [] } = (await observeEffect(context, draft.steps)).exposure ?? {};
    if (closed.every(({ entry, audience }) => audience === "local" || rows.some((each) => each.entry === entry)))
      return object;
  }
  return closable.at(-1);
}

/** Announces the first rule that the end would break, with what came of that. Returns the same text, if there is one. */
async function tellOwner(
  { instance }: WriteContext,
  { changeId, expiresAt }: Lease,
  [breach]: readonly Breach[],
  outcome: string,
  endedBy?: string,
): Promise<string[]> {
  if (!breach) return [];
  const { row, rule, demand } = breach;
  const summary = `The end of the lease of ${changeId} would leave ${row.target} open at ${row.entry}, and ${rule.name} ${demandText(rule, demand)}. ${outcome}`;
  logLine(summary);
  await announce(instance, { event: "finding", key: `${changeId} ${expiresAt}`, changeId: endedBy, summary });
  return [summary];
}

/**
 * What an end may do while other objects of its lease still wait: only close, also alter rows, or also open them. In
 * that order, an entry comes back only when what lies behind it is as it was.
 */
export type Stage = "close" | "alter" | "open";

export interface EndTerms {
  stage: Stage;
  /** The locks that the caller holds. */
  locks: readonly string[];
}

export interface WrittenEnd {
  changeId?: string;
  live: boolean;
  warnings?: string[];
  /** A step of the end with the state that was written for it, which differs if a rule had its entry closed. */
  asWritten(step: Step): Step;
}

export async function writeEnd(
  context: WriteContext,
  lease: Lease,
  objects: readonly Inspection[],
  { stage, locks }: EndTerms,
): Promise<WrittenEnd> {
  const { instance, registry } = context;
  const { changeId } = lease;
  const tools = (await revisions.find(instance, changeId))?.tools;
  const proposeAs = (plan: Plan, fill: (draft: Draft) => Promise<void>): Promise<Proposal> =>
    propose(context, { tool: LEASE_END, args: { changeId }, plan: (draft) => fill(draft).then(() => plan) });
  const plan = {
    summary: `Undo ${changeId}: ${lease.summary}`,
    tools,
    undoes: changeId,
    endsLease: changeId,
    closing: true,
  };
  let change = await proposeAs(plan, (draft) => planEnd(draft, objects));
  const breaches = breachesOfEnd(context, lease, change);
  const opensEntry = change.exposure?.opened.some(({ audience }) => audience !== "local");
  const mustWait = {
    close: opensAnything(change),
    alter: opensEntry || breaches.length > 0,
    open: false,
  };
  if (mustWait[stage]) throw waiting(objects, { waitsFor: "own objects" });
  if (await hasEarlierEnd(instance, lease, outsideRows(change.exposure)))
    throw waiting(objects, { waitsFor: "other lease" });

  const rows = breaches.map(({ row }) => row);
  const toClose = new Map<string, ObjectRef>();
  for (const row of rows) {
    const object = await objectToClose(context, row, rows);
    if (object) toClose.set(objectKey(object.kind, object.ref), object);
  }
  const { closedFirst: earlier } = (await leases.find(instance, changeId)) ?? lease;
  // An end that only closes need not wait for the entries that an earlier try has closed.
  let closedFirst = opensAnything(change) ? earlier : undefined;
  const others = [...toClose.values(), ...(closedFirst?.steps ?? [])];
  const needed = locksOf(registry, { steps: others }).filter((name) => !locks.includes(name));
  if (needed.length > 0) throw waiting(objects, { needsLocks: needed });
  const written = new Set(change.steps.map(({ kind, ref }) => objectKey(kind, ref)));
  const closeAll = async (draft: Draft, isWritten: boolean): Promise<void> => {
    for (const [key, object] of toClose) if (written.has(key) === isWritten) await planClose(context, draft, object);
  };
  const entries = distinct(rows.map(({ entry }) => entry)).join(", ");
  if (toClose.size > 0) {
    const summary = `Close ${entries}, since the end of the lease of ${changeId} would break a rule there`;
    const first = await proposeAs({ summary, tools, closing: true }, (draft) => closeAll(draft, false));
    if (first.steps.length > 0) {
      // Noted before the write, since a later try finds the entries closed in their files and sees no broken rule.
      closedFirst = { steps: [...(earlier?.steps ?? []), ...first.steps], activations: 0 };
      await setClosedFirst(context, lease, closedFirst);
      const { notWritten, warnings = [] } = await applyProposal(context, first);
      if (notWritten) throw new Failure("unavailable", [`${entries} could not be closed.`, ...warnings].join(" "));
    }
    change = await proposeAs(plan, (draft) => planEnd(draft, objects).then(() => closeAll(draft, true)));
  }
  const unverified = closedFirst
    ? await requireClosedFirst(context, lease, closedFirst).catch(async (error: unknown) => {
        await tellOwner(context, lease, breaches, `The lease stays until ${entries} is seen to be closed.`);
        throw error;
      })
    : [];
  const result = await applyProposal(context, change);
  const warnings = [...(result.warnings ?? []), ...unverified];
  const outcome = toClose.size > 0 ? `So netwright has closed ${entries}.` : `netwright cannot close ${entries}.`;
  warnings.push(...(await tellOwner(context, lease, breaches, [outcome, ...unverified].join(" "), result.changeId)));
  const states = new Map(change.steps.map(({ kind, ref, after }) => [objectKey(kind, ref), after]));
  const asWritten = (step: Step): Step => ({
    ...step,
    after: states.has(keyOf(step)) ? states.get(keyOf(step)) : step.before,
  });
  return {
    changeId: result.changeId,
    warnings,
    asWritten,
    live: result.live === true && result.notWritten === undefined,
  };
}
