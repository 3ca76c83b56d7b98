import { appendTo } from "../../../formats/maps.js";
import { type AddressSpan, TAILNET_RANGES } from "./addresses.js";
import type { CompiledPolicy } from "./compile.js";
import type { Party } from "./directory.js";
import { contains, overlaps } from "./ranges.js";
import type { SshRule } from "./rule.js";
import { type Selector, isSynced } from "./selector.js";

/** Yes, no, or the fact that it depends on. */
export type Truth = boolean | string;

/** Postures are asked of the tailnet's own devices only, not of shared ones or of hosts behind a subnet router. */
export function hasPosture({ keys }: Party): boolean {
  return keys.includes("*") && !keys.includes("autogroup:shared");
}

export function localpartOf({ localpartDomains }: SshRule, { email = "" }: Party): string | undefined {
  const inDomain = localpartDomains.some((domain) => email.toLowerCase().endsWith(`@${domain.toLowerCase()}`));
  return inDomain ? email.slice(0, email.lastIndexOf("@")) : undefined;
}

export function allowsLogin(rule: SshRule, src: Party, login: string): boolean {
  if (login === "") return false;
  return rule.logins.includes(login) || (rule.nonRoot && login !== "root") || localpartOf(rule, src) === login;
}

export function both(a: Truth, b: Truth): Truth {
  return a === false || b === true ? a : b;
}

function doubtAbout(policy: CompiledPolicy, selector: Selector, party: Party): Truth {
  if (selector.kind === "external") return party.device?.sharedIn === true && `who is in ${selector.text}`;
  if (!party.keys.includes("autogroup:member")) return false;
  if (isSynced(selector, policy.scope)) return `who is in the synced group ${selector.text}`;
  const roleIsKnown = party.user === undefined || policy.directory.users.get(party.user)?.role !== undefined;
  return selector.kind === "role" && !roleIsKnown && `the role of ${party.user}`;
}

/** A Service has tags and addresses of its own, which are not read. */
function doubtAboutService({ kind, text, addresses = [] }: Selector, party: Party): Truth {
  if (party.keys.length === 0) return kind === "service" && `whether ${party.name} is an address of ${text}`;
  const mayFit = kind === "tag" || kind === "tagged" || overlaps(addresses, TAILNET_RANGES);
  return mayFit && `the tags and addresses of ${party.name}`;
}

/** A Service, or an address in the tailnet that no known device has. */
function mayBeService({ device, keys }: Party, span: AddressSpan): boolean {
  if (device) return false;
  return keys.length === 0 ? contains(TAILNET_RANGES, span) : keys.some((key) => key.startsWith("svc:"));
}

/** Finds which of some lists of selectors stand for a party, without going through all of them. */
export class Matcher {
  private readonly policy: CompiledPolicy;
  private readonly lists: readonly (readonly Selector[])[];
  private readonly byKey = new Map<string, number[]>();
  private readonly byAddress: [number, Selector][] = [];
  private readonly doubtful: [number, Selector][] = [];

  constructor(policy: CompiledPolicy, lists: readonly (readonly Selector[])[]) {
    this.policy = policy;
    this.lists = lists;
    for (const [index, list] of lists.entries()) {
      for (const selector of list) {
        appendTo(this.byKey, selector.key, index);
        if (selector.addresses) this.byAddress.push([index, selector]);
        const mayBeUnknown = selector.kind === "role" || selector.kind === "external";
        if (mayBeUnknown || isSynced(selector, policy.scope)) this.doubtful.push([index, selector]);
      }
    }
  }

  /** The lists that name the party at one of its addresses, or might, in order. */
  match(party: Party, span: AddressSpan): [index: number, truth: Truth][] {
    const found = new Map<number, Truth>();
    for (const [index, selector] of this.doubtful) {
      const doubt = doubtAbout(this.policy, selector, party);
      if (doubt) found.set(index, doubt);
    }
    for (const [index, list] of mayBeService(party, span) ? this.lists.entries() : []) {
      const doubt = list.map((selector) => doubtAboutService(selector, party)).find(Boolean);
      if (doubt) found.set(index, doubt);
    }
    for (const key of this.policy.keysOf(party)) for (const index of this.byKey.get(key) ?? []) found.set(index, true);
    for (const [index, { addresses = [] }] of this.byAddress) if (contains(addresses, span)) found.set(index, true);
    return [...found].toSorted((a, b) => a[0] - b[0]);
  }
}
