import { once } from "node:events";
import { SSEClientTransport } from "@modelcontextprotocol/sdk/client/sse.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { Agent, newClient } from "./agent.js";
import type { TestInstance } from "./instance.js";

/** Starts a command that keeps running, and waits until its output matches. It ends when the instance is removed. */
export async function startCommand(instance: TestInstance, args: string[], ready: RegExp) {
  const child = instance.start(args, { cwd: process.cwd() });
  const exited = once(child, "exit");
  const stop = () => child.kill() && exited;
  instance.beforeRemoval(stop);
  let output = "";
  await new Promise((done, fail) => {
    for (const stream of [child.stdout, child.stderr])
      stream.on("data", (chunk) => ready.test((output += chunk)) && done(output));
    void exited.then(() => fail(new Error(`netwright ${args[0]} ended: ${output}`)));
  });
  return { output, stop, child };
}

/** Starts `netwright serve` on a free port. */
export async function serve(instance: TestInstance, ...flags: string[]) {
  const { output, stop, child } = await startCommand(instance, ["serve", "--port", "0", ...flags], /bearer token/);
  const token = instance.env.NETWRIGHT_TOKEN ?? instance.read("state/http-token");
  return { url: /https?:\/\/[^/]+/.exec(output)[0], token, stop, child };
}

export async function connectOverHttp(instance: TestInstance, { url, token }, path = "/mcp", client = newClient()) {
  const Transport = path === "/sse" ? SSEClientTransport : StreamableHTTPClientTransport;
  instance.beforeRemoval(() => client.close());
  await client.connect(
    new Transport(new URL(url + path), { requestInit: { headers: { authorization: `Bearer ${token}` } } }),
  );
  return new Agent(client);
}
