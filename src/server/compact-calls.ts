import { z } from "zod";
import { Failure } from "../errors.js";
import { parseArguments } from "../formats/arguments.js";
import { listInput, pageOf } from "../tools/list.js";
import type { ListedTool } from "../tools/listing.js";
import { allTools } from "./catalogue.js";

const searchInput = z.strictObject({ query: z.string().trim().min(1).max(1000), ...listInput });
const callInput = z.strictObject({ tool: z.string(), args: z.record(z.string(), z.unknown()).default({}) });

/** `tool_search` */
export async function searchResult(permitted: readonly ListedTool[], input: unknown): Promise<object> {
  const { query, ...page } = parseArguments(searchInput, input);
  const { searchTools } = await import("./tool-search.js");
  const rows = searchTools(permitted, query).map(({ name, description, inputSchema, annotations }) => ({
    name,
    description,
    callWith: annotations.readOnlyHint ? "tool_read" : "tool_write",
    inputSchema,
  }));
  return pageOf(rows, page, { defaultLimit: 5 });
}

/** The call inside a `tool_read` or a `tool_write`. Clients run the first without asking, so it must never write. */
export function innerCall(outer: "tool_read" | "tool_write", input: unknown): { tool: string; args: object } {
  const call = parseArguments(callInput, input);
  const writes = allTools().some(({ name, annotations }) => name === call.tool && !annotations.readOnlyHint);
  if (outer === "tool_read" && writes) {
    throw new Failure("invalid_input", `${call.tool} makes changes, and tool_read only reads.`, "Use tool_write.");
  }
  return call;
}
