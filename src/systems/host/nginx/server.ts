import { sameData } from "../../../formats/data.js";
import {
  ALL,
  expression,
  intersect,
  isAllOf,
  type Outcome,
  type Rule,
  ruleFor,
  type Selector,
  startOfMatches,
  targetName,
} from "../proxy-rules.js";
import { accessOf } from "./access.js";
import { contentOf, errorPagesOf, type Fallback, fallbacksOf, folderOf } from "./location.js";
import { notEvaluated, runScript, type Script } from "./script.js";
import { type Directive, inherited, named } from "./syntax.js";

interface Location {
  /** "=", "^~", "~", "~*", or "" for a plain prefix. */
  modifier: string;
  text: string;
  /** From `http` down to the location itself. */
  levels: Directive[];
}

interface DraftRule extends Rule {
  fallbacks?: Fallback[];
}

function locationsIn(levels: Directive[]): Location[] {
  return named(levels.at(-1)?.block, "location").map((directive) => {
    const [first = "", second] = directive.args;
    const [, modifier = "", text = ""] =
      second === undefined ? (/^(=|~\*?)?(.*)$/s.exec(first) ?? []) : ["", first, second];
    return { modifier, text, levels: [...levels, directive] };
  });
}

/** The rules for the requests that end in a script. Those of `rest` follow unless none is left for them. */
function afterScript({ exits }: Script, scope: Selector, rest: () => DraftRule[]): DraftRule[] {
  const rules: DraftRule[] = [];
  for (const { selector, outcome } of exits) {
    const part = intersect(scope, selector);
    if (part) rules.push({ ...part, outcome });
    if (part && isAllOf(part, scope)) return rules;
  }
  return [...rules, ...rest()];
}

/** A filter may turn callers away. With an `error_page` for its status, it may also send them elsewhere. */
function behindFilters(rule: DraftRule, levels: readonly Directive[], { filters }: Script): DraftRule {
  if (filters.length === 0) return rule;
  const pages = errorPagesOf(levels, (code) => filters.includes(code));
  return { ...rule, protectionUnknown: true, fallbacks: [...(rule.fallbacks ?? []), ...pages] };
}

/** Puts one `server` block's locations in the order in which nginx prefers them. */
class ServerRules {
  readonly #levels: Directive[];
  readonly #tls: boolean;
  readonly #script: Script;

  constructor(http: Directive, server: Directive, tls: boolean) {
    this.#levels = [http, server];
    this.#tls = tls;
    this.#script = runScript(server, tls);
  }

  /** For the requests that stay in this location, or in the server when they fit none. */
  #own(levels: Directive[], scope: Selector): DraftRule[] {
    const block = levels.length > 2 ? levels.at(-1) : undefined;
    if (inherited(levels, "internal").length > 0) return [{ ...scope, outcome: { kind: "answer", status: 404 } }];
    const script = block ? runScript(block, this.#tls, this.#script.variables) : { ...this.#script, exits: [] };
    const rules = afterScript(script, scope, () => {
      const rule = { ...scope, outcome: contentOf(levels, scope.path, script), ...accessOf(levels) };
      return [{ ...rule, folder: folderOf(levels, scope.path, rule.outcome) }];
    });
    return rules.map((rule) =>
      behindFilters({ ...rule, fallbacks: fallbacksOf(levels, rule.path, rule.outcome) }, levels, script),
    );
  }

  #matching({ modifier, text, levels }: Location, scope: Selector): DraftRule[] {
    const ignoreCase = modifier === "~*";
    const conditions = [expression("path", text, ignoreCase)];
    const part = intersect(scope, { path: ignoreCase ? "/" : startOfMatches(text), conditions });
    return part ? this.#within(levels, part, []) : [];
  }

  /** nginx redirects /api to /api/ when that location has an upstream. */
  #slashRedirects(fixed: readonly Location[], scope: Selector): DraftRule[] {
    const texts = new Set(fixed.map(({ text }) => text));
    return fixed.flatMap(({ text, levels }) => {
      const path = text.slice(0, -1);
      const passes = levels.at(-1)?.block?.some(({ name }) => name.endsWith("_pass"));
      const part =
        passes && path !== "" && text.endsWith("/") && !texts.has(path) && intersect(scope, { path, exact: true });
      return part ? { ...part, outcome: { kind: "answer", status: 301 } } : [];
    });
  }

  /**
   * An exact location wins; then the first expression, nested ones before those of `outer` blocks; then the longest
   * prefix. A prefix with ^~ or with nested locations changes which expressions count, so it comes before them.
   */
  #within(levels: Directive[], scope: Selector, outer: readonly Location[]): DraftRule[] {
    const all = locationsIn(levels).filter(({ text }) => !text.startsWith("@"));
    const expressions = all.filter(({ modifier }) => modifier.startsWith("~"));
    const exact = all.filter(({ modifier }) => modifier === "=");
    const prefixes = all
      .filter(({ modifier }) => modifier === "" || modifier === "^~")
      .toSorted((a, b) => b.text.length - a.text.length);
    const special = prefixes.filter((own) => own.modifier === "^~" || locationsIn(own.levels).length > 0);
    const early = new Set(prefixes.filter(({ text }) => special.some((own) => text.startsWith(own.text))));
    const enter = ({ modifier, text, levels: inner }: Location, later: readonly Location[]): DraftRule[] => {
      const part = intersect(scope, { path: text, exact: modifier === "=" });
      return part ? this.#within(inner, part, later) : [];
    };
    const first = [
      ...exact.flatMap((own) => enter(own, [])),
      ...this.#slashRedirects([...exact, ...prefixes], scope),
      ...[...early].flatMap((own) => enter(own, own.modifier === "^~" ? outer : [...expressions, ...outer])),
    ];
    const takesAll = ({ text }: Location): boolean => scope.path.startsWith(text);
    if ([...early].some(takesAll)) return first;
    return [
      ...first,
      ...[...expressions, ...outer].flatMap((own) => this.#matching(own, scope)),
      ...prefixes.flatMap((own) => (early.has(own) ? [] : enter(own, []))),
      ...(prefixes.some(takesAll) ? [] : this.#own(levels, scope)),
    ];
  }

  /** Whether starting over at a path or a named location can lead to a backend other than the rule's own. */
  #leadsElsewhere(rule: Rule, target: string, rules: readonly Rule[]): boolean {
    const [path = ""] = target.split(/\?|\$is_args/);
    const location = locationsIn(this.#levels).find(({ text }) => text === target && target.startsWith("@"));
    const found = location ? this.#own(location.levels, ALL) : [ruleFor(rules, { host: rule.host, path })];
    const differs = (outcome: Outcome): boolean =>
      outcome.kind === "unknown" ||
      (outcome.kind === "upstream" &&
        !(
          rule.outcome.kind === "upstream" &&
          sameData(outcome.targets.map(targetName), rule.outcome.targets.map(targetName))
        ));
    return path.includes("$") || found.some(({ outcome }) => differs(outcome));
  }

  rules(): Rule[] {
    const all = afterScript(this.#script, ALL, () => this.#within(this.#levels, ALL, []));
    const drafts = all.map((rule) => behindFilters(rule, this.#levels, this.#script));
    return drafts.map(({ fallbacks = [], ...rule }) => {
      if (rule.outcome.kind === "unknown") return rule;
      const [, doubt] = fallbacks.find(([target]) => this.#leadsElsewhere(rule, target, drafts)) ?? [];
      return doubt ? { ...rule, outcome: notEvaluated(doubt) } : rule;
    });
  }
}

/** The rules of a `server` block, for any host. Together they take every request. */
export function serverRules(http: Directive, server: Directive, tls: boolean): Rule[] {
  return new ServerRules(http, server, tls).rules();
}
