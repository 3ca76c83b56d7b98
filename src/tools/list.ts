import { z } from "zod";
import { clip } from "../changes/plan/diff.js";
import { Failure } from "../errors.js";
import { LIMITS } from "../limits.js";
import { scrubbedJson, scrubText } from "../secrets/scrub.js";

/** The arguments of every list. */
export const listInput = { limit: z.int().min(1).optional(), cursor: z.string().optional() };

export interface List<Row> {
  items: Row[];
  total: number;
  nextCursor?: string;
}

/** Leaves room for the fields that a tool puts beside the rows. */
const ROW_BYTES = LIMITS.resultBytes - 4000;

/** How many of the first rows fit in one result; at least one. */
export function rowsThatFit(rows: readonly unknown[], bytes = ROW_BYTES): number {
  let used = 0;
  const overflow = rows.findIndex((row) => (used += Buffer.byteLength(scrubbedJson(row)) + 1) > bytes);
  return overflow === -1 ? rows.length : Math.max(overflow, 1);
}

/** The first findings of a validation, each of a readable length, and how many more there are. */
export function findingsThatFit(all: readonly string[]): string[] {
  const findings = all.slice(0, 1000).map((finding) => clip(scrubText(finding), 1500));
  const count = rowsThatFit(findings, 10_000);
  return count < all.length ? [...findings.slice(0, count), `… and ${all.length - count} more.`] : findings;
}

/** How many rows come before the page. */
export function offsetOf(cursor = "0"): number {
  if (!/^\d+$/.test(cursor)) throw new Failure("invalid_input", '"cursor" is not one that this list gave.');
  return Number(cursor);
}

/** One page of rows. It ends early, with a cursor, when more would not fit in a result. */
export function pageOf<Row>(
  rows: readonly Row[],
  { limit, cursor }: { limit?: number; cursor?: string },
  { defaultLimit = 50, bytes = ROW_BYTES } = {},
): List<Row> {
  const start = offsetOf(cursor);
  const wanted = rows.slice(start, start + (limit ?? defaultLimit));
  const items = wanted.slice(0, rowsThatFit(wanted, bytes));
  const end = start + items.length;
  return { items, total: rows.length, nextCursor: end < rows.length ? String(end) : undefined };
}
