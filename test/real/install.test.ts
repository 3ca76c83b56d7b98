import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { execa } from "execa";
import { afterAll, beforeAll, expect, test } from "vitest";
import { shellLine } from "../../src/formats/shell-word.js";
import { VERSION } from "../../src/instance/package.js";
import { newInstance, TestInstance } from "../support/instance.js";
import { claude, laptop } from "./support/laptop.js";
import { npmPackage } from "./support/packages.js";
import { expectedServer } from "./support/servers.js";
import { copyOfTree } from "./support/tree.js";

const scratch = new TestInstance();
const source = scratch.path("source");

beforeAll(async () => {
  await copyOfTree(source);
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
const installClone = () => (cloned ??= execa("npm", ["ci"], { cwd: source }));

let packed;
const packaged = async (name: string) => {
  await (packed ??= installClone().then(() => execa("npm", ["run", "package"], { cwd: source })));
  return join(source, "build", name);
};

const SOURCES = {
  "the tarball": () => packaged(`netwright-${VERSION}.tgz`),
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
  const { stdout } = await inNamespace("npm run discover --yes", { cwd: source, env: scratch.env });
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

test("the package has each file that one of its pages links to", SLOW, async () => {
  const root = await packaged("claude-code-plugin");
  const pages = readdirSync(root, { recursive: true }).filter((file) => file.endsWith(".md"));
  const broken = pages.flatMap((page) =>
    [...readFileSync(join(root, page), "utf8").matchAll(/\]\((?!\w+:)([^)#\s]+)/g)]
      .filter(([, link]) => !existsSync(join(root, dirname(page), link)))
      .map(([, link]) => `${page}: ${link}`),
  );
  expect(pages).toContain("docs/tutorial.md");
  expect(broken).toEqual([]);
});

test.skipIf(!claude)(
  "Claude Code installs the plugin from its folder, and has its tools and skills",
  SLOW,
  async () => {
    const plugin = await packaged("claude-code-plugin");
    const server = "plugin_netwright_nw";
    const { home, model, shell } = await laptop([
      { tool: "Skill", args: { skill: "netwright:self-test" } },
      { tool: "ToolSearch", args: { query: `select:mcp__${server}__add_service` } },
      { server, tool: "add_service", args: { host: "api.localhost", port: 3000 } },
    ]);
    await shell(`claude plugin validate ${plugin} && claude plugin marketplace add ${plugin}`);
    await shell("claude plugin install netwright@netwright");
    await shell(`claude -p 'route api.localhost to port 3000' --allowedTools Skill mcp__${server}`);
    expect(model.results[0]).toContain("Launching skill");
    expect(model.results[2]).toContain('"applied":true');
    expect(readFileSync(join(home, ".netwright/services.yaml"), "utf8")).toContain("api.localhost");
  },
);

const mcpb = await expectedServer("MCPB", () => npmPackage("@anthropic-ai/mcpb", "2.1.2"));

test.skipIf(!mcpb)("the MCPB tool validates the bundle, whose server starts when it is unpacked", SLOW, async () => {
  const folder = scratch.path("unpacked bundle");
  await execa(mcpb.bin("mcpb"), ["unpack", await packaged(`netwright-${VERSION}.mcpb`), folder]);
  await execa(mcpb.bin("mcpb"), ["validate", join(folder, "manifest.json")]);
  const { command, args } = JSON.parse(readFileSync(join(folder, "manifest.json"), "utf8")).server.mcp_config;
  const launch = { command, args: args.map((word) => word.replace("${__dirname}", folder)), env: newInstance().env };
  const client = new Client({ name: "test", version: "1" });
  await client.connect(new StdioClientTransport(launch));
  const result = await client.callTool({ name: "server_info" }).finally(() => client.close());
  expect(JSON.parse(result.content[0].text).version).toBe(VERSION);
});
