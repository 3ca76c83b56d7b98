import type { Context } from "../context.js";
import { type Kind, sameState } from "../kind.js";
import type { Timeline, TimelineChange } from "../leases/timeline.js";
import { objectKey, type Step, keyOf } from "../step.js";

/**
 * The change being planned. Nothing is written; a read sees what was set earlier in the draft, which is how the
 * writes of a batch build on one another. Objects are written in the order in which they were first set.
 */
export class Draft {
  readonly #context: Context;
  readonly #read = new Map<string, unknown>();
  readonly #steps = new Map<string, Step>();
  readonly #kinds = new Set<string>();
  /** What the write that is being planned has deleted and made. */
  #recent: { kind: string; key: string; made: boolean }[] = [];
  /** The objects of each write so far, by their keys. */
  readonly #writes = [new Set<string>()];
  /** The timelines that the plan has set, by their ids. Those of its other objects follow from the steps. */
  readonly timelines = new Map<string, TimelineChange>();
  /** Further groups of objects that belong together, by their keys. An undo takes them over from its change. */
  readonly tied: string[][] = [];
  readonly moves: { from: string; to: string }[] = [];
  /** Warnings that later writes of the change may make untrue. They are worked out when all are planned. */
  readonly warningsAtEnd: (() => string[])[] = [];

  constructor(context: Context) {
    this.#context = context;
  }

  async read<Ref, State>(kind: Kind<Ref, State>, ref: Ref): Promise<State | null> {
    const key = objectKey(kind.name, ref);
    this.#kinds.add(kind.name);
    if (!this.#read.has(key)) this.#read.set(key, (await kind.read?.(ref, this.#context)) ?? null);
    const step = this.#steps.get(key);
    return kind.state.nullable().parse(step ? step.after : this.#read.get(key));
  }

  /** Null deletes the object. */
  async set<Ref, State>(kind: Kind<Ref, State>, ref: Ref, after: NoInfer<State> | null): Promise<void> {
    const existed = (await this.read(kind, ref)) !== null;
    const key = objectKey(kind.name, ref);
    if (existed !== (after !== null)) this.#recent.push({ kind: kind.name, key, made: !existed });
    this.#steps.set(key, { kind, ref, before: this.#read.get(key), after });
    this.#writes.at(-1)?.add(key);
  }

  /** `before` is the stored timeline. It counts only the first time that one is set. */
  setTimeline(before: Timeline, after: Timeline): void {
    this.timelines.set(after.id, { before: this.timelines.get(after.id)?.before ?? before, after });
  }

  /** Moves an object that exists already behind all that has been set, which its new state may refer to. */
  writeLast(kind: { name: string }, ref: unknown): void {
    const key = objectKey(kind.name, ref);
    const step = this.#steps.get(key);
    if (step && step.before !== null && this.#steps.delete(key)) this.#steps.set(key, step);
  }

  /** The positions in `steps` of the given ones, and of all that were set in one write with any of those. */
  writtenWith(some: readonly Step[]): number[] {
    const keys = new Set(some.map(keyOf));
    const writes = this.#writes.filter((write) => [...write].some((key) => keys.has(key)));
    const tied = new Set(writes.flatMap((write) => [...write]));
    return this.steps.flatMap((step, index) => (tied.has(keyOf(step)) ? index : []));
  }

  /** The keys of the objects that belong together: those of several kinds that one write set, and those of a move. */
  get together(): string[][] {
    const kindsOf = (keys: string[]): Set<unknown> => new Set(keys.map((key) => this.#steps.get(key)?.kind));
    const mixed = this.#writes.map((write) => [...write]).filter((keys) => kindsOf(keys).size > 1);
    return [...this.tied, ...mixed, ...this.moves.map(({ from, to }) => [from, to])];
  }

  /** Call it after each write of a batch. One that deleted an object and made another of its kind has moved it. */
  endWrite(): void {
    for (const kind of new Set(this.#recent.map((each) => each.kind))) {
      const [first, second, third] = this.#recent.filter((each) => each.kind === kind);
      if (!first || !second || third || first.made === second.made) continue;
      const [from, to] = first.made ? [second.key, first.key] : [first.key, second.key];
      const earlier = this.moves.filter((move) => move.to === from).map((move) => move.from);
      this.moves.push(...[from, ...earlier].map((origin) => ({ from: origin, to })));
    }
    this.#recent = [];
    this.#writes.push(new Set());
  }

  /** The names of the kinds that the plan has looked at. */
  get kinds(): string[] {
    return [...this.#kinds];
  }

  /** What has been set for a kind so far, for a plan that looks at a whole list. */
  staged<Ref, State>(
    kind: Kind<Ref, State>,
    matches: (ref: unknown) => boolean = () => true,
  ): { ref: Ref; state: State | null }[] {
    return this.touched
      .filter((step) => step.kind === kind && matches(step.ref))
      .map(({ ref, after }) => ({ ref: kind.ref.parse(ref), state: kind.state.nullable().parse(after) }));
  }

  get touched(): Step[] {
    return [...this.#steps.values()];
  }

  /** Without those that already hold. */
  get steps(): Step[] {
    return this.touched.filter(({ kind, before, after }) => !sameState(kind, before, after));
  }
}
