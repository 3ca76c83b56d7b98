import type { Context, Registry } from "./context.js";
import type { AnyKind } from "./kind.js";
import type { Asking, Comparison } from "./plan/comparison.js";
import type { ExposureDiff } from "./plan/exposure-diff.js";
import type { Step } from "./step.js";

/** What the write path needs of the exposure map, which lies above it. */
export interface ExposureMapper {
  /** Throws only when a system that the steps write to cannot be read. */
  compare(context: WriteContext, steps: readonly Step[], asking: Asking): Promise<Comparison>;
  /** Tells the last known map that the change has been written, or may have been. */
  noteWrite(context: WriteContext, diff: ExposureDiff): Promise<void>;
}

/** The write path lies below the systems and the map, so it gets their kinds and its comparisons from here. */
export interface WriteRegistry extends Registry {
  kind(name: string): Promise<AnyKind>;
  exposure?(): Promise<ExposureMapper>;
}

export interface WriteContext extends Context {
  registry: WriteRegistry;
}

/** The context with the credentials of whoever made this change. */
export type ContextForChange = (changeId: string) => Promise<WriteContext>;
