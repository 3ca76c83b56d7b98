// `set`, `if`, `rewrite` and `return` run first, in order, and before any password is asked. Most conditions ask about
// things that a URL does not tell, so the script is run for all requests at once:
//
// - A variable has a list of the values that it may have.
// - An `if` that can only answer by itself, as one that turns robots away does, is a filter. Some requests may end in
//   it, and the others go on to the same backend as without it.
// - Any other `if` that may hold can lead anywhere, and makes the outcome unknown.

import {
  agreed,
  type Condition,
  expression,
  type Outcome,
  type Selector,
  startOfMatches,
  unknown,
} from "../proxy-rules.js";
import type { Directive } from "./syntax.js";

/** A value keeps the variables in it that are not known, such as "$arg_to". */
export type Variables = ReadonlyMap<string, { values: string[]; place: string }>;

/** What the script of one block does. */
export interface Script {
  /** The requests that end in it. */
  exits: { selector: Partial<Selector>; outcome: Outcome }[];
  /** The statuses with which its filters answer. */
  filters: number[];
  variables: Variables;
  /** It may change the path of the requests that go on. */
  rewritten: boolean;
}

const STEPS = ["set", "if", "rewrite", "return", "break"];
/** What an `if` may hold that has no bearing on where a request goes. */
const HARMLESS =
  /^(add_header|add_trailer|more_\w+_headers|expires|access_log|rewrite_log|charset|gzip|limit_rate\w*)$/;
const VARIABLE = /\$(?:\{(\w+)\}|(\w+))/g;
const MOST_VALUES = 32;

/** The reason names the directive and not its arguments, which may hold a secret. */
export const notEvaluated = ({ name, place }: Directive): Outcome =>
  unknown(`netwright cannot evaluate the "${name}" at ${place}`);

export const variablesIn = (text: string): string[] =>
  [...text.matchAll(VARIABLE)].map(([, braced, bare]) => braced ?? bare ?? "");

/** Puts in the variables that have exactly one value. */
export function substitute(text: string, variables: Variables): string {
  return text.replace(VARIABLE, (whole, braced?: string, bare?: string) => {
    const [value = whole, ...others] = variables.get(braced ?? bare ?? "")?.values ?? [];
    return others.length === 0 ? value : whole;
  });
}

/** The values that a text may have. Only one of its variables is expanded, which is all that "${flags}X" needs. */
function valuesOf(text: string, variables: Variables): string[] {
  const [name = ""] = variablesIn(text);
  const own = variables.get(name);
  if (!own) return [substitute(text, variables)];
  return own.values.map((value) => substitute(text, new Map(variables).set(name, { ...own, values: [value] })));
}

/** After a `set` that only some requests run, the variable may also have kept its value. */
function assign(variables: Variables, { args, place }: Directive, always: boolean): Variables {
  const [written = "", text = ""] = args;
  const name = written.slice(1);
  const kept = always ? [] : (variables.get(name)?.values ?? [written]);
  const values = [...new Set([...kept, ...valuesOf(text, variables)])];
  return new Map(variables).set(name, { values: values.length > MOST_VALUES ? [written] : values, place });
}

function comparison(sign: string, value: string): Condition["test"] {
  const isNegated = sign.startsWith("!");
  const pattern = sign.includes("~") ? expression("path", value, sign.endsWith("*")) : undefined;
  return (text) => {
    const holds = pattern ? pattern.test(text) : text === value;
    return holds === undefined ? undefined : holds !== isNegated;
  };
}

/** Whether an `if` holds: always, never, for some hosts or paths, or undefined when that is not known. */
function conditionOf({ args }: Directive, tls: boolean, variables: Variables): boolean | Condition | undefined {
  const [, name = "", sign = "", value = ""] = /^\( ?\$(\w+) (!?(?:=|~\*?)) (.*?) ?\)$/s.exec(args.join(" ")) ?? [];
  if (name === "" || (sign.endsWith("=") && value.includes("$"))) return undefined;
  const test = comparison(sign, value);
  const pattern = `${sign} ${value}`;
  if (name === "scheme") return test(tls ? "https" : "http");
  if (name === "host") return { on: "host", pattern, test };
  if (name === "uri") return { on: "path", pattern, test };
  // An answer to other methods, as for CORS, is no filter. One to GET is.
  if (name === "request_method") return test("GET") === false ? false : undefined;
  return agreed(variables.get(name)?.values.map((own) => (own.includes("$") ? undefined : test(own))) ?? []);
}

/** The status of a `return` or of a `rewrite` that redirects. */
function statusOf({ name, args }: Directive): number | undefined {
  const [code, replacement = "", flag] = args;
  if (name === "return") return Number(code) || 302;
  if (name !== "rewrite") return undefined;
  if (flag === "permanent") return 301;
  return flag === "redirect" || /^(https?:\/\/|\$scheme)/.test(replacement) ? 302 : undefined;
}

/** For a redirect to the same path over HTTPS: the host that it leads to, or `*` for the caller's. */
function httpsHostOf({ args }: Directive): string | undefined {
  const url = args.find((arg) => arg.startsWith("https://")) ?? "";
  const [, host] = /^https:\/\/(\$(?:http_host|host|server_name)|[\w.-]+)\/?\$(?:request_uri|uri|1)/.exec(url) ?? [];
  return host?.startsWith("$") ? "*" : host?.toLowerCase();
}

function exitOf(step: Directive): Script["exits"][number] {
  const [pattern = ""] = step.args;
  const status = statusOf(step);
  const takesAll = step.name === "return" || /^\^?(\/?\(?\.\*\)?\$?)?$/.test(pattern);
  return {
    selector: takesAll ? {} : { path: startOfMatches(pattern), conditions: [expression("path", pattern)] },
    outcome: status === undefined ? notEvaluated(step) : { kind: "answer", status, httpsHost: httpsHostOf(step) },
  };
}

function runIf(script: Script, directive: Directive, tls: boolean): void {
  const steps = directive.block?.filter(({ name }) => !HARMLESS.test(name)) ?? [];
  const condition = conditionOf(directive, tls, script.variables);
  const onlyAnswers = steps.every((step) => step.name === "set" || statusOf(step) !== undefined);
  // What is sent elsewhere for other methods than GET is still a backend.
  if (condition === false && (onlyAnswers || !directive.args.join().includes("request_method"))) return;
  const narrowed = typeof condition === "object" ? [condition] : [];
  if (!onlyAnswers) {
    script.exits.push({ selector: { conditions: narrowed }, outcome: notEvaluated(directive) });
    return;
  }
  for (const step of steps) {
    const status = statusOf(step);
    if (status === undefined) script.variables = assign(script.variables, step, condition === true);
    else if (condition === undefined) script.filters.push(status);
    else {
      const { selector, outcome } = exitOf(step);
      script.exits.push({
        selector: { ...selector, conditions: [...narrowed, ...(selector.conditions ?? [])] },
        outcome,
      });
    }
  }
}

/** `variables` are those that the server's script has left. */
export function runScript(owner: Directive, tls: boolean, variables: Variables = new Map()): Script {
  const script: Script = { exits: [], filters: [], variables, rewritten: false };
  const steps = owner.block?.filter(({ name }) => STEPS.includes(name)) ?? [];
  const staysHere = (step: Directive): boolean =>
    owner.name === "location" && step.name === "rewrite" && step.args[2] === "break" && statusOf(step) === undefined;
  for (const [index, step] of steps.entries()) {
    if (step.name === "break") break;
    if (step.name === "set") script.variables = assign(script.variables, step, true);
    else if (step.name === "if") runIf(script, step, tls);
    // The steps after a "break" run for only some requests.
    else if (steps.slice(index).every(staysHere)) script.rewritten = true;
    else script.exits.push(exitOf(step));
  }
  return script;
}
