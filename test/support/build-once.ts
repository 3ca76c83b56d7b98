import { execFileSync } from "node:child_process";

/** Tests drive the bundle that users run, so it is built before them. */
export default function buildOnce() {
  execFileSync(process.execPath, ["--import", "tsx", "scripts/build.ts"], { stdio: "inherit" });
}
