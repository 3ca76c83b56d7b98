import { appendFileSync } from "node:fs";
import { inject } from "vitest";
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
