import type { ListedTool } from "../tools/listing.js";

export type OfferedTool = Pick<ListedTool, "name" | "description" | "inputSchema" | "annotations" | "_meta">;

const CALL_SCHEMA: OfferedTool["inputSchema"] = {
  type: "object",
  properties: { tool: { type: "string" }, args: { type: "object", additionalProperties: true } },
  required: ["tool"],
};

/** The listing of `--profile compact`, for a caller who may use the `permitted` tools. */
export function compactListing(permitted: readonly ListedTool[]): OfferedTool[] {
  const domains = [...new Set(permitted.map(({ domain }) => domain))].join(", ");
  const search: OfferedTool = {
    name: "tool_search",
    description: `Find the tool for a task among all ${permitted.length} (${domains}), with its schema. Use it for whatever is not listed: give the task in plain words, or a tool's name.`,
    inputSchema: {
      type: "object",
      properties: { query: { type: "string" }, limit: { type: "integer" }, cursor: { type: "string" } },
      required: ["query"],
    },
    annotations: { readOnlyHint: true },
  };
  const read: OfferedTool = {
    name: "tool_read",
    description: "Call a tool that only reads. Use it with a name and arguments from tool_search.",
    inputSchema: CALL_SCHEMA,
    annotations: { readOnlyHint: true },
  };
  const write: OfferedTool = {
    name: "tool_write",
    description:
      "Call a tool that makes a change. Use it with a name and arguments from tool_search; dryRun, confirm and ttl go inside args.",
    inputSchema: CALL_SCHEMA,
    annotations: { readOnlyHint: false, destructiveHint: true },
  };
  const writes = permitted.some(({ annotations }) => !annotations.readOnlyHint);
  return [search, read, ...(writes ? [write] : []), ...permitted.filter(({ compact }) => compact)];
}
