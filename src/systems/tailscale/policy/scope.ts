import { isRecord } from "../../../formats/data.js";
import { LIMITS } from "../../../limits.js";
import { type AddressSpan, type Addresses, parsePrefix } from "./addresses.js";
import type { Dialect } from "./dialect.js";
import type { Directory } from "./directory.js";
import type { Entry, Word } from "./entry.js";
import { type Posture, parseAssertion } from "./posture.js";
import { rangesOf, subtract } from "./ranges.js";
import { type Names, PEOPLE, type Selector, type SelectorKind, parseSelector } from "./selector.js";

type Definitions = "groups" | "tagOwners" | "hosts" | "ipsets" | "postures" | "defaultSrcPosture";

/** Where a selector stands, and the kinds that Tailscale takes there. */
export interface Place {
  name: string;
  kinds: readonly SelectorKind[];
  /** Kinds that Tailscale neither documents there nor is known to reject. They are read, with a warning. */
  doubtful?: readonly SelectorKind[];
  /** The kinds that Headscale takes there, if they differ from `kinds`. */
  headscale?: readonly SelectorKind[];
}

export const OWNERS: readonly SelectorKind[] = [...PEOPLE, "tag", "tagged"];
export const NETWORKS: readonly SelectorKind[] = ["address", "host", "ipset"];

const TAG_OWNER: Place = { name: "a tag owner", kinds: OWNERS, doubtful: ["any"], headscale: ["user", "group", "tag"] };
const GROUP_MEMBER: Place = { name: "a member of a group, which lists users only", kinds: ["user", "domain"] };
const IPSET_ITEM: Place = { name: "part of an IP set", kinds: [...NETWORKS, "internet"] };

/** The names that a policy defines, and a record of where they are used. */
export class Scope implements Names {
  readonly dialect: Dialect;
  readonly groups = new Map<string, string[]>();
  readonly tags = new Set<string>();
  readonly tagOwners = new Map<string, Selector[]>();
  readonly hosts = new Map<string, Addresses>();
  readonly ipsets = new Map<string, Addresses>();
  readonly definitions: Word[] = [];
  readonly uses: { selector: Selector; at: Entry }[] = [];
  readonly usedPostures = new Set<string>();
  private readonly postures = new Map<string, Posture>();
  private readonly defaultPostures: Posture[];
  private readonly defaultsAreUnclear: boolean;
  private readonly directory: Directory;
  /** The definitions of groups, hosts, IP sets and postures, by key. */
  private readonly definedAt = new Map<string, Entry>();
  // The message for an undefined name searches all names, and one mistake is often made many times.
  private readonly parsed = new Map<string, Selector | string>();

  constructor(section: (key: Definitions) => Entry, directory: Directory) {
    this.directory = directory;
    this.dialect = directory.dialect;
    const groups = this.define(section("groups"), "group:");
    const tags = this.define(section("tagOwners"), "tag:");
    for (const { text } of groups) this.groups.set(this.dialect.keyOf(text), []);
    for (const tag of tags) this.readTag(tag);
    for (const host of this.define(section("hosts"), "")) this.readHost(host);
    this.readIpsets(this.define(section("ipsets"), "ipset:"));
    for (const { text, at } of groups) {
      const members = this.selectAll(at.words(), GROUP_MEMBER).map(({ key }) => key);
      this.groups.set(this.dialect.keyOf(text), members);
    }
    for (const { text, at } of tags)
      this.tagOwners.set(this.dialect.keyOf(text), this.selectAll(at.words(), TAG_OWNER));
    for (const posture of this.define(section("postures"), "posture:")) this.readPosture(posture);
    this.defaultPostures = this.namedPostures(section("defaultSrcPosture"));
    this.defaultsAreUnclear = section("defaultSrcPosture").hasUnclearPart;
  }

  userKey(name: string): string {
    return this.directory.userKey(name);
  }

  /** Reports a name that is not defined, or that cannot stand in that place. */
  select({ text, at }: Word, place: Place): Selector | undefined {
    const selector = this.parsed.get(text) ?? parseSelector(text, this);
    this.parsed.set(text, selector);
    if (typeof selector === "string") return at.error(this.adviceOn(text, place) ?? selector);
    this.uses.push({ selector, at });
    const { headscale, legacy } = this.dialect;
    const kinds = (headscale && place.headscale) || place.kinds;
    if (!kinds.includes(selector.kind)) {
      if (headscale || !place.doubtful?.includes(selector.kind)) return at.error(`"${text}" cannot be ${place.name}.`);
      at.warn(`Tailscale may reject "${text}" as ${place.name}.`);
    }
    if (selector.kind === "user") this.checkUnique({ text, at });
    if (selector.kind !== "tag" && this.definedAt.get(selector.key)?.hasUnclearPart) {
      at.markUnclear();
      // The members that were read are in the group for certain. An unread item of an IP set may remove addresses.
      if (selector.kind !== "group") return undefined;
    }
    return legacy ? this.withOtherFamily(selector) : selector;
  }

  selectAll(words: readonly Word[], place: Place): Selector[] {
    const seen = new Set<string>();
    return words.flatMap((word) => {
      const selector = this.select(word, place);
      if (!selector) return [];
      if (seen.has(selector.key)) word.at.warn(`"${word.text}" is redundant: it is already in this list.`);
      seen.add(selector.key);
      return [selector];
    });
  }

  /** A rule's own postures replace the default ones. */
  posturesOf(srcPosture: Entry): Posture[] {
    const own = this.namedPostures(srcPosture);
    if (own.length > 0) return own;
    if (this.defaultsAreUnclear) srcPosture.markUnclear();
    return this.defaultPostures;
  }

  /** For a bare name, which a policy reads as a host, when a user or a device is probably meant. */
  private adviceOn(text: string, place: Place): string | undefined {
    if (!/^\p{L}[\p{L}\p{N}._-]*$/u.test(text)) return undefined;
    const { headscale } = this.dialect;
    const takes = (kind: SelectorKind): boolean => ((headscale && place.headscale) || place.kinds).includes(kind);
    const mustBeUser = takes("user") && !takes("host");
    const login = headscale
      ? (mustBeUser || this.directory.usersNamed(`${text}@`).length > 0) && `${text}@`
      : [...this.directory.users.keys()].find((key) => key.startsWith(`${text.toLowerCase()}@`));
    const asUser = takes("user") && login ? [`For the user, write ${login}`] : [];
    const [device] = takes("host") ? this.directory.devicesNamed(text) : [];
    const names = [device?.device?.addresses[0], ...(device?.device?.tags ?? [])].filter(Boolean);
    const asDevice =
      names.length > 0
        ? [`A device's name selects nothing: write ${names.join(" or ")}, or add the name to "hosts"`]
        : [];
    const advice = [...asUser, ...asDevice];
    if (advice.length === 0) return undefined;
    return `"${text}" ${mustBeUser ? "is not a user's name as a policy writes it" : 'is not defined in "hosts"'}. ${advice.join(". ")}.`;
  }

  private checkUnique({ text, at }: Word): void {
    const users = this.directory.usersNamed(text);
    if (users.length < 2) return;
    const names = users.map(({ loginName }) => loginName).join(", ");
    const message = `"${text}" fits several users (${names}), so it selects none of them. Use one of those names.`;
    // Headscale looks for such names only from 0.29, and not in these sections.
    if (this.dialect.legacy || /^(grants|nodeAttrs|(ssh)?tests)$/i.test(String(at.path[0]))) at.warn(message);
    else at.reject(message);
  }

  /** In Headscale 0.28, the address of a device stands for all of its addresses. */
  private withOtherFamily(selector: Selector): Selector {
    const [first] = selector.kind === "address" || selector.kind === "host" ? (selector.addresses ?? []) : [];
    const device = first && this.directory.deviceAt(first);
    return device ? { ...selector, addresses: rangesOf([first, ...device.spans]) } : selector;
  }

  private namedPostures(list: Entry): Posture[] {
    return list.words().flatMap(({ text, at }) => {
      this.usedPostures.add(this.dialect.keyOf(text));
      if (this.definedAt.get(this.dialect.keyOf(text))?.hasUnclearPart) at.markUnclear();
      return this.postures.get(this.dialect.keyOf(text)) ?? at.error(`"${text}" is not defined in "postures".`) ?? [];
    });
  }

  private define(section: Entry, prefix: string): Word[] {
    return section.named().filter((name) => {
      const valid = name.text.startsWith(prefix) && name.text.length > prefix.length;
      if (valid) this.definitions.push(name);
      else name.at.error(prefix ? `"${name.text}" must be "${prefix}" followed by a name.` : "A name cannot be empty.");
      if (valid) this.definedAt.set(this.dialect.keyOf(name.text), name.at);
      return valid;
    });
  }

  private readTag({ text, at }: Word): void {
    if (!this.dialect.legacy && !/^tag:[a-z]/i.test(text))
      at.reject(`"${text}" must start with a letter after "tag:".`);
    else if (!this.dialect.headscale && !/^tag:[a-z\d-]+$/i.test(text)) {
      at.reject(`"${text}" may hold only letters, digits and dashes after "tag:".`);
    }
    this.tags.add(this.dialect.keyOf(text));
  }

  private readHost({ text, at }: Word): void {
    if (text.includes("@")) at.reject(`The host name "${text}" cannot hold "@".`);
    const span = typeof at.value === "string" ? parsePrefix(at.text()) : undefined;
    if (!span) at.error(`The host "${text}" must be one address or CIDR, in quotes.`);
    this.hosts.set(this.dialect.keyOf(text), span ? [span] : []);
  }

  private readPosture({ text: name, at: body }: Word): void {
    // A posture is its list of conditions, or an object that holds the list beside settings that decide nothing.
    const list = isRecord(body.value) ? body.fields(["assertions"])("assertions") : body;
    const assertions = list.words().flatMap(({ text, at }) => {
      const advice = `"${text}" is not a posture condition; write one like "node:os IN ['linux', 'macos']".`;
      return parseAssertion(text) ?? at.error(advice) ?? [];
    });
    this.postures.set(this.dialect.keyOf(name), { name, assertions });
  }

  /** The items of a set apply in order, and a set may name one that is defined after it. */
  private readIpsets(sets: readonly Word[]): void {
    const unread = new Map(sets.map(({ text, at }) => [this.dialect.keyOf(text), at]));
    const read = (key: string, within: readonly string[]): void => {
      const list = unread.get(key);
      if (!list) return;
      unread.delete(key);
      const trail = [...within, key];
      let spans: AddressSpan[] = [];
      for (const { text, at } of list.words()) {
        const [, verb, target = text] = /^(add|remove)\s+(.*)$/s.exec(text) ?? [];
        if (trail.includes(this.dialect.keyOf(target))) at.error(`"${target}" would contain itself.`);
        else if (trail.length > LIMITS.nesting) at.error(`IP sets are nested more than ${LIMITS.nesting} deep.`);
        else {
          read(this.dialect.keyOf(target), trail);
          const item = this.select({ text: target, at }, IPSET_ITEM)?.addresses ?? [];
          if (verb === "remove") spans = [...subtract(rangesOf(spans), item)];
          else for (const span of item) spans.push(span);
        }
      }
      this.ipsets.set(key, rangesOf(spans));
    };
    for (const key of unread.keys()) read(key, []);
  }
}
