import { cpSync, existsSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";

/** What a fresh clone of the working tree would hold. Building there leaves the bundle that other tests run alone. */
export async function copyOfTree(target: string) {
  const { stdout } = await execa("git", ["ls-files", "--cached", "--others", "--exclude-standard"], { lines: true });
  for (const file of stdout.filter((path) => existsSync(path))) cpSync(file, join(target, file));
}
