import { z } from "zod";
import { STATUSES } from "../../changes/journal/journal.js";
import { pastTime } from "../inputs.js";
import { listInput } from "../list.js";

/** The arguments of `audit_list`, and the flags of `netwright audit list`. */
export const historyInput = z.strictObject({
  tool: z.string().optional(),
  status: z.enum(STATUSES).optional(),
  text: z.string().optional().describe("Words in the summary, diff, id or actor"),
  since: pastTime.optional(),
  ...listInput,
});
