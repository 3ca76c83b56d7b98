import { type AddressSpan, CHROMEOS_RANGE, TAILNET_RANGES, addressesOf, isIpv6, parsePrefix } from "./addresses.js";
import type { Entry, Word } from "./entry.js";
import { contains } from "./ranges.js";
import { NETWORKS, OWNERS, type Place, type Scope } from "./scope.js";
import { ADMIN_KEYS, type Selector } from "./selector.js";

export const SHARED_SETTINGS = ["nodeAttrs", "autoApprovers", "randomizeClientPort"] as const;
export const TAILSCALE_SETTINGS = [
  "attrConfig",
  "externalTailnets",
  "extraDNSRecords",
  "derpMap",
  "disableIPv4",
  "OneCGNATRoute",
] as const;

/** The sections that allow no connection by themselves. */
export const SETTINGS = [...SHARED_SETTINGS, ...TAILSCALE_SETTINGS] as const;

/** What some users or devices may do without asking an admin. */
export interface Permission {
  /** Follows "may". */
  what: string;
  holders: Selector[];
  /** For a route, whose approver may also advertise any part of it. */
  route?: AddressSpan;
  exitNode?: boolean;
}

/** The node attributes that open something up. The others tune the client. */
const OPENING_ATTRIBUTES = new Map([
  ["funnel", "publish to the internet with Funnel"],
  ["drive:share", "share folders with Taildrive"],
  ["drive:access", "open Taildrive shares"],
]);

const TARGET: Place = { name: "the target of node attributes", kinds: [...OWNERS, ...NETWORKS, "any"] };
const APPROVER: Place = {
  name: "an auto approver",
  kinds: [...OWNERS, "any"],
  doubtful: NETWORKS,
  headscale: ["user", "group", "tag"],
};

const RESERVED = [...addressesOf(["100.100.0.0/24", "100.100.100.0/24"]), ...CHROMEOS_RANGE];

function checkPool({ text, at }: Word): void {
  const pool = text.includes("/") ? parsePrefix(text) : undefined;
  if (!pool || isIpv6(pool) || !contains(TAILNET_RANGES, pool)) {
    at.error(`The pool "${text}" must be a CIDR inside 100.64.0.0/10.`);
  } else if (contains(RESERVED, pool)) at.error(`The pool "${text}" lies in a range that Tailscale reserves.`);
}

function readNodeAttrs(at: Entry, scope: Scope): Permission[] {
  const field = at.fields(["target", "attr"], ["app", "ipPool"]);
  const holders = scope.selectAll(field("target").words(), TARGET);
  field("ipPool").words().forEach(checkPool);
  for (const capability of field("app").named()) capability.at.items();
  const attributes = field("attr").words();
  if (at.dialect.headscale)
    attributes.find(({ text }) => text === "funnel")?.at.reject("Headscale does not support Funnel.");
  return attributes
    .flatMap(({ text }) => OPENING_ATTRIBUTES.get(text.toLowerCase()) ?? [])
    .map((what) => ({ what, holders }));
}

function readAutoApprovers(section: Entry, scope: Scope): Permission[] {
  const field = section.fields(["routes", "exitNode"], ["services", "appConnectors"]);
  const approved = (action: string, approvers: Entry): Permission => ({
    what: `${action} without approval`,
    holders: scope.selectAll(approvers.words(), APPROVER),
  });
  const routes = field("routes")
    .named()
    .map(({ text, at }) => ({
      route: parsePrefix(text) ?? at.error(`The route "${text}" must be a CIDR.`),
      ...approved(`route ${text}`, at),
    }));
  const services = field("services")
    .named()
    .map((service) => {
      scope.select(service, { name: "a service to approve", kinds: ["service", "tag"] });
      return approved(`host ${service.text}`, service.at);
    });
  return [...routes, { ...approved("be an exit node", field("exitNode")), exitNode: true }, ...services];
}

/** Checks the settings, and returns what they and `tagOwners` permit. */
export function readSettings(section: (key: (typeof SETTINGS)[number]) => Entry, scope: Scope): Permission[] {
  const permissions = [
    ...section("nodeAttrs")
      .items()
      .flatMap((item) => readNodeAttrs(item, scope)),
    ...readAutoApprovers(section("autoApprovers"), scope),
    ...[...scope.tagOwners].map(([tag, owners]) => ({
      what: `assign ${tag}`,
      holders: owners.filter(({ key }) => !ADMIN_KEYS.includes(key)),
    })),
  ];
  section("derpMap").named();
  section("disableIPv4").expectBoolean();
  section("randomizeClientPort").expectBoolean();
  if (!["", "mac-always", "mac-never"].includes(section("OneCGNATRoute").text())) {
    section("OneCGNATRoute").error('Expected "mac-always", "mac-never" or "".');
  }
  return permissions;
}
