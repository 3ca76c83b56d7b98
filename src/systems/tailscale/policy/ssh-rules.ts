import type { Entry } from "./entry.js";
import { warnIfEmpty } from "./network-rules.js";
import type { SshRule } from "./rule.js";
import { OWNERS, type Place, type Scope } from "./scope.js";
import { PEOPLE, type Selector } from "./selector.js";
import { maySayMore, unclearConditions, widestEnds } from "./unclear.js";

// An address can pass to another device, so SSH rules name identities only.
const SOURCE: Place = {
  name: "the source of an SSH rule; use a user, group, tag or autogroup",
  kinds: OWNERS,
  doubtful: ["external"],
};
const DESTINATION: Place = {
  name: 'the destination of an SSH rule; use a tag, "autogroup:self" or the same user as the source',
  kinds: [...OWNERS.filter((kind) => kind !== "shared"), "self"],
  headscale: ["user", "tag", "member", "tagged", "self"],
};
const RECORDER: Place = {
  name: "a recorder",
  kinds: ["tag", "address", "host"],
  doubtful: ["user", "group", "service"],
};

const UNIT_HOURS: Record<string, number> = {
  h: 1,
  m: 1 / 60,
  s: 1 / 3600,
  ms: 1 / 3.6e6,
  us: 1 / 3.6e9,
  ns: 1 / 3.6e12,
};
const PERIOD_PART = /(\d+(?:\.\d*)?|\.\d+)(ns|us|ms|s|m|h)/g;
const LONGEST_PERIOD_HOURS = 168;

/** Go's syntax for durations, which has a sign and has no days. */
function readCheckPeriod(field: Entry, action: string): string {
  const text = field.text();
  if (text === "") return "12h";
  const amount = text.slice(0, 100).replace(/^[+-]/, "").replace(/[µμ]/g, "u");
  const hours = [...amount.matchAll(PERIOD_PART)].reduce(
    (sum, [, count, unit = ""]) => sum + Number(count) * (UNIT_HOURS[unit] ?? 0),
    0,
  );
  const readable = text === "always" || amount === "0" || (amount !== "" && amount.replace(PERIOD_PART, "") === "");
  // Headscale 0.28 reads it by other rules, as the length of a session.
  if (field.dialect.legacy) return text;
  if (action === "accept") {
    const misplaced = '"checkPeriod" belongs to rules whose action is "check"';
    if (field.dialect.headscale) field.reject(`${misplaced}.`);
    else field.warn(`${misplaced}; Tailscale may reject it here.`);
  }
  if (!readable) field.error(`"${text}" is not a period; write "30m", "12h" or "always".`);
  else if (text.startsWith("-") && hours > 0) field.error(`The period "${text}" cannot be negative.`);
  else if (hours > LONGEST_PERIOD_HOURS) field.error(`The period "${text}" is over the limit of 168h.`);
  return text;
}

function readLogins(field: Entry): Pick<SshRule, "logins" | "nonRoot" | "localpartDomains"> {
  const words = field.words();
  if (words.length === 0) field.reject('An SSH rule needs "users": the accounts that may be logged in to.');
  const [logins, localpartDomains]: [string[], string[]] = [[], []];
  for (const { text, at } of words) {
    const domain = /^localpart:\*@(.+)$/.exec(text)?.[1];
    if (text === "" || text === "*") at.error(`"${text}" is not an account; "autogroup:nonroot" is all but root.`);
    else if (domain !== undefined) localpartDomains.push(domain);
    else if (text !== "autogroup:nonroot") {
      if (text.includes(":")) at.warn(`"${text}" is not expanded here: it means an account of exactly that name.`);
      logins.push(text);
    }
  }
  return { logins, localpartDomains, nonRoot: words.some(({ text }) => text === "autogroup:nonroot") };
}

/** Tailscale lets nobody but its owner into a device that belongs to a user. */
function checkPairs(rule: Entry, src: readonly Selector[], dst: readonly Selector[], scope: Scope): void {
  const machine = src.find(({ kind }) => !PEOPLE.includes(kind));
  const usersOf = ({ key }: Selector): readonly string[] => scope.groups.get(key) ?? [key];
  for (const target of dst.filter(({ kind }) => kind !== "tag" && kind !== "tagged")) {
    if (machine) {
      rule.reject(`Tagged devices ("${machine.text}") cannot SSH to the devices of users ("${target.text}").`);
    } else if (target.kind === "user" || target.kind === "group") {
      if (src.length > 0 && new Set([...src, target].flatMap(usersOf)).size > 1) {
        rule.reject(
          `"${target.text}" can be an SSH destination for that same user only; use "autogroup:self" or a tag.`,
        );
      }
    } else if (target.kind !== "self" && !rule.dialect.headscale) {
      rule.warn(`"${target.text}" would let users into each other's devices, which Tailscale may reject.`);
    }
  }
}

export function readSshRule(at: Entry, scope: Scope): SshRule[] {
  const field = at.fields(
    ["action", "src", "dst", "users", "checkPeriod", "acceptEnv"],
    ["recorder", "enforceRecorder", "srcPosture"],
  );
  const action = field("action").text();
  const src = scope.selectAll(field("src").words(), SOURCE);
  const dst = scope.selectAll(field("dst").words(), DESTINATION);
  const logins = readLogins(field("users"));
  const checkPeriod = readCheckPeriod(field("checkPeriod"), action);
  const postures = scope.posturesOf(field("srcPosture"));
  for (const variable of field("acceptEnv").words()) {
    if (variable.text === "") variable.at.error("The name of a variable cannot be empty.");
  }
  scope.selectAll(field("recorder").words(), RECORDER);
  field("enforceRecorder").expectBoolean();
  checkPairs(at, src, dst, scope);
  warnIfEmpty(at, src, dst);
  const { headscale, legacy } = at.dialect;
  const isKnown = action === "accept" || action === "check";
  if (!isKnown) field("action").error('The action of an SSH rule must be "accept" or "check", in lower case.');
  if (action === "check" && !headscale && src.some(({ kind }) => !PEOPLE.includes(kind))) {
    field("action").reject('"check" asks a person to sign in again, so its sources cannot be tagged devices.');
  }
  if (action === "check" && legacy) field("action").warn('Headscale 0.28 has no check, and reads it as "accept".');
  const rule: SshRule = {
    at,
    src,
    dst,
    postures,
    action: action === "accept" || legacy ? "accept" : "check",
    checkPeriod,
    options: JSON.stringify([field("acceptEnv").value, field("recorder").value, field("enforceRecorder").value]),
    ...logins,
    unclear: unclearConditions(at, field("srcPosture")),
  };
  const more = { src: maySayMore(at, field("src")), dst: maySayMore(at, field("dst")) };
  const anyLogin = maySayMore(at, field("users")) && { logins: ["root"], nonRoot: true };
  const widest = { ...rule, ...widestEnds(rule, more), ...anyLogin };
  if (!isKnown) return [widest];
  return more.src || more.dst || anyLogin ? [rule, widest] : [rule];
}
