import { z } from "zod";
import { clip } from "../../changes/plan/diff.js";
import { defineTool } from "../define.js";
import { listInput, pageOf } from "../list.js";

export const networkSearch = defineTool({
  name: "network_search",
  description:
    "Find all that names a port, host, address, user or tag in any system, also through ranges and groups. Use it before moving or removing one.",
  input: { text: z.string().trim().min(1).max(300), ...listInput },
  async run({ text, ...page }, context) {
    const { searchNetwork } = await import("../../exposure/search.js");
    const toolsets = new Set(context.catalogue.listed().map(({ toolset }) => toolset));
    // This machine has no toolset of its own, and whoever may search may read its map.
    const { rows, unknown } = await searchNetwork(context, text, (system) => system === "host" || toolsets.has(system));
    return {
      ...pageOf(
        rows.map((row) => ({ ...row, value: clip(row.value, 300) })),
        page,
      ),
      unknown: unknown.slice(0, 10).map(({ system, reason }) => ({ system, reason: clip(reason, 300) })),
    };
  },
});
