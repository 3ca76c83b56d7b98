// One entry point of Traefik takes both TLS and plain connections, and has separate routers for each. TCP routers see a
// connection before the HTTP routers do, and within each sort the highest priority wins.

import { normalizeHost } from "../../../formats/address.js";
import { ALL, type Condition, type Listener, type Rule, unknown } from "../proxy-rules.js";
import type { EntryPoint, Protocol, Router, TraefikConfig } from "./config.js";
import { routerRule, type Surroundings } from "./router.js";
import { selectorsOf } from "./rule.js";

/** On the map, it keeps the routers for TLS from hiding those for plain HTTP. */
const OVER_TLS: Condition = { on: "tls", pattern: "", test: () => true };

const KEPT_ESCAPES = {
  pattern: /%(2[1346-9bcf]|3[abdf]|40|5[bd])/i,
  reason: "netwright does not follow a path with an escaped reserved character through Traefik",
};

/** By default a longer rule comes first, but a TCP router that takes every name comes last. */
const priorityOf = ({ priority, rule = "" }: Router): number =>
  priority || (/^HostSNI\(`\*`\)$/.test(rule.trim()) ? -1 : Buffer.byteLength(rule));

function rulesOf(protocol: Protocol, entry: string, around: Omit<Surroundings, "protocol">): Rule[] {
  const isHere = ({ entrypoints, status, tls, parentrefs }: Router): boolean =>
    status !== "disabled" &&
    parentrefs.length === 0 &&
    (tls !== undefined) === around.tls &&
    entrypoints.some((own) => own.toLowerCase() === entry.toLowerCase());
  const routers = Object.entries(protocol.routers).filter(([, router]) => isHere(router));
  return routers
    .toSorted(([, a], [, b]) => priorityOf(b) - priorityOf(a))
    .flatMap(([name, router]) => {
      const selectors = selectorsOf(router.rule ?? "", name, router.rulesyntax);
      const rules = selectors?.map((scope) => routerRule(name, router, scope, { ...around, protocol })) ?? [
        {
          ...ALL,
          name,
          conditions: [{ on: "request", pattern: `of ${name}`, test: () => undefined }],
          outcome: unknown(`netwright cannot read the rule of ${name}`),
        },
      ];
      return rules.map((rule): Rule => ({ ...rule, rank: `${around.tls} ${priorityOf(router)}` }));
    });
}

function asBytes(rule: Rule): Rule {
  const outcome = rule.outcome.kind === "upstream" ? { ...rule.outcome, rewritten: true } : rule.outcome;
  return { ...rule, outcome, raw: true, rank: `tcp ${rule.rank}` };
}

function rulesAt(config: TraefikConfig, entry: string, entryPoint: EntryPoint, tls: boolean): Rule[] {
  const around = { entryPoint, tls, places: config.places };
  const http = rulesOf(config.http, entry, around);
  const tcp = rulesOf(config.tcp, entry, around).map(asBytes);
  if (!tls) return tcp.some(({ conditions }) => conditions.length === 0) ? tcp : [...tcp, ...http];
  // Over TLS, an HTTP router that names the host comes first, and one that takes any host comes before such a TCP router.
  const named = new Set(http.map(({ host }) => host));
  const isEarly = ({ host }: Rule): boolean => host !== "*" && !named.has(host);
  return [...tcp.filter(isEarly), ...http, ...tcp.filter((rule) => !isEarly(rule))];
}

function listenerOf(config: TraefikConfig, entry: string, entryPoint: EntryPoint): Listener[] {
  const [, host, port] = /^(.*):(\d+)(?:\/tcp)?$/i.exec(entryPoint.address) ?? [];
  if (host === undefined) return [];
  const addresses = host === "" ? ["0.0.0.0", "::"] : [host === "localhost" ? "127.0.0.1" : normalizeHost(host)];
  const shared = { proxy: "Traefik", addresses, port: Number(port), unusualPaths: KEPT_ESCAPES } as const;
  const secure = rulesAt(config, entry, entryPoint, true);
  const plain = rulesAt(config, entry, entryPoint, false);
  if (secure.length === 0) return [{ ...shared, tls: false, rules: plain }];
  if (plain.length === 0) return [{ ...shared, tls: true, rules: secure }];
  const rules = [
    ...secure.map((rule) => ({ ...rule, tls: true, conditions: [...rule.conditions, OVER_TLS] })),
    ...plain.map((rule) => ({ ...rule, tls: false })),
  ];
  return [{ ...shared, rules }];
}

/** What Traefik does at each of its TCP entry points. */
export function traefikListeners(config: TraefikConfig): Listener[] {
  return Object.entries(config.entryPoints).flatMap(([entry, entryPoint]) => listenerOf(config, entry, entryPoint));
}
