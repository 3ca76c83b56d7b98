import { canonicalJson, valueAt } from "../../../../../formats/data.js";
import type { Application, Conditions, Policy } from "./api.js";

// Whom the policies of an Access application let in. Bypass and Service Auth ("non_identity") ask for no login, so they
// protect only as far as their rules single someone out. An `exclude` rule leaves everyone else in, and is ignored.

export type Groups = ReadonlyMap<string, Conditions>;

/** A stranger can pick the country that a request comes from, and whoever logs in has some login method. */
const OPEN_RULES = ["everyone", "geo", "login_method", "auth_method"];
const MOST_NESTED_GROUPS = 8;

/** Wider than any one organization's addresses: 0.0.0.0/0, or the two halves that some write in its place. */
function isWideRange(range: string): boolean {
  const bits = Number(range.split("/")[1] ?? Infinity);
  return bits < (range.includes(":") ? 16 : 8);
}

function takesStrangers({ include, require }: Conditions, groups: Groups, depth = 0): boolean {
  const isOpen = (rule: Record<string, unknown>): boolean => {
    const group = groups.get(String(valueAt(rule, ["group", "id"])));
    if (group) return depth < MOST_NESTED_GROUPS && takesStrangers(group, groups, depth + 1);
    return OPEN_RULES.some((sort) => sort in rule) || isWideRange(String(valueAt(rule, ["ip", "ip"])));
  };
  return (include ?? []).some(isOpen) && (require ?? []).every(isOpen);
}

export function admissionOf({ policies }: Application, groups: Groups): "no_login" | "any_login" | "listed" {
  const open = (policies ?? []).filter((policy) => takesStrangers(policy, groups)).map(({ decision }) => decision);
  if (open.includes("bypass") || open.includes("non_identity")) return "no_login";
  return open.includes("allow") ? "any_login" : "listed";
}

export function namesGroup({ policies }: Application): boolean {
  const rules = (policies ?? []).flatMap(({ include, require }) => [...(include ?? []), ...(require ?? [])]);
  return rules.some((rule) => "group" in rule);
}

/** Who passes, as texts that can be compared. */
export function membersOf(policies: readonly Policy[] | null | undefined): string[] {
  return (policies ?? [])
    .filter(({ decision }) => decision !== "deny")
    .flatMap(({ decision, include, require, exclude }) =>
      (include ?? []).map((rule) => canonicalJson([decision, rule, require ?? [], exclude ?? []])),
    );
}
