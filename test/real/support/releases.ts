import { cpSync, mkdirSync, rmSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { cached, run } from "./cache.js";

/** The commit of each earlier release. Both call themselves 0.1.0. */
export const RELEASES = ["b97c724", "ae6ed68"];

/** Builds a release from this repository's history, with today's dependencies. */
export async function builtRelease(commit: string) {
  const root = await cached(`netwright-${commit}`, async (dir) => {
    await run("git", ["archive", "--output", join(dir, "source.tar"), commit]);
    await run("tar", ["-xf", "source.tar"], { cwd: dir });
    symlinkSync(resolve("node_modules"), join(dir, "node_modules"));
    await run("npm", ["run", "build"], { cwd: dir });
    rmSync(join(dir, "node_modules"));
  });
  return { root, version: commit };
}

/** Puts a build in a folder, in place of what was there, as a pull and a build do. Returns its command. */
export function installBuild(from: string, to: string) {
  mkdirSync(to, { recursive: true });
  for (const part of ["package.json", "dist", "skills", "wrappers"]) {
    rmSync(join(to, part), { recursive: true, force: true });
    cpSync(join(from, part), join(to, part), { recursive: true });
  }
  return join(to, "dist/netwright.js");
}
