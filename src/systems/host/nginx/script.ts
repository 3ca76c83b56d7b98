import { type Condition, expression, type Outcome, type Selector, startOfMatches, unknown } from "../proxy-rules.js";
import type { Directive } from "./syntax.js";

/** What `set`, `if`, `rewrite` and `return` do in one block. They run first, in order, and before any password is asked. */
export interface Script {
  /** The requests that end in it. */
  exits: { selector: Partial<Selector>; outcome: Outcome }[];
  /** The variables that have a fixed value after it. */
  variables: Map<string, string>;
  /** It may change the path of the requests that go on. */
  rewritten: boolean;
}

const STEPS = ["set", "if", "rewrite", "return", "break"];

/** The reason names the directive and not its arguments, which may hold a secret. */
export const notEvaluated = ({ name, place }: Directive): Outcome =>
  unknown(`netwright cannot evaluate the "${name}" at ${place}`);

export function substitute(text: string, variables: ReadonlyMap<string, string>): string {
  return text.replace(/\$(?:\{(\w+)\}|(\w+))/g, (whole, braced?: string, bare?: string) => {
    return variables.get(braced ?? bare ?? "") ?? whole;
  });
}

const answerOf = ({ args: [code = ""] }: Directive): Outcome => ({ kind: "answer", status: Number(code) || 302 });

/** Whether an `if` holds: always, never, for some hosts, or undefined when that is not known. */
function conditionOf({ args }: Directive, tls: boolean): boolean | Condition | undefined {
  const [, variable, sign, value = ""] = /^\( ?\$(\w+) (!?=) ([^\s$]+) ?\)$/.exec(args.join(" ")) ?? [];
  const test = (text: string): boolean => (text === value) === (sign === "=");
  if (variable === "scheme") return test(tls ? "https" : "http");
  if (variable === "host") return { on: "host", pattern: `${sign} ${value}`, test };
  // An answer to other methods, as for CORS, hides no backend. One to GET would.
  return variable === "request_method" && !test("GET") ? false : undefined;
}

function exitOfIf(directive: Directive, tls: boolean): Script["exits"] {
  const steps = directive.block?.filter(({ name }) => name !== "add_header") ?? [];
  const [first] = steps;
  const condition = first?.name === "return" ? conditionOf(directive, tls) : undefined;
  if (!first || condition === false) return [];
  if (condition === undefined) return [{ selector: {}, outcome: notEvaluated(directive) }];
  return [{ selector: condition === true ? {} : { conditions: [condition] }, outcome: answerOf(first) }];
}

function exitOfRewrite(directive: Directive): Script["exits"][number] {
  const [pattern = "", replacement = "", flag] = directive.args;
  const redirects = flag === "permanent" || flag === "redirect" || /^(https?:\/\/|\$scheme)/.test(replacement);
  const takesAll = /^\^?(\/?\(?\.\*\)?\$?)?$/.test(pattern);
  return {
    selector: takesAll ? {} : { path: startOfMatches(pattern), conditions: [expression("path", pattern)] },
    outcome: redirects ? { kind: "answer", status: flag === "permanent" ? 301 : 302 } : notEvaluated(directive),
  };
}

export function runScript(owner: Directive, tls: boolean, known?: ReadonlyMap<string, string>): Script {
  const script: Script = { exits: [], variables: new Map(known), rewritten: false };
  const steps = owner.block?.filter(({ name }) => STEPS.includes(name)) ?? [];
  const staysHere = ({ name, args }: Directive): boolean =>
    owner.name === "location" && name === "rewrite" && args[2] === "break" && !/^(http|\$scheme)/.test(args[1] ?? "");
  for (const [index, step] of steps.entries()) {
    const { name, args } = step;
    if (name === "break") break;
    if (name === "set") script.variables.set(args[0]?.slice(1) ?? "", substitute(args[1] ?? "", script.variables));
    else if (name === "return") script.exits.push({ selector: {}, outcome: answerOf(step) });
    else if (name === "if") script.exits.push(...exitOfIf(step, tls));
    // The steps after a "break" run for only some requests.
    else if (steps.slice(index).every(staysHere)) script.rewritten = true;
    else script.exits.push(exitOfRewrite(step));
  }
  return script;
}
