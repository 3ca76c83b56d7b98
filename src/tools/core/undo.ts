import { z } from "zod";
import { checkRestored } from "../../changes/guard/restored.js";
import { planUndo, requireRevision } from "../../changes/undo.js";
import { defineWriteTool } from "../define.js";
import { requireToolsOf } from "./permission.js";

export const changeUndo = defineWriteTool({
  name: "change_undo",
  description:
    "Put back what a change altered. Use it to revert a mistake; it refuses if the object has changed since.",
  core: true,
  input: { changeId: z.string() },
  async plan({ changeId }, draft, context) {
    const revision = await requireRevision(context.instance, changeId);
    await requireToolsOf(context, revision.tools);
    const plan = await planUndo(context, draft, revision);
    await checkRestored(context, draft, revision.ts);
    return plan;
  },
});
