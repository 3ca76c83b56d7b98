import { z } from "zod";
import { clip } from "../../changes/plan/diff.js";
import { groupLikeFindings } from "../../exposure/like-findings.js";
import { mermaidOf } from "../../exposure/mermaid.js";
import type { ExposurePage, HistoryPage } from "../../exposure/model.js";
import { AUDIENCES } from "../../routes/audience.js";
import { defineTool } from "../define.js";
import { SYSTEMS } from "../domains.js";
import { pastTime, port, text } from "../inputs.js";
import { listInput, offsetOf, pageOf, rowsThatFit } from "../list.js";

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
    at: pastTime.optional(),
    mermaid: z.boolean().optional(),
    eachFinding: z.boolean().optional(),
    ...listInput,
  },
  async run({ at, mermaid, eachFinding, limit = 50, cursor, ...filter }, context): Promise<ExposurePage> {
    // The console asks every few seconds, and a further page belongs to the reading of the first.
    const mayReuseProbes = cursor !== undefined || context.actor.via === "console";
    const shown = { start: Number(cursor ?? 0), count: limit };
    const map =
      at === undefined
        ? await (await import("../../exposure/map.js")).mapExposure(context, filter, { mayReuseProbes, shown })
        : (await import("../../exposure/history/query.js")).pastMap(context.instance, at, filter);
    const { rows, findingTotals, notes } = map;
    const findings = eachFinding ? map.findings : groupLikeFindings(map.findings);
    const notAdopted =
      cursor || at !== undefined
        ? []
        : await (await import("../../host/discovery/discover.js")).notAdopted(context.instance, context.systems);
    const unknown = map.unknown.map(({ system, reason }) => ({ system, reason: clip(reason, 300) }));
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

export const exposureHistory = defineTool({
  name: "exposure_history",
  description:
    "List when entries opened, closed, changed, went down and came up, newest first, with their uptime. Use it to ask about the past.",
  searchHint: "was it up last night, outage, downtime",
  input: { entry: text.describe("Or part of one"), since: pastTime.optional(), ...listInput },
  async run({ limit = 50, cursor, ...filter }, { instance }): Promise<HistoryPage> {
    const { readHistory } = await import("../../exposure/history/query.js");
    const skip = offsetOf(cursor);
    const { events, total, uptime } = readHistory(instance, { ...filter, skip, limit: Math.min(limit, 200) });
    const items = events.slice(0, rowsThatFit(events, 14_000));
    const end = skip + items.length;
    const nextCursor = items.length > 0 && end < total ? String(end) : undefined;
    return { items, total, nextCursor, uptime: cursor ? undefined : uptime.slice(0, rowsThatFit(uptime, 6000)) };
  },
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
