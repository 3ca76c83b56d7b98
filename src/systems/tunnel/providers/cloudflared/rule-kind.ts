import { defineKind, type Kind } from "../../../../changes/kind.js";
import { saveEdits } from "../../../../host/managed-file.js";
import type { Instance } from "../../../../instance/instance.js";
import { assessRule } from "../../ingress/assess.js";
import { trackCatchAll } from "../../ingress/catch-all.js";
import { checkRule } from "../../ingress/plans.js";
import { scopeName } from "../../ingress/routes.js";
import { type RuleRef, ruleRef, type RuleState, ruleState, viewOfRule, closedRule } from "../../ingress/rule-edits.js";
import { ruleOf } from "../../ingress/rule.js";
import { tunnelNamed } from "../../settings.js";
import { withAccessTags } from "../cloudflare/access/tags.js";
import { activate } from "./activate.js";
import { cloudflaredSettings, type ConfigFile, type LocalTunnel, readConfig } from "./config-file.js";
import { verifyRule } from "./connector.js";
import { editedText, noRulesForm, ruleIn } from "./file-edits.js";

function tunnelOf(instance: Instance, { tunnel }: RuleRef): LocalTunnel {
  return tunnelNamed(instance, tunnel, cloudflaredSettings);
}

function fileOf(instance: Instance, ref: RuleRef): Promise<ConfigFile> {
  return readConfig(instance, tunnelOf(instance, ref));
}

const storedRuleKind: Kind<RuleRef, RuleState> = defineKind({
  type: "file",
  name: "tunnel.cloudflared-rule",
  ref: ruleRef,
  state: ruleState,
  label: (ref) => `route ${scopeName(ref)} of ${ref.tunnel}`,
  view: viewOfRule,
  close: (_ref, state) => closedRule(state),
  async guard({ ref, before, after }, context) {
    const { ingress } = await fileOf(context.instance, ref);
    await checkRule({ context, ingress }, ruleOf(after.entry), before ? ruleOf(before.entry) : undefined);
  },
  read: async (ref, { instance }) => ruleIn(await fileOf(instance, ref), ref),
  async write(transition, context) {
    const file = await fileOf(context.instance, transition.ref);
    const noRules = await trackCatchAll(context, file.ingress.rules, transition, noRulesForm(file));
    return saveEdits(context.instance, [{ file, text: editedText(file, transition, noRules) }]);
  },
  activation: {
    program: ({ tunnel }) => tunnel,
    run: (steps, { instance }) => activate(instance, tunnelOf(instance, steps[0].ref), steps),
  },
  verify: (step, context) => verifyRule(tunnelOf(context.instance, step.ref), step, context),
  assess: async (transition, { instance }) =>
    assessRule((await fileOf(instance, transition.ref)).ingress.rules, transition),
});

export const fileRuleKind = withAccessTags(storedRuleKind);
