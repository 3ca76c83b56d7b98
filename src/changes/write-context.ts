import { Instance } from "../instance/instance.js";
import type { Context, Registry } from "./context.js";
import type { AnyKind, Liveness } from "./kind.js";
import type { Asking, Comparison } from "./plan/comparison.js";
import type { ExposureDiff } from "./plan/exposure-diff.js";
import type { Step } from "./step.js";

/** What requests have shown of a change. `result` has further fields of its result. */
export type Proof = Liveness & { result?: Record<string, unknown> };

/** What the write path needs of the exposure map, which lies above it. */
export interface ExposureMapper {
  /** The map after `steps` against the map after `baseline`, which by default is today's. Throws only when a system
   * that they write to cannot be read. */
  compare(
    context: WriteContext,
    steps: readonly Step[],
    asking: Asking,
    baseline?: readonly Step[],
  ): Promise<Comparison>;
  /** Tells the last known map that the change has been written, or may have been. */
  noteWrite(context: WriteContext, diff: ExposureDiff): Promise<void>;
  /**
   * Called before a change is written. What it returns is called once the change is in effect, and tries it with real
   * requests where the owner allows those. If that throws, the change is rolled back.
   */
  beginProof(context: WriteContext, diff: ExposureDiff): Promise<((isLive: boolean) => Promise<Proof[]>) | undefined>;
  /** Adds an applied change's rows to the history. Safe to repeat, and never throws. */
  noteApplied(context: WriteContext, changeId: string, diff: ExposureDiff): Promise<void>;
}

/** The write path lies below the systems and the map, so it gets their kinds and its comparisons from here. */
export interface WriteRegistry extends Registry {
  kind(name: string): Promise<AnyKind>;
  /** Throws if this user cannot write the file that holds an object. */
  checkFileWritable?(instance: Instance, kind: string, ref: unknown): Promise<void>;
  exposure?(): Promise<ExposureMapper>;
}

export interface WriteContext extends Context {
  registry: WriteRegistry;
}

/** The context with the credentials of whoever made this change. */
export type ContextForChange = (changeId: string) => Promise<WriteContext>;
