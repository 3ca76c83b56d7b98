import type { Addresses } from "./addresses.js";
import type { Entry } from "./entry.js";
import type { Posture } from "./posture.js";
import type { Selector } from "./selector.js";
import type { Traffic } from "./traffic.js";

export interface Rule {
  /** The whole entry; the root of the policy for the allow-all that a policy without rules implies. */
  at: Entry;
  src: Selector[];
  dst: Selector[];
  /** The source must meet one of these, if there are any. */
  postures: Posture[];
  /**
   * Set for an entry that is not wholly understood. With `conditions`, the rule is as written, but may not apply.
   * With `extent`, it is the most that the entry could allow: "anything" stands for each part that was not understood.
   */
  unclear?: "conditions" | "extent" | undefined;
}

/** A grant, or those destinations of an ACL that have the same ports. */
export interface NetworkRule extends Rule {
  traffic: Traffic;
  /** With `via`, `dst` holds only what the tagged routers serve today, and `written` what the grant names. */
  via?: { tags: string[]; written: Selector[]; unrouted: Addresses };
}

export interface AppRule extends Rule {
  /** One for each set of parameters. */
  capabilities: { name: string; parameters: string }[];
}

export interface SshRule extends Rule {
  action: "accept" | "check";
  checkPeriod: string;
  /** Equal for rules that pass the same variables and record sessions alike. */
  options: string;
  logins: string[];
  nonRoot: boolean;
  /** A user of one of these domains may log in under the local part of their login name. */
  localpartDomains: string[];
}
