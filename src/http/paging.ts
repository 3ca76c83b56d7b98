import { Failure } from "../errors.js";

const MOST_PAGES = 2000;

/** Gathers a paged list. `fetchPage` gets the page's 0-based index and the count of items so far. */
export async function allPages<T>(
  fetchPage: (index: number, offset: number) => Promise<{ items: T[]; more: boolean }>,
): Promise<T[]> {
  const all: T[] = [];
  for (let index = 0; index < MOST_PAGES; index++) {
    const { items, more } = await fetchPage(index, all.length);
    all.push(...items);
    if (!more || items.length === 0) return all;
  }
  throw new Failure("too_large", `The list has more than ${MOST_PAGES} pages.`, "Narrow it with a filter.");
}
