import type { Context } from "../../changes/context.js";
import { joinHostPort } from "../../formats/address.js";
import { onlyPort } from "../../routes/ports.js";
import type { Caller, Route } from "../../routes/route.js";
import { sensitiveSocket } from "../../routes/sensitive.js";
import { type Access, accessFrom } from "./address-lists.js";
import { widest } from "./addresses.js";
import type { Listeners } from "./listeners.js";
import {
  CLIENT_CERTIFICATE,
  type Listener,
  type Outcome,
  type Rule,
  type Target,
  targetName,
  unknown,
  type Upstream,
  matchOf,
} from "./proxy-rules.js";

/** A port that Docker does not publish is reached by its container's name. */
const addressOf = ({ addresses, container }: Listener): string => addresses[0] ?? container?.name ?? "";

export const inContainer = ({ container }: Listener): string =>
  container ? ` in the container ${container.name}` : "";

/** Fits "leads to the …". */
export const routerOf = (listener: Listener): string =>
  `${listener.proxy} listener on ${joinHostPort(addressOf(listener), listener.port)}${inContainer(listener)}`;

/** "app.example.com/api", with what else the rule asks of a request. */
export function ruleName({ host, path, exact, conditions }: Rule): string {
  const shown = conditions.filter(({ on, pattern }) => on !== "tls" && pattern !== host);
  const notes = [...(exact ? ["this path only"] : []), ...shown.map(({ on, pattern }) => `${on} ${pattern}`)];
  return `${host}${path === "/" ? "" : path}${notes.length > 0 ? ` (${notes.join(", ")})` : ""}`;
}

export type OutcomeOf = (rule: Rule, listener: Listener) => Outcome;

/** It hands a request unchanged to the port that it came in at, as Nginx Proxy Manager's fallback site does. */
function leadsToItself(outcome: Upstream, listener: Listener, all: Listeners): boolean {
  const isUnchanged = outcome.host === "*" && outcome.replacesPath === undefined && !outcome.rewritten;
  const isItself = (target: Target | string): boolean =>
    typeof target !== "string" && all.at(target)?.rules === listener.rules;
  return isUnchanged && outcome.tls === listener.tls && outcome.targets.every(isItself);
}

/** Gives each rule's outcome. Where it leads into a further router with a request that is not known, that is unknown. */
export async function outcomesFor({ instance, registry }: Context, all: Listeners): Promise<OutcomeOf> {
  const gateway = (await registry.reservedEndpoints(instance)).filter((endpoint) => "servesHost" in endpoint);
  const routesAgain = (target: Target | string): boolean => {
    if (typeof target === "string" || target.unreachable) return false;
    const isGateway = gateway.some(({ port }) => port === target.port) && all.addresses.resolve(target.host).length > 0;
    return isGateway || all.at(target) !== undefined;
  };
  return ({ outcome }, listener) => {
    if (outcome.kind !== "upstream") return outcome;
    if (leadsToItself(outcome, listener, all)) return { kind: "answer", status: 502 };
    const next = outcome.rewritten && outcome.targets.find(routesAgain);
    return next
      ? unknown(`the request is rewritten on its way to ${targetName(next)}, which routes it again`)
      : outcome;
  };
}

type End = Pick<Route, "target"> & Partial<Route>;

function endAt(target: Target | string): Partial<Route> {
  if (typeof target === "string") return { sensitive: sensitiveSocket(target) };
  const { host, port, unreachable } = target;
  return unreachable ? { unreachable, ports: onlyPort(port) } : { endpoint: { host, port } };
}

export function endsOf({ proxy, container }: Listener, outcome: Outcome): End[] {
  const itself = { container: container?.name, image: container?.image };
  if (outcome.kind === "unknown") {
    return [{ ...itself, target: "unknown", targetUnknown: outcome.reason, protectionUnknown: true }];
  }
  if (outcome.kind === "files") return [{ ...itself, target: "files", sensitive: outcome.sensitive }];
  if (outcome.kind === "answer") {
    const { status = 404, sensitive, httpsHost } = outcome;
    const redirect = status >= 300 && status < 400 ? { httpsHost } : undefined;
    return [
      {
        ...itself,
        target: sensitive ? `${proxy} itself` : "a fixed answer",
        sensitive,
        redirect,
        refuses: status >= 300,
      },
    ];
  }
  const { host, replacesPath, tls } = outcome;
  const fix = `Have ${proxy} connect to it with ${tls ? "plain HTTP" : "TLS"}.`;
  return outcome.targets.map((target) => ({
    target: targetName(target),
    ...endAt(target),
    host,
    replacesPath,
    handshake: tls === undefined ? undefined : { tls, fix },
    dialledFrom: container?.inside && container.name,
  }));
}

const protectionOf = ({ checks, protectionUnknown }: Access): Partial<Route> => ({
  protection: checks.join(", ") || undefined,
  protectionUnknown,
});

/** Set for a rule that treats one caller otherwise than another. */
function calledBy(rule: Rule, listener: Listener, all: Listeners): Route["calledBy"] {
  const asksWho = rule.lists?.length || rule.conditions.some(({ on }) => on === "caller");
  if (!asksWho && rule.tls === undefined) return undefined;
  return (caller: Caller) => {
    const access = accessFrom(rule, all.addressesOf(caller, listener));
    const hasOtherScheme = rule.tls !== undefined && caller.handshake?.tls === !rule.tls;
    return { ...protectionOf(access), ...((access.refused || hasOtherScheme) && { refuses: true }) };
  };
}

function hopOf(listener: Listener, rule: Rule): string {
  const { proxy, raw, port } = listener;
  const what = rule.name ? `router ${rule.name}` : raw ? `stream ${port}` : ruleName(rule);
  return `${proxy} ${what}${inContainer(listener)}`;
}

/** One row for each target of each rule, in the order in which the proxy tries them. */
export function proxyRows(listener: Listener, all: Listeners, outcomeOf: OutcomeOf): Route[] {
  const { addresses, port, raw } = listener;
  const containerPort = listener.container?.inside?.port;
  const audience = widest(addresses.map((address) => all.addresses.audienceOf(address)));
  return listener.rules.flatMap((rule, index) => {
    const authority = joinHostPort(rule.host === "*" ? addressOf(listener) : rule.host, port);
    const tls = rule.tls ?? listener.tls ?? port === 443;
    return endsOf(listener, outcomeOf(rule, listener)).map((end) => ({
      audience,
      entry: raw || rule.raw ? `tcp://${authority}` : `${tls ? "https" : "http"}://${authority}${rule.path}`,
      hops: [hopOf(listener, rule)],
      path: rule.path,
      asksCertificate: rule.checks?.includes(CLIENT_CERTIFICATE),
      listener: addresses.length > 0 ? { protocol: "tcp" as const, hosts: addresses, port, containerPort } : undefined,
      somePaths: rule.exact || rule.conditions.some(({ on }) => on !== "host" && on !== "tls"),
      ...protectionOf(accessFrom(rule, [])),
      calledBy: calledBy(rule, listener, all),
      match: matchOf(rule, index, { router: routerOf(listener), ignoreCase: listener.ignoreCase }),
      ...end,
      host: raw ? undefined : (end.host ?? "*"),
    }));
  });
}
