import { z } from "zod";
import { Failure } from "../errors.js";
import { parseArguments } from "../formats/arguments.js";
import { listInput, pageOf } from "../tools/list.js";
import type { ListedTool } from "../tools/listing.js";
import { allTools, type Catalogue } from "./catalogue.js";

const searchInput = z.strictObject({ query: z.string().trim().min(1).max(1000), ...listInput });
const callInput = z.strictObject({ tool: z.string(), args: z.record(z.string(), z.unknown()).default({}) });

/** A tool that fits this well comes with its schema. */
const GOOD_FIT = 0.73;
/** One that fits less, but this well, is only named. */
const POSSIBLE_FIT = 0.4;
const MOST_NAMED = 4;

/** `tool_search`. Tools whose toolset is off compete with the others, so that a poor match does not stand in for one. */
export async function searchResult(catalogue: Catalogue, input: unknown): Promise<object> {
  const { query, ...page } = parseArguments(searchInput, input);
  const { searchTools } = await import("./tool-search.js");
  const switchedOff = catalogue.switchedOff();
  const isOff = (tool: ListedTool): boolean => switchedOff.some((each) => each.tool === tool);
  const hits = searchTools([...catalogue.listed(), ...switchedOff.map(({ tool }) => tool)], query);
  // When the best one is off, another is offered only if it is nearly as good.
  const least = hits[0] && isOff(hits[0].tool) ? 0.9 : GOOD_FIT;
  const good = hits.filter(({ fit }) => fit >= least).map(({ tool }) => tool);
  const rows = good
    .filter((tool) => !isOff(tool))
    .map(({ name, description, inputSchema, annotations }) => ({
      name,
      description,
      callWith: annotations.readOnlyHint ? "tool_read" : "tool_write",
      inputSchema,
    }));
  const possible = hits.filter(({ tool, fit }) => fit < least && fit >= POSSIBLE_FIT && !isOff(tool));
  const lessLikely = possible.slice(0, MOST_NAMED).map(({ tool }) => tool.name);
  const off = good
    .slice(0, 3)
    .flatMap((tool) => switchedOff.filter((each) => each.tool === tool))
    .map(({ tool: { name }, toolset, turnOn }) => ({ name, toolset, turnOn }));
  const list = pageOf(rows, page, { defaultLimit: 5 });
  return {
    ...list,
    lessLikely: lessLikely.length > 0 && !list.nextCursor ? lessLikely : undefined,
    off: off.length > 0 ? off : undefined,
  };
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
