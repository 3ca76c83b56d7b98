import { readFile, writeFile } from "node:fs/promises";

/** Writes a generated page. With --check, it only compares it. */
export async function writePage(path: string, text: string): Promise<void> {
  if (!process.argv.includes("--check")) return writeFile(path, text);
  if (text === (await readFile(path, "utf8"))) return;
  process.stderr.write(`${path} is out of date; run "npm run docs".\n`);
  process.exitCode = 1;
}
