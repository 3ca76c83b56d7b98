import { join } from "node:path";

export const VERSION = "0.1.0";

/** A file that ships with netwright, such as a skill or the command itself. */
export function packagePath(...parts: string[]): string {
  // Both this file and the chunk that holds it, in dist/chunks, are two folders below the root.
  return join(import.meta.dirname, "..", "..", ...parts);
}

/** How to run this netwright without a shell or a PATH. */
export function ownCommand(): [node: string, script: string] {
  return [process.execPath, packagePath("dist", "netwright.js")];
}
