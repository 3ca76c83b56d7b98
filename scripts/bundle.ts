import { execFileSync } from "node:child_process";
import { chmod, mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { build, transform } from "esbuild";
import { trimBundle } from "./trim-bundle.js";

const COMMAND = "dist/netwright.js";
const COMMON = { platform: "node", target: "node20.19", minify: true } as const;
const AS_COMMONJS = { ...COMMON, format: "cjs", define: { "import.meta.dirname": "__dirname" } } as const;

/** Each dynamic import becomes a chunk, so a process loads only the command and the systems that it uses. */
export async function bundleCommand(): Promise<void> {
  const { outputFiles } = await build({
    ...COMMON,
    entryPoints: ["src/cli/main.ts"],
    outdir: "dist/chunks",
    bundle: true,
    splitting: true,
    format: "esm",
    write: false,
    plugins: [trimBundle],
    // jsonc-parser's `main` is a UMD build that cannot be bundled.
    mainFields: ["module", "main"],
  });
  await mkdir("dist/chunks", { recursive: true });
  // esbuild splits only ES modules, and V8 takes saved bytecode only for scripts: each chunk becomes a function.
  await Promise.all(
    outputFiles.map(async ({ path, text }) => {
      const { code } = await transform(text, { ...AS_COMMONJS, supported: { "dynamic-import": false } });
      await writeFile(path, `(function(module,require,__dirname){"use strict";${code}})`);
    }),
  );
  await build({ ...AS_COMMONJS, entryPoints: ["src/cli/launcher.ts"], outfile: COMMAND });
  await writeFile("dist/package.json", '{ "type": "commonjs" }\n');
  await chmod(COMMAND, 0o755);
}

/** Plays a client's first requests, and has the launcher save the bytecode of what ran. */
export async function warmCodeCache(): Promise<void> {
  const instance = await mkdtemp(join(tmpdir(), "netwright-build-"));
  const clientInfo = { name: "build", version: "1" };
  const input = [
    { id: 1, method: "initialize", params: { protocolVersion: "2025-06-18", capabilities: {}, clientInfo } },
    { method: "notifications/initialized" },
    { id: 2, method: "tools/list" },
    { id: 3, method: "tools/call", params: { name: "list_services" } },
  ].map((message) => `${JSON.stringify({ jsonrpc: "2.0", ...message })}\n`);
  try {
    await writeFile(join(instance, "netwright.yaml"), "# Settings\nversion: 1\nguard:\n  denyTools: [x]\n");
    const env = { NETWRIGHT_INSTANCE: instance, NETWRIGHT_BUILD_SAVES_BYTECODE: "1" };
    execFileSync(process.execPath, [COMMAND, "mcp"], { env, input: input.join("") });
  } finally {
    await rm(instance, { recursive: true });
  }
}
