// `npm run package [FOLDER]`: makes the tarball, the Claude Code plugin and the MCPB bundle. Nothing is published.
// The plugin and the bundle are the tarball's files with a manifest added, so none of the three needs a build step.
import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { execa } from "execa";
import { zipSync } from "fflate";
import { parseTarGzip } from "nanotar";
import { z } from "zod";

type Files = Record<string, Uint8Array>;

const folder = resolve(process.argv[2] ?? "build");
const { name, version, description, license, engines } = z
  .object({
    name: z.string(),
    version: z.string(),
    description: z.string(),
    license: z.string(),
    engines: z.object({ node: z.string() }),
  })
  .parse(JSON.parse(await readFile("package.json", "utf8")));

const COMMAND = "dist/netwright.js";
const author = { name: "The netwright project" };
const common = { name, version, description, author, license };
const asJson = (value: object): Uint8Array => Buffer.from(`${JSON.stringify(value, undefined, 2)}\n`);

async function filesIn(tarball: string): Promise<Files> {
  const entries = (await parseTarGzip(await readFile(tarball))).filter(({ type }) => type === "file");
  return Object.fromEntries(entries.map((entry) => [entry.name.replace(/^package\//, ""), entry.data ?? Buffer.of()]));
}

/** Claude Code finds skills/ by itself. The folder is also a marketplace of one plugin, which is how it is installed. */
function pluginManifests(): Files {
  // A tool's full name, mcp__plugin_netwright_SERVER__TOOL, may have 64 characters.
  const mcpServers = { nw: { command: "node", args: [`\${CLAUDE_PLUGIN_ROOT}/${COMMAND}`, "mcp"] } };
  const plugins = [{ name, source: "./", description }];
  return {
    ".claude-plugin/plugin.json": asJson({ ...common, mcpServers }),
    ".claude-plugin/marketplace.json": asJson({ name, owner: author, metadata: { description }, plugins }),
  };
}

function bundleManifest(): Files {
  const launch = { command: "node", args: [`\${__dirname}/${COMMAND}`, "mcp"] };
  const manifest = {
    manifest_version: "0.3",
    ...common,
    server: { type: "node", entry_point: COMMAND, mcp_config: launch },
    // Which tools there are depends on the instance's settings.
    tools_generated: true,
    prompts_generated: true,
    compatibility: { runtimes: engines },
  };
  return { "manifest.json": asJson(manifest) };
}

async function writeFolder(root: string, files: Files): Promise<void> {
  await rm(root, { recursive: true, force: true });
  for (const [path, bytes] of Object.entries(files)) {
    await mkdir(dirname(join(root, path)), { recursive: true });
    await writeFile(join(root, path), bytes, { mode: path === COMMAND ? 0o755 : 0o644 });
  }
}

const tarball = join(folder, `${name}-${version}.tgz`);
const plugin = join(folder, "claude-code-plugin");
const bundle = join(folder, `${name}-${version}.mcpb`);

await mkdir(folder, { recursive: true });
await execa("npm", ["pack", "--loglevel=error", "--pack-destination", folder], { stderr: "inherit" });
const files = await filesIn(tarball);
await writeFolder(plugin, { ...files, ...pluginManifests() });
await writeFile(bundle, zipSync({ ...files, ...bundleManifest() }));
process.stdout.write(`${[tarball, plugin, bundle].join("\n")}\n`);
