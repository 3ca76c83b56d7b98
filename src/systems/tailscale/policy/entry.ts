import { distance } from "fastest-levenshtein";
import { type DataPath, isRecord } from "../../../formats/data.js";
import { type Problem, nearest } from "../../../formats/validation.js";

export interface Report {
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
  private readonly report: Report;

  constructor(value: unknown, path: DataPath, report: Report) {
    this.value = value ?? undefined;
    this.path = path;
    this.report = report;
  }

  get present(): boolean {
    return this.value !== undefined;
  }

  error(message: string): undefined {
    this.report.errors.push({ path: this.path, message });
    return undefined;
  }

  warn(message: string): void {
    this.report.warnings.push({ path: this.path, message });
  }

  /** The keys and values of an object whose keys are names. */
  named(): Word[] {
    if (this.present && !isRecord(this.value)) this.error("Expected an object.");
    return Object.entries(isRecord(this.value) ? this.value : {}).map(([text, value]) => ({
      text,
      at: new Entry(value, [...this.path, text], this.report),
    }));
  }

  /** Reports keys other than `known`, and returns the way to read those. */
  fields<Key extends string>(known: readonly Key[]): (key: Key) => Entry {
    const found = new Map<string, Entry>();
    for (const { text, at } of this.named()) {
      const key = text.toLowerCase();
      if (!known.some((name) => name.toLowerCase() === key)) reportUnknownKey({ text, at }, known);
      else if (found.has(key)) at.warn(`"${text}" repeats an earlier key in another case; only this one is read.`);
      found.set(key, at);
    }
    return (key) => found.get(key.toLowerCase()) ?? new Entry(undefined, [...this.path, key], this.report);
  }

  items(): Entry[] {
    if (this.present && !Array.isArray(this.value)) this.error("Expected a list in [ ].");
    const values: unknown[] = Array.isArray(this.value) ? this.value : [];
    return values.map((value, index) => new Entry(value, [...this.path, index], this.report));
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
}

/** Tailscale adds keys over time, so only one that looks like a typing error is an error. */
function reportUnknownKey({ text, at }: Word, known: readonly string[]): void {
  const guess = nearest(text, known) ?? "";
  const isTypo = distance(text.slice(0, 200).toLowerCase(), guess.toLowerCase()) <= Math.min(2, text.length - 1);
  if (isTypo) at.error(`Unknown key "${text}"; did you mean "${guess}"?`);
  else at.warn(`Unknown key "${text}": it is not evaluated, and Tailscale may reject it.`);
}
