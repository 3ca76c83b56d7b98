import { isRecord } from "../formats/data.js";
import { spelledOut } from "../formats/text.js";
import { maskText } from "./mask-text.js";
import { MASK } from "./mask.js";

export { MASK };

/** Shorter values ("admin", "1234") are ordinary words too: replacing them would garble results and reveal them. */
const SHORTEST = 6;
/** Session tokens come and go in a long-lived process; the oldest are forgotten. */
const MOST = 20_000;

const known = new Set<string>();
let longestFirst: string[] | undefined;

/** From now on this value is replaced in every result, error, log line and journal record of this process. */
export function registerSecret(value: string): void {
  if (value.length < SHORTEST) return;
  const spellings = [
    value,
    JSON.stringify(value).slice(1, -1),
    new URLSearchParams({ v: value }).toString().slice(2),
    encodeURIComponent(Buffer.from(value).toString()),
    Buffer.from(value).toString("base64").replace(/=+$/, ""),
  ];
  for (const spelling of spellings) {
    if (!known.delete(spelling)) longestFirst = undefined;
    known.add(spelling);
  }
  for (const oldest of known) {
    if (known.size <= MOST) break;
    known.delete(oldest);
  }
}

/** Replaces only the registered secrets. */
export function scrubRegistered(text: string): string {
  if (known.size === 0) return text;
  longestFirst ??= [...known].toSorted((a, b) => b.length - a.length);
  return longestFirst.reduce((rest, secret) => (rest.includes(secret) ? rest.replaceAll(secret, MASK) : rest), text);
}

/** Replaces the registered secrets, and those that their shape or the name before them gives away. */
export function scrubText(text: string): string {
  return maskText(scrubRegistered(text));
}

/** A newly made secret that the owner has allowed into results (`guard.revealSecrets`). Masked everywhere else. */
export class Revealed {
  readonly #value: string;

  constructor(value: string) {
    this.#value = value;
  }

  reveal(): string {
    return this.#value;
  }

  toJSON(): string {
    return MASK;
  }
}

/** Compact JSON without secrets. Strings are scrubbed one by one, so the JSON stays valid. */
export function scrubbedJson(value: unknown, { reveal = false } = {}): string {
  return JSON.stringify(value, function (this: Record<string, unknown>, key: string, item: unknown) {
    const original = this[key];
    if (reveal && original instanceof Revealed) return original.reveal();
    if (typeof item === "string") return scrubText(item);
    if (!isRecord(item) || Object.keys(item).every((name) => scrubText(name) === name)) return item;
    return Object.fromEntries(Object.entries(item).map(([name, entry]) => [scrubText(name), entry]));
  });
}

const ignore = (): void => undefined;

/** The one way to write a diagnostic: a single scrubbed line on stderr. */
export function logLine(message: string): void {
  // A log on a full disk, or a closed pipe, must not end the process that closes ports.
  if (!process.stderr.listeners("error").includes(ignore)) process.stderr.on("error", ignore);
  try {
    process.stderr.write(`netwright: ${spelledOut(scrubText(message).replace(/\s*\n\s*/g, " "))}\n`);
  } catch {
    // There is nowhere left to say it.
  }
}
