import { emptyListLine } from "../../../../formats/yaml/empty-list.js";
import { yamlFormat } from "../../../../formats/yaml/index.js";
import type { NoRules } from "../../ingress/catch-all.js";
import { editsFor, type RuleRef, type RuleState, type RuleTransition, stateIn } from "../../ingress/rule-edits.js";
import { setOrRestore } from "../../owner-file.js";
import type { ConfigFile } from "./config-file.js";

const INGRESS_LINE = emptyListLine("ingress");

/** Where a rule stands in the file's list, which may also have empty items. Past the last rule it is the list's end. */
export function itemOf({ ruleItems, itemCount }: ConfigFile, index: number): number {
  return ruleItems[index] ?? itemCount;
}

function emptyItemsAbove(file: ConfigFile, index: number): number {
  return itemOf(file, index) - (file.ruleItems[index - 1] ?? -1) - 1;
}

export function ruleIn(file: ConfigFile, ref: RuleRef): RuleState | null {
  const state = stateIn(file.ingress.rules, ref);
  if (!state) return null;
  const { index } = state.origin;
  const source = yamlFormat.sourceOf(file.body, file.name, ["ingress", itemOf(file, index)]);
  return { ...state, origin: { ...state.origin, source, emptyBelow: emptyItemsAbove(file, index + 1) || undefined } };
}

/** How the file writes its list when it has no rule. */
export function noRulesForm({ body }: ConfigFile): NoRules {
  return { line: INGRESS_LINE.exec(body)?.[0] };
}

/** For a text whose only rule is the catch-all, as item `item`. */
function withoutRules(text: string, file: ConfigFile, item: number, { line }: NoRules): string {
  const emptied = yamlFormat.remove(text, file.name, ["ingress", item]);
  if (file.itemCount > file.ruleItems.length) return emptied;
  return line === undefined ? yamlFormat.remove(emptied, file.name, ["ingress"]) : emptied.replace(INGRESS_LINE, line);
}

/** The file's whole text after a transition. With `noRules`, the catch-all goes too. */
export function editedText(file: ConfigFile, transition: RuleTransition, noRules?: NoRules): string {
  const { name, ingress } = file;
  const { source, emptyBelow = 0 } = transition.after?.origin ?? {};
  const text = editsFor(ingress.rules, transition).reduce((current, edit, earlier) => {
    const item = itemOf(file, edit.index);
    if (edit.action === "remove") return yamlFormat.remove(current, name, ["ingress", item]);
    if (edit.action === "set") return setOrRestore(current, name, ["ingress"], item, edit.entry, source);
    const position = earlier > 0 ? file.itemCount + 1 : item - Math.min(emptyBelow, emptyItemsAbove(file, edit.index));
    return yamlFormat.insert(current, name, ["ingress"], position, edit.entry, edit.source);
  }, file.body);
  const rest = file.text.slice(file.body.length);
  return (noRules ? withoutRules(text, file, itemOf(file, 1) - 1, noRules) : text) + rest;
}
