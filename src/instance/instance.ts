import { homedir, hostname } from "node:os";
import { join, resolve } from "node:path";
import { z } from "zod";
import { type DataPath, valueAt } from "../formats/data.js";
import type { ParsedDocument } from "../formats/format.js";
import { validateDocument } from "../formats/validation.js";
import { parseYaml } from "../formats/yaml/parse.js";
import { fileStamp, readText } from "./files.js";
import { keepOwnerOf } from "./owner.js";

export const SETTINGS_FILE = "netwright.yaml";

export type Environment = Readonly<Record<string, string | undefined>>;

/** An instance directory, with its settings as they were when it was opened. */
export class Instance {
  readonly dir: string;
  readonly env: Environment;
  readonly #settings: ParsedDocument;
  readonly #stamp: string | undefined;
  readonly #sections = new Map<z.ZodType, unknown>();

  /** `stamp` is that of netwright.yaml, when the settings were read from it. */
  constructor(dir: string, env: Environment, settings: ParsedDocument, stamp?: string) {
    this.dir = dir;
    this.env = env;
    this.#settings = settings;
    this.#stamp = stamp;
    keepOwnerOf(dir);
  }

  /** Whether these are still the settings in netwright.yaml. */
  async isCurrent(): Promise<boolean> {
    return this.#stamp === (await fileStamp(this.path(SETTINGS_FILE)));
  }

  /** What reports call it: its `name`, or else the machine's. */
  get name(): string {
    const name = this.setting("name");
    return typeof name === "string" || typeof name === "number" ? String(name) : hostname();
  }

  /** `netwright.yaml:12`, for a message about a setting. */
  placeOf(...path: DataPath): string {
    return `${SETTINGS_FILE}:${this.#settings.lineOf(path)}`;
  }

  /** Resolves a path from the settings: a relative one starts at the instance, and `~/` is the home directory. */
  path(...parts: string[]): string {
    return resolve(this.dir, ...parts.map((part) => (part.startsWith("~/") ? join(homedir(), part.slice(2)) : part)));
  }

  /** A part of netwright.yaml, unchecked. For the few decisions that must not load a system. */
  setting(...path: string[]): unknown {
    return valueAt(this.#settings.data, path);
  }

  /** Whether netwright.yaml has this top-level key, even with nothing under it. */
  has(section: string): boolean {
    return this.setting(section) !== undefined;
  }

  /** A top-level section of netwright.yaml; an absent one is checked as `{}`. Errors give the line. */
  section<T>(name: string, schema: z.ZodType<T>): T {
    if (!this.#sections.has(schema)) {
      this.#sections.set(schema, validateDocument(schema, this.#settings, SETTINGS_FILE, [name]));
    }
    // oxlint-disable-next-line typescript/no-unsafe-type-assertion -- each value was parsed by the schema that is its key
    return this.#sections.get(schema) as T;
  }
}

export function instanceDir(flag: string | undefined, env: Environment): string {
  return resolve(flag || env.NETWRIGHT_INSTANCE || join(homedir(), ".netwright"));
}

/** Reads netwright.yaml. `sections` are the top-level keys that it may have, so that a misspelt `guard` is an error. */
export async function openInstance(dir: string, env: Environment, sections: readonly string[]): Promise<Instance> {
  const stamp = await fileStamp(join(dir, SETTINGS_FILE));
  const file = await readText(join(dir, SETTINGS_FILE));
  const settings = file ? parseYaml(file.text, SETTINGS_FILE) : { data: {}, lineOf: () => 1 };
  const outline = z.strictObject({
    version: z
      .literal(1, "this netwright reads version 1, without quotes; upgrade it to open newer settings")
      .optional(),
    name: z.union([z.string(), z.number()], "expected text").optional(),
    ...Object.fromEntries(sections.map((section) => [section, z.unknown().optional()])),
  });
  validateDocument(outline, settings, SETTINGS_FILE);
  return new Instance(dir, env, settings, stamp);
}

/** Gives the instance as it is now: the settings are read again when the file has changed. */
export function trackInstance(dir: string, env: Environment, sections: readonly string[]): () => Promise<Instance> {
  let known: { stamp: string; instance: Promise<Instance> } | undefined;
  return async () => {
    const stamp = await fileStamp(join(dir, SETTINGS_FILE));
    // Calls that come at once share one instance, and with it each login.
    if (known?.stamp !== stamp) known = { stamp, instance: openInstance(dir, env, sections) };
    return known.instance.catch((error: unknown) => {
      known = undefined;
      throw error;
    });
  };
}
