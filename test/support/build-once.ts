import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

const STAMP = "node_modules/.cache/netwright-build";

function stateOf(paths: string[]) {
  const states = paths.map((path) => `${path} ${statSync(path, { throwIfNoEntry: false })?.ctimeMs}`);
  return createHash("sha256").update(states.join("\n")).digest("hex");
}

const filesIn = (folder: string) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file));

/** Tests drive the bundle that users run, so it is built before them, unless nothing has changed since the last time. */
export default function buildOnce() {
  const sources = process.version + stateOf([...filesIn("src"), ...filesIn("scripts"), "package-lock.json"]);
  const stamp = () => sources + stateOf(["dist/netwright.js", "dist/tools.json"]);
  if (existsSync(STAMP) && readFileSync(STAMP, "utf8") === stamp()) return;
  execFileSync(process.execPath, ["--import", "tsx", "scripts/build.ts"], { stdio: "inherit" });
  mkdirSync(dirname(STAMP), { recursive: true });
  writeFileSync(STAMP, stamp());
}
