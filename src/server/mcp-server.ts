import {
  type CallToolResult,
  CLIENT_CAPABILITIES_META_KEY,
  CLIENT_INFO_META_KEY,
  type InputRequiredResult,
  ProtocolError,
  ProtocolErrorCode,
  Server,
  type ServerContext,
} from "@modelcontextprotocol/server";
import { messageOf } from "../errors.js";
import { isRecord, valueAt } from "../formats/data.js";
import { VERSION } from "../instance/package.js";
import { type Resource, RESOURCES } from "../resources/resources.js";
import type { Skill } from "../resources/skills.js";
import { scrubText } from "../secrets/scrub.js";
import type { ListedTool } from "../tools/listing.js";
import type { Caller } from "./call.js";
import { Catalogue } from "./catalogue.js";
import { INSTRUCTIONS } from "./instructions.js";
import type { ToolResult } from "./result.js";
import type { Runtime } from "./runtime.js";

const JSON_TYPE = "application/json";

// Text alone: Claude Code hides it when `structuredContent` is there too.
function toContent({ text, failure }: ToolResult): CallToolResult {
  return { content: [{ type: "text", text }], ...(failure ? { isError: true } : {}) };
}

/** An MCP server for one connection, or one request of the 2026 revision. It holds no state of its own. */
export function createMcpServer(runtime: Runtime, connection: Caller): Server {
  const server = new Server(
    { name: "netwright", version: VERSION },
    { capabilities: { tools: {}, resources: {}, prompts: {} }, instructions: INSTRUCTIONS },
  );

  const listed = async (): Promise<ListedTool[]> => {
    try {
      return new Catalogue(await runtime.instance(), connection.access).listed();
    } catch (error) {
      throw new ProtocolError(ProtocolErrorCode.InternalError, scrubText(messageOf(error)));
    }
  };
  const offered = async (): Promise<Resource[]> => {
    const names = new Set((await listed()).map(({ name }) => name));
    return RESOURCES.filter(({ tool }) => names.has(tool));
  };
  const usableSkills = async (): Promise<Skill[]> => {
    const { readSkills } = await import("../resources/skills.js");
    const names = new Set((await listed()).map(({ name }) => name));
    return (await readSkills()).filter(({ needs }) => needs.every((tool) => names.has(tool)));
  };
  // A 2026 client describes itself in every request, and an earlier one once, when it connects.
  const callerOf = ({ mcpReq }: ServerContext): Caller => {
    const name = valueAt(mcpReq.envelope, [CLIENT_INFO_META_KEY, "name"]) ?? server.getClientVersion()?.name;
    const client = typeof name === "string" ? name.slice(0, 100) : undefined;
    return { ...connection, actor: { ...connection.actor, client }, signal: mcpReq.signal };
  };
  const canElicit = ({ mcpReq }: ServerContext): boolean => {
    const capabilities = valueAt(mcpReq.envelope, [CLIENT_CAPABILITIES_META_KEY]) ?? server.getClientCapabilities();
    const modes = valueAt(capabilities, ["elicitation"]);
    return isRecord(modes) && (modes.form !== undefined || modes.url === undefined);
  };

  server.setRequestHandler("tools/list", async () => ({
    tools: (await listed()).map(({ name, description, inputSchema, annotations, _meta }) => ({
      name,
      description,
      inputSchema,
      annotations,
      _meta,
    })),
  }));

  server.setRequestHandler("tools/call", async ({ params }, request): Promise<CallToolResult | InputRequiredResult> => {
    const caller = callerOf(request);
    const state = request.mcpReq.requestState();
    if (typeof state === "string") {
      const { takeAnswer } = await import("./elicitation.js");
      return toContent(await takeAnswer(runtime, caller, state, request.mcpReq.inputResponses));
    }
    const { callTool } = await import("./call.js");
    const result = await callTool(runtime, caller, params.name, params.arguments);
    if (result.failure?.code !== "approval_pending" || !canElicit(request)) return toContent(result);
    const { askForApproval } = await import("./elicitation.js");
    return (await askForApproval(runtime, caller, result)) ?? toContent(result);
  });

  server.setRequestHandler("resources/list", async () => ({
    resources: (await offered()).map(({ uri, name, description }) => ({ uri, name, description, mimeType: JSON_TYPE })),
  }));
  server.setRequestHandler("resources/templates/list", () => ({ resourceTemplates: [] }));
  server.setRequestHandler("resources/read", async ({ params: { uri } }, request) => {
    const resource = (await offered()).find((candidate) => candidate.uri === uri);
    if (!resource) throw new ProtocolError(ProtocolErrorCode.InvalidParams, `There is no resource ${uri}.`);
    const { callTool } = await import("./call.js");
    const { text, failure } = await callTool(runtime, callerOf(request), resource.tool, {});
    if (failure) throw new ProtocolError(ProtocolErrorCode.InternalError, scrubText(failure.message));
    return { contents: [{ uri, mimeType: JSON_TYPE, text }] };
  });

  server.setRequestHandler("prompts/list", async () => ({
    prompts: (await usableSkills()).map(({ name, description }) => ({
      name,
      description,
      arguments: [{ name: "request", description: "What you want, in your own words" }],
    })),
  }));
  server.setRequestHandler("prompts/get", async ({ params }) => {
    const skill = (await usableSkills()).find(({ name }) => name === params.name);
    if (!skill) throw new ProtocolError(ProtocolErrorCode.InvalidParams, `There is no prompt ${params.name}.`);
    const request = params.arguments?.request;
    const text = request ? `${skill.instructions}\n\nThe request: ${request}` : skill.instructions;
    return { description: skill.description, messages: [{ role: "user", content: { type: "text", text } }] };
  });

  return server;
}
