import { z } from "zod";
import type { Check } from "../../systems/system.js";
import type { Remote } from "./remote.js";

const checksPage = z.object({
  items: z.array(
    z.object({
      name: z.string(),
      status: z.enum(["ok", "warn", "fail"]),
      detail: z.string(),
      fix: z.string().optional(),
    }),
  ),
  nextCursor: z.string().optional(),
});

/** What the instance's own `doctor` tool finds. */
export async function remoteChecks(remote: Remote): Promise<Check[]> {
  return (await remote.list("doctor", {}, checksPage)).items;
}
