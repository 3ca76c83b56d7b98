import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { BIN, type TestInstance } from "./instance.js";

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

/** Starts `netwright mcp` on the instance. It ends when the instance is removed. */
export async function connect(instance: TestInstance, flags: string[] = [], client = newClient()) {
  const args = [BIN, "mcp", ...flags];
  const transport = new StdioClientTransport({ command: process.execPath, args, env: instance.env, stderr: "pipe" });
  const agent = new Agent(client);
  transport.stderr?.on("data", (chunk) => (agent.seen += chunk));
  instance.beforeRemoval(() => client.close());
  await client.connect(transport);
  return agent;
}

export function newClient(capabilities = {}) {
  return new Client({ name: "test-agent", version: "1.0.0" }, { capabilities });
}
