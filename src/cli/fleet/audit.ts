import { z } from "zod";
import { describeActor } from "../../changes/approval/wording.js";
import { actor } from "../../changes/context.js";
import { print, printTable } from "../output.js";
import { rowsByHost, type FleetQuery } from "./query.js";

const page = z.object({
  items: z.array(
    z.looseObject({
      changeId: z.string(),
      ts: z.string(),
      status: z.string(),
      summary: z.string(),
      actor,
      undoneBy: z.string().optional(),
    }),
  ),
  total: z.int(),
  nextCursor: z.string().optional(),
});

type Page = z.output<typeof page>;

interface Merged {
  items: (Page["items"][number] & { host: string })[];
  total: number;
}

/** The fleet's newest `limit` changes are among each host's newest `limit`. */
export function auditQuery(filter: object, limit: number): FleetQuery<Page, Merged> {
  return {
    ask: (remote) => remote.list("audit_list", filter, page, limit),
    merge: (answers) => ({
      items: rowsByHost(answers, (answer) => answer.items)
        .toSorted((a, b) => Date.parse(b.ts) - Date.parse(a.ts))
        .slice(0, limit),
      total: answers.reduce((sum, { answer }) => sum + answer.total, 0),
    }),
    print({ items, total }) {
      if (total === 0) return print("No changes.");
      printTable([
        ["HOST", "ID", "TIME (UTC)", "STATUS", "BY", "SUMMARY"],
        ...items.map((change) => [
          change.host,
          change.changeId,
          change.ts.slice(0, 19).replace("T", " "),
          change.undoneBy ? "undone" : change.status,
          describeActor(change.actor),
          change.summary,
        ]),
      ]);
      if (total > items.length) print(`${items.length} of ${total}; --limit shows more.`);
    },
  };
}
