import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { undoneBy } from "../../../changes/proposal.js";
import { sameData } from "../../../formats/data.js";
import { recordStore } from "../../../instance/record-store.js";
import { rulesAfter, type RuleTransition, viewOfRule } from "./rule-edits.js";
import { CATCH_ALL, isCatchAll, type Rule } from "./rule.js";

// A tunnel's first route also adds a catch-all, and undoing that change removes it again. In any other case
// it stays: cloudflared refuses rules without one, and would go on serving the route that was to be closed.

/** `line` is how a file wrote its empty list, if it had the key. */
const noRules = z.object({ line: z.string().optional() });

export type NoRules = z.output<typeof noRules>;

/** By change, the tunnels that had no rule before it. */
const firstRoutes = recordStore("tunnel-first-routes", z.object({ tunnels: z.record(z.string(), noRules) }));

/** Call it before each write. If the write is to leave no rule at all, returns how that was written. */
export async function trackCatchAll(
  { instance, change }: Context,
  rules: readonly Rule[],
  transition: RuleTransition,
  form: NoRules = {},
): Promise<NoRules | undefined> {
  const { ref, after } = transition;
  const [only, ...others] = rulesAfter(rules, transition);
  const addsFirstRule = after !== null && rules.length === 0;
  const leavesCatchAll = after === null && only && others.length === 0 && sameData(viewOfRule(only), CATCH_ALL);
  if (!change || !(addsFirstRule || leavesCatchAll) || isCatchAll(ref)) return undefined;
  const tunnelsOf = async (changeId: string): Promise<Record<string, NoRules>> =>
    (await firstRoutes.read(instance, changeId))?.tunnels ?? {};
  const own = await tunnelsOf(change.changeId);
  if (leavesCatchAll) {
    const all = [own, ...(await Promise.all(undoneBy(change).map((changeId) => tunnelsOf(changeId))))];
    return all.flatMap((tunnels) => Object.entries(tunnels)).find(([name]) => name === ref.tunnel)?.[1];
  }
  await firstRoutes.write(instance, change.changeId, { tunnels: { ...own, [ref.tunnel]: form } });
  return undefined;
}
