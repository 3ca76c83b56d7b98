import { appendTo } from "../formats/maps.js";
import type { ShownFinding } from "./model.js";

/** Up to this many of a kind are shown one by one. */
const MOST_ALIKE = 5;
/** How many of the other entries a group names. Whoever has a high finding must see to every one of them. */
const MOST_NAMED = { high: 50, medium: 8, low: 8 };

/** The first of several findings with the same severity, code and system, which stands for them all. */
export interface GroupedFinding extends ShownFinding {
  /** How many there are, itself included. */
  count?: number;
  /** The entries of the next ones. */
  alsoAt?: string[];
}

function groupOf(first: ShownFinding, others: readonly ShownFinding[]): GroupedFinding {
  const entries = [...new Set(others.map(({ entry }) => entry))].filter((entry) => entry !== undefined);
  return {
    ...first,
    message: `${first.message} There are ${others.length} more like it; eachFinding: true shows them.`,
    count: others.length + 1,
    alsoAt: entries.length > 0 ? entries.slice(0, MOST_NAMED[first.severity]) : undefined,
  };
}

/** In the same order, with each large group in the place of its first finding. */
export function groupLikeFindings(findings: readonly ShownFinding[]): GroupedFinding[] {
  const keyOf = ({ severity, code, system }: ShownFinding): string => `${severity} ${code} ${system}`;
  const groups = new Map<string, ShownFinding[]>();
  for (const finding of findings) appendTo(groups, keyOf(finding), finding);
  return findings.flatMap((finding) => {
    const group = groups.get(keyOf(finding)) ?? [];
    if (group.length <= MOST_ALIKE) return finding;
    return finding === group[0] ? groupOf(finding, group.slice(1)) : [];
  });
}
