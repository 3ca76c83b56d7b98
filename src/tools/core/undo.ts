import { z } from "zod";
import { checkRestored } from "../../changes/guard/restored.js";
import { planUndo, requireRevision } from "../../changes/undo.js";
import { defineWriteTool } from "../define.js";

export const changeUndo = defineWriteTool({
  name: "change_undo",
  description:
    "Put back what a change altered. Use it to revert a mistake; it refuses if the object has changed since.",
  core: true,
  input: { changeId: z.string() },
  async plan({ changeId }, draft, context) {
    const revision = await requireRevision(context.instance, changeId);
    // Undo must not be a way into a system that the caller may not write to. A person may undo anything.
    const tools = context.byPerson ? [] : revision.tools.filter((name) => !/^(change|lease)_/.test(name));
    for (const name of tools) await context.catalogue.permitted(name);
    const plan = await planUndo(context, draft, revision);
    await checkRestored(context, draft);
    return plan;
  },
});
