import { cpSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { execa } from "execa";
import { afterAll, beforeAll, expect, test } from "vitest";
import { shellLine } from "../../src/formats/shell-word.js";
import { newInstance, TestInstance } from "../support/instance.js";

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

/** Runs a shell line with only loopback and only these variables, since it uses the default ports. */
const inNamespace = (line: string, options) =>
  execa("unshare", ["--map-root-user", "--net", "sh", "-c", `ip link set lo up && ${line}`], {
    ...options,
    extendEnv: false,
  });

let cloned;
/** The first of a new user's two commands. */
const installClone = () => (cloned ??= execa("npm", ["ci"], { cwd: source }));

const SOURCES = {
  "npm pack": async () => {
    await installClone();
    await execa("npm", ["pack"], { cwd: source });
    return join(
      source,
      readdirSync(source).find((file) => file.endsWith(".tgz")),
    );
  },
  "a git URL": async () => `git+${pathToFileURL(source)}`,
};

const SLOW = { timeout: 900_000 };

test("two commands lead from a clone to the map of an frpc file and a cloudflared file", SLOW, async () => {
  scratch.write(
    "machine/etc/frp/frpc.toml",
    'serverAddr = "frp.example.com"\n[[proxies]]\nname = "ssh"\ntype = "tcp"\nlocalPort = 22\nremotePort = 6022\n',
  );
  scratch.write(
    ".cloudflared/config.yml",
    "tunnel: home\ningress:\n  - hostname: app.example.com\n    service: http://localhost:3000\n  - service: http_status:404\n",
  );
  await installClone();
  const { stdout } = await inNamespace("npm run discover -- --yes", { cwd: source, env: scratch.env });
  expect(
    stdout.match(/^internet .*/gm).map((row) =>
      row
        .split(/ {2,}/)
        .filter((_, column) => column % 2 === 1)
        .slice(0, 2),
    ),
  ).toEqual([
    ["tcp://frp.example.com:6022", "127.0.0.1:22"],
    ["https://app.example.com", "localhost:3000"],
  ]);
  expect(stdout).not.toContain("Not adopted");
});

test("the first npm start takes another port when 8080 is taken, and points to discovery", SLOW, async () => {
  await installClone();
  const { env } = newInstance();
  const script = `
    const { spawn } = require("node:child_process");
    require("node:net").createServer().listen(8080, "127.0.0.1", () => {
      const up = spawn("npm", ["start"], { stdio: ["ignore", "pipe", "inherit"], detached: true });
      up.stdout.on("data", (chunk) => {
        process.stdout.write(chunk);
        if (String(chunk).includes("Ctrl-C")) process.kill(-up.pid, "SIGINT");
      });
      up.on("close", () => process.exit());
    });`;
  const { stdout } = await inNamespace(shellLine([process.execPath, "-e", script]), { cwd: source, env });
  expect(stdout).toMatch(/has port 8080.*open http:\/\/api\.localhost:8081.*npm run discover/s);
});

test.each(Object.keys(SOURCES))("installed globally from %s, the main story runs", SLOW, async (name) => {
  const prefix = scratch.path(name.replaceAll(" ", "-"));
  await execa("npm", ["install", "--global", "--prefix", prefix, await SOURCES[name]()], { cwd: scratch.dir });
  const command = join(prefix, "bin/netwright");
  const { stdout } = await execa(process.execPath, ["--import", "tsx", "scripts/demo.ts", command]);
  expect(stdout).toContain("The journal is intact");
  const wrapper = await execa(command, ["--instance", join(prefix, "instance"), "init"]);
  expect(wrapper.stdout).toContain("Created the instance");
});

test("installed into a project from a git URL, the command runs", SLOW, async () => {
  scratch.write("project/package.json", "{}");
  await execa("npm", ["install", await SOURCES["a git URL"]()], { cwd: scratch.path("project") });
  const { stdout } = await execa(scratch.path("project/node_modules/.bin/netwright"), ["call", "list_services"], {
    env: newInstance().env,
  });
  expect(JSON.parse(stdout)).toMatchObject({ total: 0 });
});
