import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

export const VERSION = "0.1.0";

let root: string | undefined;

/** A file that ships with netwright, such as a skill or the command itself. */
export function packagePath(...parts: string[]): string {
  root ??= dirname(fileURLToPath(import.meta.url));
  while (!existsSync(join(root, "package.json")) && dirname(root) !== root) root = dirname(root);
  return join(root, ...parts);
}

/** How to run this netwright without a shell or a PATH. */
export function ownCommand(): [node: string, script: string] {
  return [process.execPath, packagePath("dist", "netwright.js")];
}
