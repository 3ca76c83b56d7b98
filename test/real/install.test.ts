import { cpSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { execa } from "execa";
import { afterAll, beforeAll, expect, test } from "vitest";
import { TestInstance } from "../support/instance.js";

const scratch = new TestInstance();
const source = scratch.path("source");

// A copy of the working tree, so that packing does not rebuild the bundle that other tests run.
beforeAll(async () => {
  const { stdout } = await execa("git", ["ls-files", "--cached", "--others", "--exclude-standard"], { lines: true });
  for (const file of stdout.filter((path) => existsSync(path))) cpSync(file, join(source, file));
  const git = (...args) =>
    execa("git", ["-c", "user.name=test", "-c", "user.email=test@example.invalid", ...args], { cwd: source });
  await git("init");
  await git("add", ".");
  await git("commit", "-m", "Copy the tree");
});
afterAll(() => scratch.remove());

const SOURCES = {
  "npm pack": async () => {
    await execa("npm", ["ci"], { cwd: source });
    await execa("npm", ["pack"], { cwd: source });
    return join(
      source,
      readdirSync(source).find((file) => file.endsWith(".tgz")),
    );
  },
  "a git URL": async () => `git+${pathToFileURL(source)}`,
};

test.each(Object.keys(SOURCES))("installed from %s, the main job runs", { timeout: 900_000 }, async (name) => {
  scratch.write(`${name}/package.json`, "{}");
  await execa("npm", ["install", await SOURCES[name]()], { cwd: scratch.path(name) });
  const command = scratch.path(name, "node_modules/.bin/netwright");
  const { stdout } = await execa(process.execPath, ["--import", "tsx", "scripts/demo.ts", command]);
  expect(stdout).toContain("The journal is intact");
  const wrapper = await execa(command, ["--instance", scratch.path(name, "instance"), "init"]);
  expect(wrapper.stdout).toContain("Created the instance");
});
