import { readdirSync, readFileSync, statSync } from "node:fs";
import { readdir, readFile, rm } from "node:fs/promises";
import { sep, basename } from "node:path";
import { z } from "zod";
import { Failure, messageOf } from "../errors.js";
import { deferredPathsIn, deferredText, writeOrDefer } from "./deferred.js";
import { unlessMissing, writeAtomic } from "./files.js";
import type { Instance } from "./instance.js";

export interface Scan<T> {
  /** Callers share these objects, and must not change them. */
  records: T[];
  damaged: { name: string; problem: string }[];
}

/** A folder under `state/` with one JSON file a record, readable by the owner alone. */
export interface RecordStore<T> {
  /** Throws if the record is damaged. */
  read(instance: Instance, name: string): Promise<T | undefined>;
  /** Like `read`, for a caller that can do without a damaged record. `doctor` reports it. */
  find(instance: Instance, name: string): Promise<T | undefined>;
  write(instance: Instance, name: string, record: T): Promise<void>;
  remove(instance: Instance, name: string): Promise<void>;
  names(instance: Instance): Promise<string[]>;
  /** Reads only the files that have changed, and synchronously, which is many times faster for small files. */
  scan(instance: Instance): Scan<T>;
  /** The records that are whole. */
  all(instance: Instance): Promise<T[]>;
}

const NAME = /^[\w-]{1,100}$/;

/** The records among a folder's files, with those that wait for the disk. */
function namesIn(dir: string, onDisk: string[]): string[] {
  const deferred = deferredPathsIn(dir).filter((path) => deferredText(path) !== undefined);
  const files = new Set([...onDisk, ...deferred.map((path) => basename(path))]);
  for (const path of deferred) if (deferredText(path) === null) files.delete(basename(path));
  return [...files].flatMap((file) => /^([\w-]+)\.json$/.exec(file)?.[1] ?? []).toSorted();
}

export async function recordNames(instance: Instance, folder: string): Promise<string[]> {
  const dir = instance.path("state", folder);
  return namesIn(dir, (await unlessMissing(readdir(dir))) ?? []);
}

const stores = new Map<string, RecordStore<object>>();

/** The store of a folder. If its code is not loaded, the result only checks that each file is JSON with a version. */
export const storeAt = (folder: string): RecordStore<object> =>
  stores.get(folder) ?? recordStore(folder, z.object({}), Number.MAX_SAFE_INTEGER);

/** `version` is the one that is written. The schema must accept what each earlier version stored. */
export function recordStore<T extends object>(folder: string, schema: z.ZodType<T>, version = 1): RecordStore<T> {
  const envelope = z.looseObject({ version: z.int().min(1).max(version, "it was written by a newer netwright") });
  const pathOf = (instance: Instance, name: string): string => {
    if (!NAME.test(name)) throw new Failure("invalid_input", "A name may have letters, digits, _ and - only.");
    return instance.path("state", folder, `${name}.json`);
  };
  const parse = (name: string, text: () => string): T | Failure => {
    try {
      return schema.parse(envelope.parse(JSON.parse(text())));
    } catch (error) {
      // JSON.parse quotes the text that it stumbles on, and a record may hold secrets.
      const cause = error instanceof SyntaxError ? "it is not JSON" : messageOf(error);
      const reason = error instanceof z.ZodError ? error.issues[0]?.message : cause;
      return new Failure("unavailable", `state/${folder}/${name}.json cannot be read: ${reason}.`);
    }
  };
  let scanned = new Map<string, { stamp: string; parsed: T | Failure }>();
  const store: RecordStore<T> = {
    async read(instance, name) {
      if (!NAME.test(name)) return undefined;
      const path = pathOf(instance, name);
      const deferred = deferredText(path);
      const text = deferred === undefined ? await unlessMissing(readFile(path, "utf8")) : deferred;
      const parsed = typeof text === "string" ? parse(name, () => text) : undefined;
      if (parsed instanceof Failure) throw parsed;
      return parsed;
    },
    find: (instance, name) => store.read(instance, name).catch(() => undefined),
    async write(instance, name, record) {
      const [path, text] = [pathOf(instance, name), JSON.stringify({ version, ...record })];
      await writeOrDefer(path, text, () => writeAtomic(path, text));
    },
    async remove(instance, name) {
      const path = pathOf(instance, name);
      await writeOrDefer(path, null, () => rm(path, { force: true }));
    },
    names: (instance) => recordNames(instance, folder),
    scan(instance) {
      const [dir, known] = [instance.path("state", folder), scanned];
      const scan: Scan<T> = { records: [], damaged: [] };
      scanned = new Map();
      for (const name of namesIn(dir, statSync(dir, { throwIfNoEntry: false }) ? readdirSync(dir) : [])) {
        const path = `${dir}${sep}${name}.json`;
        const deferred = deferredText(path);
        const waits = typeof deferred === "string" ? parse(name, () => deferred) : undefined;
        if (waits && !(waits instanceof Failure)) scan.records.push(waits);
        if (waits) continue;
        const stats = statSync(path, { throwIfNoEntry: false });
        if (!stats) continue;
        const [stamp, cached] = [`${stats.ino}:${stats.size}:${stats.ctimeMs}`, known.get(path)];
        const parsed = cached?.stamp === stamp ? cached.parsed : parse(name, () => readFileSync(path, "utf8"));
        scanned.set(path, { stamp, parsed });
        if (!(parsed instanceof Failure)) scan.records.push(parsed);
        // Another process may have removed the file since it was listed.
        else if (statSync(path, { throwIfNoEntry: false })) scan.damaged.push({ name, problem: parsed.message });
      }
      return scan;
    },
    all: async (instance) => store.scan(instance).records,
  };
  stores.set(folder, store);
  return store;
}
