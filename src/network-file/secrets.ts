import { readdir } from "node:fs/promises";
import { z } from "zod";
import { resolveSecretArgument } from "../changes/guard/secrets.js";
import { type DataPath, describePath, isRecord, valueAt } from "../formats/data.js";
import { digestOf } from "../formats/digest.js";
import { mapLeaves } from "../formats/leaves.js";
import { unlessMissing } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";
import { recordStore } from "../instance/record-store.js";
import { readLocal } from "../secrets/local-reference.js";
import { isSecretReference, MASK, maskSecrets } from "../secrets/mask.js";
import { resolveOptional, resolveSecret } from "../secrets/reference.js";
import { storeSecret } from "../secrets/store.js";
import { type Entry, type Section, textOf } from "../systems/section-source.js";
import type { FileContext } from "./sections.js";

/** By place, the references that files have named for it, the latest first. One counts only while its value fits. */
const knownReferences = recordStore("config-references", z.object({ references: z.array(z.string()) }));

const recordName = (label: string, path: DataPath): string => digestOf(`${label} ${describePath(path)}`, 32);

async function remember(instance: Instance, name: string, reference: string): Promise<void> {
  const known = (await knownReferences.read(instance, name))?.references ?? [];
  if (known[0] === reference) return;
  await knownReferences.write(instance, name, { references: [...new Set([reference, ...known])].slice(0, 5) });
}

const isReference = (value: unknown): value is string => typeof value === "string" && isSecretReference(value);

/** The places that hold a secret or a reference to one. */
export function secretPlaces(data: unknown): DataPath[] {
  const places: DataPath[] = [];
  const masked = maskSecrets(mapLeaves(data, (value) => (isReference(value) ? "secret" : value)));
  mapLeaves(masked, (value, path) => value === MASK && places.push(path));
  return places;
}

function withValues(entry: Entry, values: ReadonlyMap<string, unknown>): Entry {
  const changed = values.size > 0 && mapLeaves(entry, (value, path) => values.get(describePath(path)) ?? value);
  return isRecord(changed) ? changed : entry;
}

/** By value, the first file in secrets/ that holds it. */
async function storedSecrets(instance: Instance): Promise<Map<string, string>> {
  const found = new Map<string, string>();
  for (const name of ((await unlessMissing(readdir(instance.path("secrets")))) ?? []).toSorted().toReversed()) {
    const value = await readLocal(instance, `file:secrets/${name}`).catch(() => undefined);
    if (value) found.set(value, `file:secrets/${name}`);
  }
  return found;
}

/** Returns a function that puts references in place of an entry's secrets. One that has none yet is stored. */
export function referencer(instance: Instance): (label: string, entry: Entry) => Promise<Entry> {
  let stored: Map<string, string> | undefined;
  async function referenceFor(label: string, path: DataPath, value: string): Promise<string> {
    const name = recordName(label, path);
    for (const known of (await knownReferences.read(instance, name))?.references ?? [])
      if ((await resolveOptional(instance, known)) === value) return known;
    stored ??= await storedSecrets(instance);
    const reference = stored.get(value) ?? (await storeSecret(instance, `${label} ${path.at(-1)}`, value));
    stored.set(value, reference);
    await remember(instance, name, reference);
    return reference;
  }
  return async (label, entry) => {
    const references = new Map<string, string>();
    for (const path of secretPlaces(entry)) {
      const value = valueAt(entry, path);
      if (!isReference(value)) references.set(describePath(path), await referenceFor(label, path, textOf(value)));
    }
    return withValues(entry, references);
  };
}

/** An entry for its tool. A reference to the very secret that the system holds `now` becomes that, and so is no change. */
export async function withResolvedSecrets(
  { instance, byPerson }: FileContext,
  section: Section,
  label: string,
  entry: Entry,
  now?: Entry,
): Promise<Entry> {
  const values = new Map<string, unknown>();
  for (const path of secretPlaces(entry)) {
    const [reference, stored] = [valueAt(entry, path), valueAt(now, path)];
    if (!isReference(reference) || reference === stored) continue;
    const resolve = (leaves: boolean): Promise<string> =>
      byPerson ? resolveSecret(instance, reference) : resolveSecretArgument(instance, reference, { leaves });
    const value = await resolve(false);
    await remember(instance, recordName(label, path), reference);
    if (value === textOf(stored)) values.set(describePath(path), stored);
    // Anywhere else, such as in a header, the value is sent on, so an agent needs the owner's permission.
    else if (!section.takesReference?.(path)) values.set(describePath(path), await resolve(true));
  }
  return withValues(entry, values);
}
