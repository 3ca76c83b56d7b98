import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rename, rm } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";

const CACHE =
  process.env.NETWRIGHT_TEST_CACHE ?? join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), "netwright-test");

/** The cache folder for `key`, filled on first use. It appears whole or not at all, so runs can share the cache. */
export async function cached(key: string, fill: (dir: string) => Promise<unknown>) {
  const dir = join(CACHE, key.replace(/[^\w.-]+/g, "_"));
  if (existsSync(dir)) return dir;
  await mkdir(CACHE, { recursive: true });
  const partial = await mkdtemp(join(CACHE, "partial-"));
  try {
    await fill(partial);
    await rename(partial, dir);
  } catch (error) {
    if (!existsSync(dir)) throw error;
  } finally {
    await rm(partial, { recursive: true, force: true });
  }
  return dir;
}

/** The output of a program that must succeed. Its error holds the program's last lines. */
export function run(program: string, args: string[], options: { cwd?: string; env?: object } = {}): Promise<string> {
  const env = { ...process.env, ...options.env };
  return new Promise((done, fail) => {
    execFile(program, args, { cwd: options.cwd, env, maxBuffer: 2 ** 26, timeout: 1_800_000 }, (error, out, err) => {
      if (!error) return done(out);
      const said = (err.trim() || out.trim()).split("\n").slice(-4).join(" ") || error.message;
      fail(new Error(error.code === "ENOENT" ? `${program} is not installed` : `${program} failed: ${said}`));
    }).stdin?.end();
  });
}
