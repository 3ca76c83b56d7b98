import { nearest, didYouMean } from "../../../formats/validation.js";
import { type Addresses, EVERY_ADDRESS, INTERNET, parsePrefix, parseSpan } from "./addresses.js";
import type { Dialect } from "./dialect.js";

export type SelectorKind =
  | "any"
  | "user"
  | "group"
  | "domain"
  | "role"
  | "member"
  | "shared"
  | "tag"
  | "tagged"
  | "self"
  | "internet"
  | "danger-all"
  | "address"
  | "host"
  | "ipset"
  | "service"
  | "external";

/** A name that stands for devices or addresses. It selects a party that has its `key`, or lies in its `addresses`. */
export interface Selector {
  kind: SelectorKind;
  text: string;
  key: string;
  addresses?: Addresses;
}

/** The names that a policy defines, by key. */
export interface Names {
  dialect: Dialect;
  /** The key of the user that a name stands for. */
  userKey(name: string): string;
  groups: ReadonlyMap<string, readonly string[]>;
  tags: ReadonlySet<string>;
  hosts: ReadonlyMap<string, Addresses>;
  ipsets: ReadonlyMap<string, Addresses>;
}

export const ROLES = ["owner", "admin", "network-admin", "it-admin", "billing-admin", "auditor"];

/** The roles that may edit the policy and assign every tag. */
export const ADMIN_KEYS = ["autogroup:owner", "autogroup:admin", "autogroup:network-admin"];

const AUTOGROUPS = new Map<string, Pick<Selector, "kind" | "addresses">>([
  ["autogroup:member", { kind: "member" }],
  ["autogroup:shared", { kind: "shared" }],
  ["autogroup:tagged", { kind: "tagged" }],
  ["autogroup:self", { kind: "self" }],
  ["autogroup:internet", { kind: "internet", addresses: INTERNET }],
  ["autogroup:danger-all", { kind: "danger-all", addresses: EVERY_ADDRESS }],
  ...ROLES.map((role) => [`autogroup:${role}`, { kind: "role" }] as const),
]);

/** The kinds that stand for people. */
export const PEOPLE: readonly SelectorKind[] = ["user", "group", "domain", "role", "member", "shared"];

/** A group from an identity provider is named like an address, and the policy does not list its members. */
export function isSynced({ kind, key }: Selector, names: Names): boolean {
  return kind === "group" && !names.groups.has(key);
}

/** A group or tag of a tailnet in `externalTailnets`, such as `group://partner/eng`. */
export function isExternal(key: string): boolean {
  return /^(group|tag):\/\/[^/]+\/./.test(key);
}

function undefinedName(text: string, section: string, known: Iterable<string>): string {
  const guess = nearest(text, [...known]);
  return `"${text}" is not defined in "${section}"${guess ? `; did you mean "${guess}"?` : "."}`;
}

/** What Tailscale has and Headscale lacks. */
function isUnsupported(text: string, { legacy }: Dialect): boolean {
  const { kind } = AUTOGROUPS.get(text) ?? {};
  if (kind) return kind === "role" || kind === "shared" || (legacy && kind === "danger-all");
  return /^(ipset|svc|host|user):|^autogroup:members$/.test(text) || isExternal(text);
}

/** The selector, or what is wrong with the text. */
export function parseSelector(text: string, names: Names): Selector | string {
  const { dialect } = names;
  if (dialect.headscale) {
    // Headscale has no synced groups and no domains: whatever holds an "@" is a user.
    if (text.includes("@")) return { kind: "user", text, key: names.userKey(text) };
    if (isUnsupported(text, dialect)) return `${dialect.name} does not support "${text}".`;
  }
  const key = dialect.keyOf(text).replace(/^autogroup:members$/, "autogroup:member");
  if (isExternal(key)) return { kind: "external", text, key };
  const prefix = /^(autogroup|group|tag|ipset|host|svc|user):/.exec(key)?.[1];
  switch (prefix) {
    case "autogroup": {
      const found = AUTOGROUPS.get(key);
      if (found) return { ...found, text, key };
      return `"${text}" is not an autogroup${didYouMean(nearest(key, [...AUTOGROUPS.keys()]))}`;
    }
    case "group":
      if (names.groups.has(key) || key.includes("@")) return { kind: "group", text, key };
      return undefinedName(text, "groups", names.groups.keys());
    case "tag":
      return names.tags.has(key) ? { kind: "tag", text, key } : undefinedName(text, "tagOwners", names.tags);
    case "ipset": {
      const addresses = names.ipsets.get(key);
      return addresses ? { kind: "ipset", text, key, addresses } : undefinedName(text, "ipsets", names.ipsets.keys());
    }
    case "svc":
      return /^svc:[a-z\d][a-z\d-]*$/.test(key) ? { kind: "service", text, key } : `"${text}" is not a service name.`;
    case "user":
      if (/^user:\*@[^@*\s]+$/.test(key)) return { kind: "domain", text, key };
      return `"${text}" is not valid; write a login name, or "user:*@" and a domain.`;
    default:
      return parseBare(text, key, names);
  }
}

function parseBare(text: string, key: string, names: Names): Selector | string {
  if (text === "") return "A name cannot be empty.";
  if (text === "*") return { kind: "any", text, key, addresses: EVERY_ADDRESS };
  if (text.includes("@")) return { kind: "user", text, key };
  const bare = text.replace(/^\[(.*)\](\/\d+)?$/, "$1$2");
  // Headscale has no ranges of addresses.
  const span = names.dialect.headscale ? parsePrefix(bare) : parseSpan(bare);
  if (span) return { kind: "address", text, key, addresses: [span] };
  const host = key.replace(/^host:/, "");
  const addresses = names.hosts.get(host);
  if (addresses) return { kind: "host", text, key: host, addresses };
  if (/^[\d.]+(\/|$)|:/.test(host)) return `"${text}" is not an address or a CIDR.`;
  return undefinedName(text, "hosts", names.hosts.keys());
}
