import { sameData } from "../../../formats/data.js";
import type { CompiledPolicy } from "./compile.js";
import { type Party, futureDevice } from "./directory.js";
import { Matcher } from "./matching.js";
import type { Sides } from "./members.js";
import { partiesOf } from "./parties.js";
import { contains } from "./ranges.js";
import type { Selector } from "./selector.js";
import type { Permission } from "./settings.js";

/** A group is its members, so that one who joins it is seen to gain what it may do. */
function partiesFor(policy: CompiledPolicy, selector: Selector): Party[] {
  const { kind, key, addresses } = selector;
  if (kind === "any") return [{ ...futureDevice(key), name: "every device", keys: [key] }];
  if (addresses) return partiesOf(policy, selector);
  return (policy.scope.groups.get(key) ?? [key]).map((each) =>
    /^[^:]+@/.test(each) ? policy.directory.userParty(each) : futureDevice(each),
  );
}

function holdsIn(policy: CompiledPolicy, holders: readonly Selector[]): (party: Party) => boolean {
  const matcher = new Matcher(policy, [holders]);
  return (party) => party.spans.some((span) => matcher.match(party, span).some(([, truth]) => truth === true));
}

function includes(wide: Permission, narrow: Permission): boolean {
  return wide.route && narrow.route ? contains([wide.route], narrow.route) : wide.what === narrow.what;
}

/** The devices whose tags or owner's role differ between the sides. */
function changedDevices([before, after]: Sides<CompiledPolicy>): Sides<Party>[] {
  if (before.directory === after.directory) return [];
  const earlier = new Map(before.directory.devices.map((party) => [party.device?.id, party]));
  return after.directory.devices.flatMap((party) => {
    const old = earlier.get(party.device?.id);
    return old && !sameData(old.keys, party.keys) ? [[old, party] as const] : [];
  });
}

/** Who may newly assign a tag, have a route approved, or use Funnel or Taildrive, as sentences. */
export function gainedPermissions(sides: Sides<CompiledPolicy>): string[] {
  const [before, after] = sides;
  const devices = changedDevices(sides);
  const sentences = after.permissions.flatMap((permission) => {
    const { what, holders } = permission;
    if (holders.length === 0) return [];
    const earlier = before.permissions.filter((old) => includes(old, permission)).flatMap((old) => old.holders);
    const [held, holds] = [holdsIn(before, earlier), holdsIn(after, holders)];
    const named = holders.flatMap((holder) => {
      const parties = partiesFor(after, holder);
      const fresh = parties.filter((party) => !held(party));
      return fresh.length > 1 && fresh.length === parties.length ? [holder.text] : fresh.map(({ name }) => name);
    });
    const moved = devices.filter(([old, next]) => holds(next) && !held(old)).map(([, { name }]) => name);
    return [...named, ...moved].map((name) => `${name} may ${what}`);
  });
  return [...new Set(sentences)];
}
