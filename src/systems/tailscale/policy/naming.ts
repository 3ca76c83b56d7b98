import { INTERNET, describeSpan } from "./addresses.js";
import { type Cohort, type Cohorts, partyOf } from "./cohorts.js";
import type { CompiledPolicy } from "./compile.js";
import type { Party } from "./directory.js";
import { shorten } from "./lint.js";
import { rangesOf, subtract } from "./ranges.js";
import type { Selector } from "./selector.js";
import type { Parties } from "./types.js";

const MOST_NAMES = 5;
const LONGEST_NAME = 80;

/** Puts the members of cohorts into words. */
export class Namer {
  private readonly cohorts: Cohorts;
  private readonly side: 0 | 1;
  private readonly policy: CompiledPolicy;
  private readonly holders = new Map<string, number>();

  constructor(cohorts: Cohorts, side: 0 | 1, policy: CompiledPolicy) {
    this.cohorts = cohorts;
    this.side = side;
    this.policy = policy;
  }

  /** `written` is what the rule says: its names are used wherever they fit whole. */
  name(chosen: readonly Cohort[], written: readonly Selector[]): Parties {
    const inside = new Set(chosen.map(({ index }) => index));
    const left = new Set(inside);
    const names: string[] = [];
    for (const selector of written) {
      const indexes = new Set(this.cohorts.bitsOf(this.side, selector).map((bit) => bit >> 1));
      const missing = [...indexes].filter((index) => !inside.has(index));
      if (![...indexes].some((index) => left.has(index)) || missing.length * 2 >= indexes.size) continue;
      const excepted = this.namesOf(missing);
      if (excepted.length >= MOST_NAMES && !this.isMost(missing, indexes.size)) continue;
      if (missing.length > 0 && excepted.length >= this.namesOf([...indexes].filter((index) => left.has(index))).length)
        continue;
      names.push(missing.length > 0 ? `${selector.text} except ${listSome(excepted)}` : selector.text);
      for (const index of indexes) left.delete(index);
    }
    names.push(...this.namesOf([...left]));
    const devices = chosen.reduce((sum, { sample, members }) => sum + (partyOf(sample).device ? members.length : 0), 0);
    const more = names.length - MOST_NAMES;
    const shown = names.slice(0, MOST_NAMES).map((name) => shorten(name, LONGEST_NAME * 2));
    return { names: shown, ...(more > 0 && { more }), devices };
  }

  private isMost(missing: readonly number[], size: number): boolean {
    return missing.length * 4 < size;
  }

  /** A tag or user where all of its devices are meant, else the devices themselves. */
  private namesOf(indexes: readonly number[]): string[] {
    const members = indexes.flatMap((index) => this.cohorts.all[index]?.members ?? []);
    const parties = members.map((member) => member[this.side] ?? partyOf(member));
    const devices = parties.filter(({ device }) => device);
    if (this.holders.size === 0) countLabels(this.policy.directory.devices, this.holders);
    const here = countLabels(devices, new Map());
    const isWhole = (label: string): boolean =>
      (here.get(label) ?? 0) > 1 && here.get(label) === this.holders.get(label);
    const named = devices.map((party) => labelsOf(party).find(isWhole) ?? describeDevice(party));
    const future = parties
      .filter(({ device, keys }) => !device && keys.length > 0)
      .map(({ name }) => `${name} (no known device)`);
    const addresses = rangesOf(parties.flatMap(({ keys, spans }) => (keys.length > 0 ? [] : spans)));
    const internet = subtract(INTERNET, addresses).length === 0;
    const subnets = (internet ? subtract(addresses, INTERNET) : addresses).map(describeSpan);
    return [...new Set(named), ...(internet ? ["autogroup:internet"] : []), ...subnets, ...future];
  }
}

function labelsOf({ user, keys }: Party): string[] {
  return user === undefined ? keys.filter((key) => key.startsWith("tag:")) : [user];
}

function describeDevice(party: Party): string {
  const labels = labelsOf(party);
  return labels.length > 0 ? `${party.name} (${labels.join(", ")})` : party.name;
}

function countLabels(parties: readonly Party[], counts: Map<string, number>): Map<string, number> {
  for (const party of parties) for (const label of labelsOf(party)) counts.set(label, (counts.get(label) ?? 0) + 1);
  return counts;
}

function listSome(names: readonly string[]): string {
  return names.length > 3 ? `${names.slice(0, 3).join(", ")} and ${names.length - 3} more` : names.join(", ");
}
