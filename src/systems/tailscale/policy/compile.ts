import { describePath } from "../../../formats/data.js";
import { appendTo, cached } from "../../../formats/maps.js";
import type { Addresses } from "./addresses.js";
import { Directory, type Party } from "./directory.js";
import { Entry, type Report } from "./entry.js";
import { allowAll, readAcl, readGrant } from "./network-rules.js";
import type { AppRule, NetworkRule, Rule, SshRule } from "./rule.js";
import { Scope } from "./scope.js";
import { type Permission, SHARED_SETTINGS, TAILSCALE_SETTINGS, readSettings } from "./settings.js";
import { readSshRule } from "./ssh-rules.js";
import { ANY_PACKET } from "./traffic.js";
import type { AccessState, Policy } from "./types.js";
import { widestEnds } from "./unclear.js";

const SHARED_SECTIONS = [
  "groups",
  "tagOwners",
  "hosts",
  "acls",
  "grants",
  "ssh",
  "tests",
  "sshTests",
  ...SHARED_SETTINGS,
] as const;
const TAILSCALE_SECTIONS = ["ipsets", "postures", "defaultSrcPosture", ...TAILSCALE_SETTINGS] as const;

type Section = (typeof SHARED_SECTIONS | typeof TAILSCALE_SECTIONS)[number];

/** A section of rules that is no list, or that the server lacks, may allow anything or nothing. */
function networkRulesIn(section: Entry, rules: NetworkRule[]): NetworkRule[] {
  if (!section.isUnclear) return rules;
  return [{ ...widestEnds({ at: section, src: [], dst: [] }, { src: true, dst: true }), traffic: ANY_PACKET }];
}

function isWritten({ unclear }: Rule): boolean {
  return unclear !== "extent";
}

/** A policy, read against the users and devices of one tailnet. */
export class CompiledPolicy {
  readonly report: Report;
  readonly root: Entry;
  readonly section: (key: Section) => Entry;
  readonly directory: Directory;
  readonly scope: Scope;
  readonly network: NetworkRule[];
  readonly apps: AppRule[];
  /** In the order of evaluation: Tailscale puts every check rule first. */
  readonly ssh: SshRule[];
  /** `network` and `ssh`, and also the most that each entry which is not understood could allow. */
  readonly possibleNetwork: NetworkRule[];
  readonly possibleSsh: SshRule[];
  readonly permissions: Permission[];
  private readonly policy: Policy;
  private readonly devicesByKey = new Map<string, Party[]>();
  private readonly groupsByMember = new Map<string, string[]>();
  private readonly withGroups = new Map<readonly string[], readonly string[]>();

  constructor(policy: Policy, directory: Directory) {
    this.report = { dialect: directory.dialect, errors: [], warnings: [] };
    this.root = new Entry(policy.data, [], this.report);
    this.policy = policy;
    this.directory = directory;
    this.section = this.root.fields<Section>(SHARED_SECTIONS, TAILSCALE_SECTIONS);
    this.scope = new Scope(this.section, directory);
    const [acls, grants] = [this.section("acls"), this.section("grants")];
    const granted = grants.items().map((item) => readGrant(item, this.scope, directory));
    const written = [
      ...networkRulesIn(
        acls,
        acls.items().flatMap((item) => readAcl(item, this.scope, directory)),
      ),
      ...networkRulesIn(
        grants,
        granted.flatMap(({ network }) => network),
      ),
    ];
    this.possibleNetwork = acls.present || grants.present ? written : [allowAll(this.root, directory)];
    this.network = this.possibleNetwork.filter(isWritten);
    this.apps = granted.flatMap(({ apps }) => apps);
    this.possibleSsh = this.section("ssh")
      .items()
      .flatMap((item) => readSshRule(item, this.scope))
      .toSorted((a, b) => Number(b.action === "check") - Number(a.action === "check"));
    this.ssh = this.possibleSsh.filter(isWritten);
    this.permissions = readSettings(this.section, this.scope);
    for (const [group, members] of this.scope.groups) {
      for (const member of members) appendTo(this.groupsByMember, member, group);
    }
  }

  get rules(): Rule[] {
    return [...this.network, ...this.apps, ...this.ssh];
  }

  /** The rules that are not wholly understood. */
  get unclearRules(): Rule[] {
    return [...this.possibleNetwork, ...this.apps, ...this.possibleSsh].filter(({ unclear }) => unclear);
  }

  /** Every set of addresses that a rule names. */
  get addressSets(): Addresses[] {
    const sets = [...this.rules, ...this.unclearRules].flatMap(({ src, dst }) =>
      [...src, ...dst].map(({ addresses }) => addresses),
    );
    return [...new Set(sets)].filter((set) => set !== undefined);
  }

  /** The keys of all selectors that stand for a party by its identity. */
  keysOf({ keys }: Party): readonly string[] {
    if (!keys.some((key) => this.groupsByMember.has(key))) return keys;
    // The devices of one user share their list of keys.
    return cached(this.withGroups, keys, () => keys.concat(...keys.map((key) => this.groupsByMember.get(key) ?? [])));
  }

  /** The devices that a key stands for. */
  devicesWith(key: string): readonly Party[] {
    if (this.devicesByKey.size === 0) {
      for (const party of this.directory.devices) {
        for (const each of new Set(this.keysOf(party))) appendTo(this.devicesByKey, each, party);
      }
    }
    return this.devicesByKey.get(key) ?? [];
  }

  cite({ at }: Pick<Rule, "at">): { rule: string; line: number } {
    return { rule: describePath(at.path) || "default (no acls or grants)", line: this.policy.lineOf(at.path) };
  }
}

export function compile({ policy, tailnet }: AccessState): CompiledPolicy {
  return new CompiledPolicy(policy, new Directory(tailnet));
}

export function compileBoth(before: AccessState, after: AccessState): [CompiledPolicy, CompiledPolicy] {
  const first = compile(before);
  const directory = before.tailnet === after.tailnet ? first.directory : new Directory(after.tailnet);
  return [first, new CompiledPolicy(after.policy, directory)];
}
