import { readFileSync } from "node:fs";
import { nearest, didYouMean } from "../../formats/validation.js";
import type { Instance } from "../../instance/instance.js";
import { packagePath } from "../../instance/package.js";
import { guardOf, matchesPattern } from "./guard.js";

export interface PatternMistake {
  list: "allowTools" | "denyTools";
  message: string;
}

const sortedWords = (name: string): string => name.toLowerCase().split(/[_-]/).toSorted().join("_");

/** The words of a name are often right and their order wrong. */
function nearestTool(pattern: string, names: readonly string[]): string | undefined {
  const bare = pattern.replace(/^mcp__.*__/, "");
  const [head = "", ...rest] = bare.split("*");
  const tail = rest.at(-1);
  // Against a pattern, a name counts only with the ends that the pattern spells out.
  const shapes = names.map((name) =>
    tail === undefined ? name : `${name.slice(0, head.length)}*${name.slice(name.length - tail.length)}`,
  );
  const reordered = names.find((name) => sortedWords(name) === sortedWords(bare));
  return reordered ?? names[shapes.indexOf(nearest(bare, shapes) ?? "")];
}

/** The entries of the guard's tool lists that match no tool of this release, whatever is configured. */
export function unmatchedToolPatterns(instance: Instance): PatternMistake[] {
  const guard = guardOf(instance);
  if (!guard.allowTools && guard.denyTools.length === 0) return [];
  const tools: { name: string }[] = JSON.parse(readFileSync(packagePath("dist", "tools.json"), "utf8"));
  const names = tools.map(({ name }) => name);
  return (["denyTools", "allowTools"] as const).flatMap((list) =>
    (guard[list] ?? []).flatMap((pattern, index) => {
      if (names.some((name) => matchesPattern(pattern, name))) return [];
      const place = instance.placeOf("guard", list, index);
      const guess = nearestTool(pattern, names);
      return { list, message: `${place}: "${pattern}" in guard.${list} matches no tool${didYouMean(guess)}` };
    }),
  );
}
