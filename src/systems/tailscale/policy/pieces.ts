import { appendTo, cached } from "../../../formats/maps.js";
import type { Cohort, CohortSet, Cohorts, Family } from "./cohorts.js";
import type { Party } from "./directory.js";
import type { LayerRule, Rights } from "./layers.js";
import { hasPosture } from "./matching.js";
import type { Side } from "./members.js";
import { type Posture, implies } from "./posture.js";
import { intersect, keyOf, overlaps, subtract, union } from "./ranges.js";

/** The same rights towards each of some destinations. */
export interface Part {
  dst: CohortSet;
  rights: Rights;
  note?: string | undefined;
}

/** What one rule gives a source. Sources that get the same from a rule share the object. */
export interface Piece extends Part {
  origin: LayerRule;
  postures: readonly Posture[];
  /** It comes from `autogroup:self`. */
  own: boolean;
  /** Equal for pieces that give the same. */
  effect: string;
}

export function touches(a: Part, b: Part): boolean {
  return overlaps(a.dst, b.dst) && overlaps(a.rights, b.rights);
}

/**
 * What is left of a piece once the others are taken from it. `effect` says whether another one takes its share away
 * (true), or only leaves a note on it.
 */
export function without(piece: Piece, others: readonly Piece[], effect: (other: Piece) => true | string): Part[] {
  let rest: Part[] = [piece];
  for (const other of others) {
    const note = effect(other);
    const next: Part[] = [];
    for (const part of rest) {
      if ((note !== true && part.note) || !touches(part, other)) {
        next.push(part);
        continue;
      }
      const [dst, elsewhere] = [intersect(part.dst, other.dst), subtract(part.dst, other.dst)];
      const rights = subtract(part.rights, other.rights);
      if (elsewhere.length > 0) next.push({ dst: elsewhere, rights: part.rights, note: part.note });
      if (rights.length > 0) next.push({ dst, rights, note: part.note });
      if (note !== true) next.push({ dst, rights: intersect(part.rights, other.rights), note });
    }
    rest = next;
  }
  if (rest.length < 2) return rest;
  const alike = new Map<string, Part>();
  for (const part of rest) {
    const key = `${keyOf(part.rights)}${part.note}`;
    const earlier = alike.get(key);
    alike.set(key, earlier ? { ...part, dst: union(earlier.dst, part.dst) } : part);
  }
  return [...alike.values()];
}

function pieceOf(origin: LayerRule, { dst, rights }: Part, postures: readonly Posture[], own: boolean): Piece {
  const conditions = postures.map(({ assertions }) => assertions.map(({ key }) => key).join()).join("|");
  const effect = `${keyOf(dst)} ${keyOf(rights)} ${origin.checked} ${postures.length} ${conditions}`;
  return { origin, dst, rights, postures, own, effect };
}

interface PlacedRule {
  origin: LayerRule;
  dst: CohortSet;
  self: boolean;
  /** The pieces made so far, by their rights and by what sets the source apart. */
  pieces: Map<Rights, Map<string, Piece>>;
}

/** The rules of one layer on one side, by the cohorts that they name as sources. */
export class RuleIndex {
  private readonly bySource = new Map<number, { rule: PlacedRule; family: Family | undefined }[]>();
  private readonly cohorts: Cohorts;
  private readonly side: Side;

  constructor(rules: readonly LayerRule[], cohorts: Cohorts, side: Side) {
    this.cohorts = cohorts;
    this.side = side;
    for (const origin of rules) {
      const { src, dst } = origin.rule;
      const self = dst.some(({ kind }) => kind === "self");
      const rule = { origin, dst: cohorts.reachable(side, dst), self, pieces: new Map() };
      const sources = cohorts.setOf(side, src);
      const [ipv4, ipv6] = [cohorts.only("IPv4", sources), cohorts.fold(cohorts.only("IPv6", sources))];
      const shares = [
        [undefined, intersect(ipv4, ipv6)],
        ["IPv4", subtract(ipv4, ipv6)],
        ["IPv6", subtract(ipv6, ipv4)],
      ] as const;
      for (const [family, indexes] of shares) {
        const use = { rule, family };
        for (const [start, end] of indexes)
          for (let index = start; index < end; index++) appendTo(this.bySource, index, use);
      }
    }
  }

  piecesOf({ index, sample }: Cohort): Piece[] {
    const party = sample[this.side];
    const uses = this.bySource.get(index);
    // A subnet sends through its router too. An exit node lets nothing in from the internet.
    if (!party || !uses || party.unrouted === "subnet") return [];
    const pieces: Piece[] = [];
    for (const { rule, family } of uses) this.addPieces(pieces, rule, family, party);
    const checks = pieces.filter(({ origin }) => origin.checked);
    if (checks.length === 0) return pieces;
    return pieces.flatMap((piece) => {
      const { origin, postures, own } = piece;
      const overriding = origin.checked
        ? []
        : checks.filter((check) => implies(postures, check.postures) && touches(piece, check));
      if (overriding.length === 0) return [piece];
      return without(piece, overriding, () => true).map((part) => pieceOf(origin, part, postures, own));
    });
  }

  private addPieces(pieces: Piece[], rule: PlacedRule, family: Family | undefined, party: Party): void {
    const { origin } = rule;
    const rights = origin.rightsOf(party);
    if (rights.length === 0) return;
    const postures = origin.rule.postures.length > 0 && hasPosture(party) ? origin.rule.postures : [];
    const make = (dst: CohortSet, own: boolean): Piece =>
      pieceOf(origin, { dst: family ? this.cohorts.only(family, dst) : dst, rights }, postures, own);
    if (rule.dst.length > 0) {
      const made = cached(rule.pieces, rights, () => new Map<string, Piece>());
      pieces.push(cached(made, postures.length > 0 ? `${family}?` : (family ?? ""), () => make(rule.dst, false)));
    }
    if (rule.self && party.user !== undefined) pieces.push(make(this.cohorts.ownedBy(this.side, party.user), true));
  }
}
