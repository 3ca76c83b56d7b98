// A router's rule, such as Host(`a.test`) && !PathPrefix(`/admin`), as the list of selectors of which a request must fit
// one. Both syntaxes are read: version 2 has several values in one matcher, and templates such as `{name:[a-z]+}`.

import { Failure } from "../../../errors.js";
import { inAnyRange } from "../address-lists.js";
import { ALL, type Condition, expression, intersect, type Selector, startOfMatches } from "../proxy-rules.js";

const TOKEN = /\s*(?:(&&|\|\||[!(),])|(\w+)|`([^`]*)`|"((?:[^"\\]|\\.)*)")/y;
const LONGEST = 100_000;
const DEEPEST = 64;
const MOST_ALTERNATIVES = 2000;

/** One value of a matcher. `condition` says the same as `narrows`, and serves when it is negated. */
interface Matcher {
  narrows?: Partial<Selector>;
  condition: Condition;
}

const escaped = (text: string): string => text.replace(/[.+*?^${}()|[\]\\]/g, "\\$&");
const TEMPLATE = /\{\w+(?::((?:[^{}]|\{[^{}]*\})*))?\}|[^{]+/g;

const fromTemplate = (template: string, anyText: string): string =>
  template.replace(TEMPLATE, (whole, own?: string) =>
    whole.startsWith("{") ? `(?:${own ?? anyText})` : escaped(whole),
  );

function hostMatcher(written: string): Matcher {
  const host = written.toLowerCase().replace(/\.$/, "");
  // A star stands for one label, or alone for every name.
  const test = (own: string): boolean => host === "*" || own === host || own.replace(/^[^.]*/, "*") === host;
  const condition: Condition = { on: "host", pattern: host, test };
  return { condition, narrows: { host, conditions: host.startsWith("*.") ? [condition] : [] } };
}

function pathMatcher(path: string, exact: boolean): Matcher {
  const test = (own: string): boolean => (exact ? own === path : own.startsWith(path));
  return { condition: { on: "path", pattern: exact ? path : `${path}*`, test }, narrows: { path, exact } };
}

function pathExpression(pattern: string): Matcher {
  const condition = expression("path", pattern);
  return { condition, narrows: { path: startOfMatches(pattern), conditions: [condition] } };
}

function matcherOf(name: string, value: string, isVersion2: boolean): Matcher | undefined {
  const isTemplate = isVersion2 && value.includes("{");
  switch (name) {
    case "host":
    case "hostheader":
    case "hostsni":
      return hostMatcher(value);
    case "hostregexp":
    case "hostsniregexp":
      return { condition: expression("host", isVersion2 ? `^${fromTemplate(value, "[^.]+")}$` : value, isVersion2) };
    case "path":
      return isTemplate ? pathExpression(`^${fromTemplate(value, "[^/]+")}$`) : pathMatcher(value, true);
    case "pathprefix":
      return isTemplate ? pathExpression(`^${fromTemplate(value, "[^/]+")}`) : pathMatcher(value, false);
    case "pathregexp":
      return pathExpression(value);
    case "method":
      return { condition: { on: "method", pattern: value, test: (own) => own === value.toUpperCase() } };
    case "clientip":
      return { condition: { on: "caller", pattern: value, test: (own) => inAnyRange(own, [value]) } };
    default:
      return undefined;
  }
}

function negated(condition: Condition): Condition {
  const opposite = (text: string): boolean | undefined => {
    const holds = condition.test(text);
    return holds === undefined ? undefined : !holds;
  };
  return { on: condition.on, pattern: `not ${condition.pattern}`, test: opposite };
}

const unreadable = (): Failure => new Failure("upstream_error", "netwright cannot read its rule");

function both(left: readonly Selector[], right: readonly Partial<Selector>[]): Selector[] {
  if (left.length * right.length > MOST_ALTERNATIVES) throw unreadable();
  return left.flatMap((one) => right.flatMap((other) => intersect(one, other) ?? []));
}

/** Each method passes a "!" down to the matchers, by De Morgan's laws. */
class RuleParser {
  readonly #tokens: { sign?: string; word?: string; value?: string }[] = [];
  readonly #router: string;
  readonly #isVersion2: boolean;
  #at = 0;

  constructor(rule: string, router: string, isVersion2: boolean) {
    this.#router = router;
    this.#isVersion2 = isVersion2;
    const text = rule.trimEnd();
    if (text.length > LONGEST) throw unreadable();
    for (TOKEN.lastIndex = 0; TOKEN.lastIndex < text.length;) {
      const [token, sign, word, raw, quoted] = TOKEN.exec(text) ?? [];
      if (token === undefined) throw unreadable();
      this.#tokens.push({ sign, word, value: raw ?? quoted?.replace(/\\(["\\])/g, "$1") });
    }
  }

  #takes(sign: string): boolean {
    const isNext = this.#tokens[this.#at]?.sign === sign;
    if (isNext) this.#at++;
    return isNext;
  }

  #joined(sign: "||" | "&&", isNegated: boolean, part: () => Selector[]): Selector[] {
    let selectors = part();
    while (this.#takes(sign)) {
      selectors = (sign === "&&") === isNegated ? [...selectors, ...part()] : both(selectors, part());
    }
    return selectors;
  }

  #expression(isNegated: boolean, depth: number): Selector[] {
    return this.#joined("||", isNegated, () => this.#joined("&&", isNegated, () => this.#term(isNegated, depth)));
  }

  #term(isNegated: boolean, depth: number): Selector[] {
    if (depth > DEEPEST) throw unreadable();
    if (this.#takes("!")) return this.#term(!isNegated, depth + 1);
    const selectors = this.#takes("(") ? this.#expression(isNegated, depth + 1) : this.#call(isNegated);
    if (!this.#takes(")")) throw unreadable();
    return selectors;
  }

  /** Reads a matcher up to its closing bracket. */
  #call(isNegated: boolean): Selector[] {
    const name = this.#tokens[this.#at++]?.word;
    if (name === undefined || !this.#takes("(")) throw unreadable();
    const values: string[] = [];
    do {
      const value = this.#tokens[this.#at++]?.value;
      if (value === undefined) throw unreadable();
      values.push(value);
    } while (this.#takes(","));
    // The value of a header or a query may be a key, so it is not shown.
    const opaque: Condition = { on: "request", pattern: `${name}(…) of ${this.#router}`, test: () => undefined };
    const matchers = values.map((value) => matcherOf(name.toLowerCase(), value, this.#isVersion2));
    const known = matchers.filter((own) => own !== undefined);
    if (known.length === 0) return both([ALL], [{ conditions: [isNegated ? negated(opaque) : opaque] }]);
    if (isNegated) return both([ALL], [{ conditions: known.map(({ condition }) => negated(condition)) }]);
    const alternatives = known.map(({ narrows, condition }) => narrows ?? { conditions: [condition] });
    return both([ALL], alternatives);
  }

  selectors(): Selector[] {
    const selectors = this.#expression(false, 0);
    if (this.#at < this.#tokens.length) throw unreadable();
    return selectors;
  }
}

/** Undefined for a rule that cannot be read. Without a `syntax`, a template shows that it is of version 2. */
export function selectorsOf(rule: string, router: string, syntax?: string): Selector[] | undefined {
  const isVersion2 =
    syntax === "v2" || (syntax === undefined && /\{[a-z]\w*(:|\})/i.test(rule.replace(/\\[pP]\{/g, "")));
  try {
    return new RuleParser(rule, router, isVersion2).selectors();
  } catch (error) {
    if (error instanceof Failure) return undefined;
    throw error;
  }
}
