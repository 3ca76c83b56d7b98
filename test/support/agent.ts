import { once } from "node:events";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { deserializeMessage, serializeMessage } from "@modelcontextprotocol/sdk/shared/stdio.js";
import type { TestInstance } from "./instance.js";

/** A real MCP client, with results parsed. */
export class Agent {
  client: Client;
  /** Every result so far and the server's stderr: where a test looks for a leaked secret. */
  seen = "";

  constructor(client: Client) {
    this.client = client;
  }

  async #send(name: string, args: object) {
    const result = await this.client.callTool({ name, arguments: { ...args } }, undefined, { timeout: 120_000 });
    const [{ text }] = result.content;
    this.seen += `${text}\n`;
    return { text, value: JSON.parse(text), failed: result.isError === true };
  }

  /** The result, or `{error}`. */
  async attempt(name: string, args: object = {}) {
    return (await this.#send(name, args)).value;
  }

  /** The result of a call that must succeed. */
  async call(name: string, args: object = {}) {
    const { text, value, failed } = await this.#send(name, args);
    if (failed) throw new Error(`${name} failed: ${text}`);
    return value;
  }

  /** The error of a call that must fail. */
  async error(name: string, args: object = {}) {
    const { text, value, failed } = await this.#send(name, args);
    if (!failed) throw new Error(`${name} did not fail: ${text}`);
    return value.error;
  }

  async toolNames() {
    return (await this.client.listTools()).tools.map(({ name }) => name);
  }
}

/** MCP over the standard streams of a command. The SDK's own stdio transport insists on spawning it. */
function transportTo(command) {
  const ended = once(command, "close").then(() => transport.onclose?.());
  const transport = {
    async start() {
      let rest = "";
      command.stdin.on("error", (error) => transport.onerror?.(error));
      command.stdout.setEncoding("utf8").on("data", (chunk) => {
        const lines = chunk.split("\n");
        lines[0] = rest + lines[0];
        rest = lines.pop();
        for (const line of lines) transport.onmessage?.(deserializeMessage(line));
      });
    },
    send: async (message) => void command.stdin.write(serializeMessage(message)),
    async close() {
      command.stdin.end();
      const tooLong = setTimeout(() => command.kill("SIGKILL"), 10_000);
      await ended;
      clearTimeout(tooLong);
    },
  };
  return transport;
}

/** Starts `netwright mcp` on the instance. It ends when the instance is removed. */
export async function connect(instance: TestInstance, flags: string[] = [], client = newClient()) {
  // A client starts its servers wherever it likes, so nothing may depend on the working directory.
  const command = instance.start(["mcp", ...flags], { cwd: process.cwd() });
  const agent = new Agent(client);
  command.stderr.on("data", (chunk) => (agent.seen += chunk));
  instance.beforeRemoval(() => client.close());
  await client.connect(transportTo(command));
  return agent;
}

export function newClient(capabilities = {}) {
  return new Client({ name: "test-agent", version: "1.0.0" }, { capabilities });
}
