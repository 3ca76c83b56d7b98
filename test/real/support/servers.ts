import { appendFileSync, existsSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import { inject } from "vitest";
import { run } from "./cache.js";
import type { Package } from "./packages.js";
import type { Attendance } from "./summary.js";

function note(attendance: Attendance) {
  appendFileSync(inject("attendanceFile"), `${JSON.stringify(attendance)}\n`);
}

/**
 * Declares a server that this file tests against. Undefined when it cannot be had, which in CI is a failure.
 *
 *     const caddy = await expectedServer("Caddy", () => debianPackage("caddy", "2.6.2"));
 *     describe.skipIf(!caddy)("the Caddy engine", () => { … });
 */
export async function expectedServer<T extends Pick<Package, "version">>(name: string, install: () => Promise<T>) {
  try {
    const installed = await install();
    note({ name, status: "ran", detail: installed.version });
    return installed;
  } catch (error) {
    note({ name, status: "missing", detail: error.message });
    if (process.env.CI === "true") throw new Error(`${name} is expected in CI: ${error.message}`, { cause: error });
    return undefined;
  }
}

/**
 * A program that the tests do not fetch, from `NETWRIGHT_TEST_BIN` or the PATH. Without it the result is undefined and the
 * program is listed as missing, in CI too.
 */
export async function providedProgram(name: string, versionArgs = ["--version"]) {
  const folders = [process.env.NETWRIGHT_TEST_BIN, process.env.PATH].flatMap((list) => list?.split(delimiter) ?? []);
  const path = folders.map((folder) => resolve(folder, name)).find((file) => existsSync(file));
  if (!path) {
    note({ name, status: "missing", detail: "it is not on the PATH or in NETWRIGHT_TEST_BIN; its tests were skipped" });
    return undefined;
  }
  const lines = (await run(path, versionArgs)).trim().split("\n");
  // ntfy has its version only at the end of its help.
  const versionLine = lines.find((line) => line.startsWith(`${name} `)) ?? lines[0];
  const version = /\bv?(\d+\.\d+\.\d+\S*)/.exec(versionLine)?.[1] ?? versionLine;
  note({ name, status: "ran", detail: version });
  return { path, version };
}
