import { appliesTo, namesEntry, rulesOf } from "../changes/guard/rule-matching.js";
import { sameState } from "../changes/kind.js";
import { carriesCaller } from "../changes/leases/lock-out.js";
import { openParts, scanLeases } from "../changes/leases/store.js";
import { planClose } from "../changes/plan/close.js";
import { clip } from "../changes/plan/diff.js";
import { Draft } from "../changes/plan/draft.js";
import type { Plan } from "../changes/plan/plan.js";
import { risk } from "../changes/risk.js";
import { loadStep, objectKey } from "../changes/step.js";
import { Failure, toFailure } from "../errors.js";
import { distinct } from "../formats/maps.js";
import type { Audience } from "../routes/audience.js";
import { type PlannedRow, plannedRowOf } from "../routes/rows.js";
import { type SuiteContext, listRoutes } from "./sources.js";

// The panic button: one change that closes every entry of an audience, in every system. It works from the map's rows.
// Each row is closed at the outermost of its objects that no spared row needs.

export interface PauseRequest {
  audience: Audience;
  /** Patterns of entries that stay open, as in `guard.rules`. */
  except: readonly string[];
  /** Throws unless the caller may use this tool. */
  permit(tool: string): Promise<void>;
}

interface Note {
  entry: string;
  reason: string;
}

const MOST_LISTED = 50;

const keysOf = ({ objects }: PlannedRow): string[] => objects.map(({ kind, ref }) => objectKey(kind, ref));

function whySpared(context: SuiteContext, row: PlannedRow, except: readonly string[]): string | undefined {
  const rule = rulesOf(context.instance).find((each) => each.keepOpen && appliesTo(each, row));
  if (rule) return `${rule.name} keeps it open.`;
  if (isNamed(except, row)) return '"except" names it.';
  return carriesCaller(context, row) ? "This very connection may run through it." : undefined;
}

const isNamed = (patterns: readonly string[], row: PlannedRow): boolean =>
  namesEntry(
    patterns.flatMap((pattern) => (pattern.includes("://") ? pattern : [`*://${pattern}`, `*://${pattern}/*`])),
    row.entry,
    row,
  );

/** Returns the tool whose permission closing the row has taken. Throws with the reason if it cannot be closed. */
async function closeRow(
  context: SuiteContext,
  draft: Draft,
  row: PlannedRow,
  needed: ReadonlySet<string>,
  request: PauseRequest,
): Promise<string> {
  const free = row.objects.filter(({ kind, ref }) => !needed.has(objectKey(kind, ref)));
  if (free.length === 0 && row.objects.length > 0)
    throw new Error("It shares its route with an entry that stays open.");
  for (const object of free) {
    const tool = context.systems.find(({ name }) => object.kind.startsWith(`${name}.`))?.closedBy;
    if (tool === undefined) continue;
    await request.permit(tool);
    if (!(await planClose(context, draft, object))) continue;
    for (const inner of free)
      if ((await context.registry.kind(inner.kind)).closesWithEntry) await planClose(context, draft, inner);
    return tool;
  }
  throw new Error("netwright has no way to close it. Stop its program, or change its own configuration.");
}

/** A route that is closed for a time is on no map, and comes back when its lease ends, also during a pause. */
async function comingBack(context: SuiteContext): Promise<string[]> {
  const { instance, registry } = context;
  const warnings: string[] = [];
  for (const { changeId, expiresAt, parts } of scanLeases(instance).all) {
    for (const part of openParts(parts).filter(({ before }) => before !== null)) {
      const { kind, ref, before, after } = await loadStep({ registry }, part);
      const isClosed = async (state: unknown): Promise<boolean> =>
        state === null || sameState(kind, state, await kind.close?.(ref, state, context));
      if (kind.close && (await isClosed(after)) && !(await isClosed(before)))
        warnings.push(
          `The lease of ${changeId} brings ${kind.label(ref)} back at ${expiresAt}, also during the pause. Keep that lease to prevent it.`,
        );
    }
  }
  return warnings.slice(0, 5);
}

function listed(notes: readonly Note[]): Note[] | undefined {
  const all = distinct(notes, ({ entry }) => entry);
  const more = { entry: `${all.length - MOST_LISTED} more`, reason: "exposure_map shows what is still open." };
  return all.length === 0 ? undefined : all.length > MOST_LISTED ? [...all.slice(0, MOST_LISTED), more] : all;
}

export async function planPause(context: SuiteContext, draft: Draft, request: PauseRequest): Promise<Plan> {
  const { audience, except } = request;
  const { waysIn, unknown } = await listRoutes(context);
  const all = waysIn.filter(({ refuses }) => !refuses).map(plannedRowOf);
  const reasons = new Map(all.map((row) => [row, whySpared(context, row, row.audience === audience ? except : [])]));
  const needed = new Set(all.filter((row) => reasons.get(row)).flatMap(keysOf));
  const rows = all.filter((row) => row.audience === audience);
  const spared: Note[] = [];
  const notClosed = unknown.map(({ system, reason }) => ({ entry: `the entries of ${system}`, reason }));
  const [closed, tools] = [new Set<string>(), new Set<string>()];
  for (const row of rows) {
    const reason = reasons.get(row);
    if (reason) spared.push({ entry: row.entry, reason });
    else {
      const outcome = await closeRow(context, draft, row, needed, request).catch(toFailure);
      if (outcome instanceof Failure) notClosed.push({ entry: row.entry, reason: outcome.message });
      else {
        closed.add(row.entry);
        tools.add(outcome);
      }
    }
  }

  const unmatched = except.filter((pattern) => !rows.some((row) => isNamed([pattern], row)));
  const stillOpen = distinct(notClosed.map(({ entry }) => entry));
  const callerIsInside = all.some((row) => carriesCaller(context, row));
  return {
    summary: `Pause the network: close ${closed.size} ${closed.size === 1 ? "entry" : "entries"} (${audience})`,
    tools: [...tools],
    closing: true,
    byObject: true,
    cutConnections: !callerIsInside,
    outageRisks: [audience],
    confirmedRisks: ["deletes"],
    risks:
      draft.steps.length > 0
        ? [
            risk(
              "outage",
              `It closes ${closed.size} of the ${distinct(rows.map(({ entry }) => entry)).length} entries for the audience ${audience}.`,
            ),
          ]
        : [],
    warnings: [
      ...(stillOpen.length > 0
        ? [
            `These could not be closed, and may still be open: ${clip(stillOpen.join(", "), 600)}. "notClosed" has the reasons.`,
          ]
        : []),
      ...unmatched.map((pattern) => `"except" has ${JSON.stringify(pattern)}, which names no entry of this audience.`),
      ...(await comingBack(context).catch(() => [])),
    ],
    details: { spared: listed(spared), notClosed: listed(notClosed) },
  };
}
