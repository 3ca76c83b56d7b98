import { RE2JS } from "re2js";
import type { Endpoint } from "../../formats/address.js";
import { coversHost, takesPath } from "../../routes/match.js";
import type { Match } from "../../routes/route.js";

// nginx's and Caddy's configurations both become this: for each port, a list of rules of which the first that fits wins.

/** What a host pattern or a path prefix cannot say. */
export interface Condition {
  on: "host" | "path";
  /** As the owner wrote it: "\.php$". */
  pattern: string;
  /** Undefined when netwright cannot evaluate it. */
  test(text: string): boolean | undefined;
}

/** A set of requests. Its path is a plain text prefix. */
export interface Selector extends Pick<Match, "host" | "path" | "exact"> {
  conditions: Condition[];
}

export interface Upstream {
  kind: "upstream";
  /** A string is a Unix socket, as `unix:PATH`. */
  targets: (Endpoint | string)[];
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
  | { kind: "files" }
  /** The proxy answers by itself. Without a status, nothing in its configuration takes the request. */
  | { kind: "answer"; status?: number }
  | { kind: "unknown"; reason: string };

export interface Rule extends Selector {
  outcome: Outcome;
  checks?: string[];
  /** Something may turn callers away, but whom is not known. */
  protectionUnknown?: boolean;
}

export interface Listener {
  proxy: "nginx" | "Caddy";
  addresses: string[];
  port: number;
  tls: boolean;
  /** It passes bytes on, and has one rule. */
  raw?: boolean;
  /** The paths of its rules are in lower case, and fit any. */
  ignoreCase?: boolean;
  /** It tells `//` from `/`. */
  keepsSlashes?: boolean;
  rules: Rule[];
}

export const ALL: Selector = { host: "*", path: "/", conditions: [] };
export const PASSWORD = "password";
export const FORWARDED_AUTHENTICATION = "forwarded authentication";
export const CLIENT_CERTIFICATE = "client certificate";

export const unknown = (reason: string): Outcome => ({ kind: "unknown", reason });

const includesPaths = (outer: Selector, inner: Pick<Selector, "path" | "exact">): boolean =>
  outer.exact ? inner.exact === true && inner.path === outer.path : inner.path.startsWith(outer.path);

/** The requests that are in both. Undefined when there are none. */
export function intersect(a: Selector, b: Partial<Selector>): Selector | undefined {
  const other = { ...ALL, ...b };
  const host = coversHost(a.host, other.host) ? other.host : coversHost(other.host, a.host) ? a.host : undefined;
  const narrower = includesPaths(a, other) ? other : includesPaths(other, a) ? a : undefined;
  if (host === undefined || !narrower) return undefined;
  const { path, exact } = narrower;
  const known = { host: host.includes("*") ? undefined : host, path: exact ? path : undefined };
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

/** The rule for one request. An expression that cannot be evaluated gives an unknown outcome. */
export function ruleFor(rules: readonly Rule[], request: { host: string; path: string }, ignoreCase = false): Rule {
  for (const rule of rules) {
    if (!coversHost(rule.host, request.host) || !takesPath({ ...rule, textPrefix: true, ignoreCase }, request.path))
      continue;
    const results = rule.conditions.map((condition) => condition.test(request[condition.on]));
    if (results.includes(false)) continue;
    const doubt = rule.conditions[results.indexOf(undefined)];
    return doubt ? { ...rule, outcome: unknown(`netwright cannot evaluate the expression ${doubt.pattern}`) } : rule;
  }
  return { ...ALL, outcome: { kind: "answer" } };
}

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
