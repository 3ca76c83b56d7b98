import { z } from "zod";
import { digestOf } from "../../../formats/digest.js";
import { appendTo, cached } from "../../../formats/maps.js";
import { recordStore } from "../../../instance/record-store.js";
import type { Config } from "../config/config.js";
import type { Entry } from "../config/file.js";
import { templated } from "../config/template/values.js";
import { SECTIONS } from "./keys.js";

export const entryRef = z.object({
  section: z.enum(SECTIONS),
  name: z.string(),
  /** Counts from 1 among the later entries that repeat a name. */
  repeat: z.int().optional(),
});

const position = z.object({ index: z.int(), source: z.string() });

export const entryState = z.object({
  written: templated,
  /** Disabled by being kept outside the file, which works on every release of frp. */
  parked: z.boolean().optional(),
  /** The file's `start` list leaves it out. */
  skipped: z.boolean().optional(),
  /** Where it stood, so that putting it back gives the same bytes. `was` is what `source` means, if that differs. */
  origin: position.extend({ path: z.string(), was: templated.optional(), start: position.optional() }).optional(),
  /** Its secretKey was generated for this change, and is to be stored for the visitors. */
  freshKey: z.boolean().optional(),
  /** Likewise its httpPassword, for the owner. */
  freshPassword: z.boolean().optional(),
});

export type EntryRef = z.output<typeof entryRef>;
export type EntryState = z.output<typeof entryState>;

export const parkedEntries = recordStore("frp-disabled", z.object({ ref: entryRef, state: entryState }));

/** The same for one entry wherever it is defined. A proxy and a visitor may share a name. */
export function entryKey({ section, name }: EntryRef): string {
  return `${section} ${name}`;
}

export function recordName({ section, name }: EntryRef): string {
  return `${section}-${digestOf(name, 32)}`;
}

export function entriesNamed({ entries }: Config, { section, name }: EntryRef): Entry[] {
  return (byName(entries).get(name) ?? []).filter((entry) => entry.section === section);
}

// A change of a thousand entries looks each of them up for each of the others.
const indexes = new WeakMap<readonly Entry[], Map<string, Entry[]>>();

function byName(entries: readonly Entry[]): Map<string, Entry[]> {
  return cached(indexes, entries, () => {
    const index = new Map<string, Entry[]>();
    for (const entry of entries) appendTo(index, entry.name, entry);
    return index;
  });
}
