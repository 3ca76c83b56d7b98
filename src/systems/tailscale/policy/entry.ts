import { distance } from "fastest-levenshtein";
import { type DataPath, isRecord } from "../../../formats/data.js";
import { type Problem, nearest } from "../../../formats/validation.js";
import { type Dialect, NEWER_HEADSCALE_KEYS } from "./dialect.js";

export interface Report {
  dialect: Dialect;
  errors: Problem[];
  warnings: Problem[];
}

/** A string of the policy, and where it stands. */
export interface Word {
  text: string;
  at: Entry;
}

/**
 * A value of the policy, read as Tailscale reads it: keys in any case, null like an absent key, strings trimmed.
 * A value of the wrong type is reported and then read as empty, so that one pass finds every mistake.
 */
export class Entry {
  readonly value: unknown;
  readonly path: DataPath;
  /** This value itself was not understood. */
  isUnclear = false;
  /** This value, or some part of it, was not understood. */
  hasUnclearPart = false;
  /** Its keys that `fields` did not know. */
  readonly unknownKeys: Word[] = [];
  private readonly report: Report;
  private readonly parent: Entry | undefined;

  constructor(value: unknown, path: DataPath, report: Report, parent?: Entry) {
    this.value = value ?? undefined;
    this.path = path;
    this.report = report;
    this.parent = parent;
  }

  get present(): boolean {
    return this.value !== undefined;
  }

  get dialect(): Dialect {
    return this.report.dialect;
  }

  /** The server would reject it, and what it is meant to say is unknown. */
  error(message: string, code?: string): undefined {
    this.markUnclear();
    return this.reject(message, code);
  }

  /** The server would reject it, though its meaning is clear. */
  reject(message: string, code?: string): undefined {
    this.report.errors.push({ path: this.path, message, code });
    return undefined;
  }

  warn(message: string): void {
    this.report.warnings.push({ path: this.path, message });
  }

  markUnclear(): void {
    this.isUnclear = true;
    this.markUnclearPart();
  }

  /** The keys and values of an object whose keys are names. */
  named(): Word[] {
    if (this.present && !isRecord(this.value)) this.error("Expected an object.");
    return Object.entries(isRecord(this.value) ? this.value : {}).map(([text, value]) => ({
      text,
      at: this.child(text, value),
    }));
  }

  /** Reports the keys that the server does not have, and returns a function that reads the listed ones. */
  fields<Key extends string>(shared: readonly Key[], tailscaleOnly: readonly Key[] = []): (key: Key) => Entry {
    const { headscale, legacy, name } = this.dialect;
    const known = [...shared, ...tailscaleOnly];
    const found = new Map<Key, Entry>();
    for (const { text, at } of this.named()) {
      // Headscale's JSON library also ignores dashes and underscores in a key.
      const sought = (headscale ? text.replace(/[-_]/g, "") : text).toLowerCase();
      const key = known.find((each) => each.toLowerCase() === sought);
      if (key === undefined) {
        // Headscale reads a key of an ACL that starts with "#" as a comment.
        const isComment = headscale && text.startsWith("#") && /^acls$/i.test(String(this.path[0]));
        if (!isComment) this.reportUnknownKey({ text, at }, known);
        continue;
      }
      if (headscale && (tailscaleOnly.includes(key) || (legacy && NEWER_HEADSCALE_KEYS.includes(key)))) {
        at.error(`${name} does not support "${text}".`);
      }
      if (found.has(key)) at.warn(`"${text}" repeats an earlier key in another case; only this one is read.`);
      found.set(key, at);
    }
    for (const key of known) if (!found.has(key)) found.set(key, this.child(key, undefined));
    return (key) => found.get(key) ?? this.child(key, undefined);
  }

  items(): Entry[] {
    if (this.present && !Array.isArray(this.value)) this.error("Expected a list in [ ].");
    const values: unknown[] = Array.isArray(this.value) ? this.value : [];
    return values.map((value, index) => this.child(index, value));
  }

  text(): string {
    if (typeof this.value === "string") return this.value.trim();
    if (this.present) this.error("Expected a string in quotes.");
    return "";
  }

  words(): Word[] {
    return this.items().flatMap((at) => {
      const text = at.text();
      return at.present && typeof at.value !== "string" ? [] : [{ text, at }];
    });
  }

  expectBoolean(): void {
    if (this.present && typeof this.value !== "boolean") this.error("Expected true or false.");
  }

  private child(key: string | number, value: unknown): Entry {
    return new Entry(value, [...this.path, key], this.report, this);
  }

  private markUnclearPart(): void {
    this.hasUnclearPart = true;
    this.parent?.markUnclearPart();
  }

  /** Tailscale adds keys over time, so there only one that looks like a typing error is an error. */
  private reportUnknownKey({ text, at }: Word, known: readonly string[]): void {
    this.unknownKeys.push({ text, at });
    at.markUnclear();
    const guess = nearest(text, known, 2) ?? "";
    const isTypo = distance(text.slice(0, 200).toLowerCase(), guess.toLowerCase()) <= Math.min(2, text.length - 1);
    if (isTypo) at.reject(`Unknown key "${text}"; did you mean "${guess}"?`);
    else if (this.dialect.headscale) at.reject(`Unknown key "${text}": Headscale rejects keys that it does not know.`);
    else at.warn(`Unknown key "${text}": it is not evaluated, and Tailscale may reject it.`);
  }
}
