import { diffArrays } from "diff";
import { defineKind, type Kind } from "../../../../changes/kind.js";
import { yamlFormat } from "../../../../formats/yaml/index.js";
import { saveEdits } from "../../../../host/managed-file.js";
import type { Instance } from "../../../../instance/instance.js";
import { inOrder, ORDER_KIND, orderIn, type OrderRef, type OrderState } from "../../ingress/rule-order.js";
import type { Rule } from "../../ingress/rule.js";
import { tunnelNamed } from "../../settings.js";
import { activate } from "./activate.js";
import { cloudflaredSettings, type ConfigFile, type LocalTunnel, readConfig } from "./config-file.js";
import { verifyRule } from "./connector.js";
import { itemOf } from "./file-edits.js";

const tunnelOf = (instance: Instance, { tunnel }: OrderRef): LocalTunnel =>
  tunnelNamed(instance, tunnel, cloudflaredSettings);

/** Moves as few rules as it can, each with its comments. */
function reorderedText(file: ConfigFile, wanted: readonly Rule[]): string {
  const { body, name, ingress } = file;
  const parts = diffArrays(ingress.rules, [...wanted]);
  const moved = parts.filter(({ added }) => added).flatMap(({ value }) => value);
  const itemIn = (rules: readonly Rule[], rule: Rule): number => itemOf(file, rules.indexOf(rule));
  // The list's empty items are not rules, so each rule is put back right behind the one that it is to follow.
  const items = Array.from({ length: file.itemCount }, (_, item) => ingress.rules[file.ruleItems.indexOf(item)]);
  const sources = moved.map((rule) => yamlFormat.sourceOf(body, name, ["ingress", itemIn(ingress.rules, rule)]));
  let text = body;
  for (const [index, rule] of moved.entries()) {
    text = yamlFormat.remove(text, name, ["ingress", items.indexOf(rule)]);
    items.splice(items.indexOf(rule), 1);
    const previous = wanted[wanted.indexOf(rule) - 1];
    const item = previous ? items.indexOf(previous) + 1 : 0;
    text = yamlFormat.insert(text, name, ["ingress"], item, rule.entry, sources[index]);
    items.splice(item, 0, rule);
  }
  return text + file.text.slice(body.length);
}

export const fileOrderKind: Kind<OrderRef, OrderState> = defineKind({
  ...ORDER_KIND,
  type: "file",
  name: "tunnel.cloudflared-order",
  read: async (ref, { instance }) => orderIn((await readConfig(instance, tunnelOf(instance, ref))).ingress.rules, ref),
  async write({ ref, after }, { instance }) {
    const file = await readConfig(instance, tunnelOf(instance, ref));
    return saveEdits(instance, [{ file, text: reorderedText(file, inOrder(file.ingress.rules, after)) }]);
  },
  activation: {
    program: ({ tunnel }) => tunnel,
    run: (steps, { instance }) => activate(instance, tunnelOf(instance, steps[0].ref), steps),
  },
  verify: (step, context) => verifyRule(tunnelOf(context.instance, step.ref), step, context),
});
