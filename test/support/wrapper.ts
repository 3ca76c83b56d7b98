import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { onTestFinished } from "vitest";
import { Agent, newClient } from "./agent.js";
import type { TestInstance } from "./instance.js";

/** A directory name that breaks careless quoting. */
export const AWKWARD = `it's "$HOME" \${HOME} $(exit 9) \`x\` \\" @NODE@ $& “сеть”`;

export async function installWrapper(instance: TestInstance, ...flags: string[]) {
  const { stdout, stderr, code } = await instance.cli("wrapper", "install", "--json", ...flags);
  if (code !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}

/** Starts a server as a client does from an entry of its config. It ends with the test. */
export async function launch(entry: { command: string; args?: string[] }, env: Record<string, string>) {
  const transport = new StdioClientTransport({ command: entry.command, args: entry.args, env, stderr: "pipe" });
  const agent = new Agent(newClient());
  transport.stderr?.on("data", (chunk) => (agent.seen += chunk));
  onTestFinished(() => agent.client.close());
  await agent.client.connect(transport).catch((error) => Promise.reject(new Error(`${error.message} ${agent.seen}`)));
  return Object.assign(agent, { pid: transport.pid });
}
