import { z } from "zod";
import { planUndoSince } from "../../changes/undo/undo-since.js";
import { planUndo, requireRevision } from "../../changes/undo/undo.js";
import { Failure } from "../../errors.js";
import { defineWriteTool } from "../define.js";
import { pastTime } from "../inputs.js";
import { requireToolsOf } from "./permission.js";

export const changeUndo = defineWriteTool({
  name: "change_undo",
  description:
    "Put back what a change altered, or all changes since a time. Use it to revert a mistake; what has changed since is left.",
  compact: true,
  standalone: true,
  delegates: true,
  core: true,
  input: { changeId: z.string().optional(), since: pastTime.optional() },
  async plan({ changeId, since }, draft, context) {
    if (since !== undefined && changeId === undefined)
      return planUndoSince(context, draft, since, (tools) => requireToolsOf(context, tools));
    if (since !== undefined || changeId === undefined)
      throw new Failure("invalid_input", 'Give either "changeId" or "since".');
    const revision = await requireRevision(context.instance, changeId);
    await requireToolsOf(context, revision.tools);
    return planUndo(context, draft, revision);
  },
});
