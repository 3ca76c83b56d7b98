import type { Context } from "../../../../changes/context.js";
import { defineKind } from "../../../../changes/kind.js";
import { Failure, toFailure } from "../../../../errors.js";
import { assessRule } from "../../ingress/assess.js";
import { trackCatchAll } from "../../ingress/catch-all.js";
import { checkRule } from "../../ingress/plans.js";
import { scopeName } from "../../ingress/routes.js";
import {
  holdsRule,
  ruleRef,
  rulesAfter,
  type RuleState,
  ruleState,
  type RuleTransition,
  stateIn,
  viewOfRule,
  closedRule,
} from "../../ingress/rule-edits.js";
import { ruleOf } from "../../ingress/rule.js";
import { withAccessTags } from "./access/tags.js";
import { type RemoteTunnel, remoteTunnel } from "./account.js";
import { afterWriting } from "./api.js";
import { type Configuration, readConfiguration, requireRemote, writeConfiguration } from "./configuration.js";
import { verifyRule } from "./health.js";

async function put(
  context: Context,
  tunnel: RemoteTunnel,
  base: Configuration,
  transition: RuleTransition,
): Promise<Configuration> {
  if (await trackCatchAll(context, base.ingress.rules, transition)) {
    try {
      return await writeConfiguration(tunnel, { ...base.config, ingress: undefined });
    } catch (error) {
      // The API's document allows a configuration without rules. If its validation does not, the catch-all stays.
      if (toFailure(error).details.status !== 400) throw error;
    }
  }
  const ingress = rulesAfter(base.ingress.rules, transition).map(({ entry }) => entry);
  return writeConfiguration(tunnel, { ...base.config, ingress });
}

export function concurrentEdit({ name }: RemoteTunnel, outcome: string): Failure {
  const message = `Someone else edited the rules of ${name} at the same moment. ${outcome}`;
  return new Failure("conflict", message, "Read the routes again, and repeat the call if it is still wanted.");
}

/** A write replaces all rules and has no ETag, so a race cannot be prevented. The versions show when there was one. */
async function writeRule(context: Context, tunnel: RemoteTunnel, transition: RuleTransition): Promise<void> {
  const { ref, before, after } = transition;
  const base = await readConfiguration(tunnel);
  requireRemote(tunnel, base);
  if (!holdsRule(base.ingress.rules, ref, before)) throw concurrentEdit(tunnel, "This route was not written.");
  const written = await put(context, tunnel, base, transition);
  const now = await afterWriting(readConfiguration(tunnel));
  if (now.version !== written.version && !holdsRule(now.ingress.rules, ref, stateIn(written.ingress.rules, ref))) {
    throw concurrentEdit(tunnel, "Their edit replaced this one.");
  }
  if (written.version > base.version + 1) {
    await afterWriting(put(context, tunnel, now, { ref, before: after, after: before }));
    const lost = `Their edit (version ${written.version - 1}) was overwritten and must be made again. This change was undone.`;
    throw concurrentEdit(tunnel, lost);
  }
}

const storedRuleKind = defineKind({
  type: "api",
  name: "tunnel.cloudflare-rule",
  ref: ruleRef,
  state: ruleState,
  label: (ref) => `route ${scopeName(ref)} of ${ref.tunnel}`,
  view: viewOfRule,
  close: (_ref, state) => closedRule(state),
  async guard({ ref, before, after }, context) {
    const { ingress } = await readConfiguration(await remoteTunnel(context.instance, ref.tunnel), context.signal);
    await checkRule({ context, ingress }, ruleOf(after.entry), before ? ruleOf(before.entry) : undefined);
  },
  async read(ref, { instance, signal }): Promise<RuleState | null> {
    return stateIn((await readConfiguration(await remoteTunnel(instance, ref.tunnel), signal)).ingress.rules, ref);
  },
  write: async (transition, context) =>
    writeRule(context, await remoteTunnel(context.instance, transition.ref.tunnel), transition),
  verify: async (step, { instance, change }) =>
    verifyRule(await remoteTunnel(instance, step.ref.tunnel), step, change !== undefined),
  async assess(transition, { instance, signal }) {
    const { ingress } = await readConfiguration(await remoteTunnel(instance, transition.ref.tunnel), signal);
    return assessRule(ingress.rules, transition);
  },
});

export const remoteRuleKind = withAccessTags(storedRuleKind);
