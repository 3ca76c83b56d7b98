import type { Kind } from "../../../changes/kind.js";
import { type Step, stepsOf } from "../../../changes/step.js";
import type { RouteDetails } from "../../../routes/route.js";
import type { PlannedRoute } from "../provider.js";
import { routesOf } from "./routes.js";
import { type RuleRef, rulesAfter, type RuleState, refsOf } from "./rule-edits.js";
import { ORDER_KIND, inOrder } from "./rule-order.js";
import { accessOf, type Ingress, type Rule } from "./rule.js";

/** They change what a caller can reach through the same service. */
const REACH = ["httpHostHeader", "bastionMode", "proxyType", "proxyAddress", "proxyPort", "ipRules"];
/** With a wrong one, the connector cannot talk to the service. */
const HANDSHAKE = ["noTLSVerify", "originServerName", "matchSNItoHost", "caPool", "http2Origin"];

function routingOf(rule: Rule, service: string): RouteDetails {
  const access = accessOf(rule);
  const options = (keys: readonly string[]): Record<string, unknown> =>
    Object.fromEntries(keys.map((key) => [key, rule.originRequest[key]]));
  return {
    checks: access ? { "Access check": [access.team, ...access.audiences] } : {},
    settings: { service, ...options(REACH) },
    delivery: options(HANDSHAKE),
  };
}

// A rule lasts as long as its file's text. One that a change leaves alone gives the same route before and after it, so
// the exposure diff has nothing to work out for it, and nothing to compare.
const knownRoutes = new WeakMap<Rule, { copy?: number; route: PlannedRoute }>();

export function ingressAfter(
  tunnel: string,
  kind: Kind<RuleRef, RuleState>,
  ingress: Ingress,
  steps: readonly Step[],
): PlannedRoute[] {
  let rules: readonly Rule[] = ingress.rules;
  const moved = new Set<Rule>();
  for (const step of steps) {
    rules = stepsOf([step], kind).reduce(rulesAfter, rules);
    if (step.kind.state !== ORDER_KIND.state) continue;
    const earlier = rules;
    rules = inOrder(earlier, ORDER_KIND.state.parse(step.after));
    for (const rule of rules.filter((own, index) => own !== earlier[index])) moved.add(rule);
  }
  const refs = refsOf(tunnel, rules);
  return rules.flatMap((rule, index) => {
    const [ref, known] = [refs[index], knownRoutes.get(rule)];
    if (known && known.copy === ref?.copy && !moved.has(rule)) return known.route;
    const [fresh] = routesOf(tunnel, kind.name, { rules: [rule], defaults: ingress.defaults });
    if (!fresh) return [];
    const route = Object.assign(fresh, { ref, routing: routingOf(rule, fresh.service) });
    if (moved.has(rule)) route.routing.moved = true;
    else knownRoutes.set(rule, { copy: ref?.copy, route });
    return route;
  });
}
