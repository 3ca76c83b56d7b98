import { z } from "zod";
import { Failure, toFailure } from "../../errors.js";
import { canonicalJson, isRecord } from "../../formats/data.js";
import { digestOf } from "../../formats/digest.js";
import type { Context } from "../context.js";
import type { Proposal } from "../proposal.js";
import { differenceBetween, shownOf } from "./previews.js";

export const ASK_AGAIN = "Have the agent ask again.";

/** What a waiting change was planned from, besides its objects. */
export const planningBasis = z.object({
  /** Not masked. */
  args: z.unknown().optional(),
  /** The parts of netwright.yaml that say where its objects are kept, each with a digest. */
  settings: z.array(z.object({ path: z.array(z.string()), digest: z.string() })),
});

type PlanningBasis = z.output<typeof planningBasis>;

const digestAt = ({ instance }: Context, path: string[]): string => digestOf(canonicalJson(instance.setting(...path)));

export function basisOf(context: Context, change: Proposal, args: unknown): PlanningBasis {
  const paths = change.steps.map(({ kind, ref }) => context.registry.settingsPath(context.instance, kind, ref));
  const distinct = new Map(paths.flatMap((path) => (path ? [[canonicalJson(path), path] as const] : [])));
  return { args, settings: [...distinct.values()].map((path) => ({ path, digest: digestAt(context, path) })) };
}

const shown = z.looseObject({ diff: z.string(), risks: z.array(z.string()).optional() });

/**
 * Throws `conflict` unless the same call would make the same change now, in the same place. What surrounds an object
 * may have changed while the object has not: another entry has taken its port, or a new route leads to it.
 */
export async function checkStillAsAsked(context: Context, change: Proposal, basis: PlanningBasis): Promise<void> {
  const edited = basis.settings.find(({ path, digest }) => digestAt(context, path) !== digest);
  if (edited) {
    const message = `"${edited.path.join(".")}" in netwright.yaml was edited after this change was asked for, so it might go to another file or server.`;
    throw new Failure("conflict", message, ASK_AGAIN);
  }
  if (!context.planAgain || !isRecord(basis.args)) return;
  const planned = await context.planAgain(change.actor, change.tool, basis.args).catch((error: unknown) => {
    const { code, message } = toFailure(error);
    // The approver's shell may lack a variable that an argument names. The stored objects are compared all the same.
    if (code === "not_configured") return undefined;
    if (code === "unavailable" || code === "upstream_error") throw error;
    throw new Failure("conflict", `This change can no longer be made as it was asked for. ${message}`, ASK_AGAIN);
  });
  if (!planned) return;
  const now = shown.parse(planned);
  const difference = differenceBetween(shownOf(change), now);
  if (!difference) return;
  const message = `Something has changed since this change was asked for: ${difference}`;
  throw new Failure("conflict", message, ASK_AGAIN, { diff: now.diff, risks: now.risks });
}
