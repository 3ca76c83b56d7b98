import { z } from "zod";
import { canonicalJson } from "../formats/data.js";
import type { AnyKind, Transition, Kind } from "./kind.js";

export interface Step extends Transition<unknown, unknown> {
  kind: AnyKind;
}

export const storedStep = z.object({ kind: z.string(), ref: z.unknown(), before: z.unknown(), after: z.unknown() });

export type StoredStep = z.output<typeof storedStep>;

export function storeStep({ kind, ref, before, after }: Step): StoredStep {
  return { kind: kind.name, ref, before, after };
}

/** Whatever can look a kind up by its name, such as a `WriteContext`. */
interface KnowsKinds {
  registry: { kind(name: string): Promise<AnyKind> };
}

export async function loadStep(context: KnowsKinds, stored: StoredStep): Promise<Step> {
  const kind = await context.registry.kind(stored.kind);
  const state = kind.state.nullable();
  return {
    kind,
    ref: kind.ref.parse(stored.ref),
    before: state.parse(stored.before),
    after: state.parse(stored.after),
  };
}

export function loadSteps(context: KnowsKinds, stored: readonly StoredStep[]): Promise<Step[]> {
  return Promise.all(stored.map((step) => loadStep(context, step)));
}

/** The step of a part as a step of its whole. Any other step is returned as it is. */
export function asWhole(step: Step): Step {
  const whole = step.kind.overlap?.partOf;
  return whole ? { kind: whole.kind, ref: whole.ref, ...whole.widen(step) } : step;
}

/** The steps with each part as its whole, and one step for each object. */
export function asWholes(steps: readonly Step[]): Step[] {
  const byKey = new Map<string, Step>();
  for (const step of steps.map(asWhole)) {
    const earlier = byKey.get(keyOf(step));
    byKey.set(keyOf(step), earlier ? { ...step, before: earlier.before } : step);
  }
  return [...byKey.values()];
}

export const keyOf = ({ kind, ref }: Pick<Step, "kind" | "ref">): string => objectKey(kind.name, ref);

/** The same for one object, and different for any other. */
export function objectKey(kindName: string, ref: unknown): string {
  return `${kindName} ${canonicalJson(ref)}`;
}

/** The steps of one kind, with its types. */
export function stepsOf<Ref, State>(steps: readonly Step[], kind: Kind<Ref, State>): Transition<Ref, State>[] {
  const state = kind.state.nullable();
  return steps
    .filter((step) => step.kind.name === kind.name)
    .map(({ ref, before, after }) => ({
      ref: kind.ref.parse(ref),
      before: state.parse(before),
      after: state.parse(after),
    }));
}
