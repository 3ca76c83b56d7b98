import { Failure } from "../errors.js";
import type { DataPath } from "../formats/data.js";
import type { Instance } from "../instance/instance.js";
import type { Entry, Section } from "../systems/section-source.js";
import type { Source } from "./sections.js";

/** What one object needs to be as the file says. */
export type Difference = { source: Source; section: Section; label: string; path: DataPath } & (
  | { verb: "add"; wanted: Entry; now?: undefined }
  | { verb: "update"; wanted: Entry; now: Entry }
  | { verb: "remove"; wanted?: undefined; now: Entry }
  | { verb: "move"; wanted?: undefined; now?: undefined; names: string[] }
);

const rankOf = ({ section, verb, wanted, now }: Difference): number =>
  verb === "move"
    ? Number.MIN_SAFE_INTEGER
    : (section.rank?.(verb, wanted ?? now) ?? ["remove", "update", "add"].indexOf(verb));

/** Whether a way to a system that takes requests must close before that system's own entries change. */
function mustGoLast(instance: Instance, inner: Source, all: readonly Difference[]): boolean {
  if (!inner.entryPorts) return false;
  const port = new RegExp(`(Port":|:)(${inner.entryPorts(instance).join("|")})\\b`);
  const leadsThere = (entry?: Entry): boolean => port.test(JSON.stringify(entry ?? {}));
  const outer = all.filter(({ source }) => source !== inner);
  const closing = outer.find(({ now }) => leadsThere(now));
  if (!closing) return false;
  if (!outer.some(({ wanted }) => leadsThere(wanted))) return true;

  const own = all.filter(({ source }) => source === inner);
  const guards = ({ section }: Difference, entry?: Entry): boolean => Boolean(entry && section.isProtected?.(entry));
  const loosened = own.find((each) => guards(each, each.now) && !guards(each, each.wanted));
  const tightened = own.find((each) => !guards(each, each.now) && guards(each, each.wanted));
  if (!loosened || !tightened) return loosened !== undefined;
  throw new Failure(
    "conflict",
    `${loosened.label} loses its protection and ${tightened.label} gains one, while ${closing.label}, which leads to the ${inner.system.section}, changes too. In either order, one of them could be open for a moment.`,
    "Apply the new protection first, in a change of its own.",
  );
}

/**
 * The differences of each system, in the order in which they are written. That is from the inside out, so that a
 * protection is there before a way to it opens: first the systems that take requests, and last those that forward them.
 */
export function inWritingOrder(instance: Instance, all: readonly Difference[]): Difference[][] {
  const stageOf = (source: Source): number => {
    if (mustGoLast(instance, source, all)) return 3;
    return source.system.receives ? 0 : source.system.forwards ? 2 : 1;
  };
  return [...new Set(all.map(({ source }) => source))]
    .toSorted((a, b) => stageOf(a) - stageOf(b))
    .map((own) => all.filter(({ source }) => source === own).toSorted((a, b) => rankOf(a) - rankOf(b)));
}
