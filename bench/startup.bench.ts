import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { EVERY_DOMAIN } from "../test/support/every-domain.js";
import { BIN, TestInstance } from "../test/support/instance.js";
import { BASE, type Figure, median } from "./figure.js";

const ROUNDS = 101;
const BARE = `process.stdin.once("data", () => process.stdout.write('{"id":2,"result":{"tools":[]}}\\n'));`;
const line = (message: object) => `${JSON.stringify({ jsonrpc: "2.0", ...message })}\n`;
const clientInfo = { name: "bench", version: "1" };

/** From spawn until tools/list is answered, with the resident memory at that moment. */
async function startAndList(args: string[], env: Record<string, string>) {
  const start = performance.now();
  const child = spawn(process.execPath, args, { env, stdio: ["pipe", "pipe", "inherit"] });
  child.stdin.write(
    line({ id: 1, method: "initialize", params: { protocolVersion: "2025-06-18", capabilities: {}, clientInfo } }),
  );
  for await (const text of createInterface(child.stdout)) {
    const { id, result } = JSON.parse(text);
    if (id === 1) {
      child.stdin.write(line({ method: "notifications/initialized" }) + line({ id: 2, method: "tools/list" }));
      continue;
    }
    const ms = performance.now() - start;
    const megabytes = Number(execFileSync("ps", ["-o", "rss=", "-p", String(child.pid)])) / 1024;
    child.stdin.end();
    await once(child, "exit");
    return { ms, megabytes, tools: result.tools };
  }
  throw new Error("The server ended without listing its tools.");
}

export default async function startup(): Promise<Figure[]> {
  const instance = new TestInstance(EVERY_DOMAIN);
  instance.write("bare.cjs", BARE);
  const [bare, ours, released] = [[], [], []];
  for (let round = 0; round < ROUNDS; round++) {
    bare.push(await startAndList([instance.path("bare.cjs")], instance.env));
    ours.push(await startAndList([BIN, "mcp"], instance.env));
    if (BASE) released.push(await startAndList([join(BASE, "dist", "netwright.js"), "mcp"], instance.env));
  }
  const core = (await startAndList([BIN, "mcp", "--profile", "core"], instance.env)).tools;
  await instance.remove();

  const of = (runs, field: string) => median(runs.map((run) => run[field]));
  const bytes = (tools) => Buffer.byteLength(JSON.stringify(tools));
  const { tools } = ours[0];
  return [
    { name: "spawn to tools/list", value: of(ours, "ms"), unit: "ms" },
    {
      name: "  against a bare Node process",
      value: of(ours, "ms") / of(bare, "ms"),
      unit: "×",
      target: { atMost: 3.3 },
    },
    ...(BASE
      ? [{ name: "  against b97c724", value: of(ours, "ms") / of(released, "ms"), unit: "×", target: { atMost: 1 } }]
      : []),
    { name: "memory after that", value: of(ours, "megabytes"), unit: "MiB" },
    {
      name: "  against a bare Node process",
      value: of(ours, "megabytes") / of(bare, "megabytes"),
      unit: "×",
      target: { atMost: 1.6 },
    },
    { name: "tools listed by default", value: tools.length, unit: "tools", target: { atMost: 128 } },
    { name: "listing, average a tool", value: bytes(tools) / tools.length, unit: "bytes", target: { atMost: 650 } },
    {
      name: `listing of the core profile (${core.length} tools)`,
      value: bytes(core),
      unit: "bytes",
      target: { atMost: 26_000 },
    },
  ];
}
