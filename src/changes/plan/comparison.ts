import type { PlannedRow } from "../../routes/rows.js";
import type { Risk, Warning } from "../risk.js";
// What the write path asks of the exposure map, and what it gets back. src/exposure/effect.ts implements it.
import type { StoredStep } from "../step.js";
import type { EndangeredRow, ExposureDiff } from "./exposure-diff.js";

/** A part of the network that could not be read, and that matters to the change. */
export interface Doubt {
  /** "tunnel home" */
  source: string;
  reason: string;
  /** What is not known: "Whether tunnel home leads to this route from outside". */
  question: string;
  /** The rows that the change may open through it, as far as they are known. `redirects`: the target changes. */
  rows: (Partial<PlannedRow> & { redirects?: boolean })[];
  /** The age of the routes that stood in for it, if any did: "3 minutes". */
  age?: string;
}

/** Which requests an object's routes can affect. Objects in different lanes never affect the same row. */
export interface Lane {
  /** Undefined when they can affect any request. */
  name?: string;
  /** Another route would take its requests if it were deleted. Otherwise a deletion only closes. */
  hasRival: boolean;
}

export interface Clash {
  entry: string;
  /** The keys of the two objects. */
  objects: string[];
}

export interface Comparison {
  diff: ExposureDiff;
  endangered: EndangeredRow[];
  risks: Risk[];
  warnings: Warning[];
  doubts: Doubt[];
  /** The systems into which an opened or changed row leads. */
  passes: string[];
  /** Whether undoing this step of another change may matter to the same requests. Absent when none can. */
  meets?: (step: StoredStep) => boolean;
  /** Undefined for an object that has no route in what was read. */
  laneOf(objectKey: string): Lane | undefined;
  /** The entries that two objects would both claim. */
  clashes(): Clash[];
}

/** When a remote API that the change does not write to is asked. Otherwise its last known routes stand in. */
export type Asking = "now" | "once a minute" | "never";
