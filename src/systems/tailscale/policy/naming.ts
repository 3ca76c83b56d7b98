import { type Addresses, EVERY_ADDRESS, INTERNET, TAILNET_RANGES, describeSpan } from "./addresses.js";
import type { Cohorts } from "./cohorts.js";
import type { CompiledPolicy } from "./compile.js";
import type { Party } from "./directory.js";
import { type Side, partyOf } from "./members.js";
import { type Ranges, intersect, rangesOf, subtract } from "./ranges.js";
import type { Selector } from "./selector.js";
import { shorten } from "./shorten.js";
import type { Parties } from "./types.js";

const MOST_NAMES = 5;
const LONGEST_NAME = 160;
/** From here on, a list of exceptions reads better than a list of members, however long either is. */
const MANY_MEMBERS = 200;

/** Puts the members of cohorts into words. */
export class Namer {
  private readonly cohorts: Cohorts;
  private readonly side: Side;
  /** How many devices each user and tag has. */
  private readonly holders: Map<string, number>;

  constructor(cohorts: Cohorts, side: Side, policy: CompiledPolicy) {
    this.cohorts = cohorts;
    this.side = side;
    this.holders = countLabels(policy.directory.devices);
  }

  /** `written` is what the rule says: its names are used wherever they fit, whole or with exceptions. */
  name(chosen: Ranges<number>, written: readonly Selector[]): Parties {
    const { cohorts } = this;
    let left = chosen;
    const names: string[] = [];
    for (const selector of written) {
      const all = cohorts.fold(cohorts.setOf(this.side, [selector]));
      const [covered, missing] = [intersect(all, left), subtract(all, chosen)];
      if (cohorts.sizeOf(missing) >= cohorts.sizeOf(covered)) continue;
      const excepted = this.namesOf(missing);
      const isFew = cohorts.sizeOf(covered) < MANY_MEMBERS;
      if (isFew && excepted.length > 0 && excepted.length >= this.namesOf(covered).length) continue;
      names.push(excepted.length > 0 ? `${selector.text} except ${listSome(excepted)}` : selector.text);
      left = subtract(left, all);
    }
    const every = [...names, ...this.namesOf(left)];
    const devices = cohorts
      .within(chosen)
      .reduce((sum, { sample, members }) => sum + (partyOf(sample).device ? members.length : 0), 0);
    const more = every.length - MOST_NAMES;
    const shown = every.slice(0, MOST_NAMES).map((name) => shorten(name, LONGEST_NAME));
    return { names: shown, ...(more > 0 && { more }), devices };
  }

  /** A tag or user where all of its devices are meant, else the devices themselves. */
  private namesOf(set: Ranges<number>): string[] {
    const parties = this.cohorts
      .within(set)
      .flatMap(({ members }) => members.map((member) => member[this.side] ?? partyOf(member)));
    const devices = parties.filter(({ device }) => device);
    const here = countLabels(devices);
    const isWhole = (label: string): boolean =>
      (here.get(label) ?? 0) > 1 && here.get(label) === this.holders.get(label);
    const whole = new Set<string>();
    const single: string[] = [];
    for (const party of devices) {
      const label = labelsOf(party).find(isWhole);
      if (label) whole.add(label);
      else single.push(describeDevice(party));
    }
    const others = parties.filter(({ device }) => !device);
    const future = others.filter(({ keys }) => keys.length > 0).map(({ name }) => `${name} (no known device)`);
    const addresses = rangesOf(others.flatMap(({ keys, spans }) => (keys.length > 0 ? [] : spans)));
    return [...whole, ...single, ...describeAddresses(addresses), ...future];
  }
}

function describeAddresses(addresses: Addresses): string[] {
  if (subtract(INTERNET, addresses).length > 0) return addresses.map(describeSpan);
  const rest = subtract(addresses, INTERNET);
  const missing = subtract(subtract(subtract(EVERY_ADDRESS, TAILNET_RANGES), INTERNET), rest);
  if (missing.length >= rest.length) return ["autogroup:internet", ...rest.map(describeSpan)];
  const but = missing.length > 0 ? ` but ${listSome(missing.map(describeSpan))}` : "";
  return [`every address outside the tailnet${but}`];
}

function labelsOf({ user, keys }: Party): string[] {
  return user === undefined ? keys.filter((key) => key.startsWith("tag:")) : [user];
}

function describeDevice(party: Party): string {
  const labels = labelsOf(party);
  return labels.length > 0 ? `${party.name} (${labels.join(", ")})` : party.name;
}

function countLabels(parties: readonly Party[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const party of parties) for (const label of labelsOf(party)) counts.set(label, (counts.get(label) ?? 0) + 1);
  return counts;
}

function listSome(names: readonly string[]): string {
  return names.length > 3 ? `${names.slice(0, 3).join(", ")} and ${names.length - 3} more` : names.join(", ");
}
