import { randomBytes } from "node:crypto";

/** A message that is cut short can keep the start or the end of a secret, so a run of this length counts as a leak. */
const FRAGMENT = 10;

/** The text as it appears inside base64, at each of the three offsets that it can have there. */
function inBase64(value: string) {
  return [0, 1, 2].map((skip) => Buffer.from(value.slice(skip)).toString("base64").slice(0, 16));
}

/** Random secrets, each with the name of the place where it was planted. */
export class Canaries {
  #marks = new Map<string, string>();

  plant(place: string) {
    const value = `c${randomBytes(14).toString("hex")}`;
    for (const mark of [value.slice(0, FRAGMENT), value.slice(-FRAGMENT), ...inBase64(value)])
      this.#marks.set(mark, place);
    return value;
  }

  /** Watches secrets that something else made. Those share their prefixes, so only their ends are looked for. */
  adopt(place: string, values: Iterable<string>) {
    for (const value of values) this.#marks.set(value.slice(-16), place);
  }

  /** One line for each planted place whose secret is in the text. */
  leaksIn(text: string, where: string) {
    const found = [...this.#marks].filter(([mark]) => text.includes(mark));
    return [...new Map(found.map(([mark, place]) => [place, text.indexOf(mark)]))].map(
      ([place, at]) => `${place} is in ${where}: ${text.slice(Math.max(0, at - 160), at + 40)}`,
    );
  }
}
