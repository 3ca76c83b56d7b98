import { type Liveness, notLive } from "../../../changes/kind.js";
import { canonicalJson } from "../../../formats/data.js";
import { stopped, unverified } from "../liveness.js";
import type { Observation, Route } from "../provider.js";
import type { Connector } from "./connector.js";
import { findRule, parseRequest } from "./match.js";
import { standingAt } from "./order.js";
import { effectiveOptions } from "./origin-request.js";
import { routesOf, scopeName } from "./routes.js";
import { stateIn } from "./rule-edits.js";
import { type IngressStep, holdsOrder, isOrderStep } from "./rule-order.js";
import { accessOf, type Ingress, isCatchAll, type Mapping, type Rule, ruleOf, scopeOf } from "./rule.js";
import { canonicalService, readService, serviceInEffect } from "./service.js";

/** The same text for two rules that cloudflared serves alike, however each is written. */
function behaviourOf(rule: Rule, defaults: Mapping): string {
  const service = canonicalService(serviceInEffect(rule, defaults));
  const options = readService(service).type === "status" ? {} : effectiveOptions(rule.originRequest, defaults);
  return canonicalJson([scopeOf(rule), service, accessOf(rule), options]);
}

function behavioursOf({ rules, defaults }: Ingress): string[] {
  return rules.map((rule) => behaviourOf(rule, defaults));
}

/** The rules that each list has and the other lacks, by index. A rule that competes in another order differs too. */
export function compareRules(stored: Ingress, loaded: Ingress): { missing: number[]; extra: number[] } {
  const [ours, theirs] = [behavioursOf(stored), behavioursOf(loaded)];
  const inLoaded = new Set(theirs);
  const shared = new Set(ours.filter((behaviour) => inLoaded.has(behaviour)));
  const orderOf = (behaviours: string[]): string[] => [...new Set(behaviours.filter((each) => shared.has(each)))];
  const [ourOrder, theirOrder] = [orderOf(ours), orderOf(theirs)];
  if (ourOrder.some((behaviour, index) => behaviour !== theirOrder[index])) {
    const scopes = new Map(stored.rules.map((rule, index) => [ours[index], scopeOf(rule)]));
    const rivalsAbove = (order: string[], behaviour: string): string => {
      const ordered = order.flatMap((each) => scopes.get(each) ?? []);
      return standingAt(ordered, order.indexOf(behaviour)).above.toSorted().join("\n");
    };
    for (const each of ourOrder) if (rivalsAbove(ourOrder, each) !== rivalsAbove(theirOrder, each)) shared.delete(each);
  }
  const unshared = (behaviours: string[]): number[] =>
    behaviours.flatMap((each, index) => (shared.has(each) ? [] : index));
  return { missing: unshared(ours), extra: unshared(theirs) };
}

/** What to say of a connector that is not as it should be. */
export interface ConnectorAdvice {
  /** When it does not run. */
  start: string;
  /** When it runs other rules. */
  load: string;
}

export const NO_CONNECTION = "cloudflared runs, but has no connection to Cloudflare. Read its log.";
export const NO_RULES = "cloudflared's metrics server does not show its rules at /config. Upgrade cloudflared.";

export function notAnswering({ address }: Connector): string {
  return `cloudflared does not answer at its metrics address, ${address}.`;
}

/** Whether a connector runs a rule as a change left it. `defaults` is the stored top-level `originRequest`. */
export function ruleLiveness(
  connector: Connector,
  step: IngressStep,
  defaults: Mapping,
  advice: ConnectorAdvice,
): Liveness {
  const { state, connections, loaded } = connector;
  if (state === "stopped") return stopped(`${notAnswering(connector)} ${advice.start}`);
  if (state === "silent") return notLive(`${notAnswering(connector)} Read its log.`);
  if (!loaded) return unverified(NO_RULES);
  const connected = connections > 0 ? { live: true } : stopped(NO_CONNECTION);
  if (isOrderStep(step))
    return holdsOrder(loaded.rules, step)
      ? connected
      : notLive(`cloudflared runs its rules in another order. ${advice.load}`);
  const { ref, after } = step;
  const running = stateIn(loaded.rules, ref);
  const name = scopeName(ref);
  if (!after) return running ? notLive(`cloudflared still serves ${name}. ${advice.load}`) : { live: true };
  if (!running) return notLive(`cloudflared has no rule for ${name}. ${advice.load}`);
  if (behaviourOf(ruleOf(running.entry), loaded.defaults) !== behaviourOf(ruleOf(after.entry), defaults)) {
    return notLive(`cloudflared runs another rule for ${name}. ${advice.load}`);
  }
  return connected;
}

/** `routes` are those of `stored`, in its order. */
export function observeRules(
  { tunnel, kind, stored, routes }: { tunnel: string; kind: string; stored: Ingress; routes: readonly Route[] },
  connector: Connector,
  advice: ConnectorAdvice,
): Observation {
  const { state, connections, loaded } = connector;
  if (state === "stopped") return { routes: routes.map((route) => ({ ...route, live: false })) };
  if (!loaded) return { routes: [...routes], unverified: state === "silent" ? notAnswering(connector) : NO_RULES };
  const { missing, extra } = compareRules(stored, loaded);
  const live = connections > 0;
  const compared = routes.map((route, index) => ({ ...route, live: live && !missing.includes(index) }));
  const served = routesOf(tunnel, kind, loaded).map((route) => ({ ...route, live }));
  // Without rules, cloudflared answers everything with 503.
  const isDefault = (rule?: Rule): boolean =>
    stored.rules.length === 0 && rule?.service === "http_status:503" && isCatchAll(rule);
  return {
    routes: compared,
    difference: {
      missing: missing.flatMap((index) => compared[index] ?? []),
      extra: extra.flatMap((index) => (isDefault(loaded.rules[index]) ? [] : (served[index] ?? []))),
      fix: advice.load,
      servedAt: (url) => served[findRule(loaded.rules, parseRequest(url))],
    },
  };
}
