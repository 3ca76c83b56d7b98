import { z } from "zod";
import { clip } from "../../changes/plan/diff.js";
import { mermaidOf } from "../../exposure/mermaid.js";
import type { ExposurePage } from "../../exposure/model.js";
import { AUDIENCES } from "../../routes/audience.js";
import { defineTool } from "../define.js";
import { SYSTEMS } from "../domains.js";
import { port } from "../inputs.js";
import { listInput, pageOf, rowsThatFit } from "../list.js";

// What spans systems is loaded on use, so that audit_list does not pay for it.

export const exposureMap = defineTool({
  name: "exposure_map",
  description:
    "List every way in across all systems, from entry to real backend, with ranked findings. Use it to audit exposure, and after publishing. A system under unknown could not be read.",
  resource: { path: "exposure", description: "Every way in, with findings" },
  searchHint: "what is exposed, public or open to the internet",
  compact: true,
  core: true,
  input: {
    audience: z.enum(AUDIENCES).optional(),
    system: z
      .enum(SYSTEMS.map(({ name }) => name))
      .optional()
      .describe("host: this machine's listening sockets"),
    port: port.optional(),
    mermaid: z.boolean().optional(),
    ...listInput,
  },
  async run({ mermaid, limit, cursor, ...filter }, context): Promise<ExposurePage> {
    const { mapExposure } = await import("../../exposure/map.js");
    const { rows, findings, findingTotals, notes, unknown: all } = await mapExposure(context, filter);
    const notAdopted = cursor
      ? []
      : await (await import("../../host/discovery/discover.js")).notAdopted(context.instance, context.systems);
    const unknown = all.map(({ system, reason }) => ({ system, reason: clip(reason, 300) }));
    const page = pageOf(rows, { limit, cursor }, { bytes: (cursor ? 20_000 : 13_000) / (mermaid ? 2 : 1) });
    const first = cursor
      ? {}
      : { findings: findings.slice(0, rowsThatFit(findings, 6000)), findingTotals, unknown, notes };
    const missing = notAdopted.length > 0 ? notAdopted.slice(0, rowsThatFit(notAdopted, 1500)) : undefined;
    return { ...first, notAdopted: missing, ...page, mermaid: mermaid ? mermaidOf(page.items, unknown) : undefined };
  },
});

export const exposureTrace = defineTool({
  name: "exposure_trace",
  title: "Trace a URL",
  description:
    "Walk a URL through rule, connector, proxy, gateway and backend, and name the first broken hop and its fix. Use it when a URL fails.",
  core: true,
  input: { url: z.string() },
  run: async ({ url }, context) => (await import("../../exposure/trace.js")).traceUrl(context, url),
});

export const driftList = defineTool({
  name: "drift_list",
  title: "List edits made elsewhere",
  description:
    "List objects that are no longer as netwright last left them, with the difference. Use it to find edits made elsewhere.",
  input: {
    check: z.int().min(1).default(500).describe("How many of each system's latest objects to read"),
    ...listInput,
  },
  async run({ check, ...page }, context) {
    const { findDrift } = await import("../../exposure/drift.js");
    const { drifts, unchecked, unknown } = await findDrift(context, check);
    return {
      ...pageOf(
        drifts.map(({ key: _key, ...drift }) => ({ ...drift, diff: clip(drift.diff, 3000) })),
        page,
      ),
      unchecked,
      unknown,
    };
  },
});
