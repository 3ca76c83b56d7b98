import { z } from "zod";
import { requireRecord } from "../../changes/journal/journal.js";
import { outlivedWarnings } from "../../changes/leases/assess.js";
import { leaseKind } from "../../changes/leases/kind.js";
import { openLeases } from "../../changes/leases/listing.js";
import { requireNewConnection } from "../../changes/leases/lock-out.js";
import { endingAt } from "../../changes/leases/store.js";
import { timelinesOfLease } from "../../changes/leases/timeline-store.js";
import { simplified, withLeasesKept } from "../../changes/leases/timeline.js";
import { readTtl, ttl } from "../../changes/leases/ttl.js";
import { locksOf } from "../../changes/locks.js";
import { clip } from "../../changes/plan/diff.js";
import { revisions } from "../../changes/undo/revisions.js";
import { planEarlyEnd } from "../../changes/undo/undo.js";
import { Failure } from "../../errors.js";
import { durationText } from "../../formats/duration-text.js";
import { defineTool, defineWriteTool } from "../define.js";
import { flag } from "../inputs.js";
import { listInput, pageOf } from "../list.js";
import { requireToolsOf } from "./permission.js";

export const leaseList = defineTool({
  name: "lease_list",
  description: "List the changes that will undo themselves, soonest first. Use it to see what is temporary or overdue.",
  input: listInput,
  async run(page, { instance }) {
    const rows = (await openLeases(instance)).map(({ changeId, summary, expiresAt, overdue, reason }) => ({
      changeId,
      summary: clip(summary, 300),
      expiresAt,
      overdue,
      reason: reason && clip(reason, 600),
    }));
    return pageOf(rows, page);
  },
});

export const leaseUpdate = defineWriteTool({
  name: "lease_update",
  description:
    "Give a temporary change a new end (ttl, from now), make it permanent (keep) or end it now (end). Use it to extend one with no break in traffic.",
  standalone: true,
  delegates: true,
  reversible: false,
  input: { changeId: z.string(), ttl: ttl.optional(), keep: flag, end: flag },
  async plan({ changeId, ttl: length, keep, end }, draft, context) {
    if ([length !== undefined, keep, end].filter(Boolean).length !== 1)
      throw new Failure("invalid_input", 'Give either "ttl" or "keep": true or "end": true.');
    const { instance, byPerson } = context;
    const held = await draft.read(leaseKind, { changeId });
    if (!held) {
      await requireRecord(instance, changeId);
      const hint =
        "lease_list shows the leases. A change that inherited one is kept or extended under that lease's id.";
      throw new Failure(
        "not_found",
        `Change ${changeId} has no lease: it has ended, was kept, or never had one.`,
        hint,
      );
    }
    const tools = (await revisions.find(instance, changeId))?.tools ?? [];
    await requireToolsOf(context, tools);
    const alwaysLeased = tools.find((name) => context.catalogue.hasDefaultTtl(name));
    if (keep && alwaysLeased)
      throw new Failure("invalid_input", `What ${alwaysLeased} opens always has a lease.`, 'Give it a longer "ttl".');
    if (end) return { ...(await planEarlyEnd(context, draft, held)), tools };
    const terms = length === undefined ? undefined : readTtl(length);
    const expiresAt = terms && (terms.endsAt ?? new Date(Date.now() + terms.ttlMs).toISOString());
    const prolongs = expiresAt === undefined || expiresAt > held.expiresAt;
    if (prolongs && !byPerson) await requireNewConnection(context, held);
    const cutConnection = prolongs ? undefined : held.cutConnection;
    await draft.set(
      leaseKind,
      { changeId },
      expiresAt === undefined ? null : { ...held, ...endingAt(expiresAt), cutConnection },
    );
    const lines = await timelinesOfLease(instance, held);
    for (const line of lines) {
      const kind = await context.registry.kind(line.kind);
      draft.setTimeline(
        line,
        keep
          ? simplified(
              kind,
              withLeasesKept(line, (id) => id === changeId),
            )
          : line,
      );
    }
    const action = terms
      ? `${prolongs ? "Extend" : "Shorten"} the lease of ${changeId} to ${durationText(terms.ttlMs)} from now (${expiresAt})`
      : `Keep ${changeId} for good`;
    return {
      summary: `${action}: ${held.summary}`,
      namesOpenRows: true,
      tools,
      // So that it cannot cross with the lease's own end.
      locks: locksOf(context.registry, { steps: held.parts ?? [] }),
      warnings: [
        ...(terms?.ttlNote ? [terms.ttlNote] : []),
        ...(await outlivedWarnings(context, held, lines, expiresAt)),
      ],
      details: { expiresAt },
    };
  },
});
