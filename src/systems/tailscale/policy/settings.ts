import { CHROMEOS_RANGE, TAILNET_RANGES, addressesOf, isIpv6, parsePrefix } from "./addresses.js";
import type { Entry, Word } from "./entry.js";
import { contains } from "./ranges.js";
import { NETWORKS, OWNERS, type Place, type Scope } from "./scope.js";

/** The sections that allow no connection by themselves. */
export const SETTINGS = [
  "nodeAttrs",
  "autoApprovers",
  "attrConfig",
  "derpMap",
  "disableIPv4",
  "OneCGNATRoute",
  "randomizeClientPort",
] as const;

const TARGET: Place = { name: "the target of node attributes", kinds: [...OWNERS, ...NETWORKS, "any"] };
const APPROVER: Place = { name: "an auto approver", kinds: [...OWNERS, "any"] };

const RESERVED = [...addressesOf(["100.100.0.0/24", "100.100.100.0/24"]), ...CHROMEOS_RANGE];

function checkPool({ text, at }: Word): void {
  const pool = text.includes("/") ? parsePrefix(text) : undefined;
  if (!pool || isIpv6(pool) || !contains(TAILNET_RANGES, pool)) {
    at.error(`The pool "${text}" must be a CIDR inside 100.64.0.0/10.`);
  } else if (contains(RESERVED, pool)) at.error(`The pool "${text}" lies in a range that Tailscale reserves.`);
}

function checkNodeAttrs(at: Entry, scope: Scope): void {
  const field = at.fields(["target", "attr", "app", "ipPool"]);
  scope.selectAll(field("target").words(), TARGET);
  field("attr").words();
  field("ipPool").words().forEach(checkPool);
  for (const capability of field("app").named()) capability.at.items();
}

function checkAutoApprovers(at: Entry, scope: Scope): void {
  const field = at.fields(["routes", "exitNode", "services", "appConnectors"]);
  for (const route of field("routes").named()) {
    if (!parsePrefix(route.text)) route.at.error(`The route "${route.text}" must be a CIDR.`);
    scope.selectAll(route.at.words(), APPROVER);
  }
  scope.selectAll(field("exitNode").words(), APPROVER);
  for (const service of field("services").named()) {
    scope.select(service, { name: "a service to approve", kinds: ["service", "tag"] });
    scope.selectAll(service.at.words(), APPROVER);
  }
}

export function checkSettings(section: (key: (typeof SETTINGS)[number]) => Entry, scope: Scope): void {
  for (const item of section("nodeAttrs").items()) checkNodeAttrs(item, scope);
  checkAutoApprovers(section("autoApprovers"), scope);
  section("derpMap").named();
  section("disableIPv4").expectBoolean();
  section("randomizeClientPort").expectBoolean();
  if (!["", "mac-always", "mac-never"].includes(section("OneCGNATRoute").text())) {
    section("OneCGNATRoute").error('Expected "mac-always", "mac-never" or "".');
  }
}
