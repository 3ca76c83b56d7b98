import { hostname } from "node:os";
import { z } from "zod";
import { pendingApprovals } from "../changes/approval/approvals.js";
import { guardOf } from "../changes/guard/guard.js";
import { lastRecord } from "../changes/journal/journal.js";
import { diffWithDetails } from "../changes/plan/diff.js";
import { ROWS_FOR_A_PERSON, showExposure } from "../changes/plan/exposure-diff.js";
import { textsOf } from "../changes/risk.js";
import { VERSION } from "../instance/package.js";
import type { Visitor } from "./visitor.js";
import type { Reads } from "./wire.js";

type Read = (visitor: Visitor, query: Record<string, string>) => Promise<object>;

/** Past this many rows the page says that there are more, and leaves them to `netwright exposure`. */
const MAP_ROWS = 2000;

/** The page asks again and again, which must not fill the journal with refusals. */
async function readTool(visitor: Visitor, tool: string, args: object): Promise<object> {
  if (visitor.isPerson) await visitor.permit(tool);
  return visitor.call(tool, args);
}

/** A token reads here only what the tool would show it. */
async function holdTokenTo(visitor: Visitor, tool: string): Promise<void> {
  if (!visitor.isPerson) await visitor.permit(tool);
}

async function overview(visitor: Visitor): Promise<Reads["overview"]> {
  await holdTokenTo(visitor, "server_info");
  const { instance } = visitor.context;
  const name = instance.setting("name");
  return {
    name: typeof name === "string" || typeof name === "number" ? String(name) : hostname(),
    version: VERSION,
    readOnly: visitor.readOnly,
    approval: guardOf(instance).approval,
    pending: (await pendingApprovals(instance)).map(({ change }) => change.changeId),
    journalSeq: (await lastRecord(instance))?.seq ?? 0,
  };
}

async function approvals(visitor: Visitor): Promise<Reads["approvals"]> {
  await holdTokenTo(visitor, "audit_get");
  // Field by field, because a proposal's steps hold whole states with their secrets.
  const items = (await pendingApprovals(visitor.context.instance)).map(({ requestedAt, change }) => {
    const { changeId, tool, actor, summary, ttlMs, endsAt } = change;
    const [risks, warnings] = [textsOf(change.risks), textsOf(change.warnings)];
    const diff = diffWithDetails({ ...change, exposure: undefined });
    const shown = showExposure(change.exposure, ROWS_FOR_A_PERSON);
    return { changeId, tool, actor, requestedAt, summary, diff, exposure: shown, risks, warnings, ttlMs, endsAt };
  });
  return { items, total: items.length };
}

const page = z.looseObject({ items: z.array(z.unknown()), nextCursor: z.string().optional() });

/** The first page, which has the findings, with the rows of the pages after it. */
async function exposure(visitor: Visitor): Promise<object> {
  const whole = page.parse(await readTool(visitor, "exposure_map", { limit: MAP_ROWS }));
  while (whole.nextCursor !== undefined && whole.items.length < MAP_ROWS) {
    const rest = { limit: MAP_ROWS - whole.items.length, cursor: whole.nextCursor };
    const { items, nextCursor } = page.parse(await readTool(visitor, "exposure_map", rest));
    whole.items.push(...items);
    whole.nextCursor = nextCursor;
  }
  return whole;
}

export const READS: Record<keyof Reads, Read> = {
  overview,
  approvals,
  exposure,
  leases: (visitor) => readTool(visitor, "lease_list", { limit: 200 }),
  journal: (visitor, query) => readTool(visitor, "audit_list", query),
  change: (visitor, query) => readTool(visitor, "audit_get", query),
  requests: (visitor, query) => readTool(visitor, "get_request_logs", query),
  capture: (visitor, { id = "", cursor }) => readTool(visitor, "get_request_logs", { id, cursor }),
};
