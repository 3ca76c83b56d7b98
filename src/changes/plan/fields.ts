import { appendTo } from "../../formats/maps.js";

/** The result fields of several writes as one set. Several values under one key become a list, in order. */
export function mergeFields(sets: readonly (Record<string, unknown> | undefined)[]): Record<string, unknown> {
  const byKey = new Map<string, unknown[]>();
  for (const [key, value] of sets.flatMap((fields) => Object.entries(fields ?? {}))) {
    if (value !== undefined) appendTo(byKey, key, value);
  }
  return Object.fromEntries([...byKey].map(([key, values]) => [key, values.length > 1 ? values.flat() : values[0]]));
}
