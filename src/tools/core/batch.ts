import { z } from "zod";
import { mergeFields } from "../../changes/plan/fields.js";
import type { Plan } from "../../changes/plan/plan.js";
import { Failure, failureAt } from "../../errors.js";
import { LIMITS } from "../../limits.js";
import { defineWriteTool } from "../define.js";

export const changeBatch = defineWriteTool({
  name: "change_batch",
  description:
    "Make several writes as one change, with one diff, confirmation and undo; if one fails, all roll back. Use it for steps that belong together.",
  standalone: true,
  delegates: true,
  core: true,
  input: {
    changes: z.array(z.strictObject({ tool: z.string(), args: z.record(z.string(), z.unknown()).optional() })).min(1),
  },
  async plan({ changes }, draft, context) {
    if (changes.length > LIMITS.batchWrites) {
      throw new Failure(
        "too_large",
        `A batch takes ${LIMITS.batchWrites} writes at most; this one has ${changes.length}.`,
      );
    }
    const plans: Plan[] = [];
    for (const [index, { tool, args = {} }] of changes.entries()) {
      try {
        const { write, standalone } = await context.catalogue.permitted(tool);
        if (!write || standalone) throw new Failure("invalid_input", "It cannot be part of a batch.");
        const control = ["dryRun", "dry_run", "confirm", "reason", "ttl"].find((name) => name in args);
        if (control)
          throw new Failure("invalid_input", `Give "${control}" to change_batch itself, for the whole batch.`);
        plans.push(await write.plan(args, draft, context));
        draft.endWrite();
      } catch (error) {
        throw failureAt(`changes[${index}] (${tool})`, error);
      }
    }
    return {
      summary: plans.map(({ summary }) => summary).join("; "),
      tools: changes.map(({ tool }) => tool),
      risks: plans.flatMap(({ risks = [] }) => risks),
      cutConnections: plans.some(({ cutConnections }) => cutConnections) || undefined,
      cutsCaller: plans.find(({ cutsCaller }) => cutsCaller)?.cutsCaller,
      warnings: plans.flatMap(({ warnings = [] }) => warnings),
      details: mergeFields(plans.map(({ details }) => details)),
    };
  },
});
