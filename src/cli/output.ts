import { createInterface } from "node:readline/promises";
import { spelledOut } from "../formats/text.js";
import { scrubbedJson, scrubText } from "../secrets/scrub.js";

/** Prints for a person. Text from agents and strangers must not steer the terminal, least of all in an approval. */
export function print(text = ""): void {
  process.stdout.write(`${spelledOut(scrubText(text))}\n`);
}

export function printJson(value: unknown): void {
  process.stdout.write(`${scrubbedJson(value, { reveal: true })}\n`);
}

/** For what the owner came for and must copy, such as a new token. It is not scrubbed. */
export function printSecret(text: string): void {
  process.stdout.write(`${text}\n`);
}

export function printTable(rows: readonly (readonly string[])[]): void {
  const widths = (rows[0] ?? []).map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  for (const row of rows) {
    print(
      row
        .map((cell, column) => cell.replace(/\s+/g, " ").padEnd(widths[column] ?? 0))
        .join("  ")
        .trimEnd(),
    );
  }
}

export function hasTerminal(): boolean {
  return process.stdin.isTTY && process.stdout.isTTY;
}

export async function askYesNo(question: string): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stdout });
  try {
    return /^y(es)?$/i.test((await terminal.question(`${question} [y/N] `)).trim());
  } finally {
    terminal.close();
  }
}
