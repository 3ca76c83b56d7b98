import type { Draft } from "../../changes/plan/draft.js";
import type { Plan } from "../../changes/plan/plan.js";
import { planUndo, requireRevision } from "../../changes/undo/undo.js";
import type { WriteContext } from "../../changes/write-context.js";
import { runWrite } from "../../changes/write-path.js";
import { routeKind } from "./route-kind.js";
import { destinationOf, route } from "./service.js";
import { shareRecords } from "./shares/records.js";

export async function removeRunRoute(
  context: WriteContext,
  { host, port }: { host: string; port: number },
): Promise<void> {
  const ref = { host, path: "/" };
  async function plan(draft: Draft): Promise<Plan> {
    const state = await draft.read(routeKind, ref);
    if (state && destinationOf(route.parse(state.entry)) === `localhost:${port}`) await draft.set(routeKind, ref, null);
    return { summary: `Stop routing ${host}, because its "netwright run" has ended` };
  }
  // The person who started the run asked for this removal too.
  await runWrite(context, { tool: "remove_service", args: ref, confirm: true, plan }, { byPerson: true });
}

export async function endRunShare(context: WriteContext, changeId: string): Promise<void> {
  const { instance } = context;
  if (!(await shareRecords.all(instance)).some((share) => share.changeId === changeId)) return;
  const plan = async (draft: Draft): Promise<Plan> =>
    planUndo(context, draft, await requireRevision(instance, changeId));
  await runWrite(context, { tool: "change_undo", args: { changeId }, confirm: true, plan }, { byPerson: true });
}
