// The order of some of a tunnel's rules, as an object of its own on the write path. It matters between rules that
// overlap in part, and only a network file changes it. The rules that it names trade places; all others stay put.

import { z } from "zod";
import type { Assessment, Transition } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { sameData } from "../../../formats/data.js";
import { scopeName } from "./routes.js";
import type { RuleTransition } from "./rule-edits.js";
import { type Scope, scopeOf } from "./rule.js";

/** `rules` are their names, sorted. */
const orderRef = z.object({ tunnel: z.string(), rules: z.array(z.string()) });
const orderState = z.object({ order: z.array(z.string()) });

export type OrderRef = z.output<typeof orderRef>;
export type OrderState = z.output<typeof orderState>;
export type OrderTransition = Transition<OrderRef, OrderState>;

/** A step of either kind that edits a tunnel's rules. */
export type IngressStep = RuleTransition | OrderTransition;

export const isOrderStep = (step: IngressStep): step is OrderTransition => "rules" in step.ref;

const nameOf = (rule: Scope): string => scopeName(scopeOf(rule));

/** Of those of the named rules that exist. */
export function orderIn(rules: readonly Scope[], ref: OrderRef): OrderState {
  const named = new Set(ref.rules);
  return { order: rules.map(nameOf).filter((name) => named.has(name)) };
}

export function holdsOrder(rules: readonly Scope[], { ref, after }: OrderTransition): boolean {
  return sameData(orderIn(rules, ref), after);
}

export function inOrder<Rule extends Scope>(rules: readonly Rule[], state: OrderState | null): Rule[] {
  const places = new Map(state?.order.map((name, place) => [name, place]));
  const placeOf = (rule: Rule): number => places.get(nameOf(rule)) ?? -1;
  const moving = rules.filter((rule) => placeOf(rule) !== -1).toSorted((a, b) => placeOf(a) - placeOf(b));
  return rules.map((rule) => (placeOf(rule) === -1 ? rule : (moving.shift() ?? rule)));
}

/** What the kinds of both Cloudflare providers have. */
export const ORDER_KIND = {
  ref: orderRef,
  state: orderState,
  label: ({ tunnel, rules }: OrderRef): string => `the order of ${rules.length} routes of ${tunnel}`,
  // Removing one of its rules changes it, and is no edit from outside.
  volatile: true,
  assess: ({ ref }: OrderTransition): Assessment => ({
    risks: [risk("redirects", `Requests that match several routes of ${ref.tunnel} will go to another of them.`)],
  }),
};
