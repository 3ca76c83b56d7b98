import { EVERY_ADDRESS } from "./addresses.js";
import type { Entry } from "./entry.js";
import type { Rule } from "./rule.js";
import type { Selector } from "./selector.js";

// A server may know syntax that this engine does not. Dropping such a rule would answer "no" where traffic passes.

/** Every device and every address. */
export const ANYTHING: Selector[] = [{ kind: "danger-all", text: "*", key: "*", addresses: EVERY_ADDRESS }];

/** Whether an entry has a key or one of these `conditions` that is not understood, and so may not apply as written. */
export function unclearConditions(rule: Entry, ...conditions: Entry[]): Rule["unclear"] {
  const unclear = rule.unknownKeys.length > 0 || conditions.some(({ hasUnclearPart }) => hasUnclearPart);
  return unclear ? "conditions" : undefined;
}

/** Whether the fields may say more than was read from them. If they are all missing, an unknown key may replace them. */
export function maySayMore(rule: Entry, ...fields: Entry[]): boolean {
  if (fields.some(({ hasUnclearPart }) => hasUnclearPart)) return true;
  return (rule.isUnclear || rule.unknownKeys.length > 0) && !fields.some(({ present }) => present);
}

export function widestEnds(
  { at, src, dst }: Pick<Rule, "at" | "src" | "dst">,
  more: { src: boolean; dst: boolean },
): Rule {
  return { at, src: more.src ? ANYTHING : src, dst: more.dst ? ANYTHING : dst, postures: [], unclear: "extent" };
}
