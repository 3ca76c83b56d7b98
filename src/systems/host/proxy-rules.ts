import { RE2JS } from "re2js";
import { type Endpoint, joinHostPort } from "../../formats/address.js";
import { coversHost } from "../../routes/match.js";
import type { Match, Route, RealRequest } from "../../routes/route.js";
import { Router } from "../../routes/router.js";
import type { Sensitive } from "../../routes/sensitive.js";
import type { ProxyName } from "./containers/software.js";

// The configurations of nginx, Caddy and Traefik all become this: for each port, a list of rules of which the first that
// fits wins.

/** What a host pattern or a path prefix cannot say. */
export interface Condition {
  /** `caller` is the address that connects. `request` is any other part, such as a header, which a URL does not tell. */
  on: "host" | "path" | "method" | "caller" | "tls" | "request";
  /** As the owner wrote it: "\.php$". */
  pattern: string;
  /** Undefined when netwright cannot evaluate it. */
  test(text: string): boolean | undefined;
}

/** A set of requests. Its path is a plain text prefix. */
export interface Selector extends Pick<Match, "host" | "path" | "exact"> {
  conditions: Condition[];
}

export interface Target extends Endpoint {
  /** The host as the configuration has it, when `host` is what this machine calls the same thing. */
  written?: string;
  /** Where its port is written: "/etc/nginx/nginx.conf:12". */
  place?: string;
  unreachable?: Route["unreachable"];
}

export interface Upstream {
  kind: "upstream";
  /** A string is a Unix socket, as `unix:PATH`. */
  targets: (Target | string)[];
  /** The Host that it gets, or `*` for the caller's. */
  host: string;
  /** Undefined for a protocol other than HTTP. */
  tls?: boolean;
  /** What it gets in place of the selector's path. */
  replacesPath?: string;
  /** It gets another host or path than the caller's, and which is not known. */
  rewritten?: boolean;
}

export type Outcome =
  | Upstream
  | { kind: "files"; sensitive?: Sensitive }
  /** The proxy answers by itself. Without a status, nothing in its configuration takes the request. */
  | { kind: "answer"; status?: number; sensitive?: Sensitive; httpsHost?: string }
  | { kind: "unknown"; reason: string };

export interface AddressList {
  /** Undefined when that cannot be told, as when a header stands in for the address. */
  admits(address: string): boolean | undefined;
  /** The checks with which the others get in all the same. Without them, they are refused. */
  otherwise?: string[];
}

export interface Rule extends Selector {
  outcome: Outcome;
  checks?: string[];
  /** Something may turn callers away, but whom is not known. */
  protectionUnknown?: boolean;
  lists?: AddressList[];
  /** Where it serves files from: a request's path, less the prefix `replaces`, is joined to `root`. */
  folder?: { root: string; replaces?: string };
  /** What the proxy itself calls it: a router of Traefik. */
  name?: string;
  /** The proxy tries rules of one rank in no fixed order. */
  rank?: string;
  /** At a port that takes both, it is only for callers with TLS, or only for those without. */
  tls?: boolean;
  /** It passes bytes on. */
  raw?: boolean;
}

export interface Listener {
  proxy: ProxyName;
  /** Where this machine takes its connections. A container's port that is not published has no addresses. */
  addresses: string[];
  port: number;
  /** `inside` is where other containers reach it. One that has this machine's network lacks that. */
  container?: { name: string; image: string; inside?: Endpoint };
  /** Where its port is written. */
  place?: string;
  /** Why the proxy's rules are not known. */
  unread?: string;
  /** Undefined when it takes both TLS and plain HTTP, or that is not known. */
  tls?: boolean;
  /** It passes bytes on, and has one rule. */
  raw?: boolean;
  /** The paths of its rules are in lower case, and fit any. */
  ignoreCase?: boolean;
  /** The paths that it compares in another spelling than the decoded and cleaned one. */
  unusualPaths?: { pattern: RegExp; reason: string };
  rules: Rule[];
}

export const ALL: Selector = { host: "*", path: "/", conditions: [] };
export const PASSWORD = "password";
export const FORWARDED_AUTHENTICATION = "forwarded authentication";
export const CLIENT_CERTIFICATE = "client certificate";

export const unknown = (reason: string): Outcome => ({ kind: "unknown", reason });

/** The answer that all cases give. Undefined when they differ, or there are none. */
export function agreed(answers: readonly (boolean | undefined)[]): boolean | undefined {
  return answers.every((answer) => answer === answers[0]) ? answers[0] : undefined;
}

/** What is known of a request. */
type Facts = Partial<Record<Condition["on"], string>>;

const includesPaths = (outer: Selector, inner: Pick<Selector, "path" | "exact">): boolean =>
  outer.exact ? inner.exact === true && inner.path === outer.path : inner.path.startsWith(outer.path);

/** The requests that are in both. Undefined when there are none. */
export function intersect(a: Selector, b: Partial<Selector>): Selector | undefined {
  const other = { ...ALL, ...b };
  const host = coversHost(a.host, other.host) ? other.host : coversHost(other.host, a.host) ? a.host : undefined;
  const narrower = includesPaths(a, other) ? other : includesPaths(other, a) ? a : undefined;
  if (host === undefined || !narrower) return undefined;
  const { path, exact } = narrower;
  const known: Facts = { host: host.includes("*") ? undefined : host, path: exact ? path : undefined };
  const conditions: Condition[] = [];
  for (const condition of [...a.conditions, ...other.conditions]) {
    const text = known[condition.on];
    const holds = text === undefined ? undefined : condition.test(text);
    if (holds === false) return undefined;
    const isNew = !conditions.some(({ on, pattern }) => on === condition.on && pattern === condition.pattern);
    if (holds === undefined && isNew) conditions.push(condition);
  }
  return { host, path, exact, conditions };
}

/** Whether a selector that `intersect` made from `whole` leaves none of it out. */
export function isAllOf(part: Selector, whole: Selector): boolean {
  const sameConditions = part.conditions.every((condition) => whole.conditions.includes(condition));
  return part.host === whole.host && includesPaths(part, whole) && sameConditions;
}

function holdsFor(condition: Condition, { host, path, callers = [] }: RealRequest): boolean | undefined {
  if (condition.on === "caller") return agreed(callers.map((address) => condition.test(address)));
  const facts: Facts = { host, path, method: "GET", tls: "" };
  const text = facts[condition.on];
  return text === undefined ? undefined : condition.test(text);
}

/** Which requests a rule takes, for the map, the exposure diff and the trace. `index` is its place in the listener. */
export function matchOf(
  rule: Rule,
  index: number,
  { router, ignoreCase }: Pick<Match, "router" | "ignoreCase">,
): Match {
  const { host, path, exact, conditions, rank } = rule;
  const keyed = conditions.map((condition) => ({ ...condition, key: `${condition.on} ${condition.pattern}` }));
  const match: Match = {
    router,
    by: "order",
    host,
    path,
    exact,
    textPrefix: true,
    ignoreCase,
    group: rank ?? String(index),
  };
  if (keyed.length === 0) return match;
  const onHost = keyed.filter(({ on }) => on === "host");
  return {
    ...match,
    when: Object.fromEntries(keyed.map(({ key }) => [key, "matches"])),
    hostTests: Object.fromEntries(onHost.map((condition) => [condition.key, (name) => condition.test(name)])),
    test(request) {
      const answers = conditions.map((condition) => holdsFor(condition, request));
      return answers.includes(false) ? false : agreed([true, ...answers]);
    },
  };
}

/** The rule for one GET request. A condition that cannot be evaluated gives an unknown outcome. */
export function ruleFor(rules: readonly Rule[], request: RealRequest, ignoreCase = false): Rule {
  const routes = rules.map((rule, index) => ({ rule, match: matchOf(rule, index, { router: "", ignoreCase }) }));
  const [rule, ...others] = new Router(routes).pickReal(request).map((route) => route.rule);
  if (!rule) return { ...ALL, outcome: { kind: "answer" } };
  const doubt = rule.conditions.find((condition) => holdsFor(condition, request) === undefined);
  if (doubt) return { ...rule, outcome: unknown(`netwright cannot evaluate the expression ${doubt.pattern}`) };
  const rival = others.find(({ name }) => name !== rule.name);
  return rival ? { ...rule, outcome: unknown(`${rival.name} has the same priority, and may take it instead`) } : rule;
}

/** The listener with each of its TCP targets replaced. */
export function withTargets(listener: Listener, replace: (target: Target) => Target[]): Listener {
  const rules = listener.rules.map((rule) => {
    if (rule.outcome.kind !== "upstream") return rule;
    const targets = rule.outcome.targets.flatMap<Target | string>((own) =>
      typeof own === "string" ? own : replace(own),
    );
    return { ...rule, outcome: { ...rule.outcome, targets } };
  });
  return { ...listener, rules };
}

export const targetName = (target: Target | string): string =>
  typeof target === "string" ? target : joinHostPort(target.written ?? target.host, target.port);

/** RE2 takes linear time whatever the expression. It lacks PCRE's lookaround and back-references. */
export function expression(on: Condition["on"], pattern: string, ignoreCase = false): Condition {
  const shown = ignoreCase ? `(?i)${pattern}` : pattern;
  try {
    const compiled = RE2JS.compile(shown);
    return { on, pattern: shown, test: (text) => compiled.matcher(text).find() };
  } catch {
    return { on, pattern: shown, test: () => undefined };
  }
}

/** The text that every path which matches an expression starts with. */
export function startOfMatches(pattern: string): string {
  const hasChoice = pattern
    .replace(/\\.|\[[^\]]*\]/g, "")
    .replace(/\([^()]*\)/g, "")
    .includes("|");
  return (hasChoice ? undefined : /^\^(\/[\w/-]*)(?![*?{])/.exec(pattern)?.[1]) ?? "/";
}
