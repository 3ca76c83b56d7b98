import { isRecord } from "../../../formats/data.js";
import { commentsIn } from "../../../formats/json/parse.js";
import { parsePolicy } from "../tailnet.js";

/** Tailscale reads null like an absent section. */
function sectionsOf(text: string): [string, unknown][] {
  const { data } = parsePolicy(text);
  return isRecord(data) ? Object.entries(data).filter(([, value]) => value !== null) : [];
}

function counted(count: number, one: string, many: string): string {
  return `${count} ${count === 1 ? one : many}`;
}

/** The sections that only `stored` has, each with its size. */
export function droppedSections(stored: string, draft: string): string[] {
  const kept = sectionsOf(draft).map(([key]) => key.toLowerCase());
  return sectionsOf(stored)
    .filter(([key]) => !kept.includes(key.toLowerCase()))
    .map(([key, value]) =>
      Array.isArray(value) || isRecord(value)
        ? `${key} (${counted(Object.keys(value).length, "entry", "entries")})`
        : key,
    );
}

/** Whether the draft allows everything by leaving its rules out, where the stored policy has rules. */
export function dropsAllRules(stored: string, draft: string): boolean {
  const hasRules = (text: string): boolean => sectionsOf(text).some(([key]) => /^(acls|grants)$/i.test(key));
  return hasRules(stored) && !hasRules(draft);
}

export const ALLOWS_EVERYTHING = 'The new policy has neither "acls" nor "grants", so it allows everything.';

/** What replacing `stored` takes away merely because the draft does not repeat it. */
export function omissionWarnings(stored: string, draft: string): string[] {
  const dropped = droppedSections(stored, draft);
  return [
    ...(dropped.length > 0 ? [`The new policy lacks these sections, which are removed: ${dropped.join(", ")}.`] : []),
    ...(dropsAllRules(stored, draft) ? [ALLOWS_EVERYTHING] : []),
  ];
}

export function commentWarnings(stored: string, draft: string): string[] {
  const kept = new Set(commentsIn(draft));
  const { length } = commentsIn(stored).filter((comment) => !kept.has(comment));
  return length > 0 ? [`The new text lacks ${counted(length, "comment", "comments")} of the stored policy.`] : [];
}
