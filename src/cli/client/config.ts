import { Failure } from "../../errors.js";
import { type DataPath, isRecord, sameData, valueAt } from "../../formats/data.js";
import type { Format } from "../../formats/format.js";
import { jsonFormat } from "../../formats/json/index.js";
import type { TextEncoding } from "../../formats/text.js";
import { tomlFormat } from "../../formats/toml/index.js";
import { readText, writeText } from "../../instance/files.js";

/** The keys by which an entry says how its server is reached, in any client. */
const CONNECTION_KEYS = new Set(
  "type command args url httpUrl headers http_headers env_http_headers bearer_token_env_var oauth".split(" "),
);

export type Entry = Record<string, unknown>;

export function startsTheSame(a: Entry, b: Entry): boolean {
  return sameData([a.command, a.args ?? []], [b.command, b.args ?? []]);
}

/** A client's config file. An edit leaves every other byte as it was, and nothing is written until `save`. */
export class ClientConfig {
  readonly file: string;
  readonly encoding: TextEncoding | undefined;
  readonly #format: Format;
  readonly #original: string;
  #text: string;

  constructor(file: string, text = "", encoding?: TextEncoding) {
    this.file = file;
    this.encoding = encoding;
    this.#format = file.endsWith(".toml") ? tomlFormat : jsonFormat;
    this.#original = this.#text = text;
  }

  static async open(file: string): Promise<ClientConfig> {
    const found = await readText(file);
    return new ClientConfig(file, found?.text, found?.encoding);
  }

  get changed(): boolean {
    return this.#text !== this.#original;
  }

  placeOf(path: DataPath): string {
    return `${this.file}:${this.#format.parse(this.#text, this.file).lineOf(path)}`;
  }

  entryAt(path: DataPath): Entry | undefined {
    const { data } = this.#format.parse(this.#text, this.file);
    for (let depth = 0; depth <= path.length; depth++) {
      const parent = path.slice(0, depth);
      if (isRecord(valueAt(data, parent) ?? {})) continue;
      const what = depth > 0 ? `"${parent.join(".")}"` : "the file";
      const shape = this.#format === tomlFormat ? "a table" : "a JSON object";
      throw new Failure("invalid_input", `${this.placeOf(parent)}: ${what} must be ${shape}.`);
    }
    const entry = valueAt(data, path);
    return isRecord(entry) ? entry : undefined;
  }

  /**
   * An entry of that name which starts something else may have been narrowed by hand, so only `replace` changes it.
   * Its other keys, such as `env`, stay.
   */
  put(path: readonly [key: string, name: string], entry: Entry, replace: boolean): void {
    const existing = this.entryAt(path);
    if (existing && startsTheSame(existing, entry)) return;
    if (existing && !replace) {
      const message = `${this.placeOf(path)}: there is a different entry named "${path[1]}".`;
      throw new Failure("conflict", message, "Add --force to replace it, or choose another --name.");
    }
    const kept = Object.entries(existing ?? {}).filter(([key]) => !CONNECTION_KEYS.has(key));
    this.#text = this.#format.set(this.#text, this.file, path, { ...entry, ...Object.fromEntries(kept) });
  }

  remove(path: DataPath): void {
    this.#text = this.#format.remove(this.#text, this.file, path);
  }

  /** `mode` is for a new file. */
  async save(mode?: number): Promise<void> {
    if (this.changed) await writeText(this.file, this.#text, this.encoding, mode);
  }
}
