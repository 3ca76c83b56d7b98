import { z } from "zod";
import { followChange } from "../../changes/approval/follow.js";
import { describeChange, listHistory } from "../../changes/journal/history.js";
import { clip } from "../../changes/plan/diff.js";
import { duration, parseDuration } from "../../formats/duration.js";
import { defineTool } from "../define.js";
import { rowsThatFit } from "../list.js";
import { historyInput } from "./history-input.js";

export const auditList = defineTool({
  name: "audit_list",
  title: "List changes",
  description:
    "List changes and refusals, newest first. Use it to see what was done, by whom, and to find an id to undo.",
  resource: { path: "changes", description: "Recent changes and refusals" },
  compact: true,
  core: true,
  input: historyInput.shape,
  async run({ limit = 20, cursor, ...filter }, { instance }) {
    const { rows, total, more } = await listHistory(instance, filter, Math.min(limit, 500), cursor);
    const changes = await Promise.all(rows.map(({ record }) => describeChange(instance, record)));
    const all = changes.map(
      ({ changeId, ts, tool, status, summary, actor, approvedBy, error, expiresAt, undoneBy }) => ({
        changeId,
        ts,
        tool,
        status,
        summary: clip(summary, 300),
        actor,
        approvedBy,
        error: error?.code,
        expiresAt,
        undoneBy,
      }),
    );
    const items = all.slice(0, rowsThatFit(all));
    return { items, total, nextCursor: more || items.length < all.length ? rows[items.length - 1]?.cursor : undefined };
  },
});

export const auditGet = defineTool({
  name: "audit_get",
  title: "Show a change",
  description:
    "Show one change: diff, arguments, actor, outcome, and whether it can be undone. Use it before an undo, or with wait to follow an approval.",
  core: true,
  input: { changeId: z.string(), wait: duration.optional().describe('Until a person decides, at most: "10m"') },
  run: ({ changeId, wait = "" }, context) => followChange(context, changeId, parseDuration(wait) ?? 0),
});
