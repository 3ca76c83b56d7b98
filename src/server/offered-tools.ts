// What `tools/list` answers. A caller may use every tool that the catalogue permits, but clients take only so many. So
// the compact profile, and a default listing that would be too long, leave some out and list three tools that reach them.

import type { ListedTool } from "../tools/listing.js";
import type { Profile } from "./access.js";

export type OfferedTool = Pick<ListedTool, "name" | "title" | "description" | "inputSchema" | "annotations" | "_meta">;

/** VS Code and OpenAI's models refuse more. */
const MOST_TOOLS = 128;
/** Titles are for people, so they are the first thing to go from a profile's listing that has grown past this. */
const PROFILE_BYTES: Record<Profile, number> = { core: 26_000, compact: 8000 };

const CALL_SCHEMA: OfferedTool["inputSchema"] = {
  type: "object",
  properties: { tool: { type: "string" }, args: { type: "object", additionalProperties: true } },
  required: ["tool"],
};

/** The tools through which those that are not listed are found and called. */
function searchAndCallTools(permitted: readonly ListedTool[]): OfferedTool[] {
  const domains = [...new Set(permitted.map(({ domain }) => domain))].join(", ");
  const search: OfferedTool = {
    name: "tool_search",
    title: "Find a tool",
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
    title: "Call a tool that reads",
    description: "Call a tool that only reads. Use it with a name and arguments from tool_search.",
    inputSchema: CALL_SCHEMA,
    annotations: { readOnlyHint: true },
  };
  const write: OfferedTool = {
    name: "tool_write",
    title: "Call a tool that writes",
    description:
      "Call a tool that makes a change. Use it with a name and arguments from tool_search; dryRun, confirm and ttl go inside args.",
    inputSchema: CALL_SCHEMA,
    annotations: { readOnlyHint: false, destructiveHint: true },
  };
  const writes = permitted.some(({ annotations }) => !annotations.readOnlyHint);
  return [search, read, ...(writes ? [write] : [])];
}

/** Whether the listing leaves tools out. An owner who turns on further toolsets has asked for all of their tools. */
export function listsSearch(permitted: readonly ListedTool[], profile?: Profile): boolean {
  if (profile) return profile === "compact";
  return permitted.length > MOST_TOOLS && permitted.every(({ toolset, domain }) => toolset === domain);
}

/** The seldom used ones go first, then those of the largest domain. Those of the core profile go last. */
function mostUsed(permitted: readonly ListedTool[], count: number): ListedTool[] {
  const sizes = new Map<string, number>();
  for (const { domain } of permitted) sizes.set(domain, (sizes.get(domain) ?? 0) + 1);
  const rankOf = ({ seldomUsed, core, domain }: ListedTool): number =>
    seldomUsed ? permitted.length + 1 : core ? 0 : (sizes.get(domain) ?? 0);
  const kept = new Set(permitted.toSorted((a, b) => rankOf(a) - rankOf(b)).slice(0, count));
  return permitted.filter((tool) => kept.has(tool));
}

function chosenTools(permitted: readonly ListedTool[], profile?: Profile): readonly OfferedTool[] {
  if (!listsSearch(permitted, profile)) return permitted;
  const own = searchAndCallTools(permitted);
  if (profile === "compact") return [...own, ...permitted.filter(({ compact }) => compact)];
  return [...mostUsed(permitted, MOST_TOOLS - own.length), ...own];
}

/** The listing for a caller who may use the `permitted` tools. */
export function offeredTools(permitted: readonly ListedTool[], profile?: Profile): OfferedTool[] {
  const tools = chosenTools(permitted, profile).map(
    ({ name, title, description, inputSchema, annotations, _meta }) => ({
      name,
      title,
      description,
      inputSchema,
      annotations,
      _meta,
    }),
  );
  const isTooLong = profile && Buffer.byteLength(JSON.stringify(tools)) >= PROFILE_BYTES[profile];
  return isTooLong ? tools.map(({ title: _title, ...tool }) => tool) : tools;
}
