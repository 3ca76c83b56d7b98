import { join } from "node:path";
import { stableNode } from "./stable-node.js";

export const VERSION = "0.2.0";

/** For a background process that reports this release. Those before 0.2.0 report none. */
export function otherRelease(release: string | undefined): string | undefined {
  return release === VERSION ? undefined : `netwright ${release ?? "0.1.0"}, and this is ${VERSION}`;
}

/** A file that ships with netwright, such as a skill or the command itself. */
export function packagePath(...parts: string[]): string {
  // Both this file and the chunk that holds it, in dist/chunks, are two folders below the root.
  return join(import.meta.dirname, "..", "..", ...parts);
}

/** How to run this netwright without a shell or a PATH. */
export function ownCommand(): [node: string, script: string] {
  return [stableNode(process.execPath), packagePath("dist", "netwright.js")];
}
