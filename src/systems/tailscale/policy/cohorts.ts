import { EVERY_ADDRESS, INTERNET, TAILNET_RANGES, isIpv6 } from "./addresses.js";
import type { CompiledPolicy } from "./compile.js";
import { type Party, addressParty, standIn } from "./directory.js";
import { hasPosture } from "./evaluate.js";
import { cutAt, edgesOf, rank, subtract } from "./ranges.js";
import { type Selector, isSynced } from "./selector.js";

export type Sides<T> = readonly [before: T, after: T];

/** A party on each side of a change. A device that joins or leaves is missing from one. */
export type Member = Sides<Party | undefined>;

/** Parties that no rule on either side can tell apart. */
export interface Cohort {
  index: number;
  members: Member[];
  /** Any one of the members. */
  sample: Member;
}

/** A set of cohorts, as the bits of a number: two for each cohort, its IPv4 and then its IPv6 addresses. */
export type CohortSet = bigint;

export function partyOf([before, after]: Member): Party {
  const party = after ?? before;
  if (!party) throw new RangeError("A member is on at least one side.");
  return party;
}

export function appendTo<K, V>(map: Map<K, V[]>, key: K, value: V): void {
  const list = map.get(key);
  if (list) list.push(value);
  else map.set(key, [value]);
}

function selectorsOf({ rules }: CompiledPolicy): Selector[] {
  return rules.flatMap(({ src, dst }) => [...src, ...dst]);
}

function deviceMembers([before, after]: Sides<CompiledPolicy>): Member[] {
  if (before.directory === after.directory) return before.directory.devices.map((party) => [party, party]);
  const members = new Map<string | undefined, Member>();
  for (const party of before.directory.devices) members.set(party.device?.id, [party, undefined]);
  for (const party of after.directory.devices)
    members.set(party.device?.id, [members.get(party.device?.id)?.[0], party]);
  return [...members.values()];
}

/** A rule for a user or tag that has no device today gives access all the same, to the first one that joins. */
function futureMembers(sides: Sides<CompiledPolicy>, devices: readonly Member[]): Member[] {
  const taken = new Set<string>();
  const take = (member: Member): void => member.forEach((party) => party?.keys.forEach((key) => taken.add(key)));
  devices.forEach(take);
  const selectors = sides.flatMap((side) =>
    selectorsOf(side).filter((one) => one.kind !== "group" || isSynced(one, side.scope)),
  );
  const users = sides.flatMap(({ directory, scope }) => [
    ...directory.users.keys(),
    ...[...scope.groups.values()].flat().filter((key) => !key.startsWith("user:")),
  ]);
  const members: Member[] = [];
  const add = (key: string, member: () => Member): void => {
    if (taken.has(key)) return;
    members.push(member());
    take(member());
  };
  const named = selectors.filter(({ addresses, kind }) => !addresses && kind !== "self");
  for (const user of [...users, ...named.filter(({ kind }) => kind === "user").map(({ key }) => key)]) {
    add(user, () => [sides[0].directory.userParty(user), sides[1].directory.userParty(user)]);
  }
  for (const { key } of named) add(key, () => [standIn(key), standIn(key)]);
  return members;
}

function setOf(bits: Iterable<number>): CohortSet {
  let set = 0n;
  for (const bit of bits) set |= 1n << BigInt(bit);
  return set;
}

/** Sorts everything that can send or receive into cohorts, so that a diff never walks pairs of devices. */
export class Cohorts {
  readonly all: Cohort[] = [];
  /** The IPv4 bit of every cohort. */
  readonly ipv4: CohortSet;
  private readonly sides: Sides<CompiledPolicy>;
  private readonly edges: bigint[];
  private readonly bitsByKey: Sides<Map<string, number[]>> = [new Map(), new Map()];
  /** For each side, the addresses of each cohort's sample. */
  private readonly places: Sides<{ start: bigint; end: bigint; bit: number }[]> = [[], []];
  private readonly known: Sides<Map<unknown, number[]>> = [new Map(), new Map()];

  constructor(sides: Sides<CompiledPolicy>) {
    this.sides = sides;
    this.edges = edgesOf([INTERNET, TAILNET_RANGES, ...sides.flatMap((side) => side.addressSets)]);
    const devices = deviceMembers(sides);
    const stretches = cutAt(subtract(EVERY_ADDRESS, TAILNET_RANGES), this.edges);
    const addresses = [...stretches, ...this.vacantAddresses(devices)].map(addressParty);
    this.sort([...devices, ...futureMembers(sides, devices), ...addresses.map((party): Member => [party, party])]);
    this.ipv4 = BigInt(`0b0${"01".repeat(this.all.length)}`);
  }

  /** The bits of the cohorts that a selector stands for on one side. */
  bitsOf(side: 0 | 1, { key, addresses }: Pick<Selector, "key" | "addresses">): readonly number[] {
    const byKey = this.bitsByKey[side].get(key) ?? [];
    if (!addresses) return byKey;
    let bits = this.known[side].get(addresses);
    if (!bits) {
      const inside = this.places[side].filter(({ start, end }) =>
        addresses.some(([low, high]) => low <= start && end <= high),
      );
      bits = [...new Set([...byKey, ...inside.map(({ bit }) => bit)])];
      this.known[side].set(addresses, bits);
    }
    return bits;
  }

  setOf(side: 0 | 1, selectors: readonly Pick<Selector, "key" | "addresses">[]): CohortSet {
    const bits = selectors.flatMap((selector) => this.bitsOf(side, selector));
    if (bits.length < 64) return setOf(bits);
    const bytes = Buffer.alloc((this.all.length >> 2) + 1);
    for (const bit of bits) {
      const at = bytes.length - 1 - (bit >> 3);
      bytes[at] = (bytes[at] ?? 0) | (1 << (bit & 7));
    }
    return BigInt(`0x${bytes.toString("hex")}`);
  }

  /** The same cohorts whatever the family: only IPv4 bits are set. */
  fold(set: CohortSet): CohortSet {
    return (set | (set >> 1n)) & this.ipv4;
  }

  within(set: CohortSet): Cohort[] {
    const digits = set.toString(4);
    const found: Cohort[] = [];
    for (let index = 0; index < digits.length; index++) {
      const cohort = digits[digits.length - 1 - index] === "0" ? undefined : this.all[index];
      if (cohort) found.push(cohort);
    }
    return found;
  }

  /** Single addresses of the tailnet that a rule names and no device has: a shared user's device may be there. */
  private vacantAddresses(devices: readonly Member[]): (readonly [bigint, bigint])[] {
    const singles = cutAt(TAILNET_RANGES, this.edges).filter(([start, end]) => end - start === 1n);
    if (singles.length === 0) return [];
    const used = new Set(
      devices.flatMap((member) =>
        member.flatMap((party) => party?.spans ?? []).map(([start]) => rank(this.edges, start)),
      ),
    );
    return singles.filter(([start]) => !used.has(rank(this.edges, start)));
  }

  private sort(members: readonly Member[]): void {
    const named = this.sides.map((side) => new Set(selectorsOf(side).map(({ key }) => key)));
    const personal = this.sides.some(
      ({ rules, ssh }) =>
        ssh.some(({ localpartDomains }) => localpartDomains.length > 0) ||
        rules.some(({ dst }) => dst.some(({ kind }) => kind === "self")),
    );
    const traits = (side: 0 | 1, party: Party | undefined): string => {
      if (!party) return "";
      const keys = this.sides[side]
        .keysOf(party)
        .filter((key) => named[side]?.has(key) || (personal && key === party.user));
      const places = party.spans.map(([start, end]) => (party.device ? rank(this.edges, start) : `${start}-${end}`));
      return `${keys.join("\n")} ${places.join()} ${hasPosture(party)}`;
    };
    const byTraits = new Map<string, Member[]>();
    for (const member of members) appendTo(byTraits, `${traits(0, member[0])}\0${traits(1, member[1])}`, member);
    for (const group of byTraits.values()) {
      const [sample] = group;
      if (sample) this.add({ index: this.all.length, members: group, sample });
    }
  }

  private add(cohort: Cohort): void {
    this.all.push(cohort);
    for (const side of [0, 1] as const) {
      const party = cohort.sample[side];
      if (!party) continue;
      const keys = new Set(this.sides[side].keysOf(party));
      for (const span of party.spans) {
        const bit = cohort.index * 2 + Number(isIpv6(span));
        this.places[side].push({ start: span[0], end: span[1], bit });
        for (const key of keys) appendTo(this.bitsByKey[side], key, bit);
      }
    }
  }
}
