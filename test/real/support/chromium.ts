import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { run } from "./cache.js";
import { debianPackage } from "./packages.js";
import { expectedServer } from "./servers.js";

export const NO_CALLING_OUT = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE *.localhost",
];

export const findChromium = () =>
  expectedServer("Chromium", async () => {
    const folders = (process.env.PATH ?? "").split(delimiter);
    const path = folders.map((folder) => join(folder, "chromium")).find((file) => existsSync(file));
    if (path) return { path, env: {}, version: /[\d.]+/.exec(await run(path, ["--version"]))[0] };
    // Debian withdraws each Chromium within weeks, for the next security release, so no version is pinned.
    const { root, env, version } = await debianPackage("chromium", "any", ["chromium-common", "fonts-liberation"]);
    const fonts = existsSync("/etc/fonts") ? {} : { FONTCONFIG_SYSROOT: root };
    // Debian's launcher script looks in /usr, so the unpacked program is run itself.
    return { path: join(root, "usr/lib/chromium/chromium"), env: { ...env, ...fonts }, version };
  });

export function launchChromium({ path, env }) {
  return chromium.launch({ executablePath: path, args: NO_CALLING_OUT, env: { ...process.env, ...env } });
}
