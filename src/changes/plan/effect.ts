import { Failure } from "../../errors.js";
import { guardOf } from "../guard/guard.js";
import { checkRules, ruleInDoubt } from "../guard/rule-checks.js";
import { checkProlonged, type Lasting, lengthsOf } from "../leases/max-ttl.js";
import { judgeAfterLeases } from "../leases/outlook.js";
import { isLeaseEnd, type Proposal } from "../proposal.js";
import { risk, type Risk, textsOf, type Warning } from "../risk.js";
import type { Step } from "../step.js";
// Judges a planned change by its effect on the exposure map: it asks for the map before and after, holds the difference
// to the owner's rules, and turns what could not be read into risks or warnings.
import type { WriteContext } from "../write-context.js";
import type { Asking, Comparison } from "./comparison.js";
import { type EndangeredRow, type ExposureDiff, outsideRows, type PlannedRow, rowKey } from "./exposure-diff.js";

export interface Effect extends Pick<Proposal, "exposure" | "uncheckedRule"> {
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

/**
 * What a change does to the exposure map, and the risks of that. Throws when it newly breaks one of `guard.rules`.
 * The end of a lease is held to no rule, and waits for no other system.
 */
export async function judgeEffect(
  context: WriteContext,
  change: Lasting & { tool: string },
  asking: Asking = "once a minute",
): Promise<Effect> {
  const none = { risks: [], warnings: [], locks: [] };
  const mapper = change.steps.length > 0 ? await context.registry.exposure?.() : undefined;
  if (!mapper) return none;
  if (isLeaseEnd(change)) {
    const comparison = await mapper.compare(context, change.steps, "never").catch(() => undefined);
    return { ...none, exposure: comparison?.diff, risks: comparison?.risks ?? [] };
  }
  const diffOf = async (steps: readonly Step[]): Promise<ExposureDiff> =>
    (await mapper.compare(context, steps, asking)).diff;
  await checkProlonged(context, change.steps, diffOf);
  const comparison = await mapper.compare(context, change.steps, asking);
  const lengths = await lengthsOf(context, change);
  await checkRules(context.instance, comparison, lengths);
  const effect = weigh(context, comparison, change.ttlMs);
  const later = await judgeAfterLeases(context, { steps: change.steps, lengths }, comparison, diffOf);
  return { ...effect, risks: [...effect.risks, ...later.risks], warnings: [...effect.warnings, ...later.warnings] };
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
  const effect = await judgeEffect(context, { ...change, steps }, "now");
  const unseen = unseenIn(effect, change);
  if (!unseen) return { ...change, exposure: effect.exposure };
  const message = `The change has a risk now that it lacked when it was asked for. ${unseen}`;
  throw new Failure("conflict", message, "Have the agent ask again.");
}

/** A failure here costs only the freshness of the last known map, so it does not fail the change. */
export async function noteEffect(context: WriteContext, { exposure }: Proposal): Promise<void> {
  if (!exposure?.remote) return;
  await (await context.registry.exposure?.())?.noteWrite(context, exposure).catch(() => undefined);
}
