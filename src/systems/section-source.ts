import type { z } from "zod";
import type { Context } from "../changes/context.js";
import type { Placed } from "../changes/kind.js";
import type { Draft } from "../changes/plan/draft.js";
import type { Warning } from "../changes/risk.js";
import { type DataPath, isRecord, sameData } from "../formats/data.js";
import type { Instance } from "../instance/instance.js";

/** One object, in the keys of the tool that adds it. */
export type Entry = Record<string, unknown>;

/** An object as it is now. Its entry holds secrets as the system stores them. */
export interface Present {
  entry: Entry;
  /** What it is made of on the write path. A lease on any of these is a lease on it. */
  objects: { kind: string; ref: unknown }[];
  /** Why an entry cannot describe it. It is then neither exported nor pruned. */
  leftOut?: string;
  /** The entry that keeps it from being served. It is pruned with that one, which would otherwise open it. */
  hiddenBy?: Entry;
  /** From `entryFor`, in a list whose order matters: the object that it stands in front of. */
  precedes?: { kind: string; ref: unknown };
  /** Every such system has it, so it is left out without a word. */
  builtIn?: boolean;
}

export interface Planning {
  context: Context;
  draft: Draft;
  /** Plans one call of a write tool, which the caller must be allowed to use. */
  run: (tool: string, args: Entry) => Promise<void>;
  /** For a step that no tool makes: takes the permission of the tool that comes closest. */
  permit: (tool: string) => Promise<unknown>;
  /** The keys of the entries that the file has at a path. Undefined when it lacks that section. */
  declared: (path: readonly string[]) => ReadonlySet<string> | undefined;
}

export type Verb = "add" | "update" | "remove";

/** One part of the file. It only reads; its writes are calls of the ordinary tools. */
export interface Section {
  path: readonly string[];
  /** A feature that the system must report for the section to exist, when its being set up is not enough. */
  requires?: string;
  /** The tool whose permission it takes to read the section. */
  readBy: string;
  /** A `map` has entries `{name, value}`, and a `value` has the one entry `{value}`. By default it is a list. */
  shape?: "map" | "value";
  /** Its keys are in the order of the export. */
  entry: z.ZodObject;
  /** Names an entry, and sorts it. Two spellings of one object have one key. By default it is the entry's `name`, if any. */
  keyOf?(entry: Entry): string;
  /** Sorts the export in place of the key. */
  sortKeyOf?(entry: Entry): string;
  /** For a list whose order can decide what it does. */
  order?: {
    /** Whether it does so for these entries, which are then exported as they were read. */
    matters(entries: readonly Entry[]): boolean;
    /** Names the entries that must move, in their new order. `staying` are those that are there and are not pruned. */
    moves(wanted: readonly Entry[], staying: readonly Entry[]): string[];
    /** Plans that, before any other write to the section. */
    move(planning: Planning, names: readonly string[]): Promise<void>;
    /** Gives the planned additions the places that the file has for them, and returns warnings. */
    keep(draft: Draft, wanted: readonly Entry[], present: readonly Entry[]): Promise<string[]>;
  };
  read(context: Context): Promise<Present[]>;
  /**
   * The entry for an object in its permanent state, while a lease has changed or removed it. Undefined for an object of
   * another section. Without this, a leased object is left out of an export.
   */
  entryFor?(object: Placed & { kind: string }, context: Context): Present | undefined | Promise<Present | undefined>;
  /** The entry as `read` would give it, with what it leaves to the system taken from `now`. */
  normalize?(entry: Entry, now?: Entry): Entry;
  /** Whether the tool takes a reference for the secret at this place of an entry. */
  takesReference?(path: DataPath): boolean;
  /** How a variable's text is written into a value that is a document of its own. */
  escapeVariable?(text: string): string;
  /** Whether a tool's warning no longer applies when the file has this section. */
  supersedes?: Warning["code"];
  isProtected?(entry: Entry): boolean;
  /** Within a system, lower ranks are written first. By default: removals, updates, additions. */
  rank?(verb: Verb, entry: Entry): number;
  add(planning: Planning, entry: Entry): Promise<void>;
  /** Left out where `add` replaces an entry that is there. */
  update?(planning: Planning, entry: Entry, now: Entry): Promise<void>;
  /** Left out for a setting, which cannot be pruned. */
  remove?(planning: Planning, now: Entry): Promise<void>;
  /** Removing an entry and adding it again loses nothing, so two of them can swap their ports. */
  recreatable?: boolean;
}

/** A system's part of the network file. */
export interface SectionSource {
  /** The sections that have the same path on every instance. */
  sections?: readonly Section[];
  /** The lists at `KEY.NAME`, whose names the instance's settings choose. */
  namedSections?: { key: string; entry: z.ZodObject; on(instance: Instance): Promise<Section[]> };
  /** The ports at which it takes requests, to which the entries of other systems may lead. */
  entryPorts?(instance: Instance): number[];
}

/** The merge patch that turns one entry into another. */
export function patchBetween(from: unknown, to: Entry): Entry {
  const earlier = isRecord(from) ? from : {};
  const changed = Object.keys({ ...earlier, ...to }).filter((key) => !sameData(earlier[key], to[key]));
  return Object.fromEntries(
    changed.map((key) => {
      const value = to[key];
      return [key, isRecord(value) ? patchBetween(earlier[key], value) : (value ?? null)];
    }),
  );
}

/** Without the keys that have no value. */
export function compact(entry: Entry): Entry {
  return Object.fromEntries(Object.entries(entry).filter(([, value]) => value !== undefined && value !== null));
}

/** The rest of a mapping, or undefined when nothing is left of it. */
export function without(data: unknown, ...keys: string[]): Entry | undefined {
  const rest = Object.entries(compact(isRecord(data) ? data : {})).filter(([key]) => !keys.includes(key));
  return rest.length > 0 ? Object.fromEntries(rest) : undefined;
}

export const textOf = (value: unknown): string =>
  typeof value === "string" || typeof value === "number" ? String(value) : "";
