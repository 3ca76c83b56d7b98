import type { ParsedDocument } from "../../../formats/format.js";
import type { Dialect } from "./dialect.js";
import type { HeadscaleNames } from "./headscale-users.js";

/** A parsed policy file. For plain data, pass `{ data, lineOf: () => 1 }`. */
export type Policy = ParsedDocument;

export interface TailnetUser extends HeadscaleNames {
  /** No other user has it. */
  loginName: string;
  /** As in the API: `owner`, `admin`, `network-admin`, `it-admin`, `billing-admin`, `auditor` or `member`. */
  role?: string | undefined;
  /** `member` (the default), or `shared` for someone who accepted a share. */
  type?: string | undefined;
}

export interface TailnetDevice {
  /** What makes a device the same one on both sides of a diff. */
  id: string;
  /** The MagicDNS name, or just its first label. */
  name: string;
  addresses: readonly string[];
  /** The owner's login name. It does not count while the device has tags. */
  user?: string | undefined;
  tags?: readonly string[] | undefined;
  /** Routes that are both advertised and approved. An exit node has `0.0.0.0/0` and `::/0`. */
  routes?: readonly string[] | undefined;
  /** Routes that are advertised, and wait for approval. */
  pendingRoutes?: readonly string[] | undefined;
  /** The API's `isExternal`. */
  sharedIn?: boolean | undefined;
}

export interface Tailnet {
  /** May be empty when the users cannot be read: whatever depends on a role is then unknown. */
  users: readonly TailnetUser[];
  devices: readonly TailnetDevice[];
  /** Tailscale's by default. */
  dialect?: Dialect | undefined;
}

/** One side of a diff. A policy write changes `policy`; a change of tags, routes or roles changes `tailnet`. */
export interface AccessState {
  policy: Policy;
  tailnet: Tailnet;
}

export type PostureAttributes = Readonly<Record<string, string | number | boolean>>;

interface Question {
  /** An address, CIDR, device name or id, user, `tag:`, `group:`, `ipset:`, `autogroup:` or host of the policy. */
  src: string;
  /** The same, or a `svc:`. */
  dst: string;
  /** The source's posture attributes, all of them. Without these, a rule with a posture answers unknown. */
  srcPostureAttrs?: PostureAttributes | undefined;
}

export interface AccessCheck extends Question {
  /** Needed for TCP, UDP and SCTP. */
  port?: number | undefined;
  /** A name or an IANA number; TCP by default. */
  proto?: string | number | undefined;
}

export interface SshCheck extends Question {
  /** The account on the destination, such as `root`. */
  user: string;
}

interface Answer {
  /** The rule that decides, such as `grants[2]`. For unknown, the rule that might. */
  rule?: string;
  line?: number;
  /** Why the answer is not a plain yes, or what else the connection needs. */
  reason?: string;
}

export interface AccessResult extends Answer {
  /** `partial`: `src` or `dst` stands for several devices, and only some pairs are allowed. */
  allowed: boolean | "unknown" | "partial";
  /** The tags of the routers that the traffic must pass. */
  via?: string[];
}

export interface SshResult extends Answer {
  /** What the `ssh` section says. */
  action: "accept" | "check" | "deny" | "unknown" | "partial";
  /** Whether a login can succeed: it also needs network access to TCP port 22. */
  allowed: AccessResult["allowed"];
  checkPeriod?: string;
}

export interface Finding {
  line: number;
  /** Such as `acls[3].dst[0]`. */
  path: string;
  message: string;
}

export interface LintResult {
  valid: boolean;
  /** What the server would reject, in the order of the file. */
  errors: Finding[];
  warnings: Finding[];
  /** Present when a list was cut at the limit: how many there are in all. */
  totalErrors?: number;
  totalWarnings?: number;
}

/** One end of a change, in the widest names that fit it exactly: a group or tag before users and devices. */
export interface Parties {
  names: string[];
  /** How many more names there are. */
  more?: number;
  /** Subnets, and users or tags that have no device yet, are named but not counted. */
  devices: number;
}

export interface AccessChange {
  kind: "network" | "ssh" | "app";
  src: Parties;
  dst: Parties;
  /** Such as `tcp:22,443`, `ssh as root (check)` or the name of an app capability. */
  access: string;
  /** The rule that gives the access: in the new policy for a gain, in the old one for a loss. */
  rule: string;
  line: number;
  /** A condition or limit, such as a posture that cannot be evaluated offline. */
  note?: string;
}

export interface AccessChanges {
  /** The largest groups, up to the limit. */
  items: AccessChange[];
  /** All groups, shown or not. */
  total: number;
  /** Distinct source and destination pairs in all groups. */
  pairs: number;
}

export interface AccessDiff {
  summary: string;
  /** Whether anyone gains, or may gain, any access or permission. */
  widens: boolean;
  gained: AccessChanges;
  lost: AccessChanges;
  /** What `tagOwners`, `autoApprovers` and `nodeAttrs` newly permit, up to the limit. */
  permissions?: { items: string[]; total: number };
  /** The subnet routes and exit nodes that start or stop carrying traffic, as `10.0.0.0/24 via router`, up to the limit. */
  routes?: { approved: string[]; withdrawn: string[] };
  /** Set when only one of the two policies lets every device reach everything. */
  allowAll?: "ends" | "begins";
  /** The new policy has errors, or one of the two has entries that are not understood. More may change than is shown. */
  incomplete?: true;
  /** What the comparison could not take into account. */
  notes?: string[];
}

/** The SSH or HTTP connection that the caller came in on. Addresses outside the tailnet are harmless. */
export interface CallerPath {
  /** The caller's address, as in `SSH_CONNECTION`. */
  address: string;
  /** This host's addresses; just the one that was connected to, when that is known. */
  hostAddresses: readonly string[];
  /** SSH by default. */
  protocol?: "SSH" | "HTTP" | undefined;
  /** 22 by default. */
  port?: number | undefined;
  /** The account logged in to. Without it, a Tailscale SSH rule for any account counts as a way in. */
  user?: string | undefined;
}
