import { defineKind, type Kind } from "../../../../changes/kind.js";
import { emptyListLine } from "../../../../formats/yaml/empty-list.js";
import { yamlFormat } from "../../../../formats/yaml/index.js";
import { saveEdits } from "../../../../host/managed-file.js";
import type { Instance } from "../../../../instance/instance.js";
import { assessRule } from "../../ingress/assess.js";
import { type NoRules, trackCatchAll } from "../../ingress/catch-all.js";
import { checkRule } from "../../ingress/plans.js";
import { scopeName } from "../../ingress/routes.js";
import {
  editsFor,
  type RuleRef,
  ruleRef,
  type RuleState,
  ruleState,
  type RuleTransition,
  stateIn,
  viewOfRule,
} from "../../ingress/rule-edits.js";
import { ruleOf } from "../../ingress/rule.js";
import { tunnelNamed } from "../../settings.js";
import { activate } from "./activate.js";
import { cloudflaredSettings, type ConfigFile, readConfig } from "./config-file.js";

function fileOf(instance: Instance, { tunnel }: RuleRef): Promise<ConfigFile> {
  return readConfig(instance, tunnelNamed(instance, tunnel, cloudflaredSettings));
}

function edited({ text, name, ingress }: ConfigFile, transition: RuleTransition): string {
  return editsFor(ingress.rules, transition).reduce((current, edit) => {
    if (edit.action === "remove") return yamlFormat.remove(current, name, ["ingress", edit.index]);
    if (edit.action === "set") return yamlFormat.set(current, name, ["ingress", edit.index], edit.entry);
    return yamlFormat.insert(current, name, ["ingress"], edit.index, edit.entry, edit.source);
  }, text);
}

const INGRESS_LINE = emptyListLine("ingress");

/** For a text whose only rule is the catch-all. */
function withoutRules(text: string, name: string, { line }: NoRules): string {
  const emptied = yamlFormat.remove(text, name, ["ingress", 0]);
  return line === undefined ? yamlFormat.remove(emptied, name, ["ingress"]) : emptied.replace(INGRESS_LINE, line);
}

export const fileRuleKind: Kind<RuleRef, RuleState> = defineKind({
  name: "tunnel.cloudflared-rule",
  ref: ruleRef,
  state: ruleState,
  label: (ref) => `route ${scopeName(ref)} of ${ref.tunnel}`,
  view: viewOfRule,
  async guard({ ref, before, after }, context) {
    const { ingress } = await fileOf(context.instance, ref);
    await checkRule({ context, ingress }, ruleOf(after.entry), before ? ruleOf(before.entry) : undefined);
  },
  async read(ref, { instance }) {
    const { text, name, ingress } = await fileOf(instance, ref);
    const state = stateIn(ingress.rules, ref);
    if (!state) return null;
    const source = yamlFormat.sourceOf(text, name, ["ingress", state.origin.index]);
    return { ...state, origin: { ...state.origin, source } };
  },
  async write(transition, context) {
    const file = await fileOf(context.instance, transition.ref);
    const noRules = await trackCatchAll(context, file.ingress.rules, transition, {
      line: INGRESS_LINE.exec(file.text)?.[0],
    });
    const text = noRules ? withoutRules(edited(file, transition), file.name, noRules) : edited(file, transition);
    return saveEdits(context.instance, [{ file, text }]);
  },
  activation: {
    program: ({ tunnel }) => tunnel,
    run: ([{ ref }], { instance }) => activate(instance, tunnelNamed(instance, ref.tunnel, cloudflaredSettings)),
  },
  assess: async (transition, { instance }) =>
    assessRule((await fileOf(instance, transition.ref)).ingress.rules, transition),
});
