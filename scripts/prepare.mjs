// Builds after an install, and makes "npm install --global git+…" work. For that, npm runs "npm install" in a temporary
// clone, but lets it inherit --global: it fetches none of the build's tools, and links the clone into the prefix.
import { execSync } from "node:child_process";
import { existsSync, mkdirSync, realpathSync, unlinkSync } from "node:fs";
import { basename, join } from "node:path";

const { npm_config_global_prefix: prefix = "", _PACOTE_NO_PREPARE_: isInnerInstall } = process.env;
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_config_(global|location)$/i.test(name)),
);
const run = (command) => execSync(command, { env, stdio: "inherit" });

const clone = realpathSync(".");
const isTemporaryClone = basename(clone).startsWith("git-clone");
// npm runs this again when it packs the clone.
if (isTemporaryClone && isInnerInstall) process.exit(0);

const installed = join(prefix, process.platform === "win32" ? "" : "lib", "node_modules", "netwright");
if (isTemporaryClone && existsSync(installed) && realpathSync(installed) === clone) {
  // Otherwise npm unpacks the package through the link, into the clone that it then deletes.
  unlinkSync(installed);
  mkdirSync(installed);
}
if (!existsSync("node_modules/tsx")) run("npm ci --include=dev --ignore-scripts --no-audit --no-fund");
run("npm run --silent build");
