import type { Context } from "../../changes/context.js";
import { type Endpoint, joinHostPort } from "../../formats/address.js";
import type { Match, Route } from "../../routes/route.js";
import { sensitiveSocket } from "../../routes/sensitive.js";
import { OwnAddresses, widest } from "./addresses.js";
import type { Listener, Outcome, Rule } from "./proxy-rules.js";

/** Fits "leads to the …". */
export const routerOf = ({ proxy, addresses: [address = ""], port }: Listener): string =>
  `${proxy} listener on ${joinHostPort(address, port)}`;

/** The listener that gets a connection. */
export function listenerAt(
  listeners: readonly Listener[],
  { host, port }: Endpoint,
  own: OwnAddresses,
): Listener | undefined {
  const atPort = listeners.filter((listener) => listener.port === port);
  const bound = atPort.flatMap((listener) => listener.addresses.map((address) => ({ host: address, listener })));
  return own.reached(bound, host)[0]?.listener;
}

/** "app.example.com/api", with what else the rule asks of a request. */
export function ruleName({ host, path, exact, conditions }: Rule): string {
  const asked = conditions.filter(({ pattern }) => pattern !== host).map(({ on, pattern }) => `${on} ${pattern}`);
  const notes = [...(exact ? ["this path only"] : []), ...asked];
  return `${host}${path === "/" ? "" : path}${notes.length > 0 ? ` (${notes.join(", ")})` : ""}`;
}

export const targetName = (target: Endpoint | string): string =>
  typeof target === "string" ? target : joinHostPort(target.host, target.port);

/** Gives each rule's outcome. Where it leads into a further router with a request that is not known, that is unknown. */
export async function outcomesFor(
  { instance, registry }: Context,
  all: readonly Listener[],
): Promise<(rule: Rule) => Outcome> {
  const addresses = new OwnAddresses();
  const gateway = (await registry.reservedEndpoints(instance)).filter((endpoint) => "servesHost" in endpoint);
  const routesAgain = (target: Endpoint | string): boolean =>
    typeof target !== "string" &&
    addresses.resolve(target.host).length > 0 &&
    [...gateway, ...all].some(({ port }) => port === target.port);
  return ({ outcome }) => {
    const next = outcome.kind === "upstream" && outcome.rewritten && outcome.targets.find(routesAgain);
    if (!next) return outcome;
    return {
      kind: "unknown",
      reason: `the request is rewritten on its way to ${targetName(next)}, which routes it again`,
    };
  };
}

type End = Pick<Route, "target"> & Partial<Route>;

export function endsOf(proxy: string, outcome: Outcome): End[] {
  if (outcome.kind === "files") return [{ target: "files" }];
  if (outcome.kind === "unknown")
    return [{ target: "unknown", targetUnknown: outcome.reason, protectionUnknown: true }];
  if (outcome.kind === "answer") return [{ target: "a fixed answer", refuses: (outcome.status ?? 404) >= 300 }];
  const { host, replacesPath, tls } = outcome;
  const fix = `Have ${proxy} connect to it with ${tls ? "plain HTTP" : "TLS"}.`;
  return outcome.targets.map((target) => ({
    target: targetName(target),
    ...(typeof target === "string" ? { sensitive: sensitiveSocket(target) } : { endpoint: target }),
    host,
    replacesPath,
    handshake: tls === undefined ? undefined : { tls, fix },
  }));
}

function matchOf(listener: Listener, { host, path, exact, conditions }: Rule, index: number): Match {
  const keyed = conditions.map((condition) => ({ ...condition, key: `${condition.on} ${condition.pattern}` }));
  const onHost = keyed.filter(({ on }) => on === "host");
  return {
    router: routerOf(listener),
    by: "order",
    host,
    path,
    exact,
    textPrefix: true,
    ignoreCase: listener.ignoreCase,
    when: keyed.length > 0 ? Object.fromEntries(keyed.map(({ key }) => [key, "matches"])) : undefined,
    hostTests: Object.fromEntries(onHost.map((condition) => [condition.key, (name) => condition.test(name)])),
    group: String(index),
  };
}

/** One row for each target of each rule, in the order in which the proxy tries them. */
export function proxyRows(listener: Listener, outcomeOf: (rule: Rule) => Outcome): Route[] {
  const { proxy, addresses, port, tls, raw } = listener;
  const own = new OwnAddresses();
  const audience = widest(addresses.map((address) => own.audienceOf(address)));
  return listener.rules.flatMap((rule, index) => {
    const authority = joinHostPort(rule.host === "*" ? (addresses[0] ?? "") : rule.host, port);
    return endsOf(proxy, outcomeOf(rule)).map((end) => ({
      audience,
      entry: raw ? `tcp://${authority}` : `${tls ? "https" : "http"}://${authority}${rule.path}`,
      hops: [`${proxy} ${raw ? `stream ${port}` : ruleName(rule)}`],
      path: rule.path,
      protection: rule.checks?.join(", ") || undefined,
      protectionUnknown: rule.protectionUnknown,
      listener: { protocol: "tcp" as const, hosts: addresses, port },
      match: matchOf(listener, rule, index),
      ...end,
      host: raw ? undefined : (end.host ?? "*"),
    }));
  });
}
