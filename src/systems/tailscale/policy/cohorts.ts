import { appendTo, cached } from "../../../formats/maps.js";
import { type Addresses, EVERY_ADDRESS, INTERNET, TAILNET_RANGES, isIpv6 } from "./addresses.js";
import type { CompiledPolicy } from "./compile.js";
import type { Party } from "./directory.js";
import { hasPosture } from "./matching.js";
import { type Member, type Side, type Sides, membersOf, partyOf, reroutedAddresses, selectorsOf } from "./members.js";
import { type Ranges, type Span, edgesOf, intersect, rangesOf, rank, subtract, union } from "./ranges.js";
import type { Selector } from "./selector.js";

/** Parties that no rule on either side can tell apart. */
export interface Cohort {
  index: number;
  members: Member[];
  /** Any one of the members. */
  sample: Member;
}

/**
 * A set of cohorts by address family. A cohort's IPv4 slot is its index, and the IPv6 slots follow all of those.
 * Like cohorts lie side by side, so that a tag, "everything" and "everything but" are each a few spans.
 */
export type CohortSet = Ranges<number>;

export type Family = "IPv4" | "IPv6";

/** Which slots each key, owner and address has on one side. */
interface Slots {
  byKey: Map<string, Span<number>[]>;
  byOwner: Map<string, Span<number>[]>;
  /** By the stretch between two edges that the address is in. */
  byStretch: Map<number, Span<number>[]>;
  /** Those of devices to come, which may get any address of the tailnet. */
  anywhere: { addresses: Span<bigint>; slot: Span<number> }[];
  /** Those of addresses that only the other side has a route to. */
  unrouted: Span<number>[];
  sets: Map<string | Addresses, CohortSet>;
}

function noSlots(): Slots {
  return { byKey: new Map(), byOwner: new Map(), byStretch: new Map(), anywhere: [], unrouted: [], sets: new Map() };
}

/** A number for each stretch between two edges, equal for stretches that lie in the same sets. */
function kindsOfStretch(sets: readonly Addresses[], edges: readonly bigint[]): number[] {
  const kinds = Array.from({ length: edges.length + 1 }, () => 0);
  let count = 0;
  for (const set of sets) {
    const refined = new Map<number | undefined, number>();
    for (const [start, end] of set) {
      const last = rank(edges, end);
      for (let at = rank(edges, start); at < last; at++) kinds[at] = cached(refined, kinds[at], () => ++count);
    }
  }
  return kinds;
}

function sortIntoCohorts(sides: Sides<CompiledPolicy>, sets: readonly Addresses[], edges: readonly bigint[]): Cohort[] {
  const kinds = kindsOfStretch(sets, edges);
  const named = sides.map((side) => new Set(selectorsOf(side).map(({ key }) => key)));
  const personal = sides.some(
    ({ rules, ssh }) =>
      ssh.some(({ localpartDomains }) => localpartDomains.length > 0) ||
      rules.some(({ dst }) => dst.some(({ kind }) => kind === "self")),
  );
  // The devices of one user share their list of keys.
  const identities = sides.map(() => new Map<readonly string[], string>());
  const identityOf = (side: Side, party: Party | undefined): string => {
    if (!party) return "-";
    return cached(identities[side] ?? new Map(), party.keys, () => {
      const keys = sides[side].keysOf(party).filter((key) => named[side]?.has(key));
      return `${hasPosture(party)}\n${keys.join("\n")}\n${personal && party.user}`;
    });
  };
  const placeOf = (party: Party | undefined): string =>
    party?.spans.map((span) => (party.device ? kinds[rank(edges, span[0])] : `${span[0]}-${span[1]}`)).join() ?? "";
  const groups = new Map<string, { order: string; members: Member[]; sample: Member }>();
  for (const member of membersOf(sides, edges)) {
    const [before, after] = member;
    const order = `${identityOf(1, after)}\0${identityOf(0, before)}`;
    const key = `${order}\0${placeOf(after)}\0${before === after ? "" : placeOf(before)}`;
    cached(groups, key, () => ({ order, members: [], sample: member })).members.push(member);
  }
  return [...groups.values()]
    .toSorted((a, b) => (a.order < b.order ? -1 : Number(a.order > b.order)))
    .map(({ members, sample }, index) => ({ index, members, sample }));
}

/** Sorts everything that can send or receive into cohorts, so that a diff never walks pairs of devices. */
export class Cohorts {
  readonly all: readonly Cohort[];
  private readonly edges: readonly bigint[];
  private readonly slots: Sides<Slots> = [noSlots(), noSlots()];
  /** How many members come before each cohort. */
  private readonly offsets = [0];
  private readonly families: Record<Family, Ranges<number>>;
  private readonly dualStack: Ranges<number>;

  constructor(sides: Sides<CompiledPolicy>) {
    // The two halves of every address keep the families apart.
    const sets = [
      INTERNET,
      ...EVERY_ADDRESS.map((half) => [half]),
      TAILNET_RANGES,
      ...sides.flatMap((side) => side.addressSets),
      ...reroutedAddresses(sides).flatMap(({ subnet, internet }) => [subnet, internet]),
    ];
    this.edges = edgesOf(sets);
    this.all = sortIntoCohorts(sides, sets, this.edges);
    for (const cohort of this.all) {
      this.offsets.push((this.offsets[cohort.index] ?? 0) + cohort.members.length);
      for (const side of [0, 1] as const) this.place(cohort, side, sides[side]);
    }
    const indexesWith = (ipv6: boolean): Ranges<number> =>
      rangesOf(
        this.all
          .filter(({ sample }) => partyOf(sample).spans.some((span) => isIpv6(span) === ipv6))
          .map(({ index }) => [index, index + 1]),
      );
    this.families = { IPv4: indexesWith(false), IPv6: indexesWith(true) };
    this.dualStack = intersect(this.families.IPv4, this.families.IPv6);
  }

  /** What the selectors stand for on one side. */
  setOf(side: Side, selectors: readonly Selector[]): CohortSet {
    const { sets, byKey } = this.slots[side];
    return selectors.reduce<CohortSet>((set, { key, addresses }) => {
      const named = cached(sets, key, () => rangesOf(byKey.get(key) ?? []));
      return union(
        set,
        addresses
          ? union(
              named,
              cached(sets, addresses, () => this.setAt(side, addresses)),
            )
          : named,
      );
    }, []);
  }

  /** What the selectors stand for as destinations: without a route, a rule gives no access to an address. */
  reachable(side: Side, selectors: readonly Selector[]): CohortSet {
    const { sets, unrouted } = this.slots[side];
    const named = this.setOf(side, selectors);
    return unrouted.length > 0
      ? subtract(
          named,
          cached(sets, "", () => rangesOf(unrouted)),
        )
      : named;
  }

  ownedBy(side: Side, user: string): CohortSet {
    return rangesOf(this.slots[side].byOwner.get(user) ?? []);
  }

  only(family: Family, set: CohortSet): CohortSet {
    const { length } = this.all;
    return intersect(set, [family === "IPv4" ? [0, length] : [length, length * 2]]);
  }

  /** The indexes of the cohorts that are in the set with either family. */
  fold(set: CohortSet): Ranges<number> {
    return union(this.only("IPv4", set), this.ipv6Indexes(set));
  }

  /** Folds the set, and sets apart the devices that have both families but are in it with only one. */
  byFamily(set: CohortSet): [Family | undefined, Ranges<number>][] {
    const [ipv4, ipv6] = [this.only("IPv4", set), this.ipv6Indexes(set)];
    const [justIpv4, justIpv6] = [subtract(ipv4, ipv6), subtract(ipv6, ipv4)];
    if (justIpv4.length + justIpv6.length === 0) return [[undefined, ipv4]];
    const [halfIpv4, halfIpv6] = [intersect(justIpv4, this.dualStack), intersect(justIpv6, this.dualStack)];
    const shares: [Family | undefined, Ranges<number>][] = [
      [undefined, union(subtract(ipv4, halfIpv4), subtract(justIpv6, halfIpv6))],
      ["IPv4", halfIpv4],
      ["IPv6", halfIpv6],
    ];
    return shares.filter((share) => share[1].length > 0);
  }

  /** Those of a folded set that have an address of the family. */
  having(family: Family, folded: Ranges<number>): Ranges<number> {
    return intersect(folded, this.families[family]);
  }

  /** The number of members in a folded set. */
  sizeOf(folded: Ranges<number>): number {
    return folded.reduce((sum, span) => sum + (this.offsets[span[1]] ?? 0) - (this.offsets[span[0]] ?? 0), 0);
  }

  within(set: CohortSet): Cohort[] {
    return this.fold(set).flatMap(([start, end]) => this.all.slice(start, end));
  }

  private ipv6Indexes(set: CohortSet): Ranges<number> {
    const { length } = this.all;
    return this.only("IPv6", set).map((span) => [span[0] - length, span[1] - length]);
  }

  private setAt(side: Side, addresses: Addresses): CohortSet {
    const { byStretch, anywhere } = this.slots[side];
    const slots: Span<number>[][] = [];
    for (const [start, end] of addresses) {
      const last = rank(this.edges, end);
      for (let stretch = rank(this.edges, start); stretch < last; stretch++) slots.push(byStretch.get(stretch) ?? []);
      const wide = TAILNET_RANGES.some((range) => start <= range[0] && range[1] <= end) ? anywhere : [];
      slots.push(wide.filter((one) => start <= one.addresses[0] && one.addresses[1] <= end).map(({ slot }) => slot));
    }
    return rangesOf(slots.flat());
  }

  private place({ index, sample }: Cohort, side: Side, policy: CompiledPolicy): void {
    const party = sample[side];
    if (!party) return;
    const { byKey, byOwner, byStretch, anywhere, unrouted } = this.slots[side];
    const keys = policy.keysOf(party);
    for (const addresses of party.spans) {
      const start = isIpv6(addresses) ? index + this.all.length : index;
      const slot = [start, start + 1] as const;
      for (const key of keys) appendTo(byKey, key, slot);
      if (party.user !== undefined) appendTo(byOwner, party.user, slot);
      if (party.unrouted) unrouted.push(slot);
      if (party.spans === TAILNET_RANGES) anywhere.push({ addresses, slot });
      else appendTo(byStretch, rank(this.edges, addresses[0]), slot);
    }
  }
}
