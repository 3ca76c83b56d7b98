// `npm run setup`: builds this clone, installs a copy for this user, and runs that copy.
import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readdirSync, realpathSync, rmSync } from "node:fs";
import { homedir, tmpdir } from "node:os";
import { basename, delimiter, join, resolve } from "node:path";
import { npm } from "./dependencies.mjs";

const { env } = process;
const onWindows = process.platform === "win32";
const say = (text) => process.stdout.write(`${text}\n`);

// On Windows, npm's own folder belongs to the user, and Node's installer puts it on the PATH.
const usual = onWindows ? join(env.APPDATA ?? homedir(), "npm") : join(homedir(), ".local");
const prefix = resolve(env.NETWRIGHT_PREFIX || usual);
const bin = onWindows ? prefix : join(prefix, "bin");
const script = join(prefix, onWindows ? "" : "lib", "node_modules", "netwright", "dist", "netwright.js");

function install() {
  const folder = mkdtempSync(join(tmpdir(), "netwright-setup-"));
  process.once("exit", () => rmSync(folder, { recursive: true, force: true }));
  npm(["pack", "--loglevel=error", "--pack-destination", folder], "ignore");
  const tarball = join(folder, readdirSync(folder)[0]);
  npm(["install", "--global", "--prefix", prefix, "--no-audit", "--no-fund", "--loglevel=error", tarball], "ignore");
}

function howToExtendPath() {
  if (onWindows) return `Add ${bin} to Path under "Edit environment variables for your account".`;
  const shell = basename(env.SHELL ?? "");
  const folder = bin === join(homedir(), ".local", "bin") ? "$HOME/.local/bin" : bin;
  if (shell === "fish") return `Run this once:\n  fish_add_path "${folder}"`;
  const bashFile = process.platform === "darwin" ? "~/.bash_profile" : "~/.bashrc";
  const file = { zsh: "~/.zshrc", bash: bashFile }[shell] ?? "~/.profile";
  return `Run this line now, and add it to ${file} for later:\n  export PATH="${folder}:$PATH"`;
}

/** What to tell the user if typing `netwright` would not run the copy that was installed. */
function pathAdvice() {
  const file = onWindows ? "netwright.cmd" : "netwright";
  const found = (env.PATH ?? "").split(delimiter).find((folder) => existsSync(join(folder, file)));
  if (found === undefined) return `${bin} is not on your PATH. ${howToExtendPath()}`;
  if (realpathSync(join(found, file)) === realpathSync(join(bin, file))) return undefined;
  return `Another netwright, in ${found}, comes first on your PATH. ${howToExtendPath()}`;
}

install();
say(`Installed ${join(bin, "netwright")}\n`);
const given = process.argv.slice(2);
const hasInstance = existsSync(join(env.NETWRIGHT_INSTANCE || join(homedir(), ".netwright"), "netwright.yaml"));
// After an upgrade, doctor names what the earlier release has left.
const isUpgrade = hasInstance && given.length === 0 && !env.npm_config_yes;
const args = isUpgrade ? ["doctor"] : ["init", "--discover", ...given];
const { status } = spawnSync(process.execPath, [script, ...args], { stdio: "inherit" });
const advice = pathAdvice();
if (advice) say(`\n${advice}`);
// The installation has worked even if doctor has findings.
process.exitCode = isUpgrade ? 0 : (status ?? 1);
