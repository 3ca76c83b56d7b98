import { z } from "zod";
import { canonicalJson } from "../formats/data.js";
import type { AnyKind, Transition } from "./kind.js";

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

/** The same for one object, and different for any other. */
export function objectKey(kindName: string, ref: unknown): string {
  return `${kindName} ${canonicalJson(ref)}`;
}
