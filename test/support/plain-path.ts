import { createHash } from "node:crypto";
import { existsSync, mkdirSync, symlinkSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";

/** What the tests' scripts use, and the two programs that netwright itself needs: `ps` and `tar`. */
const UTILITIES =
  `awk basename bash cat chmod cp cut dirname echo env false grep gzip head id kill ln ls mkdir mkfifo mv
  printf ps readlink rm sed sh sleep tail tar test touch tr true uname wc`.split(/\s+/);

/**
 * A folder to use as the whole PATH. It has links to Node and the shell's utilities, so a test finds no frpc,
 * cloudflared, nginx, ssh or systemctl other than the stand-in that it wrote itself.
 */
export function plainPath() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const find = (name: string) => folders.map((folder) => resolve(folder, name)).find((file) => existsSync(file));
  const links = [["node", process.execPath], ...UTILITIES.map((name) => [name, find(name)])].filter(([, file]) => file);
  const digest = createHash("sha256").update(links.join()).digest("hex").slice(0, 12);
  const folder = resolve(import.meta.dirname, "../../node_modules/.cache", `netwright-path-${digest}`);
  mkdirSync(folder, { recursive: true });
  for (const [name, file] of links) {
    try {
      symlinkSync(file, join(folder, name));
    } catch (error) {
      if (error.code !== "EEXIST") throw error;
    }
  }
  return folder;
}
