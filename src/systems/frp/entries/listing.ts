import { Failure } from "../../../errors.js";
import { nearest } from "../../../formats/validation.js";
import type { Instance } from "../../../instance/instance.js";
import { maskSecrets } from "../../../secrets/mask.js";
import { type Config, isEnabled, serverNames } from "../config/config.js";
import { FileEditor } from "../config/file-editor.js";
import { type ConfigFile, define, type Definition, type Entry } from "../config/file.js";
import { redactEntry } from "../config/secrets.js";
import type { Templated } from "../config/template/values.js";
import { entrancesOf, targetOf, textAt } from "./facts.js";
import { entryFaults } from "./rules.js";
import { entriesNamed, parkedEntries } from "./state.js";

/** A proxy or visitor, whether in a file or parked. */
export interface Configured extends Definition {
  written: Templated;
  enabled: boolean;
  readOnly: boolean;
  /** Absent while it is parked. */
  stored?: Entry;
}

export interface EntryRow {
  name: string;
  type?: string;
  visitor?: true;
  enabled: boolean;
  /** Where traffic comes in. */
  remote?: string[];
  target: string;
  /** For an entry outside the main file. */
  file?: string;
  readOnly?: true;
  /** The first reason why it cannot work. */
  fault?: string;
}

function editableIn(file: ConfigFile): Set<Entry> {
  try {
    return new FileEditor(file).editable();
  } catch (error) {
    if (error instanceof Failure) return new Set();
    throw error;
  }
}

export async function configuredEntries(instance: Instance, config: Config): Promise<Configured[]> {
  const inFiles = config.files.flatMap((file) => {
    const editable = editableIn(file);
    return file.entries.map((entry) => ({
      ...entry,
      enabled: isEnabled(config, entry),
      readOnly: !editable.has(entry),
      stored: entry,
    }));
  });
  const parked = (await parkedEntries.all(instance))
    .filter(({ ref }) => entriesNamed(config, ref).length === 0)
    .map(({ ref, state: { written } }) => ({
      ...define(ref.section, written, instance.env),
      written,
      enabled: false,
      readOnly: false,
    }));
  return [...inFiles, ...parked.toSorted((a, b) => a.name.localeCompare(b.name))];
}

export function rowOf(config: Config, entry: Configured): EntryRow {
  const remote = entrancesOf(entry, serverNames(config));
  const file = entry.stored?.file;
  return {
    name: entry.name,
    type: textAt(entry.fields, "type"),
    visitor: entry.section === "visitors" || undefined,
    enabled: entry.enabled,
    remote: remote.length > 0 ? remote : undefined,
    target: targetOf(entry),
    file: file === config.main ? undefined : file?.name,
    readOnly: entry.readOnly || undefined,
    fault: entryFaults(entry).find(({ level }) => level !== "warning")?.message,
  };
}

/** `visitor` tells a visitor from a proxy of the same name. */
export interface Named {
  name: string;
  visitor?: boolean;
}

export function unknownName(name: string, known: readonly { name: string }[]): Failure {
  const guess = nearest(
    name,
    known.map((entry) => entry.name),
  );
  const hint =
    guess === undefined
      ? "frp_proxy_list shows all, and frp_proxy_add adds one."
      : `The nearest name is "${guess}"; frp_proxy_list shows all.`;
  return new Failure("not_found", `There is no frp proxy or visitor "${name}".`, hint);
}

/** The entry that a write of this name would change. */
export function entryNamed(entries: readonly Configured[], { name, visitor }: Named): Configured {
  const inSection = (section: string): Configured | undefined =>
    entries.findLast((entry) => entry.name === name && entry.section === section);
  const entry = (visitor ? undefined : inSection("proxies")) ?? (visitor === false ? undefined : inSection("visitors"));
  if (!entry) throw unknownName(name, entries);
  return entry;
}

/** Its keys as they are written. A template is shown as its text, never as its value. */
export function shownFields({ written }: Configured): unknown {
  return maskSecrets(redactEntry(written.fields));
}
