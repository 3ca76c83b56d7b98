import type { z } from "zod";
import { sameData } from "../formats/data.js";
// A kind is one sort of thing that netwright can change: a gateway route, an frp proxy, a device's tags. It is all that
// a system gives the write path. For each step of a change, the write path calls its kind in this order:
//
// 1. `read`, while the change is planned, for the state that the step starts from.
// 2. `assess`, for the risks and warnings of going from that state to the planned one.
// 3. `read` again, under the system's lock. If the state differs now, the change fails with `conflict`.
// 4. `write`, and `read` once more, for the state as the system has stored it.
// 5. For a file, `activation.run`, once for each program, after the last step that concerns it.
// 6. `verify`, which asks the running system.
//
// A rollback, an undo and the end of a lease use the same members, with the earlier state as the planned one.
import type { Merged } from "../formats/merge.js";
import type { Context } from "./context.js";
import type { Risk, Warning } from "./risk.js";

/** One object going from one state to another. Null means that it does not exist. */
export interface Transition<Ref, State> {
  ref: Ref;
  before: State | null;
  after: State | null;
}

export interface Assessment {
  /** Why it needs confirming: it widens access, makes something public or replaces a policy. */
  risks?: Risk[];
  /** Why it cannot be undone. That is a risk too. */
  irreversible?: string;
  /** How it may cut the caller's own connection (`context.connection`), as a sentence. That is a risk too. */
  cutsCaller?: string;
  warnings?: (string | Warning)[];
  /** Further fields of the preview and the result, such as the access gained and lost. */
  details?: Record<string, unknown>;
}

export interface Written<Ref> {
  /** The object's real reference, when the system chose its id. */
  ref?: Ref;
  /** Further fields of the result, such as the reference of a new secret. The journal keeps them too. */
  result?: Record<string, unknown>;
  warnings?: string[];
  /** Puts back the exact earlier bytes if this change fails. Without it, the earlier state is written. */
  revert?: () => Promise<void>;
  /** The program's own check refused its configuration before this write too, so the write is not to blame. */
  invalidBefore?: boolean;
}

export interface BulkWrite<Ref, State> {
  /**
   * Steps that follow each other and get the same answer may be written together, and in any order that `next` gives.
   * Undefined for one that is always written by itself.
   */
  groupOf(transition: Transition<Ref, State>): string | undefined;
  /** Those that the next save can take, in an order in which single writes would give the same file. */
  next<T extends Transition<Ref, State>>(steps: readonly T[], context: Context): Promise<T[]>;
  /** Writes all of them or none, in one save. Undefined when they must be written one by one after all. */
  write(steps: readonly Transition<Ref, State>[], context: Context): Promise<Written<Ref> | undefined>;
}

export interface WrittenTransition<Ref, State> extends Transition<Ref, State> {
  invalidBefore?: boolean;
}

/** How a running program is made to load what was written: a reload or a restart. */
export interface Activation<Ref, State> {
  /** Names the program. The steps of a change that name the same one share one `run`. */
  program(ref: Ref): string;
  /** Throwing rolls the change back. When it is not live, the steps are not verified. */
  run(
    steps: readonly [WrittenTransition<Ref, State>, ...WrittenTransition<Ref, State>[]],
    context: Context,
  ): Promise<Liveness>;
}

/** Three states of one object: `winner` and `other` are two edits of `common`. */
export interface Edits<State> {
  common: State;
  winner: State;
  other: State;
  /** Someone else made the winner's edit, so nothing in it is taken for a later form of what netwright wrote. */
  byHand?: boolean;
}

/** An object of any kind, with its reference. */
export interface Placed {
  ref: unknown;
  state: unknown;
}

export interface Whole<Ref, State> {
  kind: AnyKind;
  ref: unknown;
  /** The same step, as a step of the whole. */
  widen(transition: Transition<Ref, State>): { before: unknown; after: unknown };
}

export interface Liveness {
  live: boolean;
  /** It is not live because the program is known not to run. Such a program serves nothing, old or new. */
  stopped?: boolean;
  /** It is not known to be live because there is no way to ask the program. */
  unverified?: boolean;
  /** When it is not live: what would make it so. */
  warnings?: string[];
}

/** For objects that lie inside one another, such as a policy and one of its rules. */
export interface Overlap<Ref, State> {
  /** Where the object lies, as paths. A later change of ours at, above or below one of these places is not drift. */
  places(transition: Transition<Ref, State>): string[][];
  /** For a write that changes a name which other objects refer to: such an object with the new name in it. */
  rename?(transition: Transition<Ref, State>, kindName: string, object: Placed): Placed;
  /** For a part of one larger object. Leases and undo go through the whole, since its parts may overlap. */
  partOf?: Whole<Ref, State>;
  /** For such a whole. Many people edit it, so an undo takes back its own part and leaves theirs. */
  hasParts?: boolean;
}

/** What every kind has. References and states are stored, so their schemas must accept what earlier releases stored. */
interface Basics<Ref, State> {
  /** `<system>.<noun>` */
  name: string;
  ref: z.ZodType<Ref>;
  state: z.ZodType<State>;
  /** What a person calls the object: "route api.test/v1". */
  label(ref: Ref): string;
  /** Judged from the states alone, so that an undo is judged like any other change. Any deletion is already risky. */
  assess?(transition: Transition<Ref, State>, context: Context): Assessment | Promise<Assessment>;
  /**
   * Throws `denied` unless the guard's lists allow what `after` has and `before` lacks: targets, host names, features
   * and secrets. A tool checks its own input; this holds an undo, which has none, to the same lists.
   */
  guard?(transition: Transition<Ref, State> & { after: State }, context: Context): void | Promise<void>;
  /** `before` was read a moment ago, so an ETag in it is current. Undo and rollback come through here too. */
  write(transition: Transition<Ref, State>, context: Context): Promise<Written<Ref> | void>;
  /**
   * Asks the running system whether the write is in effect, and changes nothing: the end of a lease may ask again at any
   * time. Throwing rolls the change back. Without it, the write counts as live.
   */
  verify?(transition: Transition<Ref, State>, context: Context): Promise<Liveness>;
}

/** What a kind has when its objects can be read back, and so compared, undone and leased. */
interface Readable<Ref, State> {
  /** The state now, never from a cache. */
  read(ref: Ref, context: Context): Promise<State | null>;
  /** The part of a state that is compared and diffed; the rest (position, source text, ETag) only helps to write. */
  view?(state: State): unknown;
  /** Masks the secrets in a view that their key names do not give away. */
  redact?(view: unknown): unknown;
  /** Combines two edits, so that the end of a lease takes back only its own. By default it goes field by field. */
  merge?(edits: Edits<State>): Merged<State>;
  /** The state in which the object lets nobody in, for a pause. Null deletes it. Without this, it cannot be closed. */
  close?(ref: Ref, state: State, context: Context): State | null | Promise<State | null>;
  /** It serves only the entry in front of it. A pause closes it with that entry, which cuts its open connections. */
  closesWithEntry?: boolean;
  overlap?: Overlap<Ref, State>;
  /** It changes in the normal course of things, as an enrollment does when it is used, so it never counts as drift. */
  volatile?: boolean;
  /** Deleting it is not risky. */
  harmless?: boolean;
}

interface InFile<Ref, State> {
  /** Without it, the program loads the file only when someone restarts it. */
  activation?: Activation<Ref, State>;
  /** Without it, the file is parsed and saved once for each object. */
  writeMany?: BulkWrite<Ref, State>;
}

interface BehindApi<Ref> {
  /**
   * Whether this reference only stands for an object whose id the system has yet to choose. When the reply to its
   * creation is lost, no read can tell whether it exists, and the outcome is unknown.
   */
  hasPendingId?(ref: Ref): boolean;
}

/** Says that a type has none of these members. */
type Without<Members> = { [Name in keyof Members]?: undefined };

/** An object in a file. A save is made or not, at once; the program then has to load it. */
export type FileKind<Ref, State> = { type: "file" } & Basics<Ref, State> &
  Readable<Ref, State> &
  InFile<Ref, State> &
  Without<BehindApi<Ref>>;

/** An object behind an API. A write takes effect by itself, and one that got no answer may still be carried out. */
export type ApiKind<Ref, State> = { type: "api" } & Basics<Ref, State> &
  Readable<Ref, State> &
  BehindApi<Ref> &
  Without<InFile<Ref, State>>;

/** Something done that leaves nothing to read, such as sending a mail. `after` holds its parameters. It is final. */
export type ActionKind<Ref, State> = { type: "action" } & Basics<Ref, State> &
  Without<Readable<Ref, State> & InFile<Ref, State> & BehindApi<Ref>>;

export type ObjectKind<Ref, State> = FileKind<Ref, State> | ApiKind<Ref, State>;
export type Kind<Ref, State> = ObjectKind<Ref, State> | ActionKind<Ref, State>;
export type AnyKind = Kind<unknown, unknown>;

export function defineKind<Ref, State>(kind: Kind<Ref, State>): Kind<Ref, State> {
  return kind;
}

export function notLive(reason: string): Liveness {
  return { live: false, warnings: [`This is stored but not live. ${reason}`] };
}

export function viewOf(kind: AnyKind, state: unknown): unknown {
  return state === null || !kind.view ? state : kind.view(state);
}

export function sameState(kind: AnyKind, a: unknown, b: unknown): boolean {
  return sameData(viewOf(kind, a), viewOf(kind, b));
}

/** Whether one of the first places lies at, above or below one of the second. */
export function placesOverlap(first: readonly string[][], second: readonly string[][]): boolean {
  return first.some((a) => second.some((b) => a.slice(0, b.length).every((key, at) => key === b[at])));
}
