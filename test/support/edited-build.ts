import { execFile, spawn } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll } from "vitest";
import { TestInstance } from "./instance.js";

/** Builds a copy of netwright with these source files edited, and returns the class of the instances that run it. */
export function editedBuild(edits: Record<string, (source: string) => string>) {
  const copy = mkdtempSync(join(tmpdir(), "netwright-edited-"));
  beforeAll(async () => {
    for (const path of ["src", "scripts", "test/toy-system", "package.json"])
      cpSync(path, join(copy, path), { recursive: true });
    symlinkSync(resolve("node_modules"), join(copy, "node_modules"), "junction");
    for (const [file, edit] of Object.entries(edits)) writeFileSync(join(copy, file), edit(readFileSync(file, "utf8")));
    await promisify(execFile)(process.execPath, ["--import", "tsx", "scripts/build.ts"], { cwd: copy });
  });
  afterAll(() => rmSync(copy, { recursive: true, force: true }));

  return class extends TestInstance {
    override start(args: string[]) {
      return spawn(process.execPath, [join(copy, "dist/netwright.js"), ...args], { env: this.env, cwd: this.dir });
    }
  };
}
