import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { onTestFinished } from "vitest";

export interface ScriptedCall {
  /** The MCP entry's name. Without one, the tool is the client's own. */
  server?: string;
  tool: string;
  args: object;
}

/** Anthropic's Messages API. */
const messages = {
  resultsIn: (body) =>
    body.messages
      .flatMap(({ content }) => (Array.isArray(content) ? content : []))
      .filter(({ type }) => type === "tool_result")
      .map(({ content }) => content),
  events(id: string, call?: ScriptedCall) {
    const name = call?.server ? `mcp__${call.server}__${call.tool}` : call?.tool;
    const [block, delta] = call
      ? [
          { type: "tool_use", id: `toolu_${id}`, name, input: {} },
          { type: "input_json_delta", partial_json: JSON.stringify(call.args) },
        ]
      : [
          { type: "text", text: "" },
          { type: "text_delta", text: "Done." },
        ];
    const usage = { input_tokens: 1, output_tokens: 1 };
    return [
      {
        type: "message_start",
        message: { id: `msg_${id}`, type: "message", role: "assistant", model: "mock", content: [], usage },
      },
      { type: "content_block_start", index: 0, content_block: block },
      { type: "content_block_delta", index: 0, delta },
      { type: "content_block_stop", index: 0 },
      { type: "message_delta", delta: { stop_reason: call ? "tool_use" : "end_turn" }, usage },
      { type: "message_stop" },
    ];
  },
};

/** OpenAI's Responses API. */
const responses = {
  resultsIn: (body) => body.input.filter(({ type }) => type === "function_call_output").map(({ output }) => output),
  events(id: string, call?: ScriptedCall) {
    const item = call
      ? {
          type: "function_call",
          call_id: `call_${id}`,
          namespace: `mcp__${call.server}`,
          name: call.tool,
          arguments: JSON.stringify(call.args),
        }
      : { type: "message", role: "assistant", content: [{ type: "output_text", text: "Done." }] };
    return [
      { type: "response.created", response: { id } },
      { type: "response.output_item.done", item },
      { type: "response.completed", response: { id } },
    ];
  },
};

/** A model API on loopback that makes the scripted tool calls, one a turn, and keeps what the client sent back. */
export async function startMockModel(script: ScriptedCall[]) {
  const model = { port: 0, results: [] as string[] };
  const server = createServer(async (request, response) => {
    const api = { "/v1/messages": messages, "/v1/responses": responses }[request.url.split("?")[0]];
    if (!api || request.method !== "POST") return void response.writeHead(404).end();
    const body = await json(request);
    // A client also asks for titles and summaries, without tools.
    const isTurn = body.tools?.length > 0;
    if (isTurn) model.results = api.resultsIn(body).map(asText);
    const turn = model.results.length;
    response.writeHead(200, { "content-type": "text/event-stream" });
    for (const event of api.events(String(turn), isTurn ? script[turn] : undefined)) {
      response.write(`event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`);
    }
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  model.port = server.address().port;
  return model;
}

function asText(content): string {
  return Array.isArray(content) ? content.map((part) => part.text ?? part.tool_name).join("\n") : content;
}
