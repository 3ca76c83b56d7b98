import { shellWord } from "../../formats/shell-word.js";
import { type Instance, instanceDir } from "../../instance/instance.js";
import { scrubText } from "../../secrets/scrub.js";
import type { Proposal } from "../proposal.js";
import { worstRisk } from "../worst-risk.js";
import { announce, shortened } from "./outbox.js";

/** Tells the owner that a change waits: what it does, its worst risk, and the command that approves it. */
export function announceApproval(instance: Instance, { changeId, summary, risks }: Proposal): Promise<void> {
  const elsewhere = instance.dir === instanceDir(undefined, {}) ? "" : ` --instance ${shellWord(instance.dir)}`;
  const more = risks.length > 1 ? ` (and ${risks.length - 1} more)` : "";
  const parts = [
    `${shortened(scrubText(summary), 250)}.`,
    `Risk: ${shortened(scrubText(worstRisk(risks) ?? ""), 450)}${more}`,
    `To approve: netwright approve ${changeId}${elsewhere}`,
  ];
  return announce(instance, { event: "approval_pending", key: changeId, summary: parts.join(" "), changeId });
}
