import { EVERY_ADDRESS, TAILNET_RANGES } from "./addresses.js";
import type { CompiledPolicy } from "./compile.js";
import { type Party, addressParty, futureDevice } from "./directory.js";
import { contains, cutAt, subtract, union } from "./ranges.js";
import { routedOnlyIn } from "./routes.js";
import { type Selector, isSynced } from "./selector.js";

export type Sides<T> = readonly [before: T, after: T];
export type Side = 0 | 1;

/** A party on each side of a change. A device that joins or leaves is missing from one. */
export type Member = readonly [Party, Party | undefined] | readonly [undefined, Party];

export function partyOf(member: Member): Party {
  return member[0] === undefined ? member[1] : (member[1] ?? member[0]);
}

export function selectorsOf({ rules }: CompiledPolicy): Selector[] {
  return rules.flatMap(({ src, dst }) => [...src, ...dst]);
}

function deviceMembers([before, after]: Sides<CompiledPolicy>): Member[] {
  if (before.directory === after.directory) return before.directory.devices.map((party) => [party, party]);
  const members = new Map<string | undefined, Member>();
  for (const party of before.directory.devices) members.set(party.device?.id, [party, undefined]);
  for (const party of after.directory.devices) {
    const earlier = members.get(party.device?.id)?.[0];
    members.set(party.device?.id, earlier ? [earlier, party] : [undefined, party]);
  }
  return [...members.values()];
}

/** A rule for a user or tag that has no device today gives access all the same, to the first one that joins. */
function futureMembers(sides: Sides<CompiledPolicy>, devices: readonly Member[]): Member[] {
  const taken = new Set<string>();
  const take = (member: Member): void => member.forEach((party) => party?.keys.forEach((key) => taken.add(key)));
  devices.forEach(take);
  const named = sides.flatMap((side) =>
    selectorsOf(side).filter(
      (one) => !one.addresses && one.kind !== "self" && (one.kind !== "group" || isSynced(one, side.scope)),
    ),
  );
  const users = [
    ...sides.flatMap(({ directory, scope }) => [...directory.users.keys(), ...[...scope.groups.values()].flat()]),
    ...named.filter(({ kind }) => kind === "user").map(({ key }) => key),
  ];
  const members: Member[] = [];
  const add = (member: Member): void => {
    members.push(member);
    take(member);
  };
  for (const user of users) {
    if (!taken.has(user)) add([sides[0].directory.userParty(user), sides[1].directory.userParty(user)]);
  }
  for (const { key } of named) if (!taken.has(key)) add([futureDevice(key), futureDevice(key)]);
  return members;
}

/** What lies outside the tailnet, and those single addresses in it that a rule names though no known device has them. */
function addressMembers(sides: Sides<CompiledPolicy>, devices: readonly Member[], edges: readonly bigint[]): Member[] {
  const [lost, gained] = reroutedAddresses(sides);
  // A 4via6 route lies inside the tailnet's own range.
  const outside = union(subtract(EVERY_ADDRESS, TAILNET_RANGES), union(lost.subnet, gained.subnet));
  const vacant = new Map(
    cutAt(subtract(TAILNET_RANGES, outside), edges)
      .filter(([start, end]) => end - start === 1n)
      .map((span) => [span[0], span]),
  );
  for (const member of devices) for (const party of member) party?.spans.forEach((span) => vacant.delete(span[0]));
  return [...cutAt(outside, edges), ...vacant.values()].map((span) => {
    const party = addressParty(span);
    const marked = (elsewhere: typeof lost): Party => {
      const unrouted = (["subnet", "internet"] as const).find((sort) => contains(elsewhere[sort], span));
      return unrouted ? { ...party, unrouted } : party;
    };
    return [marked(gained), marked(lost)];
  });
}

/** For each side, the addresses that only it has a route to. */
export function reroutedAddresses([before, after]: Sides<CompiledPolicy>): Sides<ReturnType<typeof routedOnlyIn>> {
  return [routedOnlyIn(before.directory, after.directory), routedOnlyIn(after.directory, before.directory)];
}

/** Everything that can send or receive on either side. `edges` are where the addresses in rules start and end. */
export function membersOf(sides: Sides<CompiledPolicy>, edges: readonly bigint[]): Member[] {
  const devices = deviceMembers(sides);
  return [...devices, ...futureMembers(sides, devices), ...addressMembers(sides, devices, edges)];
}
