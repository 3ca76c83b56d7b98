// The console's page bundles this file, so it imports nothing.

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 };
const PART = /(\d+(?:\.\d+)?) ?(ms|[smhdw])/g;

/**
 * Milliseconds in "90s" or "1h30m". Strict on purpose: lenient parsers read "30" or "1 month" as something that the
 * caller did not mean, and a lease must not last longer than it was asked to.
 */
export function parseDuration(text: string): number | undefined {
  if (text.length > 40 || text.trim() === "" || text.replace(PART, "").trim() !== "") return undefined;
  return [...text.matchAll(PART)].reduce((sum, [, count, unit = ""]) => sum + Number(count) * (UNIT_MS[unit] ?? 0), 0);
}

const UNITS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 };

/** A length of time to the second, such as "2d 11h". */
export function durationText(ms: number): string {
  let rest = Math.ceil(ms / 1000) * 1000;
  const parts: string[] = [];
  for (const [unit, size] of Object.entries(UNITS)) {
    const count = Math.floor(rest / size);
    rest -= count * size;
    if (count > 0) parts.push(`${count}${unit}`);
  }
  return parts.join(" ") || "0s";
}
