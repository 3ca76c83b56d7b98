// Plays netwright's main job with a real MCP client, once over each transport, and checks every step.
// It uses this checkout's build, or the installed command whose path is given as the argument.
import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { createServer, get as httpGet, type IncomingMessage, type Server } from "node:http";
import { get as httpsGet } from "node:https";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { SSEClientTransport } from "@modelcontextprotocol/sdk/client/sse.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import type { Transport } from "@modelcontextprotocol/sdk/shared/transport.js";
import { execa } from "execa";
import { z } from "zod";

const KEY = "sk-test-0123456789abcdef789";
const command = resolve(process.argv[2] ?? "dist/netwright.js");
const say = (line: string): void => void process.stdout.write(`${line}\n`);

async function listen(server: Server): Promise<number> {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return z.object({ port: z.number() }).parse(server.address()).port;
}

async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer());
  const ports = await Promise.all(servers.map(listen));
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

const dir = await mkdtemp(join(tmpdir(), "netwright-demo-"));
const backend = createServer((request, response) => response.end(`hello from the backend at ${request.url}`));
const backendPort = await listen(backend);
const [httpPort, httpsPort, port] = await freePorts(3);
await writeFile(join(dir, "netwright.yaml"), JSON.stringify({ gateway: { httpPort, httpsPort }, serve: { port } }));
const env = { PATH: process.env.PATH ?? "", NETWRIGHT_INSTANCE: dir, NETWRIGHT_TOKEN: crypto.randomUUID() };

/** Requests https://api.test when given the CA to verify it against, else http://api.test. */
async function visit(ca?: Buffer): Promise<number | undefined> {
  const options = { host: "127.0.0.1", path: "/hello", headers: { host: "api.test", authorization: `Bearer ${KEY}` } };
  const reply = await new Promise<IncomingMessage>((done, fail) => {
    const request = ca
      ? httpsGet({ ...options, port: httpsPort, servername: "api.test", ca }, done)
      : httpGet({ ...options, port: httpPort }, done);
    request.on("error", fail);
  });
  say(`  GET ${ca ? "https" : "http"}://api.test/hello → ${reply.statusCode} ${(await text(reply)).trim()}`);
  return reply.statusCode;
}

async function filesHolding(secret: string): Promise<string[]> {
  const files = (await readdir(dir, { recursive: true, withFileTypes: true })).filter((entry) => entry.isFile());
  const paths = files.map((file) => join(file.parentPath, file.name));
  const contents = await Promise.all(paths.map((path) => readFile(path, "utf8").catch(() => "")));
  return paths.filter((_, index) => contents[index]?.includes(secret));
}

async function play(name: string, transport: Transport): Promise<void> {
  say(`\nOver ${name}`);
  const client = new Client({ name: "demo", version: "1.0.0" });
  await client.connect(transport);
  const call = async <Shape extends z.ZodRawShape>(tool: string, args: Record<string, unknown>, shape: Shape) => {
    const { content } = await client.callTool({ name: tool, arguments: args });
    const [result] = z.tuple([z.object({ text: z.string() })]).parse(content);
    const parsed = z.object(shape).safeParse(JSON.parse(result.text));
    assert.ok(parsed.success, `${tool} gave ${result.text}`);
    say(`  ${tool} ${JSON.stringify(args)}\n    ${JSON.stringify(parsed.data)}`);
    return parsed.data;
  };
  try {
    const write = { summary: z.string(), changeId: z.string(), live: z.literal(true) };
    const { changeId } = await call("add_service", { host: "api.test", port: backendPort }, write);
    const { caCertificate } = await call("proxy_status", {}, { running: z.literal(true), caCertificate: z.string() });
    assert.equal(await visit(), 200);
    assert.equal(await visit(await readFile(caCertificate)), 200);

    const entry = z.object({
      path: z.literal("/hello"),
      status: z.literal(200),
      headers: z.array(z.array(z.string())),
    });
    const logs = await call("get_request_logs", { limit: 1 }, { items: z.tuple([entry]) });
    assert.ok(logs.items[0].headers.flat().includes("Bearer sk-t****789"));
    assert.deepEqual(await filesHolding(KEY), []);
    say("  The key is in no file of the instance.");

    const change = z.object({ changeId: z.literal(changeId), status: z.literal("applied"), actor: z.unknown() });
    await call("audit_list", { limit: 1 }, { items: z.tuple([change]) });
    await call("change_undo", { changeId }, write);
    assert.equal(await visit(), 404);
    const refusal = z.object({ code: z.literal("denied"), message: z.string() });
    await call("add_service", { host: "google.com", port: backendPort }, { error: refusal });
  } finally {
    await client.close();
  }
}

const server = execa(process.execPath, [command, "up"], { env, extendEnv: false, stderr: "inherit", reject: false });
try {
  // It prints once both the gateway and the MCP server listen.
  await Promise.race([once(server.stdout, "data"), server]);
  assert.equal(server.exitCode, null, "netwright did not start");
  const options = { requestInit: { headers: { authorization: `Bearer ${env.NETWRIGHT_TOKEN}` } } };
  await play("stdio", new StdioClientTransport({ command: process.execPath, args: [command, "mcp"], env }));
  await play("Streamable HTTP", new StreamableHTTPClientTransport(new URL(`http://127.0.0.1:${port}/mcp`), options));
  await play("SSE", new SSEClientTransport(new URL(`http://127.0.0.1:${port}/sse`), options));
  say(`\n${(await execa(process.execPath, [command, "audit", "verify"], { env })).stdout}`);
} finally {
  server.kill();
  await server;
  // Windows ends a process without a signal, so the server there could not stop its gateway.
  if (process.platform === "win32") await execa(process.execPath, [command, "proxy", "stop"], { env });
  backend.close().closeAllConnections();
  await rm(dir, { recursive: true, force: true, maxRetries: 20 });
}
