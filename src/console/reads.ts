import { type Approval, pendingApprovals, isOnHold, openApprovals } from "../changes/approval/approvals.js";
import { leaseText, newLeaseEnd } from "../changes/approval/wording.js";
import type { Context } from "../changes/context.js";
import { guardOf, missingGuard } from "../changes/guard/guard.js";
import { lastRecord } from "../changes/journal/journal.js";
import { openLeases } from "../changes/leases/listing.js";
import { diffWithDetails } from "../changes/plan/diff.js";
import { ROWS_FOR_A_PERSON, showExposure } from "../changes/plan/exposure-diff.js";
import { textsOf } from "../changes/risk.js";
import { openPauses } from "../changes/undo/pauses.js";
import { toFailure, Failure } from "../errors.js";
import { pastMap } from "../exposure/history/query.js";
import { inTime } from "../exposure/sources.js";
import { VERSION } from "../instance/package.js";
import { listShares } from "../systems/proxy/shares/listing.js";
import { shareRecords } from "../systems/proxy/shares/records.js";
import { readHealth } from "./health.js";
import { readWholeMap } from "./live-map.js";
import { pageOfMap, type Reading } from "./live-map.js";
import type { Visitor } from "./visitor.js";
import type { PendingChange, Reads } from "./wire.js";

type Read = (visitor: Visitor, query: Record<string, string>) => Promise<object>;

const MOST_LEASES = 200;
const MAP_PATIENCE_MS = 3000;

/** The page asks again and again, which must not fill the journal with refusals. */
async function readTool(visitor: Visitor, tool: string, args: object): Promise<object> {
  if (visitor.isPerson) await visitor.permit(tool);
  return visitor.call(tool, args);
}

/** A token reads here only what the tool would show it. */
async function holdTokenTo(visitor: Visitor, tool: string): Promise<void> {
  if (!visitor.isPerson) await visitor.permit(tool);
}

/** Why no change can be made or approved now, though the page can be read. */
async function problemOf({ instance, registry }: Context): Promise<string | undefined> {
  const failure = await registry.checkSettings(instance).then(() => missingGuard(instance), toFailure);
  return failure?.message;
}

async function overview(visitor: Visitor): Promise<Reads["overview"]> {
  await holdTokenTo(visitor, "server_info");
  const { instance, actor } = visitor.context;
  const open = await openApprovals(instance);
  const journalSeq = (await lastRecord(instance))?.seq ?? 0;
  const idsOf = (onHold: boolean): string[] =>
    open.filter((entry) => isOnHold(instance, entry) === onHold).map(({ change }) => change.changeId);
  return {
    name: instance.name,
    version: VERSION,
    person: actor.name,
    readOnly: visitor.readOnly,
    problem: await problemOf(visitor.context),
    approval: guardOf(instance).approval,
    pending: idsOf(false),
    onHold: idsOf(true),
    pauses: (await openPauses(instance, journalSeq)).map(({ changeId, ts, actor, expiresAt }) => ({
      changeId,
      ts,
      actor,
      expiresAt,
    })),
    journalSeq,
  };
}

function pendingChange({ requestedAt, change }: Approval): PendingChange {
  // Field by field, because a proposal's steps hold whole states with their secrets.
  const { changeId, tool, actor, summary, reason, ttlMs, endsAt } = change;
  return {
    changeId,
    tool,
    actor,
    requestedAt,
    summary,
    reason,
    diff: diffWithDetails({ ...change, exposure: undefined }),
    exposure: showExposure(change.exposure, ROWS_FOR_A_PERSON),
    risks: textsOf(change.risks),
    warnings: textsOf(change.warnings),
    ttlMs,
    endsAt: endsAt ?? newLeaseEnd(change),
    lease: leaseText(change),
  };
}

async function approvals(visitor: Visitor, { onHold }: Record<string, string>): Promise<Reads["approvals"]> {
  await holdTokenTo(visitor, "audit_get");
  const items = (await (onHold ? openApprovals : pendingApprovals)(visitor.context.instance)).map(pendingChange);
  return { items, total: items.length };
}

async function exposure(visitor: Visitor): Promise<Reads["exposure"]> {
  await visitor.permit("exposure_map");
  return (await readWholeMap(visitor.context, true)).page;
}

/** `have` is the digest of the map that the page has already. */
async function liveMap(visitor: Visitor, { have, fresh }: Record<string, string>): Promise<Reads["live-map"]> {
  await visitor.permit("exposure_map");
  const { page, digest, readAt } = await visitor.map.current(visitor.context, Boolean(fresh));
  return { digest, readAt, page: digest === have ? undefined : page };
}

async function mapAt(visitor: Visitor, { at = "" }: Record<string, string>): Promise<Reads["past-map"]> {
  await visitor.permit("exposure_map");
  const time = Date.parse(at);
  if (Number.isNaN(time)) throw new Failure("invalid_input", '"at" must be an ISO time.');
  return pageOfMap(pastMap(visitor.context.instance, time, {}));
}

async function health(visitor: Visitor): Promise<Reads["health"]> {
  await visitor.permit("exposure_history");
  return readHealth(visitor.context.instance);
}

async function leases(visitor: Visitor): Promise<Reads["leases"]> {
  await visitor.permit("lease_list");
  const all = await openLeases(visitor.context.instance);
  const readMap = (): Promise<Reading> =>
    visitor.permit("exposure_map").then(() => visitor.map.current(visitor.context));
  // A system that hangs must not keep a person from ending a lease.
  const reading =
    all.length > 0 ? await inTime(visitor.context, readMap, MAP_PATIENCE_MS).catch(() => undefined) : undefined;
  const shared = await shareRecords.all(visitor.context.instance);
  const items = all.slice(0, MOST_LEASES).map(({ parts, ...lease }) => ({
    ...lease,
    open: reading?.rowsOf({ parts }),
    isShare: shared.some(({ changeId }) => changeId === lease.changeId),
  }));
  return { items, total: all.length };
}

async function shares(visitor: Visitor): Promise<Reads["shares"]> {
  await visitor.permit("share_list");
  const items = await listShares(visitor.context);
  return { items, total: items.length };
}

export const READS: Record<Exclude<keyof Reads, "browsers">, Read> = {
  overview,
  approvals,
  exposure,
  "live-map": liveMap,
  "past-map": mapAt,
  health,
  history: (visitor, query) => readTool(visitor, "exposure_history", query),
  leases,
  shares,
  journal: (visitor, query) => readTool(visitor, "audit_list", query),
  change: (visitor, query) => readTool(visitor, "audit_get", query),
  requests: (visitor, query) => readTool(visitor, "get_request_logs", query),
  capture: (visitor, { id = "", cursor }) => readTool(visitor, "get_request_logs", { id, cursor }),
};
