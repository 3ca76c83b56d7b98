import { isRecord } from "../src/formats/data.js";
import { buildListing, type ListedTool } from "../src/tools/listing.js";
import { writePage } from "./generated.js";

const SHARED = ["dryRun", "confirm", "reason", "ttl", "limit", "cursor"];

const INTRODUCTION = `# Tools

Generated from the tool definitions by \`npm run docs\`.

| form | fields |
|---|---|
| A list | \`{items, total, nextCursor?}\`. It takes \`limit\` and \`cursor\`. |
| A write | \`{summary, applied, changeId?, diff, live?, warnings?}\`. It takes \`dryRun\`, \`confirm\` and \`reason\`, and \`ttl\` if it can be undone. |
| An error | \`isError: true\` and \`{error: {code, message, hint?}}\`. The codes are \`invalid_input\`, \`not_found\`, \`conflict\`, \`denied\`, \`confirmation_required\`, \`approval_pending\`, \`not_configured\`, \`unavailable\`, \`upstream_error\` and \`too_large\`. |

A result is one block of compact JSON, of 24,000 bytes at most. \`dry_run\`, \`"4000"\`, \`"false"\` and an object sent as a JSON string are understood. Below, \`?\` marks an optional argument, and ★ a tool of \`--profile core\`.
`;

function typeOf(schema: unknown): string {
  if (!isRecord(schema)) return "any";
  const options = schema.anyOf ?? schema.oneOf;
  if (Array.isArray(options)) return options.map(typeOf).join(" or ");
  if (Array.isArray(schema.enum)) return schema.enum.join(" / ");
  if (schema.type === "array") return `[${typeOf(schema.items)}]`;
  if (isRecord(schema.properties)) return `{${Object.keys(schema.properties).join(", ")}}`;
  return typeof schema.type === "string" ? schema.type : "any";
}

function row({ name, description, inputSchema, annotations, core }: ListedTool): string {
  const properties = isRecord(inputSchema.properties) ? inputSchema.properties : {};
  const required = Array.isArray(inputSchema.required) ? inputSchema.required : [];
  const args = Object.entries(properties)
    .filter(([argument]) => !SHARED.includes(argument))
    .map(([argument, schema]) => {
      const note = isRecord(schema) && typeof schema.description === "string" ? ` (${schema.description})` : "";
      return `\`${argument}${required.includes(argument) ? "" : "?"}\` ${typeOf(schema)}${note}`;
    });
  const read = "cursor" in properties ? "list" : "read";
  const kind = annotations.readOnlyHint ? read : "ttl" in properties ? "write" : "write, no undo";
  const text = (cell: string): string => cell.replace(/[|*<]/g, "\\$&");
  return `| \`${name}\`${core ? " ★" : ""} | ${kind} | ${text(description)} | ${args.map(text).join("<br>")} |`;
}

const tools = await buildListing();
const sections = [...new Set(tools.map(({ toolset }) => toolset))].map((toolset) => {
  const rows = tools.filter((tool) => tool.toolset === toolset).map(row);
  return [`## ${toolset}`, "", "| tool | form | what it does | arguments |", "|---|---|---|---|", ...rows, ""].join(
    "\n",
  );
});
await writePage("docs/tools.md", [INTRODUCTION, ...sections].join("\n"));
