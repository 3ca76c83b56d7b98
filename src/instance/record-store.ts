import { readdir, readFile, rm } from "node:fs/promises";
import { z } from "zod";
import { Failure, messageOf } from "../errors.js";
import { unlessMissing, writeAtomic } from "./files.js";
import type { Instance } from "./instance.js";

/** A folder under `state/` with one JSON file a record, readable by the owner alone. */
export interface RecordStore<T> {
  read(instance: Instance, name: string): Promise<T | undefined>;
  write(instance: Instance, name: string, record: T): Promise<void>;
  remove(instance: Instance, name: string): Promise<void>;
  names(instance: Instance): Promise<string[]>;
  all(instance: Instance): Promise<T[]>;
}

const NAME = /^[\w-]{1,100}$/;
const envelope = z.looseObject({ version: z.literal(1, "it was written by a newer netwright") });

export async function recordNames(instance: Instance, folder: string): Promise<string[]> {
  const files = (await unlessMissing(readdir(instance.path("state", folder)))) ?? [];
  return files.flatMap((file) => /^([\w-]+)\.json$/.exec(file)?.[1] ?? []).toSorted();
}

export function recordStore<T extends object>(folder: string, schema: z.ZodType<T>): RecordStore<T> {
  const pathOf = (instance: Instance, name: string): string => {
    if (!NAME.test(name)) throw new Failure("invalid_input", "A name may have letters, digits, _ and - only.");
    return instance.path("state", folder, `${name}.json`);
  };
  const store: RecordStore<T> = {
    async read(instance, name) {
      const text = NAME.test(name) ? await unlessMissing(readFile(pathOf(instance, name), "utf8")) : undefined;
      if (text === undefined) return undefined;
      try {
        return schema.parse(envelope.parse(JSON.parse(text)));
      } catch (error) {
        // JSON.parse quotes the text that it stumbles on, and a record may hold secrets.
        const reason = error instanceof z.ZodError ? messageOf(error.issues[0]?.message) : "it is not JSON";
        throw new Failure("unavailable", `state/${folder}/${name}.json cannot be read: ${reason}.`);
      }
    },
    write: (instance, name, record) => writeAtomic(pathOf(instance, name), JSON.stringify({ version: 1, ...record })),
    remove: (instance, name) => rm(pathOf(instance, name), { force: true }),
    names: (instance) => recordNames(instance, folder),
    async all(instance) {
      const records: T[] = [];
      for (const name of await store.names(instance)) {
        const record = await store.read(instance, name);
        if (record) records.push(record);
      }
      return records;
    },
  };
  return store;
}
