import { z } from "zod";
import { Failure } from "../../errors.js";
import { withSameReads } from "../../instance/same-reads.js";
import { defineTool, defineWriteTool } from "../define.js";
import { SYSTEMS } from "../domains.js";
import { findingsThatFit, pageOf } from "../list.js";

// The sections load every system's tools, so they are loaded on use.

const IN_FILE = SYSTEMS.filter(({ sections }) => sections).map(({ name }) => name);

export const configExport = defineTool({
  name: "config_export",
  title: "Export the network",
  description:
    "Show the network as one YAML file, with secrets as references and without leased objects. Use it to keep or copy a set-up; join the pages of a long one.",
  toolset: "config",
  input: { system: z.enum(IN_FILE).optional(), cursor: z.string().optional() },
  async run({ system, cursor }, context) {
    const known = context.systems.find(({ name }) => name === system);
    if (known?.features(context.instance).length === 0)
      throw new Failure("not_configured", `${system} is not set up on this instance.`);
    const systems = known ? [known] : context.systems;
    const { text, leftOut } = await (await import("../../network-file/export.js")).exportNetwork(context, systems);
    if (context.byPerson) return { text, leftOut };
    const lines = text.match(/[^\n]{1,2000}\n?|\n/gu) ?? [];
    const { items, nextCursor } = pageOf(lines, { cursor }, { defaultLimit: Infinity, bytes: 13_000 });
    return { text: items.join(""), nextCursor, leftOut: cursor ? undefined : findingsThatFit(leftOut) };
  },
});

export const configApply = defineWriteTool({
  name: "config_apply",
  title: "Apply a network file",
  description:
    "Make the network as a file in the form of config_export says, in one change; only its sections are touched. Use it to reproduce a set-up, with dryRun first.",
  delegates: true,
  toolset: "config",
  input: { text: z.string(), prune: z.boolean().optional().describe("Delete what those sections lack") },
  async plan({ text, prune = false }, draft, context) {
    const { planFile } = await import("../../network-file/apply.js");
    return withSameReads(() => planFile(context, draft, text, prune));
  },
});
