// An MCP server on stdio that answers from a JSON file of `{tool: [page, …]}`: what a real instance cannot be made
// to say, such as a list that never ends. A page's cursor is its index.
import { readFileSync } from "node:fs";
import { Server } from "@modelcontextprotocol/sdk/server/index.js";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { CallToolRequestSchema } from "@modelcontextprotocol/sdk/types.js";

const pages = JSON.parse(readFileSync(process.argv[2], "utf8"));
const server = new Server({ name: "scripted", version: "0.0.0" }, { capabilities: { tools: {} } });
server.setRequestHandler(CallToolRequestSchema, ({ params }) => {
  const page = pages[params.name][Number(params.arguments.cursor ?? 0)];
  return { content: [{ type: "text", text: JSON.stringify(page) }], isError: "error" in page };
});
await server.connect(new StdioServerTransport());
