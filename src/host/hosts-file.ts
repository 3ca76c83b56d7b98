import { join } from "node:path";
import { Failure } from "../errors.js";
import { lineAt, lineEndOf } from "../formats/text.js";

export const HOSTS_FILE =
  process.platform === "win32"
    ? join(process.env.SystemRoot ?? "C:\\Windows", "System32", "drivers", "etc", "hosts")
    : "/etc/hosts";

/** The addresses that a hosts file gives a name, in order. */
export function addressesIn(text: string, name: string): string[] {
  // A file of blocked hosts has a hundred thousand lines.
  const lines = text
    .toLowerCase()
    .split("\n")
    .filter((line) => line.includes(name));
  return lines.flatMap((line) => {
    const [address = "", ...names] = line.replace(/#.*/s, "").trim().split(/\s+/);
    return names.includes(name) ? [address] : [];
  });
}

/** From the start of the block's first line to the end of its last, without that line's end. */
function findBlock(text: string, file: string, owner: string): { start: number; end: number } | undefined {
  const [begin, end, further] = text.matchAll(new RegExp(`^[ \\t]*# (BEGIN|END) netwright ${owner}\\b.*`, "gm"));
  if (!begin) return undefined;
  if (begin[1] === "BEGIN" && end?.[1] === "END" && !further)
    return { start: begin.index, end: end.index + end[0].length };
  throw new Failure(
    "invalid_input",
    `${file}:${lineAt(text, (further ?? begin).index)}: netwright's block needs exactly one BEGIN line and one END line.`,
    "Delete what is left of the block by hand, and try again.",
  );
}

/**
 * The text with one block that points these names at 127.0.0.1, or with none if there are no names. `owner` is a word
 * that tells this instance's block from another's. Adding a block and taking it out gives back the same text.
 */
export function withHostsBlock(text: string, file: string, owner: string, names: readonly string[]): string {
  const eol = lineEndOf(text);
  const found = findBlock(text, file, owner);
  const block = [
    `# BEGIN netwright ${owner}: "netwright hosts sync" rewrites these lines`,
    ...names.map((name) => `127.0.0.1 ${name}`),
    `# END netwright ${owner}`,
  ].join(eol);
  if (!found && names.length === 0) return text;
  if (!found) return text === "" || text.endsWith("\n") ? text + block + eol : text + eol + block;
  const [before, after] = [text.slice(0, found.start), text.slice(found.end)];
  if (names.length > 0) return before + block + after;
  return after === "" ? before.replace(/\r?\n$/, "") : before + after.replace(/^\r?\n/, "");
}
