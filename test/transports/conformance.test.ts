import { execFile } from "node:child_process";
import { request } from "node:http";
import { resolve } from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, expect, test } from "vitest";
import { TestInstance } from "../support/instance.js";
import { listen } from "../support/network.js";
import { serve } from "../support/serve.js";

// The suite's other scenarios call the tools of its own sample server.
const SCENARIOS = [
  "server-initialize",
  "ping",
  "tools-list",
  "resources-list",
  "prompts-list",
  "server-sse-multiple-streams",
  "dns-rebinding-protection",
];

const instance = new TestInstance();
let relay;

beforeAll(async () => {
  const { url, token } = await serve(instance);
  // The suite cannot send a token, so this adds one and passes everything else on, the Host too.
  relay = await listen((incoming, response) => {
    const headers = { ...incoming.headers, authorization: `Bearer ${token}` };
    const outgoing = request(url + incoming.url, { method: incoming.method, headers }, (reply) => {
      response.writeHead(reply.statusCode, reply.headers).flushHeaders();
      reply.on("error", () => response.destroy()).pipe(response);
    });
    incoming.pipe(outgoing).on("error", () => response.destroy());
  });
  instance.beforeRemoval(relay.close);
});
afterAll(() => instance.remove());

test.each(SCENARIOS)("the MCP conformance suite passes %s", async (scenario) => {
  const suite = resolve("node_modules/@modelcontextprotocol/conformance/dist/index.js");
  const args = [suite, "server", "--url", `${relay.url}/mcp`, "--scenario", scenario];
  const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: instance.dir });
  expect(stdout).toMatch(/Passed: ([1-9]\d*)\/\1, 0 failed/);
});
