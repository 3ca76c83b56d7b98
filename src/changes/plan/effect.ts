import { Failure } from "../../errors.js";
import { sameData } from "../../formats/data.js";
import { guardOf } from "../guard/guard.js";
import { ruleInDoubt } from "../guard/rule-checks.js";
import { timelinesAfter } from "../leases/follow.js";
import { type Compare, type Judged, judgeOverTime } from "../leases/outlook.js";
import { timelines } from "../leases/timeline-store.js";
import { leasesOn } from "../leases/timeline.js";
import { type Proposal } from "../proposal.js";
import { risk, type Risk, textsOf, type Warning } from "../risk.js";
import type { Step } from "../step.js";
// Judges a planned change by its effect on the exposure map: it asks for the map before and after, holds the difference
// to the owner's rules, and turns what could not be read into risks or warnings.
import type { WriteContext } from "../write-context.js";
import type { Asking, Comparison } from "./comparison.js";
import { type EndangeredRow, outsideRows, type PlannedRow, rowKey } from "./exposure-diff.js";

export interface Effect extends Pick<Proposal, "exposure" | "uncheckedRule" | "openRows"> {
  endangered?: EndangeredRow[];
  risks: Risk[];
  warnings: Warning[];
  /** Two changes that are harmless alone may publish something together, so they take the lock of where they meet. */
  locks: string[];
}

function weigh({ instance }: WriteContext, comparison: Comparison, ttlMs?: number): Effect {
  const { diff, endangered, risks, warnings, doubts, passes } = comparison;
  const effect: Effect = { exposure: diff, endangered, risks: [...risks], warnings: [...warnings], locks: passes };
  const human = guardOf(instance).approval === "human";
  for (const { source, reason, question, rows, age } of doubts) {
    const rule = ruleInDoubt(instance, rows, ttlMs);
    if (rule) {
      effect.uncheckedRule ??= `${rule.name} cannot be checked while ${source} cannot be read`;
      effect.risks.push(
        risk("unknown_effect", `It could break ${rule.name}, which cannot be checked while ${source} cannot be read.`),
      );
    }
    const code = "unknown_effect";
    if (age === undefined)
      (human ? effect.risks : effect.warnings).push({ code, text: `${question} could not be checked.` });
    const standIn = age === undefined ? "" : `, so this was judged by its last known routes, which are ${age} old`;
    effect.warnings.push({ code, text: `The routes of ${source} could not be read${standIn}: ${reason}` });
  }
  return effect;
}

/** What a change does to the exposure map, and the risks of that. Throws when it ever breaks one of `guard.rules`. */
export async function judgeEffect(
  context: WriteContext,
  change: Judged,
  asking: Asking = "once a minute",
): Promise<Effect> {
  const mapper = change.steps.length + change.lines.length > 0 ? await context.registry.exposure?.() : undefined;
  if (!mapper) return { risks: [], warnings: [], locks: [] };
  const compare: Compare = (steps, baseline) => mapper.compare(context, steps, asking, baseline);
  const comparison = await compare(change.steps);
  const { risks, warnings, openRows } = await judgeOverTime(context, change, comparison, compare);
  const effect = weigh(context, comparison, change.ttlMs);
  return { ...effect, openRows, risks: [...effect.risks, ...risks], warnings: [...effect.warnings, ...warnings] };
}

/** The effect of a closing change, for the record. It waits for no other system, and never throws. */
export async function observeEffect(context: WriteContext, steps: readonly Step[]): Promise<Effect> {
  const mapper = steps.length > 0 ? await context.registry.exposure?.() : undefined;
  const comparison = await mapper?.compare(context, steps, "never").catch(() => undefined);
  return { exposure: comparison?.diff, risks: comparison?.risks ?? [], warnings: [], locks: [] };
}

/** The first thing that the change would now do, and that whoever approves it was not shown. */
function unseenIn({ exposure, risks }: Effect, change: Proposal): string | undefined {
  const shown = new Set(outsideRows(change.exposure).map(rowKey));
  const told = textsOf(change.risks);
  // An approval from the first release has no rows, and its risks name the host of each chain in other words.
  const wasShown = (row: PlannedRow): boolean =>
    change.exposure
      ? shown.has(rowKey(row))
      : row.objects.length < 2 || told.join(" ").includes(/\/\/([^/]*)/.exec(row.entry)?.[1] ?? row.entry);
  const row = outsideRows(exposure).find((own) => !wasShown(own));
  const unseen = change.exposure && textsOf(risks).find((text) => !told.includes(text));
  return unseen ?? (row && `It would open ${row.target} at ${row.entry}.`);
}

/** Judges a stored change again, since the rest of the network may have changed. Returns it with today's diff. */
export async function judgeAgain(context: WriteContext, change: Proposal, steps: readonly Step[]): Promise<Proposal> {
  for (const { before } of change.timelines ?? []) {
    const stored = await timelines.find(context.instance, before.id);
    if (!sameData(stored ? leasesOn(stored) : [], leasesOn(before)))
      throw new Failure(
        "conflict",
        "A lease on its objects has ended or begun since it was asked for.",
        "Have the agent ask again.",
      );
  }
  const lines = await timelinesAfter(context, change, steps);
  const effect = change.closing
    ? await observeEffect(context, steps)
    : await judgeEffect(context, { ...change, steps, lines }, "now");
  const unseen = unseenIn(effect, change);
  if (!unseen) return { ...change, exposure: effect.exposure, openRows: effect.openRows };
  const message = `The change has a risk now that it lacked when it was asked for. ${unseen}`;
  throw new Failure("conflict", message, "Have the agent ask again.");
}

/** A failure here costs only the freshness of the last known map, so it does not fail the change. */
export async function noteEffect(context: WriteContext, { exposure }: Proposal): Promise<void> {
  if (!exposure?.remote) return;
  await (await context.registry.exposure?.())?.noteWrite(context, exposure).catch(() => undefined);
}
