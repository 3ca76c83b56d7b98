import { describePath, isRecord, sameData } from "../../formats/data.js";
import { maskSecrets } from "../../secrets/mask.js";
import { MASK, scrubbedJson } from "../../secrets/scrub.js";
import type { Kind } from "../kind.js";
import { redacted } from "./diff.js";

const MOST_FIELDS = 4;
const MOST_CHARACTERS = 60;

function shown(value: unknown): string {
  const text = Array.from(
    scrubbedJson(value)
      .replace(/^"(.+)"$/, "$1")
      .replaceAll('"', ""),
  );
  return text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS).join("")}…` : text.join("");
}

/** `before` and `after` say which fields differ, and `was` and `is` are the same with their secrets masked. */
function phrases(path: string[], [before, after]: unknown[], [was, is]: unknown[]): string[] {
  if (sameData(before, after)) return [];
  if ([before, after, was, is].every((value) => value === undefined || isRecord(value))) {
    const at = (values: unknown[], key: string): unknown[] =>
      values.map((value) => (isRecord(value) ? value[key] : undefined));
    const keys = new Set([before, after].flatMap((value) => Object.keys(value ?? {})));
    return [...keys].flatMap((key) => phrases([...path, key], at([before, after], key), at([was, is], key)));
  }
  const name = describePath(path);
  if (after === undefined) return [`${name} removed`];
  if (is === MASK || is === undefined || sameData(was, is))
    return [`${name} ${before === undefined ? "set" : "replaced"}`];
  return [before === undefined ? `${name} ${shown(is)}` : `${name} from ${shown(was)} to ${shown(is)}`];
}

/**
 * The end of an update's summary, with no secret in it: ": localPort from 3000 to 3001, httpPassword replaced". The
 * journal and notifications show the summary alone. Empty for an object that is new, or stays as it is.
 */
export function whatChanged<Ref, State>(kind: Kind<Ref, State>, before: State | null, after: State | null): string {
  if (before === null || after === null) return "";
  const states = [before, after];
  const all = phrases(
    [],
    states.map((state) => kind.view?.(state) ?? state),
    states.map((state) => maskSecrets(redacted(kind, state))),
  );
  const more = all.length > MOST_FIELDS ? `, and ${all.length - MOST_FIELDS} more` : "";
  return all.length > 0 ? `: ${all.slice(0, MOST_FIELDS).join(", ")}${more}` : "";
}
