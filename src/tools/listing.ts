import { z } from "zod";
import { isRecord } from "../formats/data.js";
import type { Tool } from "./define.js";
import { titleOf } from "./title.js";
import { DOMAINS } from "./toolsets.js";

/** What the server knows of a tool without loading it. The build writes these to dist/tools.json. */
export interface ListedTool extends Omit<Tool, "schema" | "call" | "write" | "searchHint"> {
  inputSchema: { type: "object"; [keyword: string]: unknown };
  annotations: { readOnlyHint: boolean; destructiveHint?: boolean };
  _meta?: { "anthropic/searchHint": string };
  domain: string;
  toolset: string;
}

// Bounds and patterns are enforced on the call, with a better message; listed, they would cost a fifth more bytes.
const UNLISTED = new Set(
  "$schema pattern format minimum maximum exclusiveMinimum exclusiveMaximum minLength maxLength minItems maxItems propertyNames".split(
    " ",
  ),
);

function slim(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(slim);
  if (!isRecord(schema)) return schema;
  const entries = Object.entries(schema).flatMap(([keyword, value]): [string, unknown][] => {
    const open = keyword === "additionalProperties" && (!isRecord(value) || Object.keys(value).length === 0);
    if (UNLISTED.has(keyword) || open) return [];
    if (keyword === "properties" && isRecord(value)) {
      return [[keyword, Object.fromEntries(Object.entries(value).map(([name, child]) => [name, slim(child)]))]];
    }
    // Cursor cannot read a list of types.
    if (keyword === "type" && Array.isArray(value)) return [["anyOf", value.map((type: unknown) => ({ type }))]];
    return [[keyword, keyword === "default" || keyword === "enum" ? value : slim(value)]];
  });
  return Object.fromEntries(entries);
}

function describe({ schema: input, call: _call, write, searchHint, ...traits }: Tool, domain: string): ListedTool {
  const schema = slim(z.toJSONSchema(input, { io: "input" }));
  return {
    ...traits,
    title: traits.title ?? titleOf(traits.name),
    inputSchema: { ...(isRecord(schema) ? schema : {}), type: "object" },
    annotations: write ? { readOnlyHint: false, destructiveHint: !write.additive } : { readOnlyHint: true },
    _meta: searchHint === undefined ? undefined : { "anthropic/searchHint": searchHint },
    domain,
    toolset: traits.toolset ?? domain,
    requires: traits.requires ?? (domain === "core" ? undefined : domain),
  };
}

export async function buildListing(): Promise<ListedTool[]> {
  const listing: ListedTool[] = [];
  for (const [name, load] of Object.entries(DOMAINS)) {
    const tools = Object.values((await load?.()) ?? {}).toSorted((a, b) => (a.name < b.name ? -1 : 1));
    listing.push(...tools.map((tool) => describe(tool, name)));
  }
  return listing;
}
