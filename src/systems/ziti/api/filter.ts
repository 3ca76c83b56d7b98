/**
 * The controller unescapes a filter's string twice, so some text with a backslash cannot be written in one at all:
 * `CORP\nick` always gains a newline. Such text is searched by its longest plain part. Either way a filter only
 * narrows the list, and the caller compares again.
 */
const UNWRITABLE = /[\\\p{Cc}\p{Cs}]/u;

function literal(text: string): string {
  return `"${text.replaceAll('"', '\\"')}"`;
}

/** A filter that lets through at least every entity whose field equals the text, or holds it in any case. */
export function textFilter(field: string, comparison: "=" | "icontains", text: string): string | undefined {
  if (!UNWRITABLE.test(text)) return comparison === "=" ? `${field}=${literal(text)}` : partOf(field, comparison, text);
  const [longest = ""] = text.split(UNWRITABLE).toSorted((a, b) => b.length - a.length);
  return partOf(field, comparison === "=" ? "contains" : comparison, longest);
}

function partOf(field: string, operator: string, text: string): string | undefined {
  return text === "" ? undefined : `${field} ${operator} ${literal(text)}`;
}

export function allOf(...filters: (string | undefined)[]): string | undefined {
  return filters.filter(Boolean).join(" and ") || undefined;
}
