// A proxy's list of addresses sees whoever connects to it. Behind a tunnel that is the connector, for every visitor, so
// the list lets everyone in or nobody.

import ipaddr from "ipaddr.js";
import { type AddressList, agreed, type Rule } from "./proxy-rules.js";

export interface Access {
  refused: boolean;
  checks: string[];
  protectionUnknown: boolean;
}

/** Whether an address is in a range such as "10.0.0.0/8", or is the one given. Undefined for any other text. */
export function inRange(address: string, range: string): boolean | undefined {
  const own = ipaddr.process(address);
  if (ipaddr.isValid(range)) return own.toString() === ipaddr.process(range).toString();
  if (!ipaddr.isValidCIDR(range)) return undefined;
  const [start, bits] = ipaddr.parseCIDR(range);
  return start.kind() === own.kind() && own.match(start, bits);
}

export function inAnyRange(address: string, ranges: readonly string[]): boolean | undefined {
  const answers = ranges.map((range) => inRange(address, range));
  return answers.includes(true) || (answers.includes(undefined) ? undefined : false);
}

/** What a caller with one of these addresses must pass. With none, the caller is not known. */
export function accessFrom(rule: Rule, addresses: readonly string[]): Access {
  const access = { refused: false, checks: [...(rule.checks ?? [])], protectionUnknown: !!rule.protectionUnknown };
  const conditions = rule.conditions.filter(({ on }) => on === "caller");
  const asLists = conditions.map((condition): AddressList => ({ admits: (address) => condition.test(address) }));
  for (const list of [...(rule.lists ?? []), ...asLists]) {
    const admitted = agreed(addresses.map((address) => list.admits(address)));
    if (admitted === undefined) access.protectionUnknown = true;
    if (admitted !== false) continue;
    if (list.otherwise) access.checks.push(...list.otherwise);
    else access.refused = true;
  }
  return access;
}
