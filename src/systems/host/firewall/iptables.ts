// Reads what iptables-save prints. It has one form for each option, whatever the owner typed.

import { isIP } from "node:net";
import { normalizeHost } from "../../../formats/address.js";
import { cached } from "../../../formats/maps.js";
import { familyCondition } from "./conditions.js";
import { conditionsOf, type Option, portSpan } from "./iptables-matches.js";
import { type Action, type Chain, HOOKS, type Hook, type Rule } from "./rules.js";
import type { Family } from "./spans.js";

/** Gives the chain of a table by its name, and makes it if it is new. */
export type ChainFinder = (table: string, name: string) => Chain;

export function chainFinder(chains: Map<string, Chain>): ChainFinder {
  return (table, name) => cached(chains, `${table} ${name}`, () => ({ table, name, rules: [] }));
}

/** A chain as iptables-save shows it. */
export interface SavedChain {
  table: string;
  name: string;
  hook?: Hook;
  /** Each rule's text, without "-A" and the chain's name. */
  lines: string[];
}

const PRIORITIES: Record<string, number> = { raw: -300, mangle: -150, nat: -100, filter: 0, security: 50 };

export function parseSaved(text: string, family: Family): SavedChain[] {
  const chains = new Map<string, SavedChain>();
  let table = "";
  // A comment may have a line break between its quotes.
  for (const [line] of text.matchAll(/(?:"(?:[^"\\]|\\.){0,512}"|[^\r\n])+/g)) {
    if (line.startsWith("*")) table = line.slice(1).trim();
    const [, name, policy] = /^:(\S+) (\S+)/.exec(line) ?? [];
    if (name) {
      const hookName = policy === "-" ? undefined : HOOKS.find((own) => own === name.toLowerCase());
      const hook: Hook | undefined = hookName && {
        name: hookName,
        priority: PRIORITIES[table] ?? 0,
        isNat: table === "nat",
        policy: policy === "DROP" ? "drop" : "accept",
        conditions: [familyCondition(family)],
      };
      chains.set(`${table} ${name}`, { table: `${family === 4 ? "ip" : "ip6"} ${table}`, name, hook, lines: [] });
    }
    const [, chain, rule = ""] = /^-A (\S+)(.*)/s.exec(line) ?? [];
    if (chain) chains.get(`${table} ${chain}`)?.lines.push(rule);
  }
  return [...chains.values()];
}

/** Their value is the owner's own text, which is not always quoted and may look like an option. */
const TAKES_TEXT = /^--(comment|name|hashlimit-name|match-set|string|(nf)?log-prefix)$/;

function optionsOf(line: string): Option[] {
  const options: Option[] = [];
  let negated = false;
  for (const [word] of line.matchAll(/"(?:[^"\\]|\\.)*"|\S+/g)) {
    const last = options.at(-1);
    if (last?.values.length === 0 && TAKES_TEXT.test(last.name)) last.values.push(word);
    else if (word === "!") negated = true;
    else if (/^--?[a-z]/.test(word)) {
      options.push({ name: word, negated, values: [] });
      negated = false;
    } else last?.values.push(word);
  }
  return options;
}

/** These change nothing that decides whether a connection gets in. */
const HARMLESS = new Set(
  "LOG NFLOG ULOG AUDIT TRACE CHECKSUM TCPMSS CLASSIFY SECMARK CONNSECMARK IDLETIMER TEE SET TTL HL TOS DSCP".split(
    " ",
  ),
);

function translation(target: string, options: readonly Option[]): Action {
  const unknown = { kind: "unknown", what: `the target ${target}` } as const;
  const text = options.find(({ name }) => name === "--to-destination" || name === "--to-ports")?.values[0] ?? "";
  const parts = /^(?:\[(.*)\]|([^:]*))(?::([^:]*))?$/.exec(target === "REDIRECT" ? `:${text}` : text);
  const address = parts ? (parts[1] ?? parts[2]) : text;
  const ports = parts?.[3] ? portSpan(parts[3]) : undefined;
  if ((address && !isIP(address)) || (parts?.[3] && !ports)) return unknown;
  const kept = target === "REDIRECT" ? "interface" : undefined;
  return { kind: "translate", address: address ? normalizeHost(address) : kept, ports };
}

/** Undefined when the rule only counts or logs. */
function actionOf(
  [jump, ...options]: readonly Option[],
  chainNamed: (name: string) => Chain | undefined,
): Action | undefined {
  const target = jump?.values[0];
  if (target === undefined) return undefined;
  const chain = chainNamed(target);
  if (chain) return { kind: jump?.name === "-g" ? "goto" : "jump", chain };
  switch (target) {
    case "ACCEPT":
    case "SNAT":
    case "MASQUERADE":
      return { kind: "accept" };
    case "DROP":
    case "REJECT":
      return { kind: "drop" };
    case "RETURN":
      return { kind: "return" };
    case "DNAT":
    case "REDIRECT":
      return translation(target, options);
    case "MARK":
    case "HMARK":
      return { kind: "mark" };
    case "CONNMARK":
      // Copying a mark sets none where there was none.
      return options.some(({ name }) => name === "--save-mark" || name === "--restore-mark")
        ? undefined
        : { kind: "mark" };
    case "NOTRACK":
      return { kind: "untrack" };
    case "CT":
      return options.some(({ name }) => name === "--notrack") ? { kind: "untrack" } : undefined;
    default:
      return HARMLESS.has(target) ? undefined : { kind: "unknown", what: `the target ${target}` };
  }
}

/** `chains` must have every chain of the table already, since only that tells a jump from a built-in target. */
export function savedRules({ table, lines }: SavedChain, chains: ReadonlyMap<string, Chain>): Rule[] {
  const family = table.startsWith("ip6 ") ? 6 : 4;
  const rules: Rule[] = [];
  for (const line of lines) {
    const options = optionsOf(line);
    const jump = options.findIndex(({ name }) => name === "-j" || name === "-g");
    const action = jump < 0 ? undefined : actionOf(options.slice(jump), (name) => chains.get(`${table} ${name}`));
    if (action) rules.push({ conditions: conditionsOf(options.slice(0, jump), family), action });
  }
  return rules;
}

export function iptablesChains(saved: readonly SavedChain[]): Chain[] {
  const chains = new Map<string, Chain>();
  const find = chainFinder(chains);
  for (const { table, name, hook } of saved) find(table, name).hook = hook;
  for (const own of saved) find(own.table, own.name).rules = savedRules(own, chains);
  return [...chains.values()];
}
