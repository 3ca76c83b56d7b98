// Runs before `npm start`, `npm test` and the like, so that each works in a fresh clone and after a pull.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const packageAt = (folder) => JSON.parse(readFileSync(`${folder}/package.json`, "utf8"));

/** Runs the npm that started this script, which needs no shell even on Windows. A failure ends the script. */
export function npm(args, stdout = "inherit") {
  const options = { stdio: ["ignore", stdout, "inherit"] };
  const { status } = spawnSync(process.execPath, [process.env.npm_execpath, ...args], options);
  if (status !== 0) process.exit(status ?? 1);
}

const isInstalled = ([name, version]) =>
  existsSync(`node_modules/${name}/package.json`) && packageAt(`node_modules/${name}`).version === version;

const [major, minor] = process.versions.node.split(".").map(Number);
if (major < 20 || (major === 20 && minor < 19)) {
  process.stderr.write(`netwright needs Node 20.19 or later, and this is ${process.version}. Install Node 24.\n`);
  process.exit(1);
}

if (!Object.entries(packageAt(".").devDependencies).every(isInstalled)) {
  npm(["ci", "--include=dev", "--ignore-scripts", "--no-audit", "--no-fund"]);
}
