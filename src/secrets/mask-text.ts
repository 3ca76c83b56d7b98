import { unescape } from "node:querystring";
import { isSecretName, isSecretReference, MASK, maskUrlPasswords, suggestsSecret } from "./mask.js";
import { maskShapes } from "./shapes.js";

/** Which names mark a secret in a text, and what is shown of its value. */
export interface MaskRules {
  /** Matches `name=`, with the name as its first group. Global. */
  parameter: RegExp;
  isSecretParameter(name: string): boolean;
  /** Matches a name up to its value, with the name's quote and the name as its groups. Global. */
  fields: RegExp[];
  isSecretField(name: string): boolean;
  hide(value: string): string;
  maskUserInfo(text: string): string;
}

const JSON_FIELD = /(\\{0,7}["'])([^"'\\\n]{1,100})\1\s{0,20}:\s{0,200}/g;
/** Forms, headers and variables also come as a list of `{"name": "password", "value": "…"}`. */
const NAMED_VALUE =
  /(\\{0,7}["'])(?:name|key)\1\s{0,20}:\s{0,20}\1([^"'\\\n]{1,100})\1\s{0,20},\s{0,200}\1value\1\s{0,20}:\s{0,200}/gi;

/** A named value comes first, since the other pattern may mask the "key" that names it. */
export const JSON_FIELDS = [NAMED_VALUE, JSON_FIELD];

/** For results, diffs and the journal. They hold prose and configuration, which must stay readable and editable. */
const OUTPUT_RULES: MaskRules = {
  parameter: /[?&;#]([\w.%[\]-]{1,100})=/g,
  isSecretParameter: suggestsSecret,
  fields: JSON_FIELDS,
  // A policy has keys such as "tag:secret".
  isSecretField: (name) => isSecretName(name) && !name.includes(":"),
  hide: () => MASK,
  maskUserInfo: maskUrlPasswords,
};

const PARAMETER_VALUE = /"[^"]{0,500}"|[^&#\s"]*(?:"(?![,}\]\s]|$)[^&#\s"]*)*/y;
const NUMBER = /-?\d[\d.]*/y;
const OPENING_QUOTE = /\\{0,7}["']/y;
/** Masked already, by either rule, or a placeholder such as `${TOKEN}` or `{{ .Envs.X }}`. */
const NOT_A_VALUE = /^(\w{0,16} )?(.{0,4}\*{4}.{0,3}|\*{4} \(changed\))$|^\$?\{[{\w]/;
const MOST_DECODINGS = 3;

export function matchAt(pattern: RegExp, text: string, at: number): string {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0] ?? "";
}

/** A part of a text, and what takes its place. */
interface Cut {
  start: number;
  end: number;
  shown: string;
}

/** Replaces what `cutAfter` finds behind each match of `name`. The search goes on after the cut. */
export function replaceValues(
  text: string,
  name: RegExp,
  cutAfter: (match: RegExpExecArray) => Cut | undefined,
): string {
  let [masked, done] = ["", 0];
  name.lastIndex = 0;
  for (let match = name.exec(text); match; match = name.exec(text)) {
    const cut = cutAfter(match);
    if (!cut) continue;
    masked += text.slice(done, cut.start) + cut.shown;
    name.lastIndex = done = cut.end;
  }
  return masked + text.slice(done);
}

function maskParameters(text: string, rules: MaskRules): string {
  return replaceValues(text, rules.parameter, ({ 0: whole, 1: name = "", index }) => {
    if (!rules.isSecretParameter(name.includes("%") ? unescape(name) : name)) return undefined;
    const start = index + whole.length;
    const value = matchAt(PARAMETER_VALUE, text, start);
    return {
      start,
      end: start + value.length,
      shown: value === "" || NOT_A_VALUE.test(value) ? value : rules.hide(value),
    };
  });
}

/** Where the string that `quote` opened ends. In JSON that is itself in a string, a quote has backslashes of its own. */
function endOfString(text: string, from: number, quote: string): number {
  let backslashes = 0;
  for (let at = from; at < text.length; at++) {
    const closes = text[at] === quote.at(-1) && backslashes % (2 * quote.length) === quote.length - 1;
    if (closes) return at - quote.length + 1;
    backslashes = text[at] === "\\" ? backslashes + 1 : 0;
  }
  return text.length;
}

function endOfBrackets(text: string, from: number): number {
  let depth = 0;
  for (let at = from; at < text.length; at++) {
    const quote = text[at] === '"' || text[at] === "\\" ? matchAt(OPENING_QUOTE, text, at) : "";
    if (quote) at = endOfString(text, at + quote.length, quote) + quote.length - 1;
    else if (text[at] === "{" || text[at] === "[") depth++;
    else if ((text[at] === "}" || text[at] === "]") && --depth === 0) return at + 1;
  }
  return text.length;
}

/** It does not parse the JSON, which may be cut off or stand inside other text. */
function maskFields(text: string, field: RegExp, rules: MaskRules): string {
  return replaceValues(text, field, ({ 0: whole, 1: nameQuote = "", 2: name = "", index }) => {
    if (!rules.isSecretField(name)) return undefined;
    const at = index + whole.length;
    const quote = matchAt(OPENING_QUOTE, text, at);
    if (quote) {
      const start = at + quote.length;
      const end = endOfString(text, start, quote);
      const value = text.slice(start, end);
      return { start, end, shown: value === "" || NOT_A_VALUE.test(value) || isSecretReference(value) ? value : MASK };
    }
    const end = /[{[]/.test(text[at] ?? "") ? endOfBrackets(text, at) : at + matchAt(NUMBER, text, at).length;
    return end > at ? { start: at, end, shown: nameQuote + MASK + nameQuote } : undefined;
  });
}

/** A value may hold a URL or JSON of its own: `next=%2Fcallback%3Ftoken%3D…`. */
function maskEncoded(text: string, rules: MaskRules, decodings: number): string {
  return text.replace(/[^\s&?=#"]+/g, (run) => {
    const decoded = run.includes("%") ? unescape(run) : run;
    if (decoded === run) return run;
    if (decodings === MOST_DECODINGS) return MASK;
    // With "?" before it, a value that is a query by itself is read as one.
    const masked = maskText(`?${decoded}`, rules, decodings + 1).slice(1);
    if (masked === decoded) return run;
    return /^[{[/]/.test(run.replace(/^%(7B|5B)/i, "{")) ? masked.replace(/[%&#\s]/g, encodeURIComponent) : MASK;
  });
}

/** Masks the secrets in any text that their shape or the name before them gives away. Masking twice changes nothing. */
export function maskText(text: string, rules = OUTPUT_RULES, decodings = 0): string {
  let masked = rules.maskUserInfo(text);
  if (masked.includes("=")) masked = maskParameters(masked, rules);
  if (masked.includes('"') || masked.includes("'")) {
    for (const field of rules.fields) masked = maskFields(masked, field, rules);
  }
  masked = maskShapes(masked);
  return masked.includes("%") ? maskEncoded(masked, rules, decodings) : masked;
}
