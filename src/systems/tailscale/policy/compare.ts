import { type Cohort, type CohortSet, type Cohorts, type Sides, appendTo, partyOf } from "./cohorts.js";
import type { CompiledPolicy } from "./compile.js";
import type { Party } from "./directory.js";
import { hasPosture } from "./evaluate.js";
import { type Layer, type LayerRule, type Rights, createLayers } from "./layers.js";
import { type Posture, describePostures, implies } from "./posture.js";
import { intersect, overlaps, subtract } from "./ranges.js";

/** The same rights for every source towards every destination, given by one rule and not on the other side. */
export interface Group {
  kind: Layer["kind"];
  origin: LayerRule;
  src: Cohort[];
  dst: CohortSet;
  /** Each source reaches only those of the destinations that have the same owner. */
  own: boolean;
  access: string;
  /** The rights of the first source; those of the others differ at most in the account named after the user. */
  rights: Rights;
  note: string;
  pairs: number;
}

export interface Excess {
  groups: Group[];
  pairs: number;
}

/** What one rule gives the sources of one cohort. */
interface Piece {
  origin: LayerRule;
  dst: CohortSet;
  rights: Rights;
  postures: readonly Posture[];
  own: boolean;
  note: string;
}

interface PlacedRule {
  origin: LayerRule;
  dst: CohortSet;
  self: boolean;
}

/** The rules of one layer on one side, by the cohorts that they name as sources. */
class RuleIndex {
  private readonly byBit = new Map<number, PlacedRule[]>();
  private readonly cohorts: Cohorts;
  private readonly side: 0 | 1;

  constructor(rules: readonly LayerRule[], cohorts: Cohorts, side: 0 | 1) {
    this.cohorts = cohorts;
    this.side = side;
    for (const origin of rules) {
      const dst = cohorts.setOf(side, origin.rule.dst);
      const placed = { origin, dst, self: origin.rule.dst.some(({ kind }) => kind === "self") };
      for (const bit of new Set(origin.rule.src.flatMap((selector) => cohorts.bitsOf(side, selector)))) {
        appendTo(this.byBit, bit, placed);
      }
    }
  }

  piecesOf({ index, sample }: Cohort): Piece[] {
    const party = sample[this.side];
    if (!party) return [];
    const [ipv4 = [], ipv6 = []] = [this.byBit.get(index * 2), this.byBit.get(index * 2 + 1)];
    const [overIpv4, overIpv6] = [new Set(ipv4), new Set(ipv6)];
    const pieces = [...new Set([...ipv4, ...ipv6])].flatMap((placed) => {
      const families = (set: CohortSet): CohortSet => {
        if (!overIpv6.has(placed)) return set & this.cohorts.ipv4;
        return overIpv4.has(placed) ? set : set & ~this.cohorts.ipv4;
      };
      const { origin } = placed;
      const postures = hasPosture(party) ? origin.rule.postures : [];
      const piece = {
        origin,
        dst: families(placed.dst),
        rights: origin.rightsOf(party),
        postures,
        own: false,
        note: "",
      };
      return placed.self ? [piece, { ...piece, dst: families(this.ownedBy(party)), own: true }] : [piece];
    });
    const real = pieces.filter(({ dst, rights }) => dst !== 0n && rights.length > 0);
    const checks = real.filter(({ origin }) => origin.checked);
    if (checks.length === 0) return real;
    const overrides = (check: Piece, piece: Piece): boolean => implies(piece.postures, check.postures);
    return real.flatMap((piece) =>
      piece.origin.checked ? [piece] : without(piece, checks, (check) => overrides(check, piece) || ""),
    );
  }

  ownedBy({ user }: Party): CohortSet {
    if (user === undefined) return 0n;
    // A shared-in device answers to its user's name, but is not one of their own devices here.
    const owned = this.cohorts
      .bitsOf(this.side, { key: user })
      .filter((bit) => this.cohorts.all[bit >> 1]?.sample[this.side]?.user === user);
    return owned.reduce((set, bit) => set | (1n << BigInt(bit)), 0n);
  }
}

/**
 * What is left of a piece once the others are taken from it. `effect` says whether another takes its share away
 * (true), or only leaves a note on it.
 */
function without(piece: Piece, others: readonly Piece[], effect: (other: Piece) => true | string): Piece[] {
  let rest = [piece];
  for (const other of others) {
    if (!overlaps(piece.rights, other.rights) || (piece.dst & other.dst) === 0n) continue;
    const note = effect(other);
    if (note === "") continue;
    rest = rest.flatMap((part) => {
      const shared = part.dst & other.dst;
      if (shared === 0n || !overlaps(part.rights, other.rights) || (note !== true && part.note)) return [part];
      const parts = [
        { ...part, dst: part.dst ^ shared },
        { ...part, dst: shared, rights: subtract(part.rights, other.rights) },
      ];
      if (note !== true) parts.push({ ...part, dst: shared, rights: intersect(part.rights, other.rights), note });
      return parts.filter(({ dst, rights }) => dst !== 0n && rights.length > 0);
    });
  }
  const merged = new Map<string, Piece>();
  for (const part of rest) {
    const key = `${part.rights.join()} ${part.note}`;
    merged.set(key, { ...part, dst: part.dst | (merged.get(key)?.dst ?? 0n) });
  }
  return [...merged.values()];
}

/** Whether `other`, on the other side, makes up for `piece`; if only in part, a note that says how. */
function standsIn(other: Piece, piece: Piece, side: 0 | 1): true | string {
  const tense = side === 1 ? "was already allowed" : "stays allowed";
  if (other.origin.checked && !piece.origin.checked) return `${tense} with a check`;
  if (!implies(piece.postures, other.postures))
    return `${tense} if the source meets ${describePostures(other.postures)}`;
  return true;
}

function isSame(a: Piece, b: Piece): boolean {
  return (
    a.dst === b.dst &&
    a.origin.checked === b.origin.checked &&
    a.rights.length === b.rights.length &&
    a.rights.every(([start, end], index) => b.rights[index]?.[0] === start && b.rights[index][1] === end) &&
    implies(a.postures, b.postures)
  );
}

/** Gathers the pieces that one side has over the other into groups. */
class Collector {
  private readonly groups = new Map<string, Group>();
  private readonly numbers = new Map<LayerRule, number>();
  private readonly sizes = new Map<string, number>();
  private readonly reached = new Map<Cohort, CohortSet>();
  private readonly cohorts: Cohorts;

  constructor(cohorts: Cohorts) {
    this.cohorts = cohorts;
  }

  add(layer: Layer, src: Cohort, party: Party, piece: Piece, wholeOwn: boolean): void {
    const { origin, rights, postures, dst } = piece;
    const [key, pairs] = this.measure(src, dst);
    if (pairs === 0) return;
    this.reached.set(src, dst | (this.reached.get(src) ?? 0n));
    const number = this.numbers.get(origin) ?? this.numbers.size;
    this.numbers.set(origin, number);
    const condition = postures.length > 0 && `only if the source meets ${describePostures(postures)}`;
    const note = [condition, origin.via && `via ${origin.via}`, piece.note].filter(Boolean).join("; ");
    const what = layer.kind === "ssh" ? layer.describe(rights, origin, party) : rights.join();
    const id = `${number} ${what} ${note} ${wholeOwn ? "own" : key}`;
    const group = this.groups.get(id);
    if (group) {
      group.src.push(src);
      group.dst |= dst;
      group.pairs += pairs;
    } else {
      const access = layer.describe(rights, origin, party);
      this.groups.set(id, { kind: layer.kind, origin, src: [src], dst, own: wholeOwn, access, rights, note, pairs });
    }
  }

  result(): Excess {
    const pairs = [...this.reached].reduce((sum, [src, dst]) => sum + this.measure(src, dst)[1], 0);
    return { groups: [...this.groups.values()], pairs };
  }

  /** A key for the destinations, and the number of pairs. A device needs no rule to reach itself. */
  private measure(src: Cohort, dst: CohortSet): [string, number] {
    const folded = this.cohorts.fold(dst);
    const key = folded.toString(32);
    const size =
      this.sizes.get(key) ?? this.cohorts.within(folded).reduce((sum, { members }) => sum + members.length, 0);
    this.sizes.set(key, size);
    const itself = partyOf(src.sample).device !== undefined && ((folded >> BigInt(src.index * 2)) & 1n) === 1n;
    return [key, src.members.length * (size - Number(itself))];
  }
}

/** What each side allows that the other does not: first the losses, then the gains. */
export function compareAccess(sides: Sides<CompiledPolicy>, cohorts: Cohorts): Sides<Excess> {
  const collectors = [new Collector(cohorts), new Collector(cohorts)] as const;
  for (const layer of createLayers()) {
    const indexes = [
      new RuleIndex(layer.rulesOf(sides[0]), cohorts, 0),
      new RuleIndex(layer.rulesOf(sides[1]), cohorts, 1),
    ] as const;
    for (const cohort of cohorts.all) {
      const pieces = [indexes[0].piecesOf(cohort), indexes[1].piecesOf(cohort)] as const;
      for (const side of [0, 1] as const) {
        const [party, others] = [cohort.sample[side], pieces[side === 0 ? 1 : 0]];
        if (!party) continue;
        for (const piece of pieces[side]) {
          if (others.some((other) => isSame(piece, other))) continue;
          for (const part of without(piece, others, (other) => standsIn(other, piece, side))) {
            collectors[side].add(layer, cohort, party, part, part.own && part.dst === indexes[side].ownedBy(party));
          }
        }
      }
    }
  }
  return [collectors[0].result(), collectors[1].result()];
}
