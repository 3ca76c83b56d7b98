import { valueAt } from "../../../formats/data.js";
import { inAnyRange } from "../address-lists.js";
import { type Condition, expression, intersect, type Selector, startOfMatches } from "../proxy-rules.js";
import { type MatcherSet, texts } from "./config.js";

/** What has been cut off the front of the path on the way; undefined once it has been rewritten otherwise. */
export type Stripped = string | undefined;

const escaped = (text: string): string => text.replace(/[.+*?^${}()|[\]\\]/g, "\\$&");

/** Caddy's `*` stands for exactly one label, wherever it is. */
function hostSelector(written: string): Partial<Selector> | undefined {
  const pattern = written.toLowerCase();
  if (pattern.includes("{")) return undefined;
  if (!pattern.includes("*")) return { host: pattern };
  const labels = pattern.split(".");
  const test = (host: string): boolean => {
    const own = host.split(".");
    return own.length === labels.length && labels.every((label, index) => label === "*" || label === own[index]);
  };
  return { host: /^\*\.[^*]+$/.test(pattern) ? pattern : "*", conditions: [{ on: "host", pattern, test }] };
}

function afterPrefix(stripped: string, condition: Condition): Condition {
  return { ...condition, test: (path) => condition.test(path.slice(stripped.length)) };
}

function pathSelector(written: string, stripped: string): Partial<Selector> | undefined {
  const pattern = written.toLowerCase();
  // With an escape or a double slash, Caddy compares the path in another spelling.
  if (/[{%?[\\]|\/\//.test(pattern)) return undefined;
  const parts = pattern.split("*");
  const [start = ""] = parts;
  if (pattern === "*") return {};
  if (parts.length === 1) return { path: stripped + pattern, exact: true };
  if (parts.length === 2 && pattern.endsWith("*")) return { path: stripped + start };
  // A star at one end, or one at each, takes slashes too. Any other stays within a segment.
  const atEnds = start === "" && (parts.length === 2 || (parts.length === 3 && pattern.endsWith("*")));
  const glob = expression("path", `^${parts.map(escaped).join(atEnds ? ".*" : "[^/]*")}$`, true);
  return { path: stripped + (start || "/"), conditions: [afterPrefix(stripped, { ...glob, pattern })] };
}

/** The alternatives that one matcher accepts. Undefined when they cannot be told from the host and the path. */
function alternativesOf(name: string, value: unknown, stripped: Stripped): (Partial<Selector> | undefined)[] {
  const patterns = texts.safeParse(value).data;
  if (name === "host" && patterns) return patterns.map(hostSelector);
  const ranges = texts.safeParse(valueAt(value, ["ranges"])).data;
  if (name === "remote_ip" && ranges && !valueAt(value, ["forwarded"])) {
    return [{ conditions: [{ on: "caller", pattern: ranges.join(" "), test: (own) => inAnyRange(own, ranges) }] }];
  }
  if (stripped === undefined) return [undefined];
  if (name === "path" && patterns) return patterns.map((pattern) => pathSelector(pattern, stripped));
  const pattern = valueAt(value, ["pattern"]);
  if (name !== "path_regexp" || typeof pattern !== "string") return [undefined];
  const path = stripped + startOfMatches(pattern).toLowerCase();
  return [{ path, conditions: [afterPrefix(stripped, expression("path", pattern))] }];
}

export interface Matched {
  parts: Selector[];
  /** A matcher that could not be evaluated, and that may leave out some of those requests. */
  doubt?: string;
}

/** The requests of `scope` that pass all matchers of a set. */
export function matchSet(set: MatcherSet, scope: Selector, stripped: Stripped): Matched {
  const matched: Matched = { parts: [scope] };
  for (const [name, value] of Object.entries(set)) {
    const alternatives = alternativesOf(name, value, stripped);
    const known = alternatives.filter((own) => own !== undefined);
    if (known.length < alternatives.length) matched.doubt ??= name;
    else matched.parts = matched.parts.flatMap((part) => known.flatMap((own) => intersect(part, own) ?? []));
  }
  return matched;
}
