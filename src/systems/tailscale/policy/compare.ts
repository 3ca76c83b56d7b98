import { cached } from "../../../formats/maps.js";
import { isIpv6 } from "./addresses.js";
import type { Cohort, Cohorts } from "./cohorts.js";
import type { CompiledPolicy } from "./compile.js";
import type { Party } from "./directory.js";
import { type Layer, type LayerRule, type Rights, createLayers } from "./layers.js";
import { type Side, type Sides, partyOf } from "./members.js";
import { type Part, type Piece, RuleIndex, touches, without } from "./pieces.js";
import { describePostures, implies } from "./posture.js";
import { type Ranges, contains, keyOf, union } from "./ranges.js";

/**
 * The same rights for every source towards every destination that it shares an address family with, given by one
 * rule and not on the other side.
 */
export interface Group {
  kind: Layer["kind"];
  origin: LayerRule;
  src: Cohort[];
  /** The indexes of cohorts. Absent when each source reaches the devices of its own user. */
  dst: Ranges<number> | undefined;
  /** Those of `witness`; the rights of the other sources differ at most in the account named after the user. */
  rights: Rights;
  witness: Party;
  note: string;
  pairs: number;
}

export interface Excess {
  groups: Group[];
  pairs: number;
}

/** The part of a piece that belongs in one group. */
interface Share {
  group: Group;
  folded: Ranges<number>;
  size: number;
}

/** Whether `other`, on the other side, makes up for `piece`; if only in part, a note that says how. */
function replaces(other: Piece, piece: Piece, side: Side): true | string {
  const tense = side === 1 ? "was already allowed" : "stays allowed";
  if (!implies(piece.postures, other.postures))
    return `${tense} if the source meets ${describePostures(other.postures)}`;
  return other.origin.checked && !piece.origin.checked ? `${tense} with a check` : true;
}

/** What has been worked out about a piece, which holds for every source that shares it. */
interface Memo {
  number: number;
  touches: Map<Piece, boolean>;
  /** By the pieces of the other side that touch it. */
  shares: Map<string, Share[]>;
}

/** Gathers what one side has over the other into groups. */
class Collector {
  private readonly groups = new Map<LayerRule, Map<string, Group>>();
  private readonly memos = new Map<Piece, Memo>();
  private readonly cohorts: Cohorts;
  private readonly side: Side;
  private pairs = 0;
  /** The destinations found so far for the source at hand. */
  private reached: Ranges<number> = [];

  constructor(cohorts: Cohorts, side: Side) {
    this.cohorts = cohorts;
    this.side = side;
  }

  add(kind: Layer["kind"], src: Cohort, pieces: readonly Piece[], others: readonly Piece[]): void {
    const party = src.sample[this.side];
    if (!party || pieces.length === 0) return;
    const kept = new Set(others.map(({ effect }) => effect));
    for (const piece of pieces) {
      if (kept.has(piece.effect)) continue;
      for (const { group, folded, size } of this.excessOf(kind, party, piece, others)) {
        const pairs = this.pairsOf(src, folded, size);
        if (pairs === 0) continue;
        if (group.src.at(-1) !== src) group.src.push(src);
        group.pairs += pairs;
        this.reached = union(this.reached, folded);
      }
    }
  }

  /** Counts each pair of a source once, however many rules and layers it came up in. */
  finish(src: Cohort): void {
    if (this.reached.length === 0) return;
    this.pairs += this.pairsOf(src, this.reached, this.cohorts.sizeOf(this.reached));
    this.reached = [];
  }

  result(): Excess {
    const groups = [...this.groups.values()].flatMap((byKey) =>
      this.joinFamilies([...byKey.values()].filter(({ pairs }) => pairs > 0)),
    );
    return { groups, pairs: this.pairs };
  }

  /** A subnet has one address family, and so reaches less than a device under the same rule. The two are shown as one group. */
  private joinFamilies(groups: readonly Group[]): Group[] {
    const main = groups.reduce<Group | undefined>(
      (best, group) => (best && best.pairs >= group.pairs ? best : group),
      undefined,
    );
    if (!main?.dst || main.kind !== "network") return [...groups];
    const reach = { IPv4: this.cohorts.having("IPv4", main.dst), IPv6: this.cohorts.having("IPv6", main.dst) };
    return groups.filter((group) => {
      const [span, second] = group.witness.spans;
      if (group === main || !span || second || !group.dst || group.note !== main.note) return true;
      const isAlone = ({ sample }: Cohort): boolean =>
        sample[this.side]?.spans.every((one) => isIpv6(one) === isIpv6(span)) ?? false;
      const same =
        keyOf(group.rights) === keyOf(main.rights) && keyOf(group.dst) === keyOf(reach[isIpv6(span) ? "IPv6" : "IPv4"]);
      if (!same || !group.src.every(isAlone)) return true;
      main.src = main.src.concat(group.src);
      main.pairs += group.pairs;
      return false;
    });
  }

  private excessOf(kind: Layer["kind"], party: Party, piece: Piece, others: readonly Piece[]): Share[] {
    // A piece for a user's own devices serves no other source, and remembering it would only fill the heap.
    const memo = piece.own ? undefined : this.memoOf(piece);
    const near = others.filter((other) =>
      memo && !other.own ? cached(memo.touches, other, () => touches(piece, other)) : touches(piece, other),
    );
    const compute = (): Share[] =>
      without(piece, near, (other) => replaces(other, piece, this.side)).flatMap((part) =>
        this.sharesOf(kind, party, piece, part),
      );
    if (!memo || near.some(({ own }) => own)) return compute();
    const key = near.reduce((text, other) => `${text} ${this.memoOf(other).number}`, String(party.spans.length));
    return cached(memo.shares, key, compute);
  }

  private memoOf(piece: Piece): Memo {
    return cached(this.memos, piece, () => ({ number: this.memos.size, touches: new Map(), shares: new Map() }));
  }

  /** A device needs no rule to reach itself. */
  private pairsOf({ index, members, sample }: Cohort, folded: Ranges<number>, size: number): number {
    const itself = partyOf(sample).device !== undefined && contains(folded, [index, index + 1]);
    return members.length * (size - Number(itself));
  }

  private sharesOf(kind: Layer["kind"], witness: Party, piece: Piece, part: Part): Share[] {
    const { cohorts } = this;
    const { origin, postures } = piece;
    const { rights } = part;
    const families =
      witness.spans.length > 1 ? cohorts.byFamily(part.dst) : [[undefined, cohorts.fold(part.dst)] as const];
    return families.map(([family, folded]) => {
      const note = [
        family && `over ${family} only`,
        postures.length > 0 && `only if the source meets ${describePostures(postures)}`,
        origin.via && `via ${origin.via}`,
        part.note,
      ]
        .filter(Boolean)
        .join("; ");
      const own = piece.own && keyOf(folded) === keyOf(cohorts.fold(cohorts.ownedBy(this.side, witness.user ?? "")));
      const what = kind === "ssh" ? origin.describe(rights, witness) : keyOf(rights);
      const byKey = cached(this.groups, origin, () => new Map<string, Group>());
      const group = cached(byKey, `${what} ${note} ${own ? "own" : keyOf(folded)}`, () => {
        return { kind, origin, src: [], dst: own ? undefined : folded, rights, witness, note, pairs: 0 };
      });
      return { group, folded, size: cohorts.sizeOf(folded) };
    });
  }
}

/** What each side allows that the other does not: first the losses, then the gains. */
export function compareAccess(sides: Sides<CompiledPolicy>, cohorts: Cohorts): Sides<Excess> {
  const [lost, gained] = [new Collector(cohorts, 0), new Collector(cohorts, 1)];
  const layers = createLayers().map(({ kind, rulesOf }) => ({
    kind,
    before: new RuleIndex(rulesOf(sides[0]), cohorts, 0),
    after: new RuleIndex(rulesOf(sides[1]), cohorts, 1),
  }));
  for (const cohort of cohorts.all) {
    for (const { kind, before, after } of layers) {
      const [had, has] = [before.piecesOf(cohort), after.piecesOf(cohort)];
      lost.add(kind, cohort, had, has);
      gained.add(kind, cohort, has, had);
    }
    lost.finish(cohort);
    gained.finish(cohort);
  }
  return [lost.result(), gained.result()];
}
