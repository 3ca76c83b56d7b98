import { scrubText } from "../secrets/scrub.js";
import type { ExposureRow, UnknownSystem } from "./model.js";

/** Anything that Mermaid or HTML could read as syntax becomes an entity code. */
function quoted(label: string): string {
  return `"${scrubText(label).replace(/[^\p{L}\p{N} .,:/_@*()[\]-]/gu, (character) => `#${character.codePointAt(0)};`)}"`;
}

/** A flowchart from audience to target, in which rows that share a node meet. */
export function mermaidOf(rows: readonly ExposureRow[], unknown: readonly UnknownSystem[]): string {
  const ids = new Map<string, string>();
  const lines = new Set(["flowchart LR"]);
  const node = (role: string, label: string): string => {
    const id = ids.get(`${role} ${label}`) ?? `n${ids.size}`;
    ids.set(`${role} ${label}`, id);
    lines.add(role === "audience" ? `  ${id}([${quoted(label)}])` : `  ${id}[${quoted(label)}]`);
    return id;
  };
  for (const { audience, entry, hops, target } of rows) {
    // The hops are a label: as a shared node, a tunnel would seem to join every entry to every target.
    const [from, at, to] = [node("audience", audience), node(audience, entry), node("target", target)];
    const label = hops.length > 0 ? `|${quoted(hops.join(", "))}|` : "";
    lines.add(`  ${from} --> ${at}`).add(`  ${at} -->${label} ${to}`);
  }
  for (const { system } of unknown) node("unknown", `${system}: unknown`);
  return [...lines].join("\n");
}
