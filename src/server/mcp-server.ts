import {
  type CallToolResult,
  CLIENT_CAPABILITIES_META_KEY,
  CLIENT_INFO_META_KEY,
  type InputRequiredResult,
  isInputRequiredResult,
  ProtocolError,
  ProtocolErrorCode,
  Server,
  type ServerContext,
} from "@modelcontextprotocol/server";
import { messageOf } from "../errors.js";
import { isRecord, valueAt } from "../formats/data.js";
import { VERSION } from "../instance/package.js";
import { reportStep, withProgress } from "../instance/progress.js";
import type { Skill } from "../resources/skills.js";
import { scrubText } from "../secrets/scrub.js";
import type { ListedTool } from "../tools/listing.js";
import type { Caller } from "./call.js";
import { Catalogue } from "./catalogue.js";
import type { Call } from "./elicitation.js";
import { COMPACT_INSTRUCTIONS, INSTRUCTIONS } from "./instructions.js";
import { watchListing } from "./listing-watch.js";
import { offeredTools } from "./offered-tools.js";
import type { ToolResult } from "./result.js";
import type { Runtime } from "./runtime.js";

const JSON_TYPE = "application/json";
const uriOf = (path: string): string => `netwright://${path}`;

// Text alone: Claude Code hides it when `structuredContent` is there too.
function toContent({ text, failure }: ToolResult): CallToolResult {
  return { content: [{ type: "text", text }], ...(failure ? { isError: true } : {}) };
}

/** Tells a client that asked for it what a slow call is doing, which also keeps the client from giving up. */
function reportingTo<T>({ mcpReq }: ServerContext, work: () => Promise<T>): Promise<T> {
  const progressToken = valueAt(mcpReq, ["_meta", "progressToken"]);
  if (typeof progressToken !== "string" && typeof progressToken !== "number") return work();
  const tell = (step: string, progress: number): void => {
    const params = { progressToken, progress, message: scrubText(step) };
    mcpReq.notify({ method: "notifications/progress", params }).catch(() => undefined);
  };
  return withProgress("Reading the current state", tell, work);
}

/** A server for a connection that lasts, and whose client is told when the settings change its lists. */
export function createSessionServer(runtime: Runtime, connection: Caller): Server {
  const server = createMcpServer(runtime, connection);
  server.onclose = watchListing(runtime, connection.access, () =>
    Promise.all([server.sendToolListChanged(), server.sendResourceListChanged(), server.sendPromptListChanged()]),
  );
  return server;
}

/** An MCP server for one connection, or one request of the 2026 revision. It holds no state of its own. */
export function createMcpServer(runtime: Runtime, connection: Caller): Server {
  const compact = connection.access.profile === "compact";
  const changing = { listChanged: true };
  const server = new Server(
    { name: "netwright", version: VERSION },
    {
      capabilities: { tools: changing, resources: changing, prompts: changing },
      instructions: compact ? COMPACT_INSTRUCTIONS : INSTRUCTIONS,
    },
  );

  const listed = async (): Promise<ListedTool[]> => {
    try {
      return new Catalogue(await runtime.instance(), connection.access).listed();
    } catch (error) {
      throw new ProtocolError(ProtocolErrorCode.InternalError, scrubText(messageOf(error)));
    }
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
    tools: offeredTools(await listed(), connection.access.profile),
  }));

  const answer = async (request: ServerContext, call: Call): Promise<ToolResult | InputRequiredResult> => {
    const caller = callerOf(request);
    const state = request.mcpReq.requestState();
    if (typeof state === "string") {
      const { takeAnswer } = await import("./elicitation.js");
      return takeAnswer(runtime, caller, call, state, request.mcpReq.inputResponses);
    }
    const { callTool } = await import("./call.js");
    const result = await callTool(runtime, caller, call.name, call.arguments);
    if (result.failure?.code !== "approval_pending" || !canElicit(request)) return result;
    reportStep("Waiting for a person to approve the change");
    const { askForApproval } = await import("./elicitation.js");
    return askForApproval(runtime, caller, request, call, result.failure);
  };
  server.setRequestHandler("tools/call", async ({ params }, request): Promise<CallToolResult | InputRequiredResult> => {
    const result = await reportingTo(request, () => answer(request, params));
    return isInputRequiredResult(result) ? result : toContent(result);
  });

  server.setRequestHandler("resources/list", async () => ({
    resources: (await listed())
      .flatMap(({ resource }) => resource ?? [])
      .map(({ path, description }) => ({
        uri: uriOf(path),
        name: path.replace("/", "-"),
        description,
        mimeType: JSON_TYPE,
      })),
  }));
  server.setRequestHandler("resources/templates/list", () => ({ resourceTemplates: [] }));
  server.setRequestHandler("resources/read", async ({ params: { uri } }, request) => {
    const tool = (await listed()).find(({ resource }) => resource && uriOf(resource.path) === uri);
    if (!tool) throw new ProtocolError(ProtocolErrorCode.InvalidParams, `There is no resource ${uri}.`);
    const { callTool } = await import("./call.js");
    const { text, failure } = await callTool(runtime, callerOf(request), tool.name, {});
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
