// Reads what `nft -j list ruleset` prints. A rule is a list of statements that run in turn until one does not match.
// Each statement that acts becomes a rule here, with the conditions that came before it. A map, or a set of several
// fields, becomes one rule for each of its elements.

import { isIP } from "node:net";
import { z } from "zod";
import { normalizeHost } from "../../../formats/address.js";
import { appendTo } from "../../../formats/maps.js";
import {
  familyCondition,
  fixedCondition,
  hasInterface,
  hasProtocol,
  packetCondition,
  unknownCondition,
} from "./conditions.js";
import { chainFinder } from "./iptables.js";
import {
  bareElement,
  fieldName,
  fieldsOf,
  headerConditions,
  listOf,
  matchConditions,
  spanOf,
  tagged,
} from "./nft-matches.js";
import {
  type Action,
  type Chain,
  type Condition,
  type Hook,
  HOOKS,
  MOST_RULES,
  type PacketCondition,
  type Rule,
  tooManyRules,
} from "./rules.js";
import { familyOf } from "./spans.js";

const inTable = { family: z.string(), table: z.string() };
const namedSet = z.object({ ...inTable, name: z.string(), elem: z.array(z.unknown()).default([]) }).optional();

const chainEntry = z.object({
  ...inTable,
  name: z.string(),
  type: z.string().optional(),
  hook: z.string().optional(),
  prio: z.number().default(0),
  policy: z.string().optional(),
  dev: z.union([z.string(), z.array(z.string())]).optional(),
});

export const nftListing = z.object({
  nftables: z.array(
    z.object({
      table: z.object({ family: z.string(), name: z.string(), flags: z.unknown().optional() }).optional(),
      chain: chainEntry.optional(),
      set: namedSet,
      map: namedSet,
      rule: z.object({ ...inTable, chain: z.string(), expr: z.array(z.unknown()).default([]) }).optional(),
    }),
  ),
});

/** What a rule can refer to in its table. */
interface Table {
  chain(name: string): Chain;
  /** The elements of "@name". */
  elements(reference: string): unknown[] | undefined;
}

/** One way in which a statement can match, and what it then does. */
interface Branch {
  conditions: Condition[];
  action?: Action;
}

const GO_ON: Branch[] = [{ conditions: [] }];
const acting = (action: Action): Branch[] => [{ conditions: [], action }];
const unknownAction = (what: string): Action => ({ kind: "unknown", what });

function elementsOf(value: unknown, table: Table): unknown[] {
  const [tag, body] = tagged(value);
  if (tag === "set") return listOf(body);
  return (typeof value === "string" && table.elements(value)) || [value];
}

/** The conditions under which a key, which may be of several fields, is this element. */
function keyConditions(key: unknown, element: unknown): Condition[] {
  const [tag, fields] = tagged(key);
  if (tag !== "concat") return matchConditions(key, "==", [bareElement(element)]);
  const values = listOf(tagged(bareElement(element))[1]);
  return listOf(fields).flatMap((field, index) => matchConditions(field, "==", [values[index]]));
}

function matchBranches({ left, op, right }: Record<string, unknown>, table: Table): Branch[] {
  const elements = elementsOf(right, table);
  if (tagged(left)[0] === "concat" && op !== "!=") {
    return elements.map((element) => ({ conditions: keyConditions(left, element) }));
  }
  return [{ conditions: matchConditions(left, String(op), elements.map(bareElement)) }];
}

/** A branch for each element of a map, from what its value stands for. */
function mapBranches(map: unknown, table: Table, branchesOf: (value: unknown) => Branch[]): Branch[] {
  const { key, data } = fieldsOf(map);
  return elementsOf(data, table).flatMap((pair) => {
    const [element, value] = listOf(pair);
    return branchesOf(value).map(({ conditions, action }) => ({
      conditions: [...keyConditions(key, element), ...conditions],
      action,
    }));
  });
}

/** nft does not list a condition that the kind of a rejection, or the family of a translation, implies. */
function impliedBy(kind: unknown): Condition[] {
  if (kind === "icmp" || kind === "ip") return [familyCondition(4)];
  if (kind === "icmpv6" || kind === "ip6") return [familyCondition(6)];
  return kind === "tcp reset" ? [packetCondition("", hasProtocol(["tcp"]))] : [];
}

function translationBranches(tag: string, { addr, port }: Record<string, unknown>, table: Table): Branch[] {
  const again = (fields: Record<string, unknown>): Branch[] =>
    translationBranches(tag, { addr, port, ...fields }, table);
  const [[addressTag, addressBody], [portTag, portBody]] = [tagged(addr), tagged(port)];
  if (addressTag === "map") return mapBranches(addressBody, table, (value) => again({ addr: value }));
  if (addressTag === "concat") return again({ addr: listOf(addressBody)[0], port: listOf(addressBody)[1] });
  if (portTag === "map") return mapBranches(portBody, table, (value) => again({ port: value }));
  const ports = port === undefined ? undefined : spanOf(port);
  if (port !== undefined && !ports) return acting(unknownAction(tag));
  if (addr === undefined)
    return acting({ kind: "translate", address: tag === "redirect" ? "interface" : undefined, ports });
  if (typeof addr !== "string" || !isIP(addr)) return acting(unknownAction(tag));
  const action = { kind: "translate", address: normalizeHost(addr), ports } as const;
  return [{ conditions: [familyCondition(familyOf(addr))], action }];
}

function mangleBranches({ key, value }: Record<string, unknown>): Branch[] {
  const isMark = (expression: unknown): boolean => /^(meta|ct) mark$/.test(fieldName(expression));
  // Copying a mark sets none where there was none.
  if (isMark(key)) return isMark(value) ? GO_ON : acting({ kind: "mark" });
  const name = fieldName(key);
  return [
    {
      conditions: headerConditions(name),
      action: / [sd](addr|port)$/.test(name) ? unknownAction(`${name} set`) : undefined,
    },
  ];
}

const HARMLESS = new Set([
  "counter",
  "log",
  "flow",
  "dup",
  "last",
  "secmark",
  "ct helper",
  "ct timeout",
  "ct expectation",
]);

function branchesOf(statement: unknown, table: Table): Branch[] {
  const [tag, body] = tagged(statement);
  const fields = fieldsOf(body);
  switch (tag) {
    case "match":
      return matchBranches(fields, table);
    case "accept":
    case "snat":
    case "masquerade":
      return acting({ kind: "accept" });
    case "drop":
      return acting({ kind: "drop" });
    case "reject":
      return [{ conditions: impliedBy(fields.type), action: { kind: "drop" } }];
    case "return":
      return acting({ kind: "return" });
    case "continue":
      return GO_ON;
    case "jump":
    case "goto":
      return acting({ kind: tag, chain: table.chain(String(fields.target)) });
    case "vmap":
      return mapBranches(body, table, (verdict) => branchesOf(verdict, table));
    case "dnat":
    case "redirect":
      return translationBranches(tag, fields, table).map(({ conditions, action }) => ({
        conditions: [...impliedBy(fields.family), ...conditions],
        action,
      }));
    case "notrack":
      return acting({ kind: "untrack" });
    case "mangle":
      return mangleBranches(fields);
    case "limit":
    case "ct count":
      // A limit is judged for a caller who stays below it. A named limit does not show which side it matches.
      if (typeof body === "string" || fields.val === 0) return [{ conditions: [unknownCondition(tag)] }];
      return fields.inv ? [{ conditions: [fixedCondition(false)] }] : GO_ON;
    case "set":
    case "meter": {
      const inner = listOf(fields.stmt ?? []).flatMap((own) => branchesOf(own, table));
      // "add @banned { ip saddr }" ends the rule for a packet that has no such field.
      const key = bareElement(fields.elem ?? fields.key);
      const headers = (tagged(key)[0] === "concat" ? listOf(tagged(key)[1]) : [key])
        .map(fieldName)
        .flatMap(headerConditions);
      return [{ conditions: [...headers, ...inner.flatMap(({ conditions }) => conditions)] }];
    }
    case "quota":
      return [{ conditions: [unknownCondition(tag)] }];
    case "xt":
      if (fields.type === "match") return [{ conditions: [unknownCondition(`-m ${String(fields.name)}`)] }];
      return acting(unknownAction("a target of iptables"));
    default:
      return HARMLESS.has(tag) ? GO_ON : acting(unknownAction(tag || "a statement"));
  }
}

function rulesOf(statements: readonly unknown[], table: Table): Rule[] {
  const rules: Rule[] = [];
  let ways: Condition[][] = [[]];
  for (const statement of statements) {
    const branches = branchesOf(statement, table);
    if (ways.length * branches.length > MOST_RULES) throw tooManyRules();
    const next: Condition[][] = [];
    for (const before of ways) {
      for (const { conditions: own, action } of branches) {
        const conditions = [...before, ...own];
        if (action) rules.push({ conditions, action });
        if (!action || action.kind === "mark" || action.kind === "untrack") next.push(conditions);
      }
    }
    ways = next;
  }
  return rules;
}

/** nft 1.0.6 prints random text in place of a table's only flag, which may be "dormant". */
function tableConditions(flags: unknown): PacketCondition[] {
  const names = listOf(flags ?? []);
  if (names.includes("dormant")) return [fixedCondition(false)];
  const isActive = names.every((name) => name === "owner" || name === "persist");
  return isActive ? [] : [unknownCondition("whether its table is dormant")];
}

function hookOf(
  { family, type, hook, prio, policy, dev }: z.output<typeof chainEntry>,
  flags: unknown,
): Hook | undefined {
  const name = HOOKS.find((own) => own === hook);
  if (!name || family === "arp" || family === "bridge") return undefined;
  const conditions = tableConditions(flags);
  if (family === "ip" || family === "ip6") conditions.push(familyCondition(family === "ip" ? 4 : 6));
  if (name === "ingress") {
    conditions.push(packetCondition("its device", dev ? hasInterface("in", [dev].flat(), "*") : () => undefined));
  }
  return { name, priority: prio, isNat: type === "nat", policy: policy === "drop" ? "drop" : "accept", conditions };
}

export interface NftChains {
  /** By table and name. */
  chains: Map<string, Chain>;
  /** The chains with rules that iptables made, of which nft shows no parameters, each with its number of rules. */
  fromIptables: Map<Chain, number>;
}

export function nftChains({ nftables: entries }: z.output<typeof nftListing>): NftChains {
  const chains = new Map<string, Chain>();
  const find = chainFinder(chains);
  const flags = new Map<string, unknown>();
  const sets = new Map<string, unknown[]>();
  const statements = new Map<Chain, unknown[][]>();
  for (const { table, chain, map, set = map, rule } of entries) {
    if (table) flags.set(`${table.family} ${table.name}`, table.flags);
    if (set) sets.set(`${set.family} ${set.table} @${set.name}`, set.elem);
    if (rule) appendTo(statements, find(`${rule.family} ${rule.table}`, rule.chain), rule.expr);
    if (chain) {
      const own = find(`${chain.family} ${chain.table}`, chain.name);
      own.hook = hookOf(chain, flags.get(own.table));
    }
  }
  const fromIptables = new Map<Chain, number>();
  let count = 0;
  for (const [chain, rules] of statements) {
    const table: Table = {
      chain: (name) => find(chain.table, name),
      elements: (reference) => sets.get(`${chain.table} ${reference}`),
    };
    chain.rules = rules.flatMap((rule) => {
      const own = rulesOf(rule, table);
      if ((count += own.length) > MOST_RULES) throw tooManyRules();
      return own;
    });
    if (rules.some((rule) => rule.some((own) => tagged(own)[0] === "xt"))) fromIptables.set(chain, rules.length);
  }
  return { chains, fromIptables };
}
