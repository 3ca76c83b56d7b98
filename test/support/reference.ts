import { existsSync } from "node:fs";
import { resolve } from "node:path";

/** A file of the outside specs and recordings that the corpus tier reads. They are not part of the project. */
export function referencePath(...parts: string[]) {
  const dir = process.env.NETWRIGHT_REFERENCE_DIR;
  if (!dir) throw new Error("Set NETWRIGHT_REFERENCE_DIR to the folder that holds specs/ and corpus/.");
  const path = resolve(dir, ...parts);
  if (!existsSync(path)) throw new Error(`${path} does not exist; check NETWRIGHT_REFERENCE_DIR.`);
  return path;
}
